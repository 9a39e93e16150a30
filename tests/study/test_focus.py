"""Checks that are aimed at a decision, and studies and files with few labels."""

import numpy as np
import pytest

from benchmarks.decisions import checks_to_decide, wrong_with_a_judge
from benchmarks.small import FIGURES, file_widths, study_width
from streamest.inference.checked import chance_at, forecast_level
from streamest.inference.focus import Kind, focus_on
from tests.support.memory import Bench, allowed_misses, noisy, queue


def kinds(*rows):
    return [Kind(share, forecast_level(yes), yes) for share, yes in rows]


PRECISE = kinds((0.892, 0.011), (0.108, 0.833))


def test_to_show_above_a_precise_judges_flags_get_most_checks_and_the_rest_keep_some():
    focus = focus_on(0.053, PRECISE, 0.05, 1000)
    unflagged, flagged = (kind.share * chance_at(focus.chance(kind.forecast)) for kind in PRECISE)
    assert 0.1 < unflagged / (unflagged + flagged) < 0.4
    assert focus.rate == pytest.approx(unflagged + flagged)


@pytest.mark.parametrize(
    ("threshold", "expected", "checks"),
    [(0.15, PRECISE, 1000), (0.053, kinds((0.8, 0.09), (0.2, 0.14)), 1000), (0.053, PRECISE, 5)],
    ids=["below", "a weak judge", "too few checks"],
)
def test_otherwise_there_is_no_focus(threshold, expected, checks):
    assert focus_on(threshold, expected, 0.05, checks) is None


def test_a_focus_is_stored_with_its_phase():
    bench = Bench(checks=500, budget=5000, panel=1, threshold=0.05, until_decided=True).enroll(queue(6000, 0.1)).start()
    while not bench.sample.phases[-1].focus:
        request, item, *_ = bench.open.popleft()
        bench.vote(item, noisy(0, 0)(item), request)
        bench.check_all()
    focus = bench.sample.phases[-1].focus
    bench.reload()
    assert bench.sample.phases[-1].focus == focus
    assert bench.finish(noisy(0, 0)).decision == "above"


@pytest.mark.long
def test_a_precise_judge_decides_with_few_checks():
    # Checks that serve the width take 110 on average, and either count varies by about 50 from run to run.
    checks = [checks_to_decide("precise", seed).checks for seed in range(20)]
    assert np.mean(checks) < 110 - 3 * 50 / len(checks) ** 0.5


@pytest.mark.long
@pytest.mark.longest
def test_a_judge_who_turns_bad_brings_no_more_wrong_decisions():
    assert sum(wrong_with_a_judge(60, seed, 80) for seed in range(150)) <= allowed_misses(150, catches=0.15)


@pytest.mark.long
@pytest.mark.longest
def test_votes_cost_little_where_the_checks_find_no_positive():
    # A run's ratio varies by under 0.1.
    assert study_width("400 single votes", 100) < 1.2 + 3 * 0.1 / 100**0.5


@pytest.mark.parametrize("name", FIGURES)
@pytest.mark.parametrize("guesses", [0.1, 1.0])
def test_a_judge_never_widens_a_files_interval(name, guesses):
    for seed in range(2):
        ours, _, alone = file_widths(name, 40, guesses, seed)
        assert ours <= alone + 1e-9
