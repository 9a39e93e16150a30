"""Reads each item's segment, and takes one segment's items out of a file."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from streamest.errors import InvalidInput
from streamest.files.columns.by_name import called
from streamest.files.tables.table import Table
from streamest.files.votes.encoded import read_columns, renumbered
from streamest.files.votes.recorded import Votes


def segments_in(table: Table, item: int, place: int) -> dict[str, str]:
    """Gives the segment of each item that has a row. It is "" if all its cells are empty."""
    columns, found = read_columns(table, {item, place}), dict[str, str]()
    (items, item_codes), (names, codes) = columns[item].ids(), columns[place].ids()
    for pair in np.unique(item_codes.astype(np.int64) * len(names) + codes).tolist():
        own, name = items[pair // len(names)], names[pair % len(names)]
        if name and found.get(own):
            raise InvalidInput(
                f"{table.source.name}: item {own[:40]!r} is in two segments of {called(table, place)!r}, "
                f"{found[own][:40]!r} and {name[:40]!r}. For a figure of each, use --where."
            )
        found[own] = name or found.get(own, "")
    return found


def only(recorded: Votes, names: Collection[str]) -> Votes:
    """Gives what is recorded of these items."""
    every = np.array([name in names for name in recorded.items + recorded.unanswered], bool)
    kept = every[: len(recorded.items)]
    votes, places = kept[recorded.item], (np.cumsum(kept) - 1).astype(np.int32)
    if (scoring := recorded.scoring) and scoring.tries:
        moved = (np.cumsum(votes) - 1).tolist()
        tries = [[moved[at] if at >= 0 else at for at in scoring.tries[own]] for own in np.flatnonzero(kept)]
        scoring = replace(scoring, tries=tries, labels=[scoring.labels[at] for at in np.flatnonzero(votes)])
    cluster, chances = recorded.cluster, recorded.chances
    if recorded.has_unequal_chances:
        # These items may have no label from the rarest stratum, and must not look as if there were none.
        chances = dict.fromkeys(names, min(chances.values())) | chances
    return replace(
        recorded,
        items=[name for name in recorded.items if name in names],
        unanswered=[name for name in recorded.unanswered if name in names],
        skipped=[name for name in recorded.skipped if name in names],
        truth={name: label for name, label in recorded.truth.items() if name in names},
        unanswered_marks={name: own for name, own in recorded.unanswered_marks.items() if name in names},
        item=places[recorded.item[votes]],
        lacking=places[recorded.lacking[kept[recorded.lacking]]],
        yes=recorded.yes[votes],
        voter=recorded.voter[votes],
        cell=None if recorded.cell is None else recorded.cell[votes],
        chosen=None if recorded.chosen is None else recorded.chosen[votes],
        credit=None if recorded.credit is None else recorded.credit[votes],
        scores=None if recorded.scores is None else recorded.scores[kept],
        weights=None if recorded.weights is None else recorded.weights[kept],
        groupings=[each._replace(codes=renumbered(each.codes[every])) for each in recorded.groupings],
        cluster=None if cluster is None else renumbered(cluster[every]),
        chances=chances,
        scoring=scoring,
    )
