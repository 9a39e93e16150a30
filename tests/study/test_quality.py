"""The judge's accuracy, precision and recall are about all items, or are withheld."""

import numpy as np
import pytest

from benchmarks.sweep.cases import Case
from benchmarks.sweep.running import run_study
from streamest.study.events import Item
from streamest.study.setup.vocabulary import NO, YES
from tests.support.memory import Bench, allowed_misses, marked, noisy, queue


def lenient(item):
    """It flags three positives in four, and one negative in sixteen."""
    number = int(item.split("-")[1])
    return YES if (number % 4 if item.startswith("yes") else number % 16 == 0) else NO


def test_it_is_withheld_where_a_score_leaves_items_without_votes():
    bench = Bench(budget=1500, checks=150, panel=1, scored=True).enroll(marked(6000, 0.1)).start()
    status = bench.finish(noisy(0.1, 0))
    assert (status.votes > 0, status.verdicts > 0, status.quality) == (True, True, None)
    assert "items whose score leaves no doubt get no votes" in status.hints[-1]


def test_it_is_withheld_where_equal_answers_get_no_votes():
    options = {"budget": 600, "checks": 100, "panel": 1}
    rated = [
        any(each.kind == "accuracy" for each in run_study(Case((0,), "expert", 0.5, [], options, equal=equal)).figures)
        for equal in (0.0, 0.6)
    ]
    assert rated == [True, False]


def test_a_batch_whose_items_all_have_a_label_gets_its_exact_rates():
    bench = Bench(budget=800, checks=800, panel=1, finite=True).enroll(queue(800, 0.15)).start()
    quality = bench.finish(lenient).quality
    found, false = 90, sum(number % 16 == 0 for number in range(120, 800))
    exact = (800 - 30 - false) / 800, found / (found + false), 0.75
    for rate, truth in zip((quality.accuracy, quality.precision, quality.recall), exact, strict=True):
        assert (rate.estimate, rate.low, rate.high) == pytest.approx((truth,) * 3)


@pytest.mark.long
@pytest.mark.longest
@pytest.mark.parametrize("kind", ["weighted", "finite"])
def test_with_reused_labels_precision_holds_and_does_not_lean_or_sit_on_a_bound(kind, sized):
    random, errors, missed, stuck = np.random.default_rng(0), [], 0, 0
    for run in range(runs := sized(64, 400)):
        weights = random.lognormal(0, 1, 100) if kind == "weighted" else np.ones(100)
        items = [Item(f"{name}-{run}", weight=float(own)) for name, own in zip(queue(100, 0.2), weights, strict=True)]
        flagged = weights * [lenient(item.item) == YES for item in items]
        bench = Bench(budget=100, checks=40, panel=1, **{kind: True}).enroll(items).start()
        rate, truth = bench.finish(lenient).quality.precision, flagged[:20].sum() / flagged.sum()
        # Now and then no check falls on a flagged item.
        errors += [] if rate.estimate is None else [rate.estimate - truth]
        missed += not rate.low - 1e-9 <= truth <= rate.high + 1e-9
        stuck += rate.low < rate.high and rate.estimate in (rate.low, rate.high)
    assert max(missed, stuck) <= allowed_misses(runs)
    assert len(errors) > 0.9 * runs
    assert abs(np.mean(errors)) < 4 * np.std(errors) / runs**0.5
