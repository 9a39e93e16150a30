"""What finished windows say together, as a view and as parts of a status's view."""

from streamest.answer.figures import Change
from streamest.answer.parts import cells_of, worst_first
from streamest.answer.subject import Subject
from streamest.answer.units import SHARE, Units
from streamest.answer.view import Fact, Table, View
from streamest.study.reporting.status import Trend

_MOVED = {"above": "up", "below": "down", "undecided": ""}


def trend_facts(trend: Trend) -> list[Fact]:
    return [
        Fact("change", trend.change_text),
        Fact("together", trend.together_text),
        Fact("confidence", f"{100 * trend.confidence:g}%, which is approximate across windows."),
    ]


def _change_cells(change: Change | None, units: Units) -> list[str]:
    return [units.change(change), _MOVED[change.decision]] if change else ["", ""]


def trend_tables(trend: Trend, units: Units) -> list[Table]:
    segments = [
        [part.segment, *cells_of(part, units), part.decision or "", *_change_cells(part.change, units)]
        for part in worst_first(trend.segments, units)
    ]
    classes = [[each.label, *cells_of(each), "", *_change_cells(each.change, SHARE)] for each in trend.classes]
    columns = "together", "interval", "decision", "latest less the others", "moved"
    windows = f"the last {trend.windows} windows" if trend.windows > 1 else "the last window"
    return [
        Table.of(f"Each {kind} over {windows}", (kind, *columns), rows)
        for kind, rows in (("segment", segments), ("class", classes))
        if rows
    ]


def trend_view(trend: Trend, subject: Subject | None) -> View:
    """Without the study's subject the units of its tables are unknown, so it has only its sentences."""
    facts = [Fact("latest", trend.latest_text), *(trend_facts(trend) if trend.windows > 1 else [])]
    if subject:
        facts.append(Fact("figure", f"Each is {subject.about}."))
    tables = trend_tables(trend, subject.units) if subject else []
    return View(title="Did it change?", facts=facts, warnings=trend.warnings, tables=tables)
