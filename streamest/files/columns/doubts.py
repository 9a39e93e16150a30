"""A doubt about how to read a table, and what the user could say to settle it."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from streamest.errors import InvalidInput
from streamest.files.tables.table import Table

_ROWS, _COLUMNS, _WIDTH, _CHOICES, _COMMONEST = 3, 12, 24, 40, 4


class Blank(NamedTuple):
    """An option that only the user can fill in, such as vote_column=COLUMN."""

    option: str
    word: str
    # The likely values, each with a few words about it.
    choices: Mapping[str, str]

    @property
    def shown(self) -> dict[str, str]:
        return dict([*self.choices.items()][:_CHOICES])


def _cut(cell: str) -> str:
    text = " ".join(cell.split())
    return text[:_WIDTH] + ("..." if len(text) > _WIDTH else "")


def commonest(cells: Iterable[str]) -> str:
    counts = Counter(cells)
    if len(counts) == counts.total() > _COMMONEST:
        return f"all different, such as {_cut(next(iter(counts)))!r}"
    more = [f"{len(counts) - _COMMONEST:,} more"] if len(counts) > _COMMONEST else []
    return ", ".join([f"{_cut(text)!r} {n:,}×" for text, n in counts.most_common(_COMMONEST)] + more) or "empty"


class Unclear(InvalidInput):
    """The table could be read with more options. `cure` has them only where the evidence leaves one reading."""

    def __init__(
        self, table: Table, problem: str, *blanks: Blank, cure: dict[str, Any] | None = None, line: int | None = None
    ) -> None:
        self.problem = f"{table.source.name if line is None else table.at(line)}: {problem}"
        self.blanks, self.cure = blanks if all(blank.choices for blank in blanks) else (), cure or {}
        places = [place for place, name in enumerate(table.header) if name or not table.parent]
        more = ["..."] if len(places) > _COLUMNS else []
        self.rows = [[" ".join(table.header[place].split())[:100] for place in places[:_COLUMNS]] + more]
        self.rows += ([_cut(row[place]) for place in places[:_COLUMNS]] + more for row in table.sample[:_ROWS])
        options = ", ".join(f"{name}={value!r}" for name, value in self.cure.items())
        super().__init__(f"{self.problem} {self.in_a_line}" + (f" Try: {options}" if options else ""))

    @property
    def in_a_line(self) -> str:
        likely = (
            f"{blank.word} may be " + "; ".join(f"{value!r} ({about})" for value, about in blank.shown.items()) + "."
            for blank in self.blanks
        )
        return " ".join(likely) or "It begins: " + " // ".join(" | ".join(row) for row in self.rows) + "."
