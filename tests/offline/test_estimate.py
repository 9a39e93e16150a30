import numpy as np
import pytest

import streamest
from streamest.errors import InvalidInput
from streamest.files.readers.vote_file import read_votes
from streamest.offline import estimate as offline
from streamest.offline.asked import Asked
from streamest.offline.crowd import count_follows_answers, crowd_figures
from streamest.offline.panel import exact_interval
from tests.support.memory import allowed_misses, codes


def figures(votes, yes, noise, confidence):
    return crowd_figures(votes, yes, None, noise, confidence)


@pytest.fixture
def estimate(tmp_path):
    """Of items given as strings of y and n."""

    def of(items, seed=0, **asked):
        rows = [f"{number},{vote}" for number, votes in enumerate(items) for vote in votes]
        np.random.default_rng(seed).shuffle(rows)
        (path := tmp_path / "votes.csv").write_text("\n".join(["item,vote", *rows]))
        return offline.estimate(read_votes(path), Asked(**asked))

    return of


@pytest.mark.parametrize("overlaps", [[1], [3], [5], [1, 2, 3, 5, 9, 60]], ids=str)
@pytest.mark.parametrize(("share", "no", "yes"), [(0.03, 0.2, 0.8), (0.3, 0.0, 0.8), (0.6, 0.2, 1.0), (0.1, 0.08, 0.9)])
@pytest.mark.long
def test_the_interval_holds_the_truth_at_any_overlap(overlaps, share, no, yes, sized):
    random, runs, misses = np.random.default_rng(0), sized(100, 400), 0
    for _ in range(runs):
        votes = random.choice(overlaps, 3000)
        found = figures(votes, random.binomial(votes, np.where(random.random(3000) < share, yes, no)), 0.2, 0.95)
        misses += not found.low <= share <= found.high
        assert not found.doubt
    assert misses <= allowed_misses(runs)


def test_more_votes_per_item_narrow_the_interval():
    random = np.random.default_rng(1)
    rates = np.where(random.random(20_000) < 0.05, 0.8, 0.2)
    found = [figures(np.full(20_000, n), random.binomial(n, rates), 0.2, 0.95) for n in (1, 3, 9, 2000)]
    widths = [each.half_width for each in found]
    assert widths == sorted(widths, reverse=True)
    assert found[-1].estimate == pytest.approx(0.05, abs=4 * (0.05 / 20_000) ** 0.5)


def test_it_notices_when_disputed_items_got_more_votes():
    random = np.random.default_rng(2)
    votes = random.random((2000, 3)) < np.where(random.random(2000) < 0.5, 0.8, 0.2)[:, None]

    def suspects(third):
        kept = np.column_stack([np.ones((2000, 2), bool), third])
        return count_follows_answers(np.nonzero(kept)[0].astype(np.int32), votes[kept])

    assert suspects(votes[:, 0] != votes[:, 1])
    assert not suspects(random.random(2000) < 0.3)


@pytest.mark.parametrize("items", [1, 4, 500])
@pytest.mark.parametrize(
    ("kinds", "share"),
    [
        *[("y", 1), ("n", 0), ("yyy", 1), ("nnn", 0), ("y" * 20, 1), ("yyy nnn nnn nnn", 0.25)],
        *[(kinds, 0.5) for kinds in ("yn", "ynny", "yn" * 10, "yyy nnn", "yyn ynn")],
    ],
)
def test_unanimous_and_evenly_split_files_give_what_a_reader_expects(estimate, items, kinds, share):
    found = estimate(kinds.split() * items)
    assert found.estimate == pytest.approx(share, abs=1e-4 * (share == 0.5))
    assert found.low <= share <= found.high
    assert found.high - found.low < 0.7 or codes(found)


def test_the_order_of_the_rows_changes_nothing(estimate):
    random = np.random.default_rng(3)
    items = ["".join(random.choice(["y", "n"], 5, p=[p, 1 - p])) for p in random.choice([0.1, 0.1, 0.85], 300)]
    assert estimate(items, 1) == estimate(items[::-1], 2)


