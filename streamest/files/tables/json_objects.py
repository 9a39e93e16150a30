"""Records as a table: from JSON, or from Python. A value that is nested stays JSON in its cell, for `nested`."""

import json
from collections.abc import Callable, Collection, Generator, Iterator, Mapping
from contextlib import closing
from enum import Enum
from typing import Any

from streamest.errors import InvalidInput
from streamest.files.tables.header import HEAD_ROWS, find_header
from streamest.files.tables.json_stream import TOO_DEEP, Number, Stream, TooLarge
from streamest.files.tables.label_studio import is_task, rows_of_task
from streamest.files.tables.source import Source
from streamest.files.tables.table import DEEPEST, MOST_COLUMNS, Numbered, Table, held, plain
from streamest.study.setup.vocabulary import spelled

# Each an object or a list, with its line.
Records = Callable[[], Generator[tuple[int, Any], None, None]]
# The column for the keys of an object that is keyed by item or by voter.
KEY = "key"


def _of_bytes(value: bytes | bytearray) -> str:
    """Ids that are no text, such as hashes, must stay apart."""
    text = value.decode(errors="surrogateescape")
    return text if "".join(text.split()).isprintable() and (text == text.strip() or len(text) > 64) else value.hex()


def _as_json(value: Any, depth: int, member_text: Callable[[Enum], str]) -> Any:
    if depth > DEEPEST:
        raise RecursionError
    if isinstance(value, Enum):
        return member_text(value)
    # pandas' missing values, without importing it.
    if type(value).__name__ in ("NAType", "NaTType"):
        return None
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, bytes | bytearray):
        return _of_bytes(value)
    if isinstance(value, Mapping):
        return {str(key): _as_json(part, depth + 1, member_text) for key, part in value.items()}
    if isinstance(value, list | tuple | set):
        return [_as_json(part, depth + 1, member_text) for part in value]
    if isinstance(value, Number):
        return json.loads(value) if len(value) < 100 else str(value)
    if isinstance(value, float):
        # A data frame turns whole numbers into floats where one is missing.
        return None if value != value else int(value) if value.is_integer() and depth == 1 else value
    return value


def cell(value: Any, member_text: Callable[[Enum], str] = spelled) -> str:
    """May raise `RecursionError`."""
    if isinstance(value, str) and not isinstance(value, Enum):
        return str(value)
    value = _as_json(value, 1, member_text)
    if isinstance(value, list) and len(value) == 1 and isinstance(value[0], str):
        return value[0]
    if isinstance(value, list | dict | bool):
        return json.dumps(value, ensure_ascii=False, default=str)
    return "" if value is None else str(value)


def _keyed(key: str, value: Any) -> dict[str, Any]:
    return {KEY: key} | value if isinstance(value, dict) else {KEY: key, "value": value}


def _is_split(document: Mapping[Any, Any]) -> bool:
    """Tells whether it is a table as MLflow and pandas' orient="split" write one."""
    columns, data = document.get("columns"), document.get("data")
    if not (isinstance(columns, list) and isinstance(data, list) and columns):
        return False
    return all(isinstance(row, list | tuple) and len(row) == len(columns) for row in data)


def _split_records(document: Mapping[Any, Any]) -> Iterator[Mapping[Any, Any]]:
    names, index = [*map(str, document["columns"])], document.get("index")
    if len(set(names)) < len(names):
        names = [name if names.index(name) == place else f"{name} ({place + 1})" for place, name in enumerate(names)]
    keyed = isinstance(index, list) and len(index) == len(document["data"])
    for place, row in enumerate(document["data"]):
        yield ({KEY: document["index"][place]} if keyed else {}) | dict(zip(names, row, strict=True))


def in_document(document: Mapping[Any, Any], known: Collection[str]) -> Iterator[Mapping[Any, Any]]:
    """The records of a lone object. It is one itself, or has a column for each key, or a row for each."""
    parts = [value for value in document.values() if isinstance(value, list | tuple | dict)]
    named = sum(plain(str(key)) in known for key in document)
    if _is_split(document):
        yield from _split_records(document)
    elif len(parts) == len(document) > 1 and named and len({(type(part), len(part)) for part in parts}) == 1:
        for place in parts[0] if isinstance(parts[0], dict) else range(len(parts[0])):
            yield {key: part.get(place) if isinstance(part, dict) else part[place] for key, part in document.items()}
    elif len(parts) == len(document) or not (parts or named):
        yield from (_keyed(str(key), value) for key, value in document.items())
    else:
        yield document


