"""Hundreds of small windows together, and the alarm where weight goes with the label."""

import numpy as np
import pytest
from msgspec.structs import replace as replaced

from benchmarks.sweep.cases import Case
from benchmarks.sweep.running import standing
from benchmarks.windows import alarms_of
from streamest.study.options.given import Options
from streamest.study.options.resolving import settings_from
from streamest.study.windows.trend import trend_of
from tests.support.memory import allowed_misses, codes


def windows_of(count, share, options, **world):
    options = {"window": "1d"} | options
    settings = settings_from(Options(**options))
    cases = [Case((day,), settings.target, share, [], options, **world) for day in range(count)]
    return [window for window, *_ in standing(cases[0], cases)], settings


@pytest.mark.long
@pytest.mark.parametrize(
    ("share", "options"),
    [(0.02, {"budget": 100, "checks": 15, "panel": 1}), (0.1, {"checks": 200, "half_width": 0.15})],
    ids=["15 checks and a good judge", "each stops at a width"],
)
def test_four_hundred_windows_together_do_not_lean(share, options):
    """The windows' own estimates lean by over half of their spread, so their plain mean would be far out."""
    windows, settings = windows_of(400, share, options, items=200, noise=0.003)
    trend, sums = trend_of(windows, settings, None), [window.for_sums[""][1].mean for window in windows]
    assert trend.estimate == pytest.approx(share, abs=3 * np.std(sums) / 400**0.5)
    assert trend.low < share < trend.high
    assert trend.high - trend.low < 0.6 * share


def test_many_windows_of_an_earlier_release_are_said_to_lean():
    windows, settings = windows_of(8, 0.1, {"checks": 15}, items=50)
    older = [replaced(window, for_sums={}) for window in windows]
    assert (codes(trend_of(windows, settings, None)), codes(trend_of(older, settings, None))) == ([], ["leaning"])


@pytest.mark.long
def test_the_alarm_keeps_its_promise_where_positives_are_heavy(sized):
    options = {"checks": 300, "weighted": True}
    windows, _ = windows_of(count := sized(200, 1500), 0.05, options, items=300, weight="heavy positives")
    alarms = sum(map(bool, alarms_of(options, windows)))
    assert alarms <= allowed_misses(count, 1 / 365, catches=12 / 365)
