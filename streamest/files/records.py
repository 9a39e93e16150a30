"""JSON Lines, or a JSON list, as a table. Records are read one at a time, and numbers stay as written."""

import json
import re
from collections.abc import Generator, Iterator
from contextlib import closing
from itertools import islice
from typing import Any

from streamest.errors import InvalidInput
from streamest.files.source import Source
from streamest.files.table import LONGEST_FIELD, SAMPLE_ROWS, Numbered, Table, plain

_BETWEEN = re.compile(r"[\s,\ufeff]*")
_READ = 2**16


class _Number(str):
    """A number's own digits: 007 and 1e3 must not become 7 and 1000.0."""


def _line_ends(text: str, start: int, end: int) -> int:
    return text.count("\n", start, end) or text.count("\r", start, end)


def _objects(source: Source) -> Generator[tuple[int, dict[str, Any]], None, None]:
    decoder = json.JSONDecoder(parse_int=_Number, parse_float=_Number)
    buffer, at, line, lists_open = "", 0, 1, 0

    def fail(problem: str, lines_on: int = 0) -> InvalidInput:
        return InvalidInput(f"{source.name}, line {line + lines_on}: {problem}.")

    with source.text() as text:
        while True:
            start = between.end() if (between := _BETWEEN.match(buffer, at)) else at
            line, at = line + _line_ends(buffer, at, start), start
            if buffer[at : at + 1] == ("]" if lists_open else "["):
                at, lists_open = at + 1, 1 - lists_open
                continue
            try:
                record, end = decoder.raw_decode(buffer, at)
            except RecursionError:
                raise fail("the record is nested too deeply; flatten it") from None
            except json.JSONDecodeError as error:
                more = text.read(max(_READ, len(buffer) - at)) if len(buffer) - at < LONGEST_FIELD else ""
                if more:
                    buffer, at = buffer[at:] + more, 0
                    continue
                if at < len(buffer):
                    problem = f"this is not valid JSON ({error.msg}); mend it"
                    if len(buffer) - at >= LONGEST_FIELD:
                        problem += ", and keep records under 16 MiB"
                    elif source.fell_back:
                        problem += ", or give --encoding, as the file is not UTF-8"
                    raise fail(problem, _line_ends(buffer, at, error.pos)) from None
                if lists_open:
                    raise fail("the list never ends, so the file is cut short; export it again") from None
                return
            if not isinstance(record, dict):
                raise fail('a record must be an object; write {"item": ..., "vote": ...}')
            yield line, record
            line, at = line + _line_ends(buffer, at, end), end


def _plain_numbers(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain_numbers(part) for key, part in value.items()}
    if isinstance(value, list):
        return [_plain_numbers(part) for part in value]
    return json.loads(value) if isinstance(value, _Number) else value


def cell(value: Any) -> str:
    if isinstance(value, list) and len(value) <= 1 and all(isinstance(part, str) for part in value):
        value = value[0] if value else None
    if isinstance(value, str):
        return str(value)
    return "" if value is None else json.dumps(_plain_numbers(value), ensure_ascii=False)


def _flat(record: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """A Label Studio task gives a row per annotation, with the columns of its CSV export."""
    annotations = record.get("annotations")
    if not (isinstance(annotations, list) and isinstance(record.get("data"), dict)):
        yield record
        return
    task = {"id": record.get("id"), **{f"data.{key}": value for key, value in record["data"].items()}}
    for annotation in annotations or [{}]:
        annotator = annotation.get("completed_by")
        row = task | {
            "annotation_id": annotation.get("id"),
            "annotator": annotator.get("id") if isinstance(annotator, dict) else annotator,
            "was_cancelled": annotation.get("was_cancelled"),
        }
        for result in annotation.get("result") or ():
            if "choices" in result.get("value", {}):
                row[result["from_name"]] = result["value"]["choices"]
        yield row


def record_table(source: Source) -> Table:
    def rows() -> Generator[tuple[int, dict[str, Any]], None, None]:
        with closing(_objects(source)) as objects:
            for line, record in objects:
                try:
                    flat = list(_flat(record))
                except (AttributeError, KeyError, TypeError):
                    raise InvalidInput(
                        f"{source.name}, line {line}: these are not Label Studio annotations; export as JSON again."
                    ) from None
                yield from ((line, row) for row in flat)

    names: dict[str, str] = {}
    with closing(rows()) as head:
        for _, row in islice(head, 20 * SAMPLE_ROWS):
            for name in row.keys() - names.keys():
                names[name] = plain(name)
    if not names:
        raise InvalidInput(f"{source.name} is empty; give a file with at least one record.")
    # Spellings of one name share a column.
    header = {names[name]: name for name in sorted(names, reverse=True)}
    places = {key: place for place, key in enumerate(sorted(header))}

    def numbered() -> Numbered:
        with closing(rows()) as every:
            for line, row in every:
                cells = [""] * len(places)
                for name, value in row.items():
                    if (place := places.get(names.get(name) or plain(name))) is not None:
                        try:
                            cells[place] = cell(value)
                        except RecursionError:
                            raise InvalidInput(f"{source.name}, line {line}: a value is nested too deeply.") from None
                yield line, cells

    return Table(source, [header[key] for key in places], numbered)