def test_an_interval_of_nearly_everything_says_why(estimate):
    assert "only 2 items" in estimate(["yyy", "nnn"]).warnings[0].message
    assert codes(estimate(["y", "n"] * 100, noise=0.45)) == ["few_votes"]


def test_a_voter_who_always_says_yes_leaves_the_plain_majority_and_a_warning(estimate):
    found = estimate(["yyy"] * 75 + ["ynn"] * 425)
    assert codes(found) == ["assumptions"]
    assert (found.estimate, found.low, found.high) == (0.15, found.majority_low, found.majority_high)
    assert (found.low, found.high) == pytest.approx((0.1199, 0.1844), abs=1e-4)


@pytest.mark.parametrize("confidence", [0.5, 0.95])
@pytest.mark.parametrize("items", [1, 2, 5, 12, 40])
def test_the_majoritys_interval_is_exact_with_any_share_of_ties(items, confidence):
    low, high = np.array([exact_interval(halves / 2, items, confidence) for halves in range(2 * items + 1)]).T
    for ties in np.linspace(0, 1, 21):
        for yes in np.linspace(0, 1 - ties, 41):
            chances = np.ones(1)
            for _ in range(items):
                chances = np.convolve(chances, [1 - ties - yes, ties, yes])
            share = yes + ties / 2
            assert max(chances[share < low].sum(), chances[share > high].sum()) <= (1 - confidence) / 2 + 1e-9


@pytest.mark.parametrize("second", ["yn", "ny"])
def test_one_second_vote_that_disagrees_hardly_moves_the_estimate(estimate, second):
    before, after = (estimate([first, *"y" * 112, *"n" * 787]) for first in (second[0], second))
    assert (before.estimate, after.estimate) == pytest.approx([0.125] * 2, abs=1.5 / 900)
    assert (after.low, after.high) == pytest.approx((before.low, before.high), abs=0.03 * (before.high - before.low))
    assert str(after).startswith("12.50% of the items got a yes (10.36% to 14.90%).")


def test_a_panel_of_one_is_the_plain_share_with_its_exact_interval(estimate):
    found = estimate("y" * 112 + "n" * 788, panel=1)
    assert (found.target, found.estimate, codes(found)) == ("panel", 112 / 900, [])
    assert (found.low, found.high) == exact_interval(112, 900, 0.95)


def test_a_panel_takes_the_mean_over_spare_votes_and_the_worst_of_missing_ones(estimate):
    found = estimate(["yy", "nn", "yyyn", "yynn", "yn"] * 100, panel=3)
    assert (found.estimate, codes(found)[0]) == (0.6, "unresolved")
    assert (found.low, found.high) == (exact_interval(250, 500, 0.95)[0], exact_interval(350, 500, 0.95)[1])
    with pytest.raises(InvalidInput, match="too few votes to decide a panel of 5"):
        estimate(["yy", "nn", "y"], panel=5)


@pytest.mark.parametrize("missing", ["", "NA", "skip"])
def test_items_without_an_answer_draw_a_warning_with_the_range_that_they_allow(estimate, missing):
    found = estimate([*"y" * 36, *"n" * 4, *[[missing]] * 20, ["y", missing]], panel=1)
    assert (found.items_counted, found.items_unanswered, codes(found)) == (41, 20, ["unanswered"])
    assert f"{37 / 61:.2%} to {57 / 61:.2%}" in found.warnings[0].message


def test_errors_that_count_as_no_are_pointed_out_until_they_are_skipped():
    labels = ["spam"] * 30 + ["ham"] * 50 + ["API_ERROR"] * 19 + ["Timeout"]
    rows = [{"item": number, "label": label} for number, label in enumerate(labels)]
    found = streamest.estimate(rows, positive="spam", panel=1)
    assert (found.estimate, codes(found)) == (0.3, ["failures"])
    assert "20 answers counted as no: 'api_error' 19×, 'timeout' 1×" in found.warnings[0].message
    found = streamest.estimate(rows, positive="spam", skip=["api_error", "timeout"], panel=1)
    assert (found.estimate, codes(found)) == (0.375, ["unanswered"])
    assert "30.00% to 50.00%" in found.warnings[0].message
