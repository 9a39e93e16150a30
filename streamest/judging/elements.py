"""A caller's own items: a sequence of anything, or the rows of a data frame. An item's id is its place, from 0."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Set
from hashlib import blake2b
from math import isnan
from os import PathLike
from typing import Any

from streamest.errors import InvalidInput
from streamest.files.tables.frames import is_frame, named_rows
from streamest.judging.calling import Caller, Threads
from streamest.study.events import Item, Wanted, item_fields
from streamest.study.setup.settings import Settings

_DEEPEST = 20


def _listed(items: Any) -> Any:
    if is_frame(items):
        return named_rows(items)
    if isinstance(items, str | bytes | PathLike | Mapping | Set) or not isinstance(items, Iterable):
        raise InvalidInput(f"the items are a {type(items).__name__}; give a list or a data frame.")
    # By place, whatever its index says.
    return items.to_pylist() if hasattr(items, "to_pylist") else list(items)


def _is_missing(value: Any) -> bool:
    return value is None or (isinstance(value, float) and isnan(value)) or str(value) in ("<NA>", "NaT", "nan")


def _content(value: Any, depth: int = 0) -> bytes:
    """The same in every process, which a hash, a pickle or a plain repr is not."""
    if isinstance(value, str | int | float | bytes | None):
        return repr(value).encode()
    if depth < _DEEPEST:
        if isinstance(value, Mapping | Set):
            parts = value.items() if isinstance(value, Mapping) else value
            return b"{%b}" % b",".join(sorted(_content(part, depth + 1) for part in parts))
        if isinstance(value, list | tuple):
            return b"[%b]" % b",".join(_content(part, depth + 1) for part in value)
        if hasattr(value, "tobytes") and getattr(value, "dtype", None) != "O":
            return blake2b(value.tobytes()).digest()
        if hasattr(value, "tolist"):
            return _content(value.tolist(), depth + 1)
        if depth < 4 and hasattr(value, "__dict__") and repr(value) == object.__repr__(value):
            return _content(vars(value), depth + 2)
    return re.sub(r" at 0x[0-9a-fA-F]+", "", repr(value)).encode(errors="backslashreplace")


class Elements:
    paired = False

    def __init__(self, items: Any, **marks: Any) -> None:
        """`marks` are score, weight and segment: each a column's name, a function of an element, or a sequence."""
        self._elements, self._copies = _listed(items), is_frame(items)
        if not self._elements:
            raise InvalidInput("there are no items to measure.")
        self._marks = {role: self.column(role, given) for role, given in marks.items() if given is not None}

    def __len__(self) -> int:
        return len(self._elements)

    def at(self, item: str) -> Any:
        """A row is a copy, so that a judge which changes it does not change its next vote."""
        element = self._elements[int(item)]
        return dict(element) if self._copies else element

    def name(self, place: int) -> str:
        return str(place)

    def suited(self, settings: Settings) -> Settings:
        """Adds what a study must know of these items."""
        return settings

    def caller(
        self, function: Callable[[Any], Any], timeout: float | None, threads: Threads, settings: Settings
    ) -> Caller:
        return Caller(function, timeout, 1, threads, lambda request: self.at(request.item))

    def text_of(self, item: str) -> str:
        element = self._elements[int(item)]
        return "\n".join(f"{k}: {v}" for k, v in element.items()) if isinstance(element, Mapping) else str(element)

    def column(self, role: str, given: Any) -> list[Any]:
        if isinstance(given, str):
            for place, row in enumerate(self._elements):
                if not isinstance(row, Mapping) or given not in row:
                    found = f"has {', '.join(map(repr, [*row][:12]))}" if isinstance(row, Mapping) else "is no row"
                    raise InvalidInput(f"{role}={given!r} is no column of item {place}, which {found}.")
            values = [row[given] for row in self._elements]
        elif callable(given):
            values = [*map(given, self._elements)]
        elif not isinstance(given, Iterable) or len(values := _listed(given)) != len(self):
            raise InvalidInput(
                f"give {role} as a column's name, a function, or a value for each of {len(self):,} items."
            )
        return [None if _is_missing(value) else value for value in values]

    def entries(self, study: Wanted) -> Iterator[list[str]]:
        unmarked = [None] * len(self)
        columns = (self._marks.get(role, unmarked) for role in ("segment", "score", "weight"))
        for place, (segment, score, weight) in enumerate(zip(*columns, strict=True)):
            yield item_fields(Item(self.name(place), "", "" if segment is None else str(segment), score, weight), study)

    def digest(self) -> str:
        found = blake2b(_content(sorted(self._marks)), digest_size=16)
        for values in (self._elements, *self._marks.values()):
            for value in values:
                found.update(_content(value) + b"\n")
        return found.hexdigest()
