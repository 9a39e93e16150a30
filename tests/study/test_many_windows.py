"""Hundreds of small windows together, and the alarm where weight goes with the label."""

import numpy as np
import pytest
from msgspec.structs import replace as replaced

from benchmarks.sweep.cases import Case
from benchmarks.sweep.running import standing
from streamest.study.options.given import Options
from streamest.study.options.resolving import settings_from
from streamest.study.windows.alarm import _of_the_source
from streamest.study.windows.recorded import ALL, parts_of
from streamest.study.windows.trend import trend_of
from tests.support.memory import codes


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
@pytest.mark.longest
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
def test_the_alarm_allows_for_as_much_luck_as_heavy_positives_bring():
    """False alarms are too rare to count here, so this holds the variance behind them to that of the items."""
    options = {"window": "1d", "checks": 60, "weighted": True}
    cases = [Case((day,), "expert", 0.1, [], options, items=200, weight="heavy positives") for day in range(20)]
    windows, worlds, shares = zip(*standing(cases[0], cases), strict=True)
    true = [
        np.sum((own.weights * (own.positive - share)) ** 2) / own.weights.sum() ** 2
        for own, share in zip(worlds, shares, strict=True)
    ]

    def allowed(windows):
        parts = parts_of(windows, ALL, settings_from(Options(**options)))
        pairs = zip(_of_the_source(parts, ALL), parts, strict=True)
        return np.mean([wider.alone.variance - own.alone.variance for wider, own in pairs]) / np.mean(true)

    assert allowed([replaced(window, heaviness={}) for window in windows]) < 0.75 < 0.9 < allowed(windows) < 2
