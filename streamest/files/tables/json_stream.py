"""Reads JSON a value at a time, so that memory follows the largest record. Numbers stay as written."""

import json
import re
from collections.abc import Collection, Iterator
from itertools import islice
from typing import IO, Any

import numpy as np

from streamest.errors import InvalidInput
from streamest.files.tables.source import Source
from streamest.files.tables.table import DEEPEST, LONGEST_ROW, MOST_VALUES

_BETWEEN = re.compile(r"[\s,\ufeff]*")
_READ, _MOST_KEYS, _MOST_FIELDS = 2**16, 40, 10_000
_CUT_SHORT = "a list or object never ends, so the file is cut short; export it again"
# What each character adds to the depth.
_BRACKETS = np.array([(chr(code) in "[{") - (chr(code) in "]}") for code in range(128)], np.int8)
TOO_DEEP = f"the record is nested too deeply, past {DEEPEST} levels; flatten it"


class Number(str):
    """A number's own digits: 007 and 1e3 must not become 7 and 1000.0."""

    __slots__ = ()


class TooLarge(InvalidInput):
    pass


def _line_ends(text: str, start: int, end: int) -> int:
    return text.count("\n", start, end) or text.count("\r", start, end)


class Stream:
    def __init__(self, source: Source, text: IO[str]) -> None:
        self._source, self._text, self._buffer, self._at, self.line = source, text, "", 0, 1
        self._decode = json.JSONDecoder(parse_int=Number, parse_float=Number).raw_decode

    def problem(self, problem: str, lines_on: int = 0) -> str:
        return f"{self._source.name}, line {self.line + lines_on}: {problem}."

    def _move(self, to: int) -> None:
        self.line, self._at = self.line + _line_ends(self._buffer, self._at, to), to

    def _more(self) -> bool:
        more = self._text.read(max(_READ, len(self._buffer) - self._at))
        self._buffer, self._at = self._buffer[self._at :] + more, 0
        return bool(more)

    def peek(self) -> str:
        """The next character that is no space or comma, or nothing at the end."""
        while True:
            self._move(between.end() if (between := _BETWEEN.match(self._buffer, self._at)) else self._at)
            if self._at < len(self._buffer) or not self._more():
                return self._buffer[self._at : self._at + 1]

    def takes(self, mark: str) -> bool:
        if found := self.peek() == mark:
            self._at += 1
        return found

    def value(self) -> Any:
        """After `TooLarge`, it still stands before the value."""
        self.peek()
        while True:
            try:
                value, end = self._decode(self._buffer, self._at)
                # A number at the buffer's end may go on.
                if end < len(self._buffer) or not isinstance(value, Number):
                    self._move(end)
                    return value
                problem, lines_on = "", 0
            except RecursionError:
                raise InvalidInput(self.problem(TOO_DEEP)) from None
            except json.JSONDecodeError as error:
                problem, lines_on = error.msg, _line_ends(self._buffer, self._at, error.pos)
                if error.pos < len(self._buffer) - 16 and not problem.startswith("Unterminated"):
                    break
            values = sum(self._buffer.count(mark, self._at) for mark in ",[{")
            if len(self._buffer) - self._at >= LONGEST_ROW or values > MOST_VALUES:
                raise TooLarge(self.problem("the record is past 16 MiB, or half a million values; split it"))
            if not self._more():
                if not problem:
                    self._move(len(self._buffer))
                    return value
                break
        other = ", or give --encoding, as the file is not UTF-8" if self._source.fell_back else ""
        raise InvalidInput(self.problem(f"this is not valid JSON ({problem}); mend it{other}", lines_on))

    def until(self, mark: str) -> Iterator[None]:
        """Stops by before each entry of the list or object that has just been opened."""
        while not self.takes(mark):
            if not self.peek():
                raise InvalidInput(self.problem(_CUT_SHORT))
            yield

    def _keys(self) -> Iterator[str]:
        """Stops before each value of the object that has just been opened."""
        for _ in self.until("}"):
            if not isinstance(key := self.value(), str) or not self.takes(":"):
                raise InvalidInput(self.problem("this is not valid JSON; mend it"))
            yield key

    def _skip(self) -> None:
        """Moves past the end of the list or object that it is in, by counting the brackets that are in no text."""
        depth, quotes = 1, 0
        while True:
            # A backslash at the buffer's end waits for what it escapes.
            text = self._buffer[self._at : self._at + 16 * _READ].replace("\\\\", "  ").replace('\\"', "  ")
            marks = np.frombuffer(text.removesuffix("\\").encode("ascii", "replace"), np.uint8)
            if not len(marks):
                if self._more():
                    continue
                raise InvalidInput(self.problem(_CUT_SHORT))
            quoted = (np.cumsum(marks == ord('"'), dtype=np.uint8) + quotes) % 2
            depths = depth + np.cumsum(_BRACKETS[marks] * (quoted == 0), dtype=np.int32)
            if not depths.all():
                return self._move(self._at + int(np.argmin(depths != 0)) + 1)
            depth, quotes = int(depths[-1]), int(quoted[-1])
            self._move(self._at + len(marks))

    def pruned(self, depth: int = 0) -> Any:
        """A value, with None for each list in it that is too large, and for each such object with very many keys."""
        try:
            return self.value()
        except TooLarge:
            if depth < DEEPEST and self.takes("{"):
                fields = [(key, self.pruned(depth + 1)) for key in islice(self._keys(), _MOST_FIELDS)]
                if len(fields) < _MOST_FIELDS:
                    return dict(fields)
            elif depth >= DEEPEST or not self.takes("["):
                raise
        self._skip()
        return None

    def entries(self, paths: Collection[str], whole: Collection[str] = (), at: str = "") -> Iterator[tuple[str, Any]]:
        """Of the lists at these paths in a document, each with its path. An object with very many keys has none.

        The values at the paths in `whole` come in one piece.
        """
        if at in whole:
            yield at, self.pruned()
        elif at in paths and self.takes("["):
            yield from ((at, self.pruned()) for _ in self.until("]"))
        elif (not at or any(path.startswith(f"{at}.") for path in paths)) and self.takes("{"):
            for number, key in enumerate(self._keys()):
                if number > _MOST_KEYS and not at:
                    return
                yield from self.entries(paths, whole, f"{at}.{key}".removeprefix(".") or ".")
        elif at:
            self.pruned()

    def members(self) -> Iterator[tuple[str, Any]]:
        """Of an object that is too large to read whole. A list that is too comes an entry at a time."""
        self.takes("{")
        for key in self._keys():
            try:
                yield key, self.value()
            except TooLarge:
                if not self.takes("["):
                    raise
                for _ in self.until("]"):
                    if not isinstance(entry := self.value(), dict):
                        raise
                    yield key, [entry]
