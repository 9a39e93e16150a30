"""Reads items' scores and weights from the columns of a table."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from math import isfinite
from pathlib import Path

import numpy as np

from streamest import limits
from streamest.errors import InvalidInput
from streamest.files.cells.numbers import Numbers
from streamest.files.columns.by_name import choose
from streamest.files.options import FileOptions
from streamest.files.readers.opening import Data, open_table
from streamest.files.shapes.item_ids import with_shared_item
from streamest.files.tables.table import Row, Table
from streamest.rules.bernstein import Floats


@dataclass(frozen=True, kw_only=True)
class MarkColumns:
    """The columns of scores and weights.

    Parameters
    ----------
    score_column
        The column of a classifier's scores; higher means more likely yes. Default: score, in a table of items.
    weight_column
        The column of weights, such as views. Default: weight, in a table of items.
    """

    score_column: str | None = None
    weight_column: str | None = None


@dataclass(frozen=True, kw_only=True)
class MarkOptions(MarkColumns):
    """Where the items' scores and weights are.

    Parameters
    ----------
    items
        A table of item with score or weight.
    """

    items: Path | None = None


class MarkReader:
    def __init__(self, table: Table, score: int | None, weight: int | None) -> None:
        self._table, self.score, self.weight = table, score, weight
        places = (place for place in (score, weight) if place is not None)
        self._numbers = {place: Numbers(table.values(place), table.decimal_mark) for place in places}

    def _number(self, line: int, row: Row, place: int) -> float | None:
        try:
            number = self._numbers[place].read(row[place])
            if number is not None and not isfinite(number):
                raise ValueError("is no finite number")
        except ValueError as error:
            self._table.fail_at(line, f"{row[place][:40]!r} in {self._table.header[place]!r} {error}.")
        return number

    def read(self, line: int, row: Row) -> tuple[float | None, float | None]:
        score = None if self.score is None else self._number(line, row, self.score)
        if self.weight is None:
            return score, None
        weight, (least, most) = self._number(line, row, self.weight), limits.WEIGHT
        if weight is None or not (weight == 0 or least <= weight <= most):
            found = "missing" if weight is None else f"{weight:g}"
            column = self._table.header[self.weight]
            self._table.fail_at(line, f"the weight in {column!r} is {found}; give 0, or from {least:g} to {most:g}.")
        return score, weight


class Marks:
    """By item. A table may name an item on several rows, as a vote file does."""

    def __init__(self, table: Table, item: int, score: int | None, weight: int | None) -> None:
        reader, self._source = MarkReader(table, score, weight), table.source.name
        self.scored, self.weighted = score is not None, weight is not None
        self.by_item: dict[str, tuple[float | None, float | None]] = {}
        with closing(table.filled()) as rows:
            for line, row in rows:
                if not (name := row[item].strip()):
                    table.fail_at(line, f"the row has no item; fill in {table.header[item]!r}.")
                if self.by_item.setdefault(name, found := reader.read(line, row)) != found:
                    table.fail_at(line, f"item {name[:40]!r} had another score or weight on an earlier row; keep one.")
        named = (
            f"{role} {table.header[at]!r}" for role, at in (("score", score), ("weight", weight)) if at is not None
        )
        self.note = f"Read of each item: {', '.join(named)}."

    def of(self, items: Sequence[str]) -> tuple[Floats | None, Floats | None]:
        """Their scores, with NaN where there is none, and their weights."""
        missing = [item for item in items if item not in self.by_item]
        if len(missing) == len(items) or (missing and self.weighted):
            raise InvalidInput(f"{self._source} has no row for {len(missing):,} items, such as {missing[0][:40]!r}.")
        scores, weights = np.array([self.by_item.get(item, (None, None)) for item in items], float).T
        if self.weighted and not weights.any():
            raise InvalidInput(f"every weight in {self._source} is zero, so there is no share of it.")
        return scores if self.scored else None, weights if self.weighted else None


def read_marks(data: Data, columns: MarkColumns, options: FileOptions) -> Marks:
    with open_table(data, options, (columns.score_column, columns.weight_column, "score", "weight")) as table:
        score = choose(table, "score", columns.score_column, "score")
        weight = choose(table, "weight", columns.weight_column, "weight")
        if score is None and weight is None:
            raise InvalidInput(f"{table.source.name} has no score or weight; add --score-column or --weight-column.")
        return Marks(*with_shared_item(table, options), score, weight)
