"""The estimate and its interval against the answers, as SVG."""

from math import ceil, floor, log10

from streamest.answer.subject import units_of
from streamest.store.studies import Point
from streamest.study.reporting.status import Status

_WIDTH, _HEIGHT, _LEFT, _RIGHT, _TOP, _BOTTOM = 680, 250, 52, 24, 10, 42
# For an interval that is a point.
_LEAST_REACH = 0.02


def ticks(low: float, high: float) -> list[float]:
    """About five round numbers in this range."""
    unit = 10.0 ** floor(log10(rough := (high - low) / 5))
    step = next(multiple * unit for multiple in (1, 2, 5, 10) if multiple * unit >= rough * (1 - 1e-9))
    return [number * step for number in range(ceil(low / step - 1e-9), floor(high / step + 1e-9) + 1)]


def chart(status: Status, trace: list[Point]) -> str:
    if status.estimate is None:
        return ""
    units = units_of(status)
    answers, line = status.votes + status.verdicts, status.threshold or status.estimate
    points = [
        *(point for point in trace if point[0] < answers),
        Point(answers, status.estimate, status.low, status.high),
    ]
    # Early intervals span nearly everything, so the scale follows the last one.
    reach = max(
        1.5 * (status.high - status.low), _LEAST_REACH * (status.high == status.low), 0.3 * abs(line - status.estimate)
    )
    low, high, right = max(min(status.low, line) - reach, 0), min(max(status.high, line) + reach, 1), max(answers, 5)

    def x(count: float) -> float:
        return round(_LEFT + (_WIDTH - _LEFT - _RIGHT) * count / right, 1)

    def y(share: float) -> float:
        return round(_TOP + (_HEIGHT - _TOP - _BOTTOM) * (high - min(max(share, low), high)) / (high - low), 1)

    def path(column: int, rows: list[Point]) -> str:
        return " ".join(f"{x(row[0])},{y(row[column])}" for row in rows)

    parts = [
        f'<path class="grid" d="M{x(0)} {y(tick)}H{x(right)}"/>'
        f'<text x="{_LEFT - 6}" y="{y(tick) + 4}" text-anchor="end">{units.tick(mark)}</text>'
        for mark in ticks(units.value(low), units.value(high))
        for tick in [units.place(mark)]
    ]
    parts += (
        f'<text x="{x(tick)}" y="{y(low) + 17}" text-anchor="middle">{tick:,.0f}</text>' for tick in ticks(0, right)
    )
    what = " and ".join(["votes"] * bool(status.budget) + ["checks"] * bool(status.check_budget))
    parts += [
        f'<text x="{x(right / 2)}" y="{_HEIGHT - 4}" text-anchor="middle">{what} answered</text>',
        f'<polygon class="band" points="{x(0)},{y(1)} {path(3, points)} {path(2, points[::-1])} {x(0)},{y(0)}"/>',
        f'<polyline class="line" points="{path(1, points)}"/>',
        f'<circle cx="{x(answers)}" cy="{y(status.estimate)}" r="4"/>',
    ]
    if status.threshold:
        parts.append(f'<path class="limit" d="M{x(0)} {y(line)}H{x(right)}"/>')
        parts.append(f'<text x="{x(0) + 6}" y="{y(line) - 5}">threshold {units.limit(line)}</text>')
    label = f"The interval narrows to {units.span(status.low, status.high)}"
    return f'<svg viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img" aria-label="{label}">{"".join(parts)}</svg>'
