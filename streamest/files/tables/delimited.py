"""CSV and its kin as a table. A fast path reads ordinary rows, and a careful one keeps large rows within limits."""

import importlib.util
import io
import re
from collections.abc import Collection, Iterator
from functools import partial
from itertools import chain, islice
from typing import Any, cast

from streamest.errors import InvalidInput
from streamest.files.tables.header import HEAD_ROWS, Head, find_header
from streamest.files.tables.source import Source
from streamest.files.tables.table import CHUNK_ROWS, LONGEST_ROW, MOST_COLUMNS, Numbered, Row, Table

_DELIMITERS = ",;\t|"
_HEAD, _BLOCK = 2**20, 2**16
# The fast path gives way when this many characters have not made a chunk.
_FAST = 2**21


def _own_parser() -> Any:
    """The limit on a field belongs to the module, so a copy of it leaves the caller's limit alone."""
    spec: Any = importlib.util.find_spec("_csv")
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    module.field_size_limit(LONGEST_ROW)
    return module


csv = _own_parser()


class _Heavy(Exception):
    pass


class DelimitedTable(Table):
    def __init__(self, source: Source, known: Collection[str], spaces: bool = False) -> None:
        """With `spaces`, those may part the cells if nothing else does."""
        with source.text() as text:
            start = text.read(_HEAD)
        if start.count("\0") > 2 + len(start) / 500:
            raise InvalidInput(f"{source.name} is not text; give CSV, TSV, JSON, JSON Lines, xlsx or Parquet.")
        lines = list(islice(io.StringIO(start, newline=""), 20 * HEAD_ROWS))
        if len(start) == _HEAD and len(lines) == 1:
            raise InvalidInput(f"{source.name}, line 1: the header is longer than 1 MiB; check the line ends.")

        def head(delimiter: str) -> tuple[Head, bool]:
            """Also whether the rows are as wide as it."""
            rows = list(islice(csv.reader(lines, delimiter=delimiter, skipinitialspace=True), HEAD_ROWS))
            if max(map(len, rows), default=0) > MOST_COLUMNS:
                raise InvalidInput(f"{source.name} has over {MOST_COLUMNS:,} columns; write a row for each vote.")
            found = find_header(rows, known)
            widths = [len(row) for row in rows[found.above :] if row]
            return found, found.filled > 1 and widths.count(len(found.names)) >= 0.8 * len(widths) > 0

        heads = {delimiter: head(delimiter) for delimiter in _DELIMITERS if delimiter == "," or delimiter in start}
        self._delimiter = max(heads, key=lambda mark: (heads[mark][0].known, heads[mark][1], heads[mark][0].filled))
        found = heads[self._delimiter][0]
        if spaces and found.filled == 1 and len({len(line.split()) for line in lines[:HEAD_ROWS]} - {0}) == 1:
            self._delimiter, found = " ", head(" ")[0]
        if not found.filled:
            raise InvalidInput(f"{source.name} is empty; give a file with a header and rows.")
        self._above, self.headerless, self.source, self._unit = found.above, found.missing, source, "line"
        # Spreadsheets use semicolons where the comma is taken.
        self.decimal_mark = "," if self._delimiter == ";" else None
        super().__init__(source, found.names, self._numbered)
        self.notes = found.notes

    def _reader(self, text: Iterator[str]) -> Iterator[Row]:
        # A title may hold stray quotes; the rows may not.
        for _ in islice(csv.reader(text, delimiter=self._delimiter, skipinitialspace=True), self._above):
            pass
        return cast(Iterator[Row], csv.reader(text, delimiter=self._delimiter, skipinitialspace=True, strict=True))

    def _too_wide(self, lines: list[str]) -> bool:
        """Counts a row's cells before the parser makes an object of each."""
        delimiter = re.escape(self._delimiter)
        cell = rf'(?: *+"(?:[^"]++|"")*+"?)?+[^{delimiter}]*+{delimiter}'
        return bool(re.match(f"(?:{cell}){{{MOST_COLUMNS}}}+", "".join(lines)))

    def _numbered(self) -> Numbered:
        lines, start, size, row = 0, 1, 0, list[str]()

        def counted(text: Iterator[str]) -> Iterator[str]:
            nonlocal lines, size
            for line in text:
                lines, size = lines + 1, size + len(line)
                row.append(line)
                if size > LONGEST_ROW or len(row) > 2**20:
                    self.fail_at(start, "the row is longer than 16 MiB, or a million lines; check its quotes.")
                # Each time that its size doubles.
                if size > MOST_COLUMNS and size.bit_length() > (size - len(line)).bit_length() and self._too_wide(row):
                    self.fail_at(start, f"the row has over {MOST_COLUMNS:,} cells; write a row for each vote.")
                yield line

        with self.source.text() as text:
            reader = self._reader(counted(iter(partial(text.readline, LONGEST_ROW + 1), "")))
            start = lines + 1
            try:
                for cells in reader:
                    yield start, cells
                    start, size, row = lines + 1, 0, []
            except csv.Error as error:
                self.fail_at(start, f"the row cannot be read ({error}); check its quotes.")

    def chunks(self, start: int = 0) -> Iterator[list[Row]]:
        done = waiting = 0

        def blocks() -> Iterator[io.StringIO]:
            nonlocal waiting
            while block := text.read(_BLOCK):
                block += text.readline(_FAST)
                if (waiting := waiting + len(block)) >= _FAST:
                    raise _Heavy
                yield io.StringIO(block, newline="")

        try:
            with self.source.text() as text:
                reader = islice(self._reader(chain.from_iterable(blocks())), start, None)
                while chunk := list(islice(reader, CHUNK_ROWS)):
                    done, waiting = done + len(chunk), 0
                    yield chunk
        except (csv.Error, _Heavy):
            # The careful path meets any error again, and knows its line.
            yield from super().chunks(start + done)
