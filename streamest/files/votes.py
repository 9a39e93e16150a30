"""Reads a vote file.

Cells are turned into numbers by dictionary look-ups that run in C, and every decision is then made once
per distinct text or on whole arrays. That keeps a million rows close to the speed of the CSV parser.
"""

import struct
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import count
from operator import itemgetter

import numpy as np
from numpy.typing import NDArray

from streamest.errors import InvalidInput
from streamest.files.labels import Meaning, spelling
from streamest.files.layouts import Layout
from streamest.files.table import Row, Table
from streamest.rules.bernstein import Floats

Codes = NDArray[np.int32]
_MOST_LABELS = 1000
# What spreadsheets and data frames write in place of an id that they lost.
_NO_ID = frozenset(("", "#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "NaN", "nan", "n/a", "N/A"))


@dataclass(frozen=True)
class Votes:
    """Vote i is `yes[i]`, on `items[item[i]]` and by `voters[voter[i]]`, in the file's order. A name may be empty."""

    items: list[str]
    item: Codes
    yes: NDArray[np.bool_]
    voters: list[str]
    voter: Codes
    # Rows that are no vote, by reason.
    left_out: dict[str, int]
    # How the file was understood.
    notes: list[str]
    # The true labels that are known, by item.
    truth: dict[str, bool] = field(default_factory=dict)
    # As `items`. A missing score is NaN.
    scores: Floats | None = None
    weights: Floats | None = None

    def ballots(self) -> Callable[[int], list[tuple[str, bool]]]:
        """Gives an item's votes, in the file's order."""
        order, ends = np.argsort(self.item, kind="stable"), np.cumsum(self.per_item()[0])

        def ballot(item: int) -> list[tuple[str, bool]]:
            rows = order[ends[item - 1] if item else 0 : ends[item]]
            return [
                (self.voters[v], yes) for v, yes in zip(self.voter[rows].tolist(), self.yes[rows].tolist(), strict=True)
            ]

        return ballot

    def per_item(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Each item's votes and yes votes."""
        size = len(self.items)
        return np.bincount(self.item, minlength=size), np.bincount(self.item[self.yes], minlength=size)

    @property
    def consensus(self) -> float:
        return consensus_of(*self.per_item(), self.weights)

    @property
    def true_share(self) -> float | None:
        """Among the items that have a true label."""
        labels = np.array([self.truth.get(item, np.nan) for item in self.items], float)
        weights = ~np.isnan(labels) * (1.0 if self.weights is None else self.weights)
        return float(np.nan_to_num(labels) @ weights / weights.sum()) if weights.any() else None


def consensus_of(votes: NDArray[np.int64], yes: NDArray[np.int64], weights: Floats | None = None) -> float:
    """The share of items whose votes are mostly yes, a tie counting half."""
    return float(np.average(np.heaviside(2 * yes - votes, 0.5), weights=weights))


class _Column:
    """A column as numbers for its distinct texts."""

    def __init__(self) -> None:
        self.numbers: dict[str, int] = defaultdict(count().__next__)
        self._packed = bytearray()

    def add(self, cells: tuple[str, ...]) -> None:
        found = itemgetter(*cells)(self.numbers)
        self._packed += struct.pack(f"{len(cells)}i", *(found if isinstance(found, tuple) else [found]))

    def codes(self) -> Codes:
        return np.frombuffer(self._packed, np.int32)

    def ids(self) -> tuple[list[str], Codes]:
        """Texts that differ only by surrounding spaces are one id."""
        written = list(self.numbers)
        names = list(map(str.strip, written))
        if names == written:
            return names, self.codes()
        merged: dict[str, int] = defaultdict(count().__next__)
        renumber = np.array([merged[name] for name in names], np.int32)
        return list(merged), renumber[self.codes()]


def _squared(table: Table, rows: list[Row], first: int) -> list[Row]:
    for number, row in enumerate(rows, first):
        if problem := table.square(row):
            table.fail(number, problem)
    return rows


def _read_columns(table: Table, layout: Layout, progress: Callable[[float], None]) -> dict[int, _Column]:
    places = {layout.item, *layout.votes, *layout.drops} | ({layout.voter} if layout.voter is not None else set())
    columns, done = {place: _Column() for place in places}, 0
    for number, rows in enumerate(table.chunks()):
        try:
            cells = list(zip(*rows, strict=True))
        except ValueError:
            cells = []
        if len(cells) != len(table.header):
            cells = list(zip(*_squared(table, rows, done), strict=False))
        for place, column in columns.items():
            column.add(cells[place])
        done += len(rows)
        if number % 64 == 0:
            progress(table.source.share_read)
            for place in layout.votes:
                if len(columns[place].numbers) > _MOST_LABELS:
                    raise InvalidInput(
                        f"{table.source.name}: {table.header[place]!r} has over {_MOST_LABELS} different values, "
                        "so it holds no votes; add --vote-column NAME."
                    )
    return columns


def _missing(names: list[str], codes: Codes) -> NDArray[np.bool_]:
    if _NO_ID.isdisjoint(names):
        return np.zeros(len(codes), bool)
    return np.isin(codes, [code for code, name in enumerate(names) if name in _NO_ID])


def _look_alikes(names: list[str]) -> list[str]:
    """Ids are text, so these stay apart, but the user may have meant one item."""
    joined = "\0".join(names) + "\0"
    folded = unicodedata.normalize("NFKC", joined).casefold().replace(".0\0", "\0")
    if folded == joined or len(set(forms := folded.split("\0")[:-1])) == len(forms):
        return []
    form = Counter(forms).most_common(1)[0][0]
    alike = {name for name, other in zip(names, forms, strict=False) if other == form}
    return [f"Some ids look alike and count as different items, such as {_quoted(alike)}."]


def _first(mask: NDArray[np.bool_]) -> int:
    return int(np.argmax(mask))


def _quoted(labels: set[str]) -> str:
    return ", ".join(repr(label[:30]) for label in sorted(labels)[:12]) + (", ..." if len(labels) > 12 else "")


def _meanings(table: Table, layout: Layout, place: int, column: _Column, live: NDArray[np.bool_]) -> NDArray[np.int8]:
    texts, codes = list(column.numbers), column.codes()
    meanings = np.array([layout.labels.meaning(text) for text in texts], np.int8)[codes]
    if (unknown := live & (meanings == Meaning.UNKNOWN)).any():
        row, found = _first(unknown), {spelling(text) for text in texts} - {""}
        table.fail(
            row,
            f"{texts[codes[row]][:40]!r} in {table.header[place]!r} is not yes or no. The column holds "
            f"{_quoted(found)}; mend the cell, or add --positive LABEL for each label that means yes.",
        )
    return np.asarray(meanings)


def _repeats(item: Codes, voter: Codes, named: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Marks every vote but the first of a named voter on an item."""
    keys = item.astype(np.int64) * (int(voter.max(initial=0)) + 1) + voter
    ordered = np.sort(keys)
    repeated = np.zeros(len(keys), bool)
    if (ordered[1:] == ordered[:-1]).any():
        order = np.argsort(keys, kind="stable")
        repeated[order[1:][ordered[1:] == ordered[:-1]]] = True
    return repeated & named


def _voters(
    table: Table, layout: Layout, columns: dict[int, _Column], rows: NDArray[np.intp], places: NDArray[np.intp]
) -> tuple[list[str], Codes]:
    """Of the votes in these rows and vote columns."""
    if layout.voter is not None:
        names, codes = columns[layout.voter].ids()
        return ["" if name in _NO_ID else name for name in names], codes[rows]
    return [table.header[place] for place in layout.votes] if len(layout.votes) > 1 else [""], places.astype(np.int32)


def _describe(table: Table, layout: Layout, found: set[str]) -> list[str]:
    header, wide = table.header, len(layout.votes) > 1
    voter = "none" if layout.voter is None else repr(header[layout.voter])
    votes = f"{len(layout.votes)} voter columns" if wide else f"voter {voter}, vote {header[layout.votes[0]]!r}"
    notes = [f"Read as {layout.name}: item {header[layout.item]!r}, {votes}."]
    if positive := layout.labels.positive:
        if missing := positive - found:
            raise InvalidInput(
                f"{table.source.name} has no label {_quoted(missing)}; give --positive one of {_quoted(found)}."
            )
        negative = {label for label in found if layout.labels.meaning(label) is Meaning.NO}
        notes.append(f"Yes is {_quoted(positive)}; no is {_quoted(negative) or 'not in the file'}.")
    return notes + encoding_notes(table)


def encoding_notes(table: Table) -> list[str]:
    note = "The file is not UTF-8, and was read as Windows-1252. If it is in another code page, add --encoding."
    return [note] if table.source.fell_back else []


def votes_in(table: Table, layout: Layout, repeat_voters: bool, progress: Callable[[float], None]) -> Votes:
    columns = _read_columns(table, layout, progress)
    names, item = columns[layout.item].ids()
    left_out: Counter[str] = Counter()
    live = np.ones(len(item), bool)

    def drop(reason: str, rows: NDArray[np.bool_]) -> None:
        left_out[reason] += int((rows & live).sum())
        live[rows] = False

    def holds(place: int, text: str) -> NDArray[np.bool_]:
        return np.asarray(columns[place].codes() == columns[place].numbers.get(text, -1))

    # Files that were joined end to end repeat their header.
    if table.header[layout.item] in columns[layout.item].numbers:
        drop("repeated header", np.logical_and(*(holds(p, table.header[p]) for p in (layout.item, layout.votes[0]))))
    for place, reason_for in layout.drops.items():
        reasons = np.array([reason_for(spelling(text)) or "" for text in columns[place].numbers])
        for reason in sorted(set(reasons.tolist()) - {""}):
            drop(reason, (reasons == reason)[columns[place].codes()])

    meanings = np.stack([_meanings(table, layout, p, columns[p], live) for p in layout.votes], axis=1)
    cast = (meanings <= Meaning.YES) & live[:, None]
    left_out["skipped"] += int((meanings[live] == Meaning.SKIPPED).sum())
    left_out["empty"] += int((live & (meanings == Meaning.EMPTY).all(axis=1)).sum())
    if (nameless := cast.any(axis=1) & _missing(names, item)).any():
        table.fail(_first(nameless), f"the vote has no item; fill in {table.header[layout.item]!r}.")

    rows, places = np.nonzero(cast)
    item, yes = item[rows], meanings[cast] == Meaning.YES
    voters, voter = _voters(table, layout, columns, rows, places)
    if not repeat_voters and any(voters):
        repeated = _repeats(item, voter, ~_missing(voters, voter))
        left_out["a voter's repeat"] += int(repeated.sum())
        item, yes, voter = item[~repeated], yes[~repeated], voter[~repeated]
    notes = _describe(table, layout, {spelling(text) for p in layout.votes for text in columns[p].numbers} - {""})
    if not len(item):
        raise InvalidInput(f"{table.source.name} holds no votes ({notes[0]}); check --vote-column.")

    voted = np.bincount(item, minlength=len(names)) > 0
    if not voted.all():
        names = [name for name, kept in zip(names, voted.tolist(), strict=True) if kept]
        item = (np.cumsum(voted, dtype=np.int32) - 1)[item]
    return Votes(names, item, yes, voters, voter, dict(+left_out), notes + _look_alikes(names))
