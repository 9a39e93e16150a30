"""A result in words. A front end may choose how each part looks, but adds no figure and rewords none."""

from collections.abc import Callable, Iterable, Sequence
from typing import Literal, NamedTuple

from msgspec import Struct
from msgspec.structs import replace

from streamest.answer.figures import Notice
from streamest.inference.decision import Decision


class Headline(Struct):
    """It reads as "ESTIMATE is ABOUT", and the interval states its own confidence."""

    estimate: str
    about: str
    interval: str
    # What it rests on, such as "2,000 votes and 300 checks".
    basis: str = ""


class Fact(Struct):
    name: str
    text: str
    # A detail is about the running of a study or the size of a file. A summary leaves it out.
    detail: bool = False
    # If it is an amount of a whole, this is the share that a bar may show.
    filled: float | None = None


class Table(Struct):
    title: str
    header: list[str]
    rows: list[list[str]]
    # A summary leaves out a detail, and a page may fold it away.
    detail: bool = False
    note: str = ""

    @classmethod
    def of(cls, title: str, header: Sequence[str], rows: Iterable[Sequence[str]], detail: bool = False) -> "Table":
        """Leaves out the columns that are empty in every row."""
        rows = list(rows)
        kept = [place for place in range(len(header)) if any(row[place] for row in rows)]
        return cls(title, [header[place] for place in kept], [[row[place] for place in kept] for row in rows], detail)


class Tick(NamedTuple):
    at: float
    text: str


class Mark(NamedTuple):
    """An estimate with its interval, at a place along a chart."""

    at: float
    estimate: float | None
    low: float
    high: float


class Chart(Struct):
    """All places run from 0 to 1 across the chart. A figure may lie beyond, where the chart cuts it off."""

    # A line joins its marks, and the others stand apart: side by side as columns, or one under another as rows.
    kind: Literal["line", "columns", "rows"]
    title: str
    marks: list[Mark]
    # These name the places of the marks, and the places of their figures.
    along: list[Tick]
    scale: list[Tick]
    threshold: Tick | None = None
    # The room that each mark has along the chart.
    room: float = 0.0


class View(Struct, kw_only=True):
    # The question that the result answers, and what the labelers were asked.
    title: str
    question: str = ""
    # Where the result is a study's, these are its name and its state.
    name: str = ""
    state: str = ""
    # These say how a file was read.
    notes: list[str] = []
    # This goes before all else, where the headline may not be the figure that the reader came for.
    opening: str = ""
    decision: Decision | None = None
    decision_text: str = ""
    headline: Headline | None = None
    # This stands in the place of a headline that is missing, unless the result never has one.
    no_headline: str = ""
    facts: list[Fact] = []
    warnings: list[Notice] = []
    hints: list[str] = []
    charts: list[Chart] = []
    tables: list[Table] = []
    # Paragraphs on how the figures came about, for a reader who was not there.
    method: list[str] = []
    # A standing study is about its last finished window, and this is the one that is being labeled meanwhile.
    under_way: "View | None" = None

    def __post_init__(self) -> None:
        self.tables = [table for table in self.tables if table.rows]

    def spelled(self, spell: Callable[[str], str]) -> "View":
        """Returns it with the options in its messages spelled as a front end takes them."""
        return replace(
            self,
            opening=spell(self.opening),
            notes=[spell(note) for note in self.notes],
            warnings=[Notice(notice.code, spell(notice.message)) for notice in self.warnings],
            hints=[spell(hint) for hint in self.hints],
            under_way=self.under_way.spelled(spell) if self.under_way else None,
        )
