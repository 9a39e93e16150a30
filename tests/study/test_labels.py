"""Classes, grades, pairs and the votes' quality, on the state machine."""

import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.labels import finished
from streamest.errors import InvalidInput
from streamest.study.events import Item, Refusal, checked_vote, parse_vote
from streamest.study.options.resolving import settings_of
from streamest.study.setup.vocabulary import NO, SKIP, YES
from streamest.study.state.walks import EQUAL
from tests.support.memory import Bench, allowed_misses, codes

SHARES = np.array([0.1, 0.2, 0.3, 0.4])


def world(seed, size):
    """An id tells its label."""
    return [f"{label}-{n}" for n, label in enumerate(np.random.default_rng(seed).choice(4, size, p=SHARES))]


def sloppy(seed, slip=0.2):
    draw = random.Random(seed)
    return lambda item: item[0] if draw.random() > slip else draw.choice("0123")


def truly(item):
    return item[0]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"budget": 99, "labels": "a,b"}, "not for the crowd.*--checks.*--panel"),
        ({"budget": 99, "scale": (1, 5)}, "not for the crowd"),
        ({"checks": 9, "labels": range(31)}, "names 31; give from 2 to 30"),
        ({"checks": 9, "labels": "a"}, "names 1"),
        ({"checks": 9, "labels": "Spam,sPAM"}, "same as 'Spam'"),
        ({"checks": 9, "labels": "a,Skip"}, "already has a meaning"),
        ({"checks": 9, "labels": "a,,b"}, "printable"),
        ({"checks": 9, "labels": ["a", "b\x1b"]}, "printable"),
        *(({"checks": 9, "scale": scale}, "lowest and the highest") for scale in ("5:1", "0:30", (1, 2.5), 5)),
        ({"checks": 9, "scale": "1:5", "labels": "a,b"}, "5 grades"),
        ({"checks": 9, "labels": "a,b", "positive": "c"}, "give 'a', 'b'"),
        ({"checks": 9, "labels": "a,b", "positive": ["a", "b"]}, "every label"),
        ({"checks": 9, "positive": "a"}, "chooses among labels"),
        ({"checks": 9, "scale": "1:5", "threshold": 5}, "a mean between 1 and 5"),
        ({"checks": 9, "question": "?" * 2001}, "2,000"),
        ({"budget": 99, "panel": 3, "labels": "a,b", "scored": True}, "forecast an expert"),
    ],
)
def test_bad_options_name_their_cause(options, cause):
    with pytest.raises(InvalidInput, match=cause):
        settings_of(options)


def test_labels_match_in_any_case_and_nothing_is_rounded():
    named = settings_of({"checks": 9, "labels": ["Größe", "a, b", "007", "None"]}).choices.words
    grades = settings_of({"checks": 9, "scale": (-1, 1)}).choices.words
    given = (named, " GRÖSSE"), (named, "A,  B"), (named, "none"), (named, None), (grades, -1), (grades, np.float64(1))
    words = [checked_vote("i", answer, "", "", own)[1] for own, answer in given]
    assert words == ["Größe", "a, b", "None", "skip", "-1", "1"]
    for own, word in ((named, b"7"), (named, b"yes"), (grades, b"0.5"), (grades, b"2"), (grades, b"true")):
        assert isinstance(parse_vote([b"item", b"i", b"vote", word], own), Refusal)


def test_a_threshold_on_a_mean_is_a_grade_or_a_place():
    assert {settings_of({"checks": 9, "scale": "1:5", "threshold": t}).threshold for t in (4, "75%", 0.75)} == {0.75}


