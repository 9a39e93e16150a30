"""What an evaluation log says beyond yes and no: part credit, errors, missing tries, and how an item is scored."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from streamest.files.cells.labels import spelling
from streamest.files.columns.by_name import matching
from streamest.files.options import VoteFileOptions
from streamest.files.shapes.layout import Layout
from streamest.files.shapes.reshaping import wanted_by
from streamest.files.tables.runs import Run, Stated
from streamest.files.tables.table import Table
from streamest.files.votes.encoded import Column, read_columns
from streamest.files.votes.planned import about_ending, maybe_chosen, never_run
from streamest.files.votes.recorded import Votes
from streamest.files.votes.reducers import MEAN, reducer_named
from streamest.files.votes.scoring import LOST, UNSCORED, Scoring, shown
from streamest.rules.bernstein import Floats

Rows = NDArray[np.intp]


def _texts(column: Column) -> list[str]:
    names, codes = column.ids()
    return [names[code] for code in codes.tolist()]


def _credit(layout: Layout, column: Column, rows: Rows) -> Floats | None:
    """If the tool's own figure counts some try as neither 0 nor 1."""
    if not (layout.tool and layout.tool.credit) or len(layout.votes) > 1:
        return None
    texts, codes = column.ids()
    used, places = np.unique(codes[rows], return_inverse=True)
    try:
        values = np.array([layout.tool.credit(spelling(texts[code])) for code in used.tolist()])
    except ValueError:
        return None
    return values[places] if ((values >= 0) & (values <= 1)).all() and (values % 1).any() else None


def _in_order(made: Votes, cells: dict[str, list[str]], rows: Rows, lacking: dict[str, list[str]]) -> list[list[int]]:
    """Gives each item's tries by epoch, as `Scoring` holds them."""
    places = dict(zip(rows.tolist(), range(len(rows)), strict=True))
    found = {name: [(epoch, LOST) for epoch in lacking.get(name, ())] for name in made.items}
    for row, (name, epoch, errored) in enumerate(zip(cells["id"], cells["epoch"], cells["errored"], strict=True)):
        if name in found:
            found[name].append((epoch.removesuffix(".0"), places.get(row, LOST if errored == "true" else UNSCORED)))
    return [[place for _, place in sorted(own, key=lambda pair: (len(pair[0]), pair[0]))] for own in found.values()]


def _of_group(stated: Stated, wanted: dict[str, set[str]]) -> Stated:
    """Gives the figure of the one group that --where chose, or else that of all."""
    for name, value in stated.groups.items():
        if wanted == {stated.column: {spelling(name)}}:
            return stated._replace(metric=f"figure for {name[:40]!r}", value=value)
    return stated


def _about_others(run: Run, stated: list[Stated], reducers: list[str]) -> list[str]:
    values = {each.reducer: f" ({shown(each.value)})" for each in stated if each.value is not None}
    others = ", ".join(f"{name!r}{values.get(name, '')}" for name in reducers[1:])
    return [f"Of {run.tool}'s reducers, this goes by {reducers[0]!r}, and not by {others}."] if others else []


def _with_run(
    made: Votes, run: Run, layout: Layout, options: VoteFileOptions, cells: dict[str, list[str]], rows: Rows
) -> Votes:
    header = layout.table.header
    wanted = {header[place]: values for place, values in wanted_by(layout.table, options.where).items()}
    lacking = never_run(run)
    warnings = made.warnings + about_ending(run, lacking)
    lacking = maybe_chosen(run, lacking, wanted, set(cells["id"]) if "id" in cells else run.ran)

    stated = run.stated.get(header[layout.votes[0]], []) if len(layout.votes) == 1 else []
    reducers = [*dict.fromkeys(each.reducer for each in stated)] or run.reducers or ["mean"]
    reducer, causes, notes = reducer_named(reducers[0]), [], []
    causes += ["--where chooses the rows"] if options.where else []
    causes += ["--positive says what a yes is"] if options.positive else []
    scoring = Scoring(run.tool, stated=_of_group(stated[0], wanted) if stated else None)
    if "epoch" in cells and header[layout.item] == "id" and len(layout.votes) == 1 and not options.latest:
        missing = [*lacking]
        if run.epochs > 1 or len(rows) > len(made.items):
            labels = [spelling(cells["vote"][row]) for row in rows.tolist()]
            scoring = replace(scoring, tries=_in_order(made, cells, rows, lacking), labels=labels)
            # The tries now tell which are missing, and in which place.
            made = replace(made, lacking=made.lacking[:0])
    else:
        # The items are not the tool's, so each missing try may be one.
        missing = [f"{name}/{epoch}" for name, epochs in lacking.items() for epoch in epochs]
    # A reducer is made for all of an item's epochs.
    if reducer and scoring.tries and "epoch" not in wanted:
        scoring, notes = replace(scoring, reducer=reducer), _about_others(run, stated, reducers)
    elif reducer is not MEAN and (run.epochs > 1 or not reducer):
        causes.append(f"the mean over tries stands in for the reducer {reducers[0][:40]!r}")
    scoring = replace(scoring, causes=causes)
    listed = {*made.items, *made.unanswered}
    unanswered = made.unanswered + [name for name in missing if name not in listed]
    return replace(made, scoring=scoring, unanswered=unanswered, warnings=warnings, notes=made.notes + notes)


def as_tries(made: Votes, layout: Layout, options: VoteFileOptions, whole: Table, rows: Rows) -> Votes:
    """`whole` has the votes as they were written, and `rows` are those that were counted."""
    if not (layout.tool and layout.tool.tries):
        return _with_run(made, whole.run, layout, options, {}, rows) if whole.run else made
    names = ("errored", "id", "epoch") if whole.run and whole.run.ran else ("errored",)
    places = {name: place for name in names for place in matching(whole, name)} | {"vote": layout.votes[0]}
    columns, errors = read_columns(whole, set(places.values())), 0
    if "errored" in places:
        column = columns[places["errored"]]
        errors = int((column.codes()[rows] == column.numbers.get("true", -1))[~made.yes].sum())
    made = replace(made, tries=True, credit=_credit(layout, columns[places["vote"]], rows), errors=errors)
    if not whole.run:
        return made
    return _with_run(made, whole.run, layout, options, {name: _texts(columns[p]) for name, p in places.items()}, rows)
