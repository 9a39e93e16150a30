"""A chart as SVG. It carries its own colours, and takes its text colour from the page around it."""

from collections.abc import Iterator
from html import escape

from streamest.answer.view import Chart

_BLUE = "#3b82f6"
_WIDTH, _HEIGHT, _ROW = 640, 250, 24
_LEFT, _RIGHT, _TOP, _BOTTOM = 52, 28, 10, 26
# A row's name has this much room, for this many letters.
_NAMES, _LONGEST_NAME = 130, 16


def _text(x: float, y: float, text: str, anchor: str = "middle") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}">{escape(text)}</text>'


def _rule(path: str, dashed: bool = False) -> str:
    look = 'stroke-dasharray="5 4"' if dashed else 'opacity=".18"'
    return f'<path d="{path}" stroke="currentColor" {look}/>'


def _bar(path: str, width: float) -> str:
    return f'<path d="{path}" stroke="{_BLUE}" stroke-width="{width:.1f}" opacity=".35"/>'


def _dot(x: float, y: float, radius: float = 4) -> str:
    return f'<circle cx="{x}" cy="{y}" r="{radius:.1f}" fill="{_BLUE}"/>'


def _shortened(name: str) -> str:
    """Long names often differ only at their ends."""
    half = _LONGEST_NAME // 2
    return name if len(name) <= _LONGEST_NAME else f"{name[:half]}…{name[1 - half :]}"


def _within(at: float) -> float:
    return min(max(at, 0.0), 1.0)


def _x(at: float, left: float = _LEFT) -> float:
    return round(left + (_WIDTH - left - _RIGHT) * _within(at), 1)


def _y(at: float) -> float:
    return round(_HEIGHT - _BOTTOM - (_HEIGHT - _TOP - _BOTTOM) * _within(at), 1)


def _line(chart: Chart) -> Iterator[str]:
    marks = chart.marks
    upper = " ".join(f"{_x(mark.at)},{_y(mark.high)}" for mark in marks)
    lower = " ".join(f"{_x(mark.at)},{_y(mark.low)}" for mark in reversed(marks))
    middle = " ".join(f"{_x(mark.at)},{_y(mark.estimate or 0)}" for mark in marks)
    if len(marks) > 1:
        yield f'<polygon points="{upper} {lower}" fill="{_BLUE}" opacity=".2"/>'
    else:
        yield _bar(f"M{_x(marks[0].at)} {_y(marks[0].low)}V{_y(marks[0].high)}", 12)
    yield f'<polyline points="{middle}" fill="none" stroke="{_BLUE}" stroke-width="2"/>'
    yield _dot(_x(marks[-1].at), _y(marks[-1].estimate or 0))


def _columns(chart: Chart) -> Iterator[str]:
    width = min(0.7 * chart.room * (_WIDTH - _LEFT - _RIGHT), 28)
    for at, estimate, low, high in chart.marks:
        if estimate is None:
            yield _text(_x(at), _y(0.5), "?")
        else:
            yield _bar(f"M{_x(at)} {_y(low)}V{_y(high)}", width)
            yield _dot(_x(at), _y(estimate), min(max(width / 2, 1), 4))


def _upright(chart: Chart) -> Iterator[str]:
    for at, text in chart.scale:
        yield _rule(f"M{_x(0)} {_y(at)}H{_x(1)}") + _text(_LEFT - 6, _y(at) + 4, text, "end")
    yield from (_text(_x(at), _y(0) + 17, text) for at, text in chart.along)
    yield from _line(chart) if chart.kind == "line" else _columns(chart)
    if chart.threshold:
        y = _y(chart.threshold.at)
        yield _rule(f"M{_x(0)} {y}H{_x(1)}", dashed=True)
        yield _text(_x(0) + 6, max(y - 5, _TOP + 2), chart.threshold.text, "start")


def _rows(chart: Chart) -> Iterator[str]:
    named, bottom = len(chart.marks) > 1, _ROW * len(chart.marks)
    left = _NAMES if named else _RIGHT
    for at, text in chart.scale:
        yield _rule(f"M{_x(at, left)} 0V{bottom}") + _text(_x(at, left), bottom + 15, text)
    if chart.threshold:
        yield _rule(f"M{_x(chart.threshold.at, left)} 0V{bottom}", dashed=True)
    for (at, estimate, low, high), (_, name) in zip(chart.marks, chart.along, strict=True):
        y = round(at * bottom, 1)
        if named:
            yield _text(left - 8, y + 4, _shortened(name), "end")
        yield _bar(f"M{_x(low, left)} {y}H{_x(high, left)}", 12)
        if estimate is not None:
            yield _dot(_x(estimate, left), y)


def as_svg(chart: Chart) -> str:
    lying = chart.kind == "rows"
    height = _ROW * len(chart.marks) + 22 if lying else _HEIGHT
    return (
        f'<svg viewBox="0 0 {_WIDTH} {height}" style="display:block;width:100%;max-width:{_WIDTH}px" font-size="12" '
        f'fill="currentColor" role="img" aria-label="{escape(chart.title)}">'
        f"{''.join(_rows(chart) if lying else _upright(chart))}</svg>"
    )
