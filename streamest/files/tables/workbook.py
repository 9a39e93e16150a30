"""An xlsx workbook as a table."""

import re
import warnings
import zipfile
from collections.abc import Collection
from contextlib import closing
from itertools import islice
from typing import Any

from streamest.errors import InvalidInput
from streamest.files.tables.header import HEAD_ROWS, find_header
from streamest.files.tables.source import Source
from streamest.files.tables.table import LONGEST_ROW, Numbered, Table

# The library streams a sheet by rows, and reads every other part whole.
_LARGEST_PART = 2**26
_ROW_END = re.compile(rb"</(\w+:)?row>|<(\w+:)?row [^<>]*/>")


def _check_size(source: Source) -> None:
    with zipfile.ZipFile(source.bytes()) as archive:
        for part in archive.infolist():
            if "worksheets/" not in part.filename:
                if part.file_size > _LARGEST_PART and part.filename.endswith((".xml", ".rels")):
                    raise ValueError("its texts take over 64 MiB")
                continue
            with archive.open(part) as sheet:
                size = 0
                while block := sheet.read(2**16):
                    if (size := 0 if _ROW_END.search(block) else size + len(block)) > LONGEST_ROW // 4:
                        raise ValueError("a row takes over 4 MiB")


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
            rows = islice(enumerate(sheet.iter_rows(), 1), above, None)
            while True:
                with warnings.catch_warnings(action="ignore"):
                    batch = [(number, [_text(cell) for cell in row]) for number, row in islice(rows, 20)]
                if not batch:
                    return
                yield from batch
        except Exception as error:  # openpyxl passes on whatever its XML and zip readers raise.
            raise unreadable(error) from None

    try:
        _check_size(source)
        with warnings.catch_warnings(action="ignore"):
            sheets = openpyxl.load_workbook(source.bytes(), read_only=True, data_only=True).worksheets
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
