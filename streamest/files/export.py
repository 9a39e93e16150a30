"""Writes a study's items as CSV, JSON Lines or a workbook."""

import csv
import re
from collections.abc import AsyncIterable
from pathlib import Path
from typing import IO

import msgspec

from streamest.errors import InvalidInput
from streamest.store.outcomes import Outcome

# A spreadsheet runs a cell that starts like this as a formula. The apostrophe is here so that the escape
# can be undone: drop one from the start of any cell that has one.
_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|['\t\r\n]")
# What XML cannot hold, and text that looks like a workbook's escape for that.
_ESCAPED = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")
_SHEET_ROWS, _CELL_LENGTH = 1_048_576, 32_767


def _flat(value: object) -> object:
    return (msgspec.json.encode(value).decode() if value else "") if isinstance(value, list) else value


def _safe(value: object) -> object:
    value = _flat(value)
    if isinstance(value, bool):
        return str(value).lower()
    return "'" + value if isinstance(value, str) and _FORMULA.match(value) else value


async def write_csv(outcomes: AsyncIterable[Outcome], output: IO[str]) -> int:
    # Quoted text stays one cell even where a spreadsheet splits on semicolons.
    writer, rows = csv.writer(output, quoting=csv.QUOTE_NONNUMERIC), 0
    csv.writer(output).writerow(Outcome.__struct_fields__)
    async for outcome in outcomes:
        writer.writerow(map(_safe, msgspec.structs.astuple(outcome)))
        rows += 1
    return rows


async def write_json_lines(outcomes: AsyncIterable[Outcome], output: IO[str]) -> int:
    rows = 0
    async for outcome in outcomes:
        output.write(msgspec.json.encode(outcome).decode() + "\n")
        rows += 1
    return rows


async def write_workbook(outcomes: AsyncIterable[Outcome], path: Path) -> int:
    """The file is touched only once all rows fit."""
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    book, rows = Workbook(write_only=True), 0
    sheet = book.create_sheet("items")
    sheet.append(Outcome.__struct_fields__)

    def cell(value: object) -> object:
        if not isinstance(value, str):
            return value
        if len(text := _ESCAPED.sub(lambda found: f"_x{ord(found[0]):04X}_", value)) > _CELL_LENGTH:
            raise InvalidInput(f"a workbook's cell holds at most {_CELL_LENGTH:,} characters; export as CSV.")
        made = WriteOnlyCell(sheet, text)
        # Or text that starts with = would be a formula.
        made.data_type = "s"
        return made

    async for outcome in outcomes:
        if (rows := rows + 1) == _SHEET_ROWS:
            raise InvalidInput(f"a workbook holds at most {_SHEET_ROWS - 1:,} items; export as CSV.")
        sheet.append([cell(_flat(value)) for value in msgspec.structs.astuple(outcome)])
    book.save(path)
    return rows