@pytest.mark.parametrize(
    ("options", "ballots", "shares", "votes"),
    [
        ({"labels": tuple("abc"), "panel": 3}, ["000", "012", "101", "221"], [1 / 3, 1 / 3, 1 / 3], 10),
        ({"labels": tuple("abcd"), "panel": 5}, ["01233", "11102"], [0, 0.5, 0, 0.5], 8),
        ({"scale": "1:3", "panel": 2}, ["00", "02", "22", "12"], [0.375, 0.125, 0.5], 8),
    ],
)
def test_a_panels_label_is_its_plurality_with_ties_split_or_its_mean_grade(options, ballots, shares, votes):
    bench, left = Bench(budget=60, finite=True, **options).enroll(ballots).start(), {b: iter(b) for b in ballots}
    status = bench.finish(lambda item: next(left[item]))
    assert [(c.low, c.estimate, c.high) for c in status.classes] == [pytest.approx((share,) * 3) for share in shares]
    assert status.votes == votes
    if status.scale:
        assert (status.mean.low, status.mean.high, status.estimate) == pytest.approx((2.125, 2.125, 0.5625))


ACCURACIES = {"sloppy": 0.85, "always one grade": 0.2, "upside down": 0.0}


def graded(habit, seed):
    """The last status, and whether the mean, each grade's share and the accuracy held."""
    vote = {"sloppy": sloppy(seed), "always one grade": lambda _: "1"}.get(habit, lambda i: str(3 - int(i[0])))
    bench = Bench(budget=300, checks=100, panel=1, scale="0:3", seed=seed).enroll(world(seed, 300)).start()
    truths = [SHARES @ np.arange(4) / 3, *SHARES]
    return finished(bench, lambda item, _: (vote(item), ""), truly, truths, {"accuracy": ACCURACIES[habit]})


@pytest.mark.long
@pytest.mark.longest
def test_every_figure_holds_at_every_look(sized):
    """The figures of one run miss together, so each has its own verdict."""
    held = np.array([graded([*ACCURACIES][seed % 3], seed)[1] for seed in range(sized(66, 300))])
    assert max((~held).sum(axis=0)) <= allowed_misses(len(held))


@pytest.mark.parametrize("habit", ACCURACIES)
def test_the_figures_of_a_scale_agree(habit, sized):
    for seed in range(sized(1, 100)):
        status, _ = graded(habit, seed)
        assert sum(each.estimate for each in status.classes) == pytest.approx(1)
        assert sum(int(each.label) * each.estimate for each in status.classes) == pytest.approx(status.mean.estimate)
        # The exact interval of 100 grades alone is about 0.42 wide.
        assert status.mean.high - status.mean.low < 0.6
        assert status.mean.estimate == pytest.approx(2, abs=4 * 0.1)
        assert status.quality.recall is None


def rated(seed):
    """The votes find eight positives in ten. Checks favour the items with a yes, among which they seem to find more."""
    kinds = np.random.default_rng(seed).choice(["yy", "yn", "ny", "nn"], 1500, p=[0.1, 0.025, 0.1, 0.775])
    items = [f"{kind}-{n}" for n, kind in enumerate(kinds)]
    bench = Bench(budget=1500, panel=1, checks=250, seed=seed).enroll(items).start()
    truths = {"accuracy": 0.875, "precision": 0.5, "recall": 0.8}
    return bench, *finished(bench, lambda item, _: (item[1], ""), truly, [0.125], truths)


@pytest.mark.long
@pytest.mark.longest
def test_each_figure_of_the_quality_holds(sized):
    held = np.array([rated(seed)[2] for seed in range(sized(66, 200))])
    assert max((~held).sum(axis=0)) <= allowed_misses(len(held))


def test_the_quality_allows_for_the_unequal_chances_of_a_check(sized):
    plain = []
    for seed in range(sized(2, 100)):
        bench, status, _ = rated(seed)
        plain += (walk.item[1] == YES for walk in bench.counted if walk.verdict)
        assert status.quality.recall.high - status.quality.recall.low < 0.45
        assert status.quality.recall.estimate == pytest.approx(0.8, abs=4 * 0.075)
    assert np.mean(plain) > 0.85


