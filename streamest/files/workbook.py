"""An xlsx workbook as a table."""

import warnings
from collections.abc import Collection
from contextlib import closing
from itertools import islice
from typing import Any

from streamest.errors import InvalidInput
from streamest.files.source import Source
from streamest.files.table import Numbered, Table, find_header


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
        return InvalidInput(f"{source.name} is no readable xlsx workbook ({error}); save it as xlsx or CSV.")

    def rows_of(sheet: Any, above: int = 0) -> Numbered:
        # Some writers record a wrong size, which would cut the rows short.
        sheet.reset_dimensions()
        try:
            for number, row in islice(enumerate(sheet.iter_rows(), 1), above, None):
                yield number, [_text(cell) for cell in row]
        except Exception as error:  # openpyxl passes on whatever its XML and zip readers raise.
            raise unreadable(error) from None

    try:
        with warnings.catch_warnings(action="ignore"):
            sheets = openpyxl.load_workbook(source.bytes(), read_only=True, data_only=True).worksheets
    except Exception as error:
        raise unreadable(error) from None
    found = []
    for sheet in sheets:
        with closing(rows_of(sheet)) as rows:
            head = [row for _, row in islice(rows, 60)]
        names, filled, place = find_header(head, known)
        if filled:
            found.append((names, sheet, head[place], place))
    likely = [entry for entry in found if entry[0]] or found
    if len(likely) != 1:
        titles = ", ".join(repr(entry[1].title) for entry in likely) or "none"
        raise InvalidInput(f"{source.name} must have one sheet with a table, and has: {titles}; save one by itself.")
    _, sheet, header, place = likely[0]
    return Table(source, header, lambda: rows_of(sheet, place + 1), unit="row")
