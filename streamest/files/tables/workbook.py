"""An xlsx workbook as a table."""

import re
import warnings
import zipfile
from collections.abc import Collection
from contextlib import closing
from functools import reduce
from itertools import islice
from typing import IO, Any

from streamest.errors import InvalidInput
from streamest.files.tables.header import HEAD_ROWS, find_header
from streamest.files.tables.source import Source
from streamest.files.tables.table import LONGEST_ROW, Numbered, Table

# The library streams a sheet by rows. It reads the texts whole, and makes an object of each style and name.
_LARGEST_TEXTS, _MOST_TAGS, _MOST_ROWS = 2**26, 300_000, 1_048_576
_READ_WHOLE = re.compile(r".*(styles|workbook|\[Content_Types\]|core|custom)\.xml|.*\.rels")
_ROW_END = re.compile(rb"</(\w+:)?row>|<(\w+:)?row [^<>]*/>")
_FAR_CELL = re.compile(rb"""\sr=["']([A-Za-z]{2,3})(\d+)""")


def _column_number(letters: bytes) -> int:
    return reduce(lambda number, letter: 26 * number + letter - ord("A") + 1, letters.upper(), 0)


def _check_sheet(source: Source, sheet: IO[bytes]) -> None:
    size = cells = 0
    while block := sheet.read(2**16):
        if (size := 0 if _ROW_END.search(block) else size + len(block)) > LONGEST_ROW // 4:
            raise ValueError("a row takes over 4 MiB")
        # The library fills each row up to its last cell.
        last = {row: letters for letters, row in _FAR_CELL.findall(block)}
        source.check_cells(cells := cells + sum(map(_column_number, last.values())))


def _check_size(source: Source) -> None:
    with zipfile.ZipFile(source.bytes()) as archive:
        source.check_unpacked(sum(part.file_size for part in archive.infolist()))
        for part in archive.infolist():
            with archive.open(part) as opened:
                if "worksheets/" in part.filename and not part.filename.endswith(".rels"):
                    _check_sheet(source, opened)
                elif part.file_size > _LARGEST_TEXTS and part.filename.endswith((".xml", ".rels")):
                    raise ValueError("its texts take over 64 MiB")
                elif _READ_WHOLE.fullmatch(part.filename) and opened.read().count(b"<") > _MOST_TAGS:
                    raise ValueError(f"its styles or names have over {_MOST_TAGS:,} parts")


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    # An id that the sheet shows as 007 is 007.
    if type(value) is int and set(cell.number_format or "") == {"0"}:
        return str(value).zfill(len(cell.number_format))
    return "" if value is None else str(value)


def workbook_table(source: Source, known: Collection[str]) -> Table:
    import openpyxl

    def unreadable(error: Exception) -> InvalidInput:
        return InvalidInput(f"{source.name} is no readable xlsx workbook ({error}); save it as CSV.")

    def rows_of(sheet: Any, above: int = 0) -> Numbered:
        # Some writers record a wrong size, which would cut the rows short.
        sheet.reset_dimensions()
        try:
            every = sheet.iter_rows()
            # It gives an empty row for each number that the sheet leaves out.
            numbered = enumerate(islice(every, above, _MOST_ROWS), above + 1)
            rows = ((number, row) for number, row in numbered if row or number <= HEAD_ROWS)
            while True:
                with warnings.catch_warnings(action="ignore"):
                    batch = [(number, [_text(cell) for cell in row]) for number, row in islice(rows, 20)]
                if not batch:
                    break
                yield from batch
            if next(every, None) is not None:
                raise ValueError(f"it has a row past {_MOST_ROWS:,}")
        except Exception as error:  # openpyxl passes on whatever its XML and zip readers raise.
            raise unreadable(error) from None

    try:
        _check_size(source)
        with warnings.catch_warnings(action="ignore"):
            sheets = openpyxl.load_workbook(source.bytes(), read_only=True, data_only=True).worksheets
    except InvalidInput:
        raise
    except Exception as error:
        raise unreadable(error) from None
    found = []
    for sheet in sheets:
        with closing(rows_of(sheet)) as rows:
            head = find_header([row for _, row in islice(rows, HEAD_ROWS)], known)
        if head.filled:
            found.append((head, sheet))
    likely = [entry for entry in found if entry[0].known] or found
    if len(likely) != 1:
        titles = ", ".join(repr(entry[1].title) for entry in likely) or "none"
        raise InvalidInput(f"{source.name} must have one sheet with a table, and has: {titles}; save one by itself.")
    head, sheet = likely[0]
    table = Table(source, head.names, lambda: rows_of(sheet, head.above), unit="row")
    table.notes, table.headerless = (
        head.notes + ([f"Read the sheet {sheet.title!r}."] if len(found) > 1 else []),
        head.missing,
    )
    return table
