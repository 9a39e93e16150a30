"""Chooses the ranges and the ticks of a view's charts. Figures come in from 0 to 1."""

from collections.abc import Sequence
from math import ceil, floor, log10
from typing import NamedTuple, Protocol

from streamest.answer.units import Units
from streamest.answer.view import Chart, Mark, Tick
from streamest.answer.words import moment

# An interval that is a point still gets this much room to each side.
_LEAST_REACH = 0.02


class Bounded(Protocol):
    @property
    def estimate(self) -> float | None: ...

    @property
    def low(self) -> float: ...

    @property
    def high(self) -> float: ...


def _round_numbers(low: float, high: float, most: int = 5) -> list[float]:
    rough = (high - low) / most
    unit = 10.0 ** floor(log10(rough))
    step = next(multiple * unit for multiple in (1, 2, 5, 10) if multiple * unit >= rough * (1 - 1e-9))
    return [number * step for number in range(ceil(low / step - 1e-9), floor(high / step + 1e-9) + 1)]


class _Scale(NamedTuple):
    """The range of figures that a chart shows."""

    low: float
    high: float
    units: Units

    def at(self, figure: float) -> float:
        return round((figure - self.low) / (self.high - self.low), 4)

    def mark(self, at: float, estimate: float | None, low: float, high: float) -> Mark:
        return Mark(round(at, 5), None if estimate is None else self.at(estimate), self.at(low), self.at(high))

    @property
    def ticks(self) -> list[Tick]:
        units = self.units
        values = _round_numbers(units.value(self.low), units.value(self.high))
        return [Tick(self.at(units.place(value)), units.tick(value)) for value in values]

    def threshold(self, threshold: float | None) -> Tick | None:
        return None if threshold is None else Tick(self.at(threshold), f"threshold {self.units.limit(threshold)}")


def trace_chart(
    title: str, points: Sequence[tuple[int, float, float, float]], end: int, units: Units, threshold: float | None
) -> Chart:
    """Each point is the answers so far, and then the estimate and its bounds. The chart runs to `end` answers."""
    _, estimate, low, high = points[-1]
    aim = estimate if threshold is None else threshold
    # Early intervals span nearly everything, so the scale follows the last one.
    reach = max(1.5 * (high - low) or _LEAST_REACH, 0.3 * abs(aim - estimate))
    scale = _Scale(max(min(low, aim) - reach, 0), min(max(high, aim) + reach, 1), units)
    end = max(end, 5)
    marks = [scale.mark(answers / end, *figures) for answers, *figures in points]
    along = [Tick(number / end, f"{number:,.0f}") for number in _round_numbers(0, end, 4)]
    return Chart("line", title, marks, along, scale.ticks, scale.threshold(threshold))


def window_chart(
    windows: Sequence[tuple[float, Bounded]], length: float, units: Units, threshold: float | None
) -> Chart | None:
    """Each window comes after its start. There is no chart until one has an estimate."""
    known = [window for _, window in windows if window.estimate is not None]
    if not known:
        return None
    # A window with few labels must not squeeze all the others.
    typical = sorted(window.high for window in known)[round(0.9 * (len(known) - 1))]
    tops = [typical, min(known[-1].high, 3 * typical), threshold or 0, 1e-4, *(each.estimate or 0 for each in known)]
    scale = _Scale(0, min(1.15 * max(tops), 1), units)
    first = windows[0][0]
    whole = windows[-1][0] + length - first
    marks = [scale.mark((start - first + length / 2) / whole, w.estimate, w.low, w.high) for start, w in windows]
    # Short windows are told apart by their time of day, and long ones need no year.
    skipped = len("2000-01-01 ") if length < 3600 else len("2000-")
    along = [Tick(marks[end].at, moment(windows[end][0], length)[skipped:]) for end in sorted({0, len(marks) - 1})]
    title = f"Finished windows ({len(windows)})"
    return Chart("columns", title, marks, along, scale.ticks, scale.threshold(threshold), length / whole)


def interval_chart(
    title: str, rows: Sequence[tuple[str, Bounded]], units: Units, threshold: float | None = None
) -> Chart:
    """Gives each named interval a row of its own."""
    ends = [end for _, row in rows for end in (row.low, row.high, threshold) if end is not None]
    low = min(ends) if units.graded or units.paired else 0.0
    margin = 0.05 * (max(ends) - low) or _LEAST_REACH
    scale = _Scale(max(low - margin, 0), min(max(ends) + margin, 1), units)
    marks = [scale.mark((n + 0.5) / len(rows), row.estimate, row.low, row.high) for n, (_, row) in enumerate(rows)]
    along = [Tick(mark.at, name) for mark, (name, _) in zip(marks, rows, strict=True)]
    return Chart("rows", title, marks, along, scale.ticks, scale.threshold(threshold), 1 / len(rows))
