"""Reads a source's entries as events, by its mapping.

The rules:

1. An entry past the size limit is not parsed, and one that `where` turns down is ignored.
2. An entry that cannot be read gives no answer, least of all a no.
3. For an observer it still brings its item, if the id can be read. Left out, such items could bias the share.
"""

import json
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import msgspec

from streamest import limits
from streamest.study.events import (
    Entry,
    Event,
    Fields,
    Reason,
    Refusal,
    as_vote_score,
    parse_number,
    parse_weight,
    too_long,
)
from streamest.study.setup.settings import Settings
from streamest.study.setup.source import Source
from streamest.study.setup.vocabulary import MISSED, NO, YES, folded
from streamest.study.sources.expressions import Expression, Failed, answer_of, expression_of, is_true

_KNOWN_TEXTS, _SHORT_NUMBER = 1000, 10**30
_decode = msgspec.json.Decoder().decode
_Convert = Callable[[str, Any], Any]


class Unreadable(Exception):
    def __init__(self, detail: str, reason: Reason = Reason.MALFORMED) -> None:
        self.refusal = Refusal(reason, detail)


class Mapped(NamedTuple):
    events: list[Event]
    refused: list[tuple[Entry, Refusal]]
    ignored: int = 0


def as_json(value: object) -> str:
    return json.dumps(value, ensure_ascii=False, separators=(",", ":"))


def as_text(value: object) -> str:
    """Spells a JSON value. A whole number is the same with a decimal point as without."""
    if isinstance(value, str):
        return value
    return as_json(int(value) if isinstance(value, float) and value.is_integer() else value)


def _name(key: str, value: Any, most: int = limits.ID_BYTES) -> str:
    """Reads an id or a name. A list of texts and numbers makes one together."""
    if type(value) is str and len(value) <= most and value.isascii():
        return value
    if type(value) is int and -_SHORT_NUMBER < value < _SHORT_NUMBER:
        return str(value)
    if value is None:
        return ""
    parts = value if isinstance(value, list) else [value]
    if not parts or not all(isinstance(part, str | int | float) for part in parts):
        raise Unreadable(f"'{key}' is {as_json(value)[:40]}; give the path to a text or a number")
    text = "/".join(map(as_text, parts))
    try:
        if len(text.encode()) > most:
            raise Unreadable(too_long(key, most).detail, Reason.OVERSIZED)
    except UnicodeEncodeError:
        raise Unreadable(f"'{key}' is not UTF-8 text") from None
    return text


def _cut(value: Any, most: int) -> str:
    text = "" if value is None else as_text(value)
    return (
        text if len(text) <= most and text.isascii() else text.encode(errors="replace")[:most].decode(errors="ignore")
    )


def _segment(_: str, value: Any) -> str:
    """An odd segment is no reason to lose the vote."""
    return _cut("/".join(map(as_text, value)) if isinstance(value, list) else value, limits.SEGMENT_BYTES)


def _payload(_: str, value: Any) -> str:
    return _cut(value, limits.PAYLOAD_BYTES)


def _number(key: str, value: Any) -> float | None:
    if value is None:
        return None
    text = (value if isinstance(value, str) else as_json(value)).encode(errors="replace")
    found = parse_weight(text) if key == "weight" else parse_number(key, text)
    if isinstance(found, Refusal):
        raise Unreadable(found.detail)
    return found


def _vote_score(_: str, value: Any) -> float | None:
    return None if value is None else as_vote_score(as_text(value))


def _json_in(body: str, text: bytes) -> Any:
    try:
        return _decode(text)
    except (ValueError, RecursionError):
        pass
    try:
        # Pipelines write NaN and halves of an emoji, which only this reader lets pass.
        return json.loads(text)
    except (ValueError, RecursionError):
        raise Unreadable(f"the field {body!r} is not JSON, or is nested too deeply") from None


