"""The last finished windows together, and the latest against the others."""

from collections.abc import Sequence
from math import fsum
from typing import NamedTuple

from streamest import limits
from streamest.answer.figures import Change, Notice
from streamest.answer.subject import Subject, units_of
from streamest.answer.units import Units
from streamest.answer.words import moment, plural
from streamest.inference.decision import Decision, decision_of
from streamest.inference.pooled import difference
from streamest.inference.tally import Mean
from streamest.study.counting.figures import Figures, raked, reconciled
from streamest.study.reporting.status import ClassTrend, SegmentTrend, Trend
from streamest.study.setup.settings import Settings
from streamest.study.windows.recorded import (
    ALL,
    Part,
    Recorded,
    class_parts,
    comparable,
    parts_of,
    pooled,
    segments_of,
    weights_of,
)

_NAMED = 3


class _Shown(NamedTuple):
    estimate: float
    low: float
    high: float


def _together(parts: Sequence[Part], confidence: float, shift: float = 0.0) -> _Shown:
    if len(parts) == 1:
        return _Shown(parts[0].figure.estimate or 0.0, parts[0].figure.low, parts[0].figure.high)
    evidence = pooled(parts)
    low, high = evidence.bounds(confidence)
    # A noisy estimate near an end may lie beyond it, and must not take the interval along.
    under, over = max(-evidence.mean, 0.0), max(evidence.mean - 1, 0.0)
    estimate, low, high, *_ = Figures.around(evidence.mean + shift, max(low - over, 0.0), min(high + under, 1.0))
    return _Shown(estimate or 0.0, low, high)


def _change(parts: Sequence[Part], latest: Recorded, confidence: float) -> Change | None:
    if len(parts) < 2 or parts[-1].window is not latest:
        return None
    estimate = (parts[-1].figure.estimate or 0.0) - _together(parts[:-1], confidence).estimate
    low, high = difference(parts[-1].alone, pooled(parts[:-1]), confidence)
    low, high = max(min(low, estimate), -1.0), min(max(high, estimate), 1.0)
    return Change(estimate, low, high, "above" if low > 0 else "below" if high < 0 else "undecided")


def _segments(windows: Sequence[Recorded], whole: Sequence[Part], settings: Settings) -> list[SegmentTrend]:
    named = {name: parts for name in segments_of(windows) if (parts := parts_of(windows, name, settings))}
    means = dict(enumerate(Mean(fsum(p.weight for p in own), pooled(own).mean) for own in named.values()))
    shares = {place: own.value for place, own in means.items()}
    is_whole = fsum(own.items for own in means.values()) > (1 - 1e-9) * fsum(part.weight for part in whole)
    if is_whole and not settings.spread:
        shares = reconciled(means, pooled(whole).mean)
    return [
        SegmentTrend(
            name,
            *_together(parts, settings.confidence, shares[place] - means[place].value),
            len(parts),
            _change(parts, whole[-1].window, settings.confidence),
        )
        for place, (name, parts) in enumerate(named.items())
    ]


def _classes(whole: Sequence[Part], estimate: float, settings: Settings) -> list[ClassTrend]:
    choices, confidence = settings.choices, settings.confidence
    if not (each := [class_parts(whole, place) for place in range(len(choices.classes))]):
        return []
    means = [pooled(parts).mean for parts in each]
    shares = raked(means, choices.questions[0].values, estimate)
    return [
        ClassTrend(label, *_together(parts, confidence, share - mean), _change(parts, whole[-1].window, confidence))
        for label, parts, mean, share in zip(choices.labels, each, means, shares, strict=True)
    ]


def _when(windows: Sequence[Recorded]) -> str:
    named = ", ".join(moment(window.start, window.end - window.start) for window in windows[-_NAMED:])
    return named + (f" and {len(windows) - _NAMED} earlier" if len(windows) > _NAMED else "")


