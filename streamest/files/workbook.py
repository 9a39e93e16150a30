"""Writes an xlsx workbook, plain or laid out for somebody to fill in."""

import re
from collections.abc import AsyncIterable, Sequence
from math import ceil
from pathlib import Path
from typing import Any, NamedTuple
from unicodedata import east_asian_width

from streamest.errors import InvalidInput

# A spreadsheet runs a cell that starts like this as a formula. The apostrophe is here so that the escape
# can be undone: drop one from the start of any cell that has one.
FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|['\t\r\n]")
# What XML cannot hold, and text that looks like a workbook's escape for that.
_ESCAPED = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")
_SHEET_ROWS, _CELL_LENGTH = 1_048_576, 32_767
# In digits, for the vote, payload, item, voter, ticket and question. Together they fit a laptop's screen.
_WIDTHS = (10, 64, 12, 10, 8, 44)
_TICKET = 4
# In points. No program takes a taller row, and a frozen header must leave room for the rest.
_LINE, _TALLEST, _TALLEST_HEADER = 15, 409, 120
# Of a line's width, as words are not split.
_FILLED = 0.9


class Form(NamedTuple):
    """For a file whose first column is to be filled in."""

    question: str
    answers: tuple[str, ...]


def _length(text: str) -> int:
    """A workbook counts in UTF-16, and holds some letters as escapes of seven."""
    return len(text.encode("utf-16-le", "replace")) // 2 + 6 * len(_ESCAPED.findall(text))


def fitted(text: str) -> str:
    """Returns as much of the text as a cell holds. A cut is told at both ends, as few will read that far."""
    kept = text
    while _length(kept) > _CELL_LENGTH - (0 if kept is text else 200):
        kept = kept[: min(len(kept) * 99 // 100, _CELL_LENGTH)]
    if kept is text:
        return text
    note = f"[Cut to {len(kept):,} of {len(text):,} characters, as a cell holds no more.]"
    return f"{note}\n{kept}\n{note}"


def _cell(sheet: Any, value: object) -> Any:
    from openpyxl.cell import WriteOnlyCell

    if not isinstance(value, str):
        return value
    if len(text := _ESCAPED.sub(lambda found: f"_x{ord(found[0]):04X}_", value)) > _CELL_LENGTH:
        raise InvalidInput(f"a workbook's cell holds at most {_CELL_LENGTH:,} characters; write CSV.")
    cell = WriteOnlyCell(sheet, text)
    # Or text that starts with = would be a formula.
    cell.data_type = "s"
    return cell


def _lines(text: str, width: int) -> int:
    lengths = (
        len(line) if line.isascii() else sum(1 + (east_asian_width(letter) in "WF") for letter in line)
        for line in text.split("\n")
    )
    return sum(ceil(length / (_FILLED * width)) or 1 for length in lengths)


def _offer(sheet: Any, form: Form) -> None:
    """A list to pick from, where the answers fit into one. Other words may still be typed, for --positive."""
    from openpyxl.worksheet.datavalidation import DataValidation

    listed = ",".join(form.answers)
    if len(listed) < 255 and not any(FORMULA.match(answer) or re.search('[,"]', answer) for answer in form.answers):
        rule = DataValidation("list", f'"{listed}"', allow_blank=True, showErrorMessage=True, errorStyle="warning")
        rule.error = f"The answers are {', '.join(form.answers)}."[:255]
        rule.add(f"A2:A{_SHEET_ROWS}")
        sheet.data_validations.append(rule)


class _Layout:
    """Makes a form's rows readable as they open."""

    def __init__(self, sheet: Any, form: Form) -> None:
        from openpyxl.styles import Alignment, Font

        self._sheet, self._bold = sheet, Font("Calibri", 11, bold=True)
        self._wrapped = Alignment(wrap_text=True, vertical="top")
        self._shrunk = Alignment(shrink_to_fit=True, vertical="top")
        _offer(sheet, form)
        for column, width in zip("ABCDEF", _WIDTHS, strict=True):
            sheet.column_dimensions[column].width = width
        sheet.sheet_view.selection[0].activeCell = sheet.sheet_view.selection[0].sqref = "A2"

    def dress(self, cells: list[Any], row: int) -> None:
        lines = 1
        for column, cell in enumerate(cells):
            # Typed answers stay text too.
            cell.alignment, cell.number_format = self._shrunk if column == _TICKET else self._wrapped, "@"
            if row == 1:
                cell.font = self._bold
            if column != _TICKET:
                lines = max(lines, _lines(cell.value, _WIDTHS[column]))
        # LibreOffice does not fit rows to their text when it opens a file.
        self._sheet.row_dimensions[row].height = min(_LINE * lines + 5, _TALLEST if row > 1 else _TALLEST_HEADER)


async def write_workbook(names: Sequence[str], rows: AsyncIterable[list[object]], path: Path, form: Form | None) -> int:
    """Returns how many rows. The file is touched only once all of them fit."""
    from openpyxl import Workbook

    book, written = Workbook(write_only=True), 0
    sheet = book.create_sheet("items")
    sheet.freeze_panes = "A2"
    layout = form and _Layout(sheet, form)

    def append(values: Sequence[object], row: int) -> None:
        cells = [_cell(sheet, value) for value in values]
        if layout:
            layout.dress(cells, row)
        sheet.append(cells)

    # The question goes beside the names, and not above them, where programs look for those.
    asked = [f"{form.question}\nUnder vote, write one of: {', '.join(form.answers)}".strip()] if form else []
    try:
        append([*names, *asked], 1)
        async for values in rows:
            if (written := written + 1) == _SHEET_ROWS:
                raise InvalidInput(f"a workbook holds at most {_SHEET_ROWS - 1:,} items; write CSV.")
            append(values, written + 1)
        book.save(path)
    finally:
        # A sheet that is left open fails with a traceback when the program ends.
        if not sheet.closed:
            sheet.close()
    return written