class Mapper:
    def __init__(self, source: Source, settings: Settings) -> None:
        self._source, self._words, self._body = source, settings.choices.words, source.body.encode()
        self._where = expression_of(source.where) if source.where else None
        self._item = expression_of(source.item)
        self._keeps_unreadable = settings.observe and source.brings_items(settings)
        self._needs_weight = settings.weighted and not settings.observe and source.brings_items(settings)
        # The weight comes first, as an item cannot be kept without it.
        converters: dict[str, _Convert] = {"weight": _number, "segment": _segment, "score": _number}
        converters |= {"payload": _payload} if settings.asks else {}
        converters |= {"voter": _name, "request": _name}
        converters |= {"vote_score": _vote_score} if settings.uses_vote_scores else {}
        self._details = [
            (key, expression_of(text), convert) for key, convert in converters.items() if (text := getattr(source, key))
        ]
        self.answers: dict[str, Expression] = {
            key: answer_of(text) for key in ("vote", "verdict") if (text := getattr(source, key))
        }
        self._listed = dict.fromkeys(map(folded, source.yes), YES) | dict.fromkeys(map(folded, source.no), NO)
        self._letters: dict[str, str] = {}

    def document(self, fields: Fields) -> Any:
        """Returns what the expressions see: the body, over the entry's other fields."""
        if sum(map(len, fields)) > limits.ENTRY_BYTES or len(fields) > 2 * limits.SOURCE_FIELDS:
            most = f"{limits.ENTRY_BYTES:,} bytes or {limits.SOURCE_FIELDS} fields"
            raise Unreadable(f"the entry has more than {most}", Reason.OVERSIZED)
        if len(fields) == 2 and fields[0] == self._body:
            return _json_in(self._source.body, fields[1])
        named = dict(zip(fields[::2], fields[1::2], strict=True))
        body = named.pop(self._body, None) if self._body else b""
        if body is None:
            raise Unreadable(f"the entry has no field {self._source.body!r}, which `body` names")
        plain = {name.decode(errors="replace"): text.decode(errors="backslashreplace") for name, text in named.items()}
        if not self._body:
            return plain
        found = _json_in(self._source.body, body)
        return plain | found if isinstance(found, dict) else found

    def selects(self, document: Any) -> bool:
        return self._where is None or is_true(self._where(document))

    def letter(self, key: str, value: Any) -> str:
        """Returns the letter of a vote or a verdict."""
        text = value if type(value) is str else as_text(value)
        if (letter := self._letters.get(text)) is None:
            letter = self._letter_of(key, value, text)
            # A text "true" may mean something else than the value true.
            if len(self._letters) < _KNOWN_TEXTS and len(text) <= limits.ID_BYTES and text not in ("true", "false"):
                self._letters[text] = letter
        return letter

    def _letter_of(self, key: str, value: Any, text: str) -> str:
        if isinstance(value, list | dict):
            cure = "for a list's first element, add [0]" if isinstance(value, list) else "name one of its fields"
            raise Unreadable(f"'{key}' is {text[:40]}, which is no single answer; {cure}")
        usual = self._words.letter_of(text)
        if not self._listed:
            if usual is None:
                raise Unreadable(f"'{key}' is {text[:40]!r}, and not {self._words.listed} or skip")
            return usual
        if listed := self._listed.get(folded(text)):
            return listed
        plain = isinstance(value, bool) and self._listed.keys().isdisjoint(("true", "false"))
        if usual is None or not (plain or usual in MISSED):
            raise Unreadable(f"'{key}' is {text[:40]!r}, which is in neither `yes` nor `no`")
        return usual

    def _fill(self, event: Event, document: Any) -> None:
        for key, value_of, convert in self._details:
            setattr(event, key, convert(key, value_of(document)))
        if self._needs_weight and event.weight is None:
            raise Unreadable("the study is weighted, and 'weight' is missing")
        why = ""
        for key, value_of in self.answers.items():
            try:
                value = value_of(document)
            except Failed as error:
                value, why = None, why or f"'{key}' fails: {error}"
            if value is not None:
                setattr(event, key, self.letter(key, value))
        if self.answers and not (event.vote or event.verdict):
            raise Unreadable(why or f"'{next(iter(self.answers))}' is missing")

    def read(self, entries: Iterable[Entry]) -> Mapped:
        events, refused, ignored, stream = [], [], 0, self._source.stream
        for entry in entries:
            event = None
            try:
                document = self.document(entry[1] or [])
                if not self.selects(document):
                    ignored += 1
                    continue
                if not (item := _name("item", self._item(document))):
                    raise Unreadable("'item' is missing or empty")
                self._fill(event := Event(stream, entry, item), document)
                events.append(event)
            except (Unreadable, Failed, RecursionError) as error:
                failed = Refusal(Reason.MALFORMED, f"an expression failed: {error}")
                refused.append((entry, error.refusal if isinstance(error, Unreadable) else failed))
                if event and self._keeps_unreadable:
                    events.append(event)
        return Mapped(events, refused, ignored)
