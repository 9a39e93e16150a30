"""Lays out views, and other figures, for a terminal."""

from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Group, RenderableType
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from streamest.answer.view import View
from streamest.cli.common import printable


def facts(rows: Iterable[tuple[str, RenderableType]]) -> Table:
    grid = Table.grid(padding=(0, 2))
    grid.add_column(style="dim", no_wrap=True)
    grid.add_column(overflow="fold")
    for row in rows:
        grid.add_row(*row)
    return grid


def table(header: Sequence[str], rows: Iterable[Sequence[str]], *, sparse: bool = False) -> Table:
    """A `sparse` one leaves out the columns that are empty."""
    made, rows = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True), [*rows]
    kept = [place for place in range(len(header)) if not sparse or any(row[place] for row in rows)]
    for place in kept:
        made.add_column(header[place], justify="right" if place else "left", overflow="fold")
    for row in rows:
        made.add_row(*(printable(cell) for place, cell in enumerate(row) if place in kept))
    return made


def _rows(view: View, bars: bool) -> list[tuple[str, RenderableType]]:
    texts = [("note", view.opening), ("decision", view.decision_text), ("question", view.question)]
    if headline := view.headline:
        texts += ("estimate", f"{headline.estimate} is {headline.about}"), ("interval", headline.interval)
    else:
        texts.append(("estimate", view.no_headline))
    rows: list[tuple[str, RenderableType]] = [(name, printable(text)) for name, text in texts if text]
    rows += ((fact.name, printable(fact.text)) for fact in view.facts if not fact.detail)
    rows += [("study", f"{view.name} ({view.state})")] if view.name else []
    for fact in (fact for fact in view.facts if fact.detail):
        rows.append((fact.name, printable(fact.text)))
        if bars and fact.filled is not None:
            rows.append(("", ProgressBar(1, fact.filled, width=48)))
    # A command gets a line of its own, so that it can be copied whole.
    rows += (("warning", printable(each.message).replace(": streamest ", ":\nstreamest ")) for each in view.warnings)
    return rows + [("hint", printable(hint)) for hint in view.hints]


def _body(view: View, bars: bool) -> list[RenderableType]:
    parts: list[RenderableType] = [facts(_rows(view, bars))]
    for each in view.tables:
        parts += "", Text(each.title, style="dim"), table(each.header, each.rows)
    if view.under_way:
        parts += "", f"{view.under_way.title}:", *_body(view.under_way, bars)
    return parts


def laid_out(view: View, *, bars: bool = False) -> list[RenderableType]:
    """The notes stay texts of their own, which are never folded, so that a name in one can be copied."""
    notes = [*map(printable, view.notes), ""] if view.notes else []
    return [*notes, Group(*_body(view, bars))]
