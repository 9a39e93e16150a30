"""What `measure` and `compare` give: a status that prints as a sentence, and draws itself."""

from collections.abc import Sequence
from html import escape
from pathlib import Path
from typing import Any, Self

from msgspec import field
from msgspec.structs import asdict, replace

from streamest.answer.figures import ClassFigure
from streamest.answer.subject import units_of
from streamest.answer.units import SHARE, Units
from streamest.errors import InvalidInput
from streamest.judging.answers import Answers
from streamest.report.chart import ticks
from streamest.report.page import write_report
from streamest.study.reporting.beside import rows_beside
from streamest.study.reporting.status import Segment, Status

_WIDTH, _LABEL, _MARGIN, _ROW = 560, 130, 24, 24


def _spent(status: Status, in_calls: bool) -> str:
    each = " of pairs" * (status.paired and not in_calls)
    votes, checks = f"{status.votes:,} votes{each}", f"{status.verdicts:,} checks{each}"
    return " and ".join([votes] * bool(status.budget) + [checks] * bool(status.check_budget))


def _figures(status: Status, units: Units, spent: str) -> str:
    if status.estimate is None:
        return f"There is no estimate after {spent}."
    # Here the crowd is one judge.
    whose = {"crowd": "the judge would mostly say yes"} | ({"panel": "the judge says yes"} if status.panel == 1 else {})
    about = status.about
    if status.target in whose and "on which" in about and not status.labels:
        about = f"{about.partition('on which')[0]}on which {whose[status.target]}"
    interval = units.interval(status.low, status.high, status.confidence)
    return f"{about[:1].upper()}{about[1:]} is {units.text(status.estimate)} ({interval}), from {spent}."


def sentence(status: Status) -> str:
    """Of the headline."""
    in_calls = isinstance(status, Compared)
    return " ".join(filter(None, [status.decision_text, _figures(status, _units(status), _spent(status, in_calls))]))


def _units(status: Status) -> Units:
    units = units_of(status)
    return units._replace(least=0, most=1) if isinstance(status, Compared) else units


def _drawing(rows: Sequence[tuple[str, Status | Segment | ClassFigure]], units: Units, line: float | None) -> str:
    ends = [units.value(end) for _, row in rows for end in (row.low, row.high, row.low if line is None else line)]
    bottom = min(ends) if units.graded or units.paired else 0.0
    marks, height, left = (
        ticks(bottom, top := max(*ends, bottom + 0.001)),
        _ROW * len(rows),
        _LABEL if rows[1:] else _MARGIN,
    )
    step = marks[1] - marks[0]
    marks = [marks[0] - step] * (marks[0] > bottom + 1e-9) + marks + [marks[-1] + step] * (marks[-1] < top - 1e-9)

    def x(value: float) -> float:
        return round(left + (_WIDTH - left - _MARGIN) * (value - marks[0]) / (marks[-1] - marks[0]), 1)

    parts = []
    for mark in marks:
        parts.append(f'<path d="M{x(mark)} 0V{height}" stroke="currentColor" opacity=".2"/>')
        parts.append(f'<text x="{x(mark)}" y="{height + 15}" text-anchor="middle">{units.tick(mark)}</text>')
    if line is not None:
        parts.append(f'<path d="M{x(units.value(line))} 0V{height}" stroke="#dc2626" stroke-dasharray="4 3"/>')
    for place, (name, row) in enumerate(rows):
        y, own = _ROW * place + _ROW // 2, units.figure(row.estimate, row.low, row.high)
        if rows[1:]:
            short = name if len(name) <= 16 else name[:15] + "…"
            parts.append(f'<text x="{left - 8}" y="{y + 4}" text-anchor="end">{escape(short)}</text>')
        parts.append(f'<path d="M{x(own.low)} {y}H{x(own.high)}" stroke="#3b82f6" stroke-width="12" opacity=".4"/>')
        if own.estimate is not None:
            parts.append(f'<circle cx="{x(own.estimate)}" cy="{y}" r="4.5" fill="#3b82f6"/>')
    return (
        f'<svg viewBox="0 0 {_WIDTH} {height + 22}" style="width:100%;max-width:{_WIDTH}px" font-size="12" '
        f'fill="currentColor" role="img" aria-label="{units.span(rows[0][1].low, rows[0][1].high)}">'
        f"{''.join(parts)}</svg>"
    )


class Measured(Status, dict=True, kw_only=True):
    """A status that prints as a sentence."""

    answers: Answers = field(default_factory=list)

    def report(self, file: str | Path, *, question: str = "") -> None:
        """Write one printable page for somebody who was not there."""
        # These are no fields, so that the result stays plain data to whoever stores it.
        if not (own := vars(self)):
            raise InvalidInput("a copy of a result has no items to report; use the one that was returned.")
        write_report(own["findings"].with_texts(own["elements"].text_of), Path(file), question)

    def _beside(self) -> list[str]:
        return [f"{name}: {estimate} ({span})" for name, estimate, span in rows_beside(self)]

    def __repr__(self) -> str:
        return "\n".join([sentence(self), *self._beside()])

    def _repr_html_(self) -> str:
        rows: list[tuple[str, Status | Segment]] = [("all", self), *((part.segment, part) for part in self.segments)]
        parts = [f"<p>{escape(sentence(self))}</p>", _drawing(rows, _units(self), self.threshold)]
        parts += [_drawing([(each.label, each) for each in self.classes], SHARE, None)] if self.classes else []
        parts += [f"<p>{'<br>'.join(map(escape, lines))}</p>"] if (lines := self._beside()) else []
        parts += (f"<p><b>Warning.</b> {escape(notice.message)}</p>" for notice in self.warnings)
        return f"<div>{''.join(parts)}</div>"


class Compared(Measured):
    """Its figures and its threshold are B's less A's, and its votes and checks are calls."""

    @classmethod
    def of(cls, pairs: Measured) -> Self:
        units, equal = units_of(pairs), vars(pairs)["elements"].equal
        calls = [(row, 2 - equal[row["item"]]) for row in pairs.answers]
        votes = sum(each * sum(vote is not None for vote in row["votes"]) for row, each in calls)
        verdicts = sum(each for row, each in calls if row["verdict"] is not None)
        changed: dict[str, Any] = asdict(units.figure(pairs.estimate, pairs.low, pairs.high)) | {
            "raw_estimate": None if pairs.raw_estimate is None else units.value(pairs.raw_estimate),
            "threshold": None if pairs.threshold is None else round(units.value(pairs.threshold), 12),
            "segments": [replace(s, **asdict(units.figure(s.estimate, s.low, s.high))) for s in pairs.segments],
            "share_of": "",
            "budget": 2 * pairs.budget,
            "check_budget": 2 * pairs.check_budget,
            "votes": votes,
            "requests": votes + 2 * (pairs.requests - pairs.votes),
            "verdicts": verdicts,
            "checks": verdicts + 2 * (pairs.checks - pairs.verdicts),
            "labels_to_decide": pairs.labels_to_decide and 2 * pairs.labels_to_decide,
        }
        compared = cls(**asdict(pairs) | changed)
        vars(compared).update(vars(pairs))
        return compared
