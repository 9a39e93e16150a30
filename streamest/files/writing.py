"""Writes records as CSV, JSON Lines or a workbook."""

import csv
import re
import sys
from collections.abc import AsyncIterable
from contextlib import nullcontext
from pathlib import Path
from typing import IO, Any, NamedTuple

import msgspec
from msgspec import Struct

from streamest.errors import InvalidInput

# A spreadsheet runs a cell that starts like this as a formula. The apostrophe is here so that the escape
# can be undone: drop one from the start of any cell that has one.
_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|['\t\r\n]")
# What XML cannot hold, and text that looks like a workbook's escape for that.
_ESCAPED = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")
_FORMATS = {".jsonl": "jsonl", ".ndjson": "jsonl", ".xlsx": "xlsx"}
_OTHER_FORMATS = (".xls", ".xlsm", ".ods", ".parquet", ".gz", ".zip")
_SHEET_ROWS, _CELL_LENGTH = 1_048_576, 32_767


class Form(NamedTuple):
    """For a file whose first column is to be filled in."""

    question: str
    answers: tuple[str, ...]


def _flat(value: object) -> object:
    return (msgspec.json.encode(value).decode() if value else "") if isinstance(value, list) else value


def _safe(value: object) -> object:
    value = _flat(value)
    if isinstance(value, bool):
        return str(value).lower()
    return "'" + value if isinstance(value, str) and _FORMULA.match(value) else value


async def _write_csv(kind: type[Struct], records: AsyncIterable[Struct], output: IO[str]) -> int:
    # Quoted text stays one cell even where a spreadsheet splits on semicolons.
    writer, rows = csv.writer(output, quoting=csv.QUOTE_NONNUMERIC), 0
    csv.writer(output).writerow(kind.__struct_fields__)
    async for record in records:
        writer.writerow(map(_safe, msgspec.structs.astuple(record)))
        rows += 1
    return rows


async def _write_json_lines(kind: type[Struct], records: AsyncIterable[Struct], output: IO[str]) -> int:
    rows = 0
    async for record in records:
        output.write(msgspec.json.encode(record).decode() + "\n")
        rows += 1
    return rows


def _offer(sheet: Any, form: Form) -> None:
    """A list to pick from, where the answers fit into one. Other words may still be typed, for --positive."""
    from openpyxl.worksheet.datavalidation import DataValidation

    listed = ",".join(form.answers)
    if len(listed) < 255 and not any(_FORMULA.match(answer) or re.search('[,"]', answer) for answer in form.answers):
        rule = DataValidation("list", f'"{listed}"', allow_blank=True, showErrorMessage=True, errorStyle="warning")
        rule.error = f"The answers are {', '.join(form.answers)}."[:255]
        rule.prompt, rule.showInputMessage = "".join(filter(str.isprintable, form.question))[:255], bool(form.question)
        rule.add(f"A2:A{_SHEET_ROWS}")
        sheet.data_validations.append(rule)


async def _write_workbook(kind: type[Struct], records: AsyncIterable[Struct], path: Path, form: Form | None) -> int:
    """The file is touched only once all rows fit."""
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Alignment

    book, rows, wrapped = Workbook(write_only=True), 0, Alignment(wrap_text=True, vertical="top")
    sheet, names = book.create_sheet("items"), [*kind.__struct_fields__]
    sheet.freeze_panes = "A2"
    if form:
        _offer(sheet, form)
        for column, width in zip("ABCDEF", (14, 70, 12, 10, 28, 45), strict=True):
            sheet.column_dimensions[column].width = width
        # Beside the names, and not above them, where programs look for those.
        names.append(f"{form.question} Under vote, write one of: {', '.join(form.answers)}".strip())

    def cell(value: object) -> object:
        if not isinstance(value, str):
            return value
        if len(text := _ESCAPED.sub(lambda found: f"_x{ord(found[0]):04X}_", value)) > _CELL_LENGTH:
            raise InvalidInput(f"a workbook's cell holds at most {_CELL_LENGTH:,} characters; write CSV.")
        made = WriteOnlyCell(sheet, text)
        # Or text that starts with = would be a formula.
        made.data_type = "s"
        if form:
            # Typed answers stay text too.
            made.alignment, made.number_format = wrapped, "@"
        return made

    sheet.append([*map(cell, names)])
    async for record in records:
        if (rows := rows + 1) == _SHEET_ROWS:
            raise InvalidInput(f"a workbook holds at most {_SHEET_ROWS - 1:,} items; write CSV.")
        sheet.append([cell(_flat(value)) for value in msgspec.structs.astuple(record)])
    book.save(path)
    return rows


def format_of(target: Path | None) -> str:
    if (suffix := target.suffix.lower() if target else "") in _OTHER_FORMATS:
        raise InvalidInput(f"streamest writes no {suffix} files; end the name in .csv, .jsonl or .xlsx.")
    return _FORMATS.get(suffix, "csv")


async def write(
    kind: type[Struct], records: AsyncIterable[Struct], target: Path | None, format: str, form: Form | None = None
) -> int:
    """To standard output without a target. Returns how many."""
    # Excel takes a CSV file for UTF-8 only with the mark.
    text, encoding = (_write_json_lines, "utf-8") if format == "jsonl" else (_write_csv, "utf-8-sig")
    try:
        if target and format == "xlsx":
            return await _write_workbook(kind, records, target, form)
        with open(target, "w", encoding=encoding, newline="") if target else nullcontext(sys.stdout) as stream:
            return await text(kind, records, stream)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InvalidInput(f"cannot write {target} ({error.strerror}); choose another path.") from None
