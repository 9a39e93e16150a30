"""Reads columns as numbers for their distinct texts.

That takes dictionary look-ups which run in C, and every decision is then made once per distinct text or on whole
arrays. It keeps a million rows close to the speed of the CSV parser.
"""

import struct
from collections import defaultdict
from collections.abc import Callable, Collection
from itertools import count
from operator import itemgetter

import numpy as np
from numpy.typing import NDArray

from streamest.files.tables.table import CHUNK_ROWS, Row, Table, is_blank, is_total

Codes = NDArray[np.int32]
# What spreadsheets and data frames write in place of an id that they lost.
NO_ID = frozenset(("", "#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "NaN", "nan", "n/a", "N/A", "<NA>"))


class Column:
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


def renumbered(codes: NDArray[np.integer]) -> Codes:
    """Numbers the distinct codes from 0, in their order."""
    return np.unique(codes, return_inverse=True)[1].astype(np.int32)


def pairs(left: Codes, right: Codes) -> NDArray[np.int64]:
    return left.astype(np.int64) * (int(right.max(initial=0)) + 1) + right


def distinct(codes: NDArray[np.integer]) -> int:
    return len(np.unique(codes))


def _squared(table: Table, rows: list[Row], first: int) -> list[Row]:
    for number, row in enumerate(rows, first):
        if len(row) != len(table.header) and is_blank(row):
            row.clear()
        if problem := table.square(row):
            table.fail_at(table.line_of(number), problem)
    return rows


def read_columns(
    table: Table, places: Collection[int], look: Callable[[dict[int, Column]], None] = lambda columns: None
) -> dict[int, Column]:
    """`look` is called now and then. A total in the last row is read as empty cells."""
    columns, done, chunks = {place: Column() for place in places}, 0, table.chunks()
    rows = next(chunks, [])
    for number in count():
        if not rows:
            break
        following = next(chunks, [])
        last = next((row for row in reversed(rows) if not is_blank(row)), []) if not following else []
        if is_total(last) and done + len(rows) > 1:
            table.left_out["a total"] = 1
            last.clear()
        try:
            cells = list(zip(*rows, strict=True))
        except ValueError:
            cells = []
        if len(cells) != len(table.header):
            cells = list(zip(*_squared(table, rows, done), strict=False))
        for place, column in columns.items():
            column.add(cells[place])
        # A short chunk may be a large one.
        if number % 64 == 0 or len(rows) < CHUNK_ROWS:
            look(columns)
        done, rows = done + len(rows), following
    return columns
