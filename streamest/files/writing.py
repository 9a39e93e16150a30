"""Writes records as CSV, JSON Lines or a workbook."""

import csv
import json
import sys
from collections.abc import AsyncIterable
from contextlib import nullcontext
from pathlib import Path
from typing import IO

import msgspec
from msgspec import Struct

from streamest.errors import InvalidInput
from streamest.files.workbook import FORMULA, Form, write_workbook

_FORMATS = {".jsonl": "jsonl", ".ndjson": "jsonl", ".xlsx": "xlsx"}
_OTHER_FORMATS = (".xls", ".xlsm", ".ods", ".parquet", ".gz", ".zip")


def _flat(value: object) -> object:
    return (msgspec.json.encode(value).decode() if value else "") if isinstance(value, list) else value


def _safe(value: object) -> object:
    value = _flat(value)
    if isinstance(value, bool):
        return str(value).lower()
    return "'" + value if isinstance(value, str) and FORMULA.match(value) else value


def _escaped(text: str) -> str:
    """Writes what is not printable as JSON does. Those in users' text could steer a terminal."""
    return "".join(letter if letter.isprintable() else json.dumps(letter)[1:-1] for letter in text)


def json_line(value: object, output: IO[str]) -> str:
    """JSON escapes only the first 32 control characters by itself."""
    line = msgspec.json.encode(value).decode()
    return (_escaped(line) if output.isatty() else line) + "\n"


async def _write_csv(kind: type[Struct], records: AsyncIterable[Struct], output: IO[str]) -> int:
    # Quoted text stays one cell even where a spreadsheet splits on semicolons.
    writer, rows = csv.writer(output, quoting=csv.QUOTE_NONNUMERIC), 0
    to_a_terminal = output.isatty()
    csv.writer(output).writerow(kind.__struct_fields__)
    async for record in records:
        cells = map(_safe, msgspec.structs.astuple(record))
        writer.writerow(_escaped(cell) if to_a_terminal and isinstance(cell, str) else cell for cell in cells)
        rows += 1
    return rows


async def _write_json_lines(kind: type[Struct], records: AsyncIterable[Struct], output: IO[str]) -> int:
    rows = 0
    async for record in records:
        output.write(json_line(record, output))
        rows += 1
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
            rows = ([*map(_flat, msgspec.structs.astuple(record))] async for record in records)
            return await write_workbook(kind.__struct_fields__, rows, target, form)
        with open(target, "w", encoding=encoding, newline="") if target else nullcontext(sys.stdout) as stream:
            return await text(kind, records, stream)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InvalidInput(f"cannot write {target} ({error.strerror}); choose another path.") from None
