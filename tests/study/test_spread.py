"""Labels that are spread over the segments."""

import numpy as np
import pytest

from benchmarks.segments import run
from streamest.errors import InvalidInput
from streamest.inference.checked import Checked, Label, Seen, chance_at
from streamest.inference.tilt import Tilted, tilt_of, wanted_chances
from tests.study.test_segments import items_of, segment_of
from tests.support.memory import Bench, allowed_misses, codes, noisy

SIZES = np.array([0.9, 0.08, 0.02])
DAY = 86_400


def counted(status):
    return {part.segment: part.items_counted for part in status.segments}


@pytest.mark.parametrize("seed", range(20))
def test_a_bet_on_the_whole_is_fair_under_any_tilt_and_cannot_ruin(seed):
    random = np.random.default_rng(seed)
    sizes, shares = random.dirichlet(np.full(5, 0.5)), random.random(5)
    tilt = tilt_of(sizes, wanted_chances(sizes, range(seed % 4)), random.random() ** 3)
    both = Checked.of([(0, 0, Label.NO), (0, 0, Label.YES)], Seen().usual())
    payoffs = Tilted(tilt, both, [(chance, both) for chance in tilt.chances])
    chances = np.ravel([tilt.share(n) * np.array([1 - share, share]) for n, share in enumerate(shares)])
    for upper in (False, True):
        truth = np.array([1 - sizes @ shares if upper else sizes @ shares])
        gains = payoffs.gains(truth, payoffs.tempered(truth, np.array([[0.1], [1e6]]), upper), upper)
        assert np.exp(gains) @ chances == pytest.approx(1)
        assert gains.min() > -4


def test_half_of_the_draws_go_evenly_and_a_small_pool_gives_what_it_has():
    roomy, tight = (tilt_of(SIZES, wanted_chances(SIZES), least) for least in (0.01, 0.5))
    assert [*map(roomy.share, range(3))] == pytest.approx(SIZES / 2 + 1 / 6, rel=0.1)
    assert [*map(chance_at, tight.chances)] == pytest.approx([0.4 / 0.9, 1, 1], rel=0.05)


@pytest.mark.parametrize(
    "options",
    [
        {"checks": 200},
        {"checks": 200, "budget": 600, "panel": 1},
        {"checks": 200, "scored": True},
        {"checks": 200, "weighted": True, "window": "1d"},
        {"budget": 420, "panel": 3},
        {"budget": 420, "panel": 3, "scored": True},
    ],
    ids=str,
)
def test_a_small_segment_gets_labels_and_the_whole_still_holds(options):
    # Taken as they were drawn, the labels would give 32%.
    bench, whole, truths = run([0.02, 0.8, 0.8], 1, SIZES, 8000, spread=True, confidence=0.999, **options)
    status = bench.status
    assert status.low <= whole <= status.high < 0.26
    assert all(part.low <= truths[part.segment] <= part.high for part in status.segments)
    assert (status.segments[2].low > 0.25, status.stop_reason) == (True, "budget")
    assert status.items_passed > status.items_counted


def test_a_reload_changes_nothing():
    def finished(reloading):
        bench = Bench(checks=60, budget=200, panel=1, spread=True).enroll(
            items_of({"en": 2000, "tr": 100}, {"tr": 0.5}), segment_of
        )
        bench.start()
        while bench.open:
            request, item, *_ = bench.open.popleft()
            bench.vote(item, noisy(0, 0)(item), request)
            bench.check_all()
            if reloading and bench.sample.ledger.votes % 70 == 0:
                bench.reload()
        return bench.status

    assert finished(True) == finished(False)


def test_labels_leave_decided_segments_and_the_study_stops_when_all_are():
    shares = [0.0, 0.08, 0.7]
    bench, *_ = run(shares, 0, SIZES, 30_000, checks=2000, spread=True, threshold=0.2, until_decided=True)
    status = bench.status
    assert [(part.decision, part.alarm) for part in status.segments] == [("below", False)] * 2 + [("above", True)]
    assert status.stop_reason == "decided"
    assert "Segments: 1 above, 2 below." in status.decision_text
    # By its size and by half of the labels, the first would have had three times as many as the second.
    assert counted(status)["0"] < counted(status)["1"]


def test_a_trend_knows_that_such_windows_lean_though_their_budget_ended_them():
    bench = Bench(checks=60, window="1d", spread=True, threshold=0.5, until_decided=True).start()
    for day in range(2):
        bench.enroll(items_of({"en": 900, "tr": 200}, {"tr": 0.5}, day), segment_of).tick(DAY)
        bench.finish(None)
    assert {window.stop_reason for window in bench.windows} == {"budget"}
    assert "stopped" in codes(bench.status)


def test_without_segments_nothing_is_passed_over():
    status = Bench(checks=30, spread=True).enroll(items_of({"": 500})).start().finish(None)
    assert (status.items_passed, status.checks) == (0, 30)


@pytest.mark.parametrize(
    "options",
    [{"budget": 100}, {"checks": 9, "order": "arrival"}, {"panel": 1, "observe": True, "window": "1d"}],
    ids=str,
)
def test_it_is_refused_where_it_could_do_nothing(options):
    with pytest.raises(InvalidInput, match="--spread"):
        Bench(spread=True, **options)


@pytest.mark.long
@pytest.mark.longest
@pytest.mark.parametrize("options", [{}, {"threshold": 0.3, "until_decided": True}], ids=str)
def test_the_whole_holds_where_the_small_segments_are_the_bad_ones(options):
    runs = [run([0.05, 0.4, 0.9], seed, SIZES, 3000, checks=120, spread=True, **options) for seed in range(100)]
    assert sum(not bench.status.low <= whole <= bench.status.high for bench, whole, _ in runs) <= allowed_misses(100)


def test_a_segments_estimate_is_that_of_its_own_labels():
    sizes, options = np.array([0.94, 0.0595, 0.0005]), {"checks": 300, "threshold": 0.15, "until_decided": True}
    for seed in range(4):
        part = {
            own.segment: own for own in run([0, 0.05, 0], seed, sizes, 3200, spread=True, **options)[0].status.segments
        }
        own = max(part.values(), key=lambda own: own.estimate or 0)
        assert own.estimate * own.items_counted == pytest.approx(round(own.estimate * own.items_counted), abs=1e-6)