def json_records(source: Source, known: Collection[str]) -> Records:
    def records() -> Generator[tuple[int, Any], None, None]:
        with source.text() as text:
            stream, first = Stream(source, text), True
            while stream.peek():
                line = stream.line
                if stream.takes("["):
                    yield from ((stream.line, stream.value()) for _ in stream.until("]"))
                    continue
                try:
                    value = stream.value()
                except TooLarge:
                    if not first or stream.peek() != "{":
                        raise
                    yield from ((stream.line, _keyed(*member)) for member in stream.members())
                    continue
                lone, first = first and isinstance(value, dict) and not stream.peek(), False
                yield from ((line, record) for record in (in_document(value, known) if lone else [value]))

    return records


def _of_lists(source: Source, records: Records, known: Collection[str], unit: str) -> Table:
    def rows(above: int = 0) -> Numbered:
        with closing(records()) as every:
            for place, (line, record) in enumerate(every):
                if not isinstance(record, list | tuple):
                    raise InvalidInput(f"{source.name}, {unit} {line}: the row is no list, as the first is; mend it.")
                try:
                    yield from [(line, [cell(value, source.member_text) for value in record])] if place >= above else ()
                except RecursionError:
                    raise InvalidInput(f"{source.name}, {unit} {line}: {TOO_DEEP}.") from None

    with closing(rows()) as first:
        head = find_header(held((row for _, row in first), HEAD_ROWS), known)
    table = Table(source, head.names, lambda: rows(head.above), unit)
    table.notes, table.headerless = head.notes, head.missing
    return table


def record_table(source: Source, records: Records, known: Collection[str], unit: str = "line") -> Table:
    def rows() -> Generator[tuple[int, Mapping[Any, Any]], None, None]:
        with closing(records()) as objects:
            for line, record in objects:
                at = f"{source.name}, {unit} {line}"
                if not isinstance(record, Mapping):
                    raise InvalidInput(f'{at}: a record must be an object; write {{"item": ..., "vote": ...}}.')
                try:
                    flat = list(rows_of_task(record)) if is_task(record) else [record]
                except (AttributeError, KeyError, TypeError):
                    raise InvalidInput(f"{at}: these are not Label Studio annotations; export as JSON again.") from None
                yield from ((line, row) for row in flat)

    with closing(records()) as first:
        lists = isinstance(next(first, (0, None))[1], list | tuple)
    if lists:
        return _of_lists(source, records, known, unit)
    # All of the file is searched, as a voter's column may begin late.
    names: dict[Any, str] = {}
    apart, count = False, 0
    with closing(rows()) as every:
        for _, row in every:
            count += 1
            if not row.keys() <= names.keys():
                names |= {name: plain(str(name)) for name in row}
                apart = apart or len({names[name] for name in row}) < len(row)
            if len(names) > MOST_COLUMNS:
                break
    if not names:
        raise InvalidInput(f"{source.name} is empty; give a file with at least one record.")
    source.check_cells(count * len(names) * (len(names) <= MOST_COLUMNS))
    # Spellings of one name share a column, unless a record has two of them.
    names = {name: str(name) for name in names} if apart else names
    places = {key: place for place, key in enumerate(dict.fromkeys(names.values()))}
    titles = {key: str(name) for name, key in reversed(names.items())}

    def numbered() -> Numbered:
        with closing(rows()) as every:
            for line, row in every:
                cells = [""] * len(places)
                for name, value in row.items():
                    try:
                        cells[places[names[name]]] = cell(value, source.member_text)
                    except RecursionError:
                        raise InvalidInput(f"{source.name}, {unit} {line}: {TOO_DEEP}.") from None
                yield line, cells

    return Table(source, [titles[key] for key in places], numbered, unit)
