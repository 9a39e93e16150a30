"""Studies of the enrolled items themselves, in memory."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamest.inference.checked import Checked, Label, Seen
from streamest.inference.remaining import Certain, Remaining
from streamest.lab.crowds import leaning
from streamest.lab.memory import simulated
from streamest.offline.panel import finite_interval
from streamest.study.events import Item
from streamest.study.options.given import Options
from streamest.study.options.resolving import settings_from
from streamest.study.setup.vocabulary import NO, SKIP
from tests.support.memory import Bench, allowed_misses, gains_of, marked, noisy, queue


@pytest.mark.parametrize("upper", [False, True])
def test_a_bet_against_the_true_share_is_fair_on_the_items_that_are_left(upper):
    split, left = Certain(yes=0.1, no=0.5, asked=60), 0.25
    payoffs = Remaining(Checked.of([(0, 0, Label.NO), (0, 0, Label.YES)], Seen().usual()), split)
    share = 0.1 + 0.4 * left
    gains = gains_of(payoffs, np.array([1 - share if upper else share]), np.array([[0.3], [5.0]]), upper)
    assert np.exp(gains) @ [1 - left, left] == pytest.approx(1)


@pytest.mark.parametrize(
    "options",
    [
        {"checks": 200},
        {"checks": 500, "budget": 300},
        {"checks": 200, "scored": True},
        {"checks": 200, "weighted": True, "finite": False},
        {"budget": 600, "panel": 3},
        {"budget": 600, "panel": 3, "scored": True},
    ],
    ids=str,
)
@pytest.mark.sampled(3)
def test_with_every_item_labeled_the_interval_is_a_point(options):
    bench = Bench(**{"finite": True, "threshold": 0.02} | options).enroll(marked(200, 0.02), lambda item: item[-1])
    status = bench.start().finish(noisy(0, 0))
    assert (status.low, status.estimate, status.high) == pytest.approx([0.02] * 3, abs=1e-12)
    assert (status.items_labeled, status.stop_reason, status.checks) in ((200, "items", 200), (200, "items", 0))
    assert [(part.low, part.high) for part in status.segments] == [
        pytest.approx([0.05 * (n < 4)] * 2) for n in range(10)
    ]
    if status.finite:
        assert (status.decision, status.decision_text[:10]) == ("below", "Exactly at")


def of_200_items(checks, runs):
    return [*simulated(settings_from(Options(checks=checks, finite=True)), leaning(0.3, 0.1, 0), 0.3, runs, 200)]


@pytest.mark.parametrize("checks", [50, 180])
@pytest.mark.long
def test_it_holds_with_few_or_nearly_all_items_labeled(checks, sized):
    done = of_200_items(checks, runs := sized(100, 500))
    assert sum(not (run.held and run.figures.low <= 0.3 <= run.figures.high) for run in done) <= allowed_misses(runs)


@pytest.mark.parametrize("checks", [50, 180])
@pytest.mark.sampled(1)
def test_it_is_about_as_wide_as_the_exact_interval(checks, sized):
    done = of_200_items(checks, runs := sized(10, 500))
    exact = np.diff(finite_interval(round(0.3 * checks), checks, 200, 0.95))[0]
    assert np.mean([2 * run.figures.half_width for run in done]) < 1.2 * exact
    error = (0.3 * 0.7 * (1 / checks - 1 / 200)) ** 0.5
    assert np.sqrt(np.mean([(run.figures.estimate - 0.3) ** 2 for run in done])) < error * (1 + 3 / (2 * runs) ** 0.5)


def test_skipped_items_leave_the_range_that_they_allow():
    bench = Bench(checks=100, finite=True).enroll(queue(100, 0.1)).start()
    status = bench.check_all(lambda item: SKIP if item.startswith("yes") else NO)
    assert (status.low, status.high, status.checks) == (0, 0.1, 100)


def test_a_heavy_item_with_a_label_is_certain():
    items = [Item("yes-0", weight=900.0), *(Item(f"no-{n}", weight=1.0) for n in range(100))]
    status = Bench(checks=21, weighted=True).enroll(items).start().check_all()
    assert status.low == pytest.approx(0.9)
    assert status.high < 0.92


def test_a_study_that_has_labeled_much_of_its_pool_mentions_the_option():
    hints = [Bench(checks=checks).enroll(queue(200, 0.1)).start().check_all().hints for checks in (40, 41)]
    assert hints[0] == []
    assert hints[1][0].startswith("41 of the 200 items")
    assert "--finite" in hints[1][0]


@settings(max_examples=12)
@given(st.integers(1, 40), st.floats(0, 1), st.integers(1, 45), st.sampled_from([None, 30]), st.integers(0, 99))
def test_whatever_the_pool_reloads_change_nothing_and_bounds_are_possible(size, share, checks, budget, seed):
    options, items = {"checks": checks, "budget": budget, "finite": True, "seed": seed}, queue(size, share)
    plain, bench = Bench(**options).enroll(items).start().finish(noisy(0.2, 0)), Bench(**options).enroll(items).start()
    bench.answer_all(crowd := noisy(0.2, 0))
    while bench.open_checks:
        request, item = bench.open_checks.popleft()
        bench.verdict(item, noisy(0, 0)(item), request)
        bench.answer_all(crowd)
        if len(bench.checks) % 7 == 0:
            bench.reload()
    assert (bench.status.low, bench.status.high) == (plain.low, plain.high)
    found = sum(item.startswith("yes") for _, item in bench.checks)
    assert found <= round(plain.low * size) <= round(plain.high * size) <= found + size - len(bench.checks)
