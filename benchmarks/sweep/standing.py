"""Runs a standing study through hundreds of small windows, and judges their sums and the alarm."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from benchmarks.sweep.running import standing
from benchmarks.sweep.truths import Judged, Truths, judged, wrong_decision
from streamest.study.options.given import Options
from streamest.study.options.resolving import settings_from
from streamest.study.windows.recorded import weights_of
from streamest.study.windows.trend import trend_of

# Sums are judged over runs of so many windows, and over all.
_RUNS = (7, 24, 100)


class Standing(NamedTuple):
    tags: list[str]
    figures: list[Judged]
    # These count only where the source stays the same.
    steady_windows: int
    alarms: int


class _Day(NamedTuple):
    share: float
    classes: list[float]
    # By name, this has each segment's part of the queue and its share.
    segments: dict[str, tuple[float, float]]


def day_of(world, share, of_the_queue):
    truths, mass = Truths(world, of_the_queue), world.queue().mass
    parts = {segment: mass[world.segments == segment].sum() / mass.sum() for segment in range(world.case.segment_count)}
    segments = {
        str(n): (part if of_the_queue else world.part(n), world.truth(of_the_queue, n))
        for n, part in parts.items()
        if part
    }
    return _Day(share, [*map(truths.mean, world.choices.classes)], segments)


def _judge(windows, days, settings):
    found, weights = trend_of(windows, settings, settings.threshold), np.array(weights_of(windows, settings.weighted))
    # A window without an estimate is left out, and a warning says so.
    weights *= [window.estimate is not None for window in windows]
    shares, kind = np.array([day.share for day in days]), f"trend of {len(windows)}"
    truth = np.average(shares, weights=weights)
    figures = judged(kind, found, truth) + wrong_decision("trend's decision", found.decision, found.threshold, truth)
    if weights[-1] and weights[:-1].any():
        figures += judged("change", found.change, shares[-1] - np.average(shares[:-1], weights=weights[:-1]))
    for place, each in enumerate(found.classes):
        figures += judged("trend's class", each, np.average([day.classes[place] for day in days], weights=weights))
    for part in found.segments:
        sizes, own = np.array([day.segments.get(part.segment, (0, 0)) for day in days]).T
        figures += judged("trend's segment", part, np.average(own, weights=weights * sizes))
    return figures


def judge_sums(windows, days, settings):
    figures = []
    for length in (*(length for length in _RUNS if length < len(windows)), len(windows)):
        for start in range(0, len(windows) - length + 1, length):
            figures += _judge(windows[start : start + length], days[start : start + length], settings)
    return figures


def run_standing(case):
    settings, random = settings_from(Options(**case.options)), np.random.default_rng(case.luck)
    of_the_queue = settings.scored or settings.weighted or settings.finite
    # Where the share swings, the busy windows have the higher one.
    busy = random.random(case.windows) < (0.3 if case.swings else 0)
    cases = [
        replace(
            case,
            luck=(*case.luck, day),
            share=min(case.share * (4 if own else 1), 0.999),
            items=case.items * (2 if own else 1),
        )
        for day, own in enumerate(busy)
    ]
    windows, days = zip(
        *((window, day_of(world, share, of_the_queue)) for window, world, share in standing(case, cases)), strict=True
    )
    steady = () if case.swings else windows
    return Standing(
        case.tags, judge_sums(windows, days, settings), len(steady), sum(bool(window.alarm) for window in steady)
    )
