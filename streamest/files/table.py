"""Any supported file as a header and rows of text."""

import csv
import io
import re
import unicodedata
from collections.abc import Callable, Collection, Generator, Iterator
from contextlib import closing
from itertools import islice
from typing import NoReturn

from streamest.errors import InvalidInput
from streamest.files.source import Source

Row = list[str]
# Each row with the line on which it starts.
Numbered = Generator[tuple[int, Row], None, None]

SAMPLE_ROWS = 1000
LONGEST_FIELD = 16 * 2**20
# Few enough to stay in the processor's cache, and to leave the garbage collector asleep.
_CHUNK_ROWS = 200
_HEADER_WITHIN = 30
_DELIMITERS = ",;\t|"


def plain(name: str) -> str:
    """A column's name without the differences that people do not mean."""
    return re.sub(r"[\s_\ufeff-]+", "", unicodedata.normalize("NFKC", name).casefold())


class Table:
    # That of the file's numbers, if its form tells.
    decimal_mark: str | None = None

    def __init__(self, source: Source, header: Row, numbered: Callable[[], Numbered], unit: str = "line") -> None:
        self.source, self.numbered, self._unit = source, numbered, unit
        self.header = [name.strip() for name in header]
        with closing(numbered()) as rows:
            filled = (row for _, row in rows if any(cell.strip() for cell in row))
            # Cut short, as only the look of the cells matters.
            self.sample = [[cell[:2000] for cell in row] for row in islice(filled, SAMPLE_ROWS)]

    def chunks(self) -> Iterator[list[Row]]:
        with closing(self.numbered()) as rows:
            while chunk := [row for _, row in islice(rows, _CHUNK_ROWS)]:
                yield chunk

    def square(self, row: Row) -> str | None:
        """Pads or cuts the row to the header's width. Returns the problem if it has extra cells that are filled."""
        width = len(self.header)
        if "".join(row[width:]).strip():
            # A delimiter was not quoted, and the columns have shifted.
            return f"the row has {len(row)} cells and the header {width}; quote cells that hold a delimiter."
        row[width:] = []
        row += [""] * (width - len(row))
        return None

    def filled(self) -> Numbered:
        """The rows at the header's width, but for empty ones and repeats of the header."""
        with closing(self.numbered()) as rows:
            for line, row in rows:
                if row == self.header or not "".join(row).strip():
                    continue
                if len(row) != len(self.header) and (problem := self.square(row)):
                    self.fail_at(line, problem)
                yield line, row

    def values(self, column: int) -> list[str]:
        """The column's non-empty cells in the sample."""
        return [cell for row in self.sample if column < len(row) and (cell := row[column].strip())]

    def fail_at(self, line: int, problem: str) -> NoReturn:
        raise InvalidInput(f"{self.source.name}, {self._unit} {line}: {problem}")

    def fail(self, row_number: int, problem: str) -> NoReturn:
        """Reads the file again to find the line, so that the fast path need not count lines."""
        with closing(self.numbered()) as rows:
            line, _ = next(islice(rows, row_number, None))
        self.fail_at(line, problem)


def find_header(rows: list[Row], known: Collection[str]) -> tuple[int, int, int]:
    """(known names in the header, its filled cells, its place). A title above it is passed over."""
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    widest = max(filled, default=0)
    for wanted in (True, False):
        for place, row in enumerate(rows[:_HEADER_WITHIN]):
            names = sum(plain(cell) in known for cell in row)
            if filled[place] and (names if wanted else True) and filled[place] * 3 > widest * (1 if wanted else 2):
                return names, filled[place], place
    return 0, 0, 0


class DelimitedTable(Table):
    def __init__(self, source: Source, known: Collection[str]) -> None:
        csv.field_size_limit(LONGEST_FIELD)
        with source.text() as text:
            head = text.read(2**18)
        if head.count("\0") > 2 + len(head) / 500:
            raise InvalidInput(f"{source.name} is not text; give CSV, TSV, JSON, JSON Lines or xlsx, gzipped or not.")
        tries: list[tuple[int, int, int, int, str, list[Row]]] = []
        for delimiter in _DELIMITERS:
            reader = csv.reader(io.StringIO(head, newline=""), delimiter=delimiter, skipinitialspace=True)
            rows = list(islice(reader, 2 * _HEADER_WITHIN))
            names, filled, place = find_header(rows, known)
            tries.append((names, filled, -len(tries), place, delimiter, rows))
        _, filled, _, place, self._delimiter, rows = max(tries)
        if not filled:
            raise InvalidInput(f"{source.name} is empty; give a file with a header and rows.")
        self._above = place + 1
        # Spreadsheets use semicolons where the comma is taken.
        self.decimal_mark = "," if self._delimiter == ";" else None
        super().__init__(source, rows[place], self._numbered)

    def _reader(self, text: Iterator[str]) -> Iterator[Row]:
        # A title may hold stray quotes; the rows may not.
        for _ in islice(csv.reader(text, delimiter=self._delimiter, skipinitialspace=True), self._above):
            pass
        return csv.reader(text, delimiter=self._delimiter, skipinitialspace=True, strict=True)

    def _numbered(self) -> Numbered:
        lines = 0

        def counted(text: Iterator[str]) -> Iterator[str]:
            nonlocal lines
            for line in text:
                lines += 1
                yield line

        with self.source.text() as text:
            reader = self._reader(counted(text))
            start = lines + 1
            try:
                for row in reader:
                    yield start, row
                    start = lines + 1
            except csv.Error as error:
                self.fail_at(start, f"the row cannot be read ({error}); check its quotes.")

    def chunks(self) -> Iterator[list[Row]]:
        try:
            with self.source.text() as text:
                reader = self._reader(text)
                while chunk := list(islice(reader, _CHUNK_ROWS)):
                    yield chunk
        except csv.Error:
            # The slow path meets the same error, and knows its line.
            for _ in self._numbered():
                pass