def test_no_votes_give_no_quality_and_no_yes_gives_no_precision():
    assert Bench(checks=20).enroll(map(str, range(50))).start().finish(None, lambda _: NO).quality is None
    quality = Bench(checks=20, budget=50).enroll(map(str, range(50))).start().finish(lambda _: NO, lambda _: NO).quality
    assert (quality.accuracy.estimate, quality.precision.estimate, quality.recall.estimate) == (1, None, None)
    assert quality.accuracy.low < 1 - 2.5 / 20


@pytest.mark.parametrize("options", [{"checks": 60}, {"checks": 60, "budget": 300}, {"budget": 60}])
def test_equal_pairs_take_few_labels_and_narrow_the_difference(options):
    items = [f"{'0003'[n % 4]}-{n}{EQUAL}" if n % 10 else f"{'1112'[n // 10 % 4]}-{n}" for n in range(3000)]
    bench = Bench(paired=True, equal=0.9, panel=1, pool_size=3000, **options).enroll(items).start()
    status = bench.finish(truly, truly)
    asked = [item.endswith(EQUAL) for _, item, *_ in bench.checks or bench.requests]
    assert 0 < sum(asked) <= 15
    assert not (bench.checks and any(item.endswith(EQUAL) for _, item, *_ in bench.requests))
    # A plain sample of 60 pairs would be twice as wide.
    assert status.mean.low < 0.05 < status.mean.high < status.mean.low + 0.1
    assert status.b.estimate - status.a.estimate == pytest.approx(status.mean.estimate)
    assert status.a.low < 0.225 < status.a.high


def test_a_difference_of_exactly_nothing_is_on_neither_side():
    bench = Bench(paired=True, checks=20, finite=True, threshold=0, until_decided=True).enroll(["1a", "2a", "0a"])
    status = bench.start().finish(None, truly)
    assert (status.mean.low, status.mean.high, status.decision) == (0, 0, "undecided")
    assert status.decision_text == "B's share is exactly A's."


def test_windows_keep_their_classes_and_the_trend_pools_them():
    bench = Bench(checks=80, window="1d", scale="0:3", threshold=1.5)
    for day in range(3):
        bench.enroll(world(day, 200) if day < 2 else [f"0-{n}" for n in range(200)], lambda item: "x")
        bench.tick(86_400)
        status = bench.finish(None, truly)
    trend = status.trend
    assert [len(window.classes) for window in bench.windows] == [4, 4, 4]
    assert trend.mean.low < 4 / 3 < trend.mean.high
    assert [each.change.decision for each in trend.classes] == ["above", "below", "below", "below"]
    assert sum(each.estimate for each in trend.classes) == pytest.approx(1)
    assert trend.latest_text.endswith("below the threshold of 1.5.")
    assert "The mean has gone down from " in trend.alarm.message
    assert "changed" in codes(status)


@settings(max_examples=6)
@given(
    named=st.sampled_from([{"labels": tuple("abcd"), "positive": ("b", "c")}, {"scale": "0:3"}, {"paired": True}]),
    target=st.sampled_from([{"checks": 15, "budget": 50}, {"checks": 15}, {"panel": 2, "budget": 50}]),
    more=st.sampled_from([{}, {"finite": True}, {"weighted": True}, {"threshold": 0.5, "until_decided": True}]),
    seed=st.integers(0, 99),
)
def test_reloads_change_nothing(named, target, more, seed):
    def run(reloads):
        items = [Item(item, weight=1 + int(item[0])) for item in world(seed, 30)]
        bench, vote = Bench(seed=seed, **named, **target, **more).enroll(items).start(), sloppy(seed)
        for step in range(12):
            if bench.open:
                request, item, *_ = bench.open.popleft()
                bench.vote(item, SKIP if step == 3 else vote(item), request)
            bench.check_all(truly) if step == 8 else None
            bench.reload() if reloads and step in (4, 9) else None
        return bench.finish(vote, truly)

    assert (status := run(True)) == run(False)
    assert all(each.low <= each.estimate <= each.high for each in status.classes)