def _warnings(windows: Sequence[Recorded], parts: Sequence[Part], trend: Trend, settings: Settings) -> list[Notice]:
    notices, total, units = {}, fsum(weights_of(windows, settings.weighted)), units_of(settings)
    if missing := [window for window in windows if window.estimate is None and window.weight != 0]:
        known, what = fsum(part.weight for part in parts) / total, "weight" if settings.weighted else "items"
        notices["skipped"] = (
            f"{len(missing)} of the last {plural(len(windows), 'window')} ({_when(missing)}), with {1 - known:.1%} "
            f"of the {what}, got no labels and {'is' if len(missing) == 1 else 'are'} left out. With every item, the "
            f"{units.noun} could be anywhere from {units.span(known * trend.low, 1 - known * (1 - trend.high))}."
        )
    if gaps := [window for window in windows if window.gap]:
        notices["gap"] = (
            f"A source had lost entries before they were read, which may have belonged to "
            f"{plural(len(gaps), 'window')} ({_when(gaps)}). The figure is of the entries that were left, and is off "
            "if the others differed, or if later votes on their items passed for new ones. Have the pipeline keep its "
            "stream for longer than a worker may be down."
        )
    if len(parts) > 1:
        if settings.weighted and (unweighed := [part.window for part in parts if part.window.weight is None]):
            notices["unweighed"] = (
                f"An earlier release did not record the total weight of {plural(len(unweighed), 'window')} "
                f"({_when(unweighed)}). The figure assumes that an item weighs as much on average there as in any "
                "other."
            )
        if (older := sum(not part.window.for_sums for part in parts)) > limits.TREND_WINDOWS:
            notices["leaning"] = (
                f"An earlier release recorded {older} of these windows with estimates that lean a little, most "
                "of all with few checks or --half-width. Over so many windows that adds up, and the interval may miss."
            )
        if stopped := sum(settings.leans(part.window.stop_reason) for part in parts):
            notices["stopped"] = (
                f"{plural(stopped, 'window')} stopped once decided{', if only in a segment' * settings.spread}. Such "
                "estimates lean, so they do not narrow each other's intervals, and a change is seldom found. For that, "
                "leave out --until-decided."
            )
    return [Notice(code, message) for code, message in notices.items()]


def _figure_text(shown: _Shown, decision: Decision | None, threshold: float | None, units: Units) -> str:
    text = units.whole(*shown)
    if threshold is None:
        return text + "."
    side = "which may be on either side of" if decision == "undecided" else decision
    return f"{text}, {side} the threshold of {units.limit(threshold)}."


def _change_sentence(change: Change | None, others: int, units: Units) -> str:
    if change is None:
        return "A change needs two finished windows."
    before = "the window before it" if others == 1 else f"the {others} before it"
    word = {"above": "Up", "below": "Down", "undecided": "No sure change"}[change.decision]
    return f"{word} against {before}: {units.change(change)}."


def trend_of(windows: Sequence[Recorded], settings: Settings, threshold: float | None) -> Trend:
    """Takes these windows together, from the last change of a mapping on. They are in their order."""
    earlier, windows = len(windows), comparable(windows)
    parts, confidence, units = parts_of(windows, ALL, settings), settings.confidence, units_of(settings)
    trend = Trend(confidence=confidence, threshold=threshold, windows=len(parts))
    vars(trend)["subject"] = Subject.of(settings)
    trend.windows_skipped = len(windows) - len(parts)
    trend.windows_with_gaps = sum(window.gap for window in windows)
    trend.latest_text = trend.together_text = "No window has been labeled yet."
    if windows:
        trend.start, trend.end = windows[0].start, windows[-1].end
    if parts:
        trend.estimate, trend.low, trend.high = whole = _together(parts, confidence)
        latest, own = parts[-1].window, _together(parts[-1:], confidence)
        trend.change, trend.alarm = _change(parts, latest, confidence), latest.alarm
        trend.segments, trend.classes = _segments(windows, parts, settings), _classes(parts, whole.estimate, settings)
        trend.mean = units.figure(*whole) if units.graded else None
        side = decision_of(own.low, own.high, threshold)
        trend.latest_text = f"Window of {_when([latest])} UTC: {_figure_text(own, side, threshold, units)}"
        which = f"{len(parts)} of the last {len(windows)}" if trend.windows_skipped else f"The last {len(parts)}"
        which = f"{which} windows together" if len(windows) > 1 else "The last window"
        side = decision_of(trend.low, trend.high, threshold)
        trend.together_text = f"{which}, from {_when(windows[:1])} UTC: {_figure_text(whole, side, threshold, units)}"
    trend.decision = decision_of(trend.low, trend.high, threshold)
    for part in trend.segments:
        part.decision = decision_of(part.low, part.high, threshold)
    trend.change_text = _change_sentence(trend.change, len(parts) - 1, units)
    trend.warnings = [Notice("changed", trend.alarm.message)] if trend.alarm else []
    trend.warnings += _warnings(windows, parts, trend, settings)
    if len(windows) < earlier:
        trend.together_text += " Earlier windows were read or judged otherwise, and are left out."
    return trend
