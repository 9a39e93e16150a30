"""Stream entries as events. Whatever is not a valid event becomes a `Refusal` with its reason."""

from enum import StrEnum
from math import isfinite, isnan, nan
from typing import Any, Literal, NamedTuple, Protocol, Self

from msgspec import Struct

from streamest import limits
from streamest.errors import InvalidInput
from streamest.study.setup.vocabulary import YES_OR_NO, Vocabulary, spelled

# Field names and values in turn, as the server sends them.
Fields = list[bytes]
# An id and its fields, which are None if the entry was trimmed while pending.
Entry = tuple[bytes, Fields | None]


class Reason(StrEnum):
    MALFORMED = "malformed"
    OVERSIZED = "oversized"
    DUPLICATE = "duplicate"
    LATE = "late"
    UNREQUESTED = "unrequested"
    REPEAT_VOTER = "repeat_voter"
    LOST = "lost"


class Refusal(NamedTuple):
    reason: Reason
    detail: str


REPEAT_VOTER = Refusal(Reason.REPEAT_VOTER, "this voter has voted on the item; see --repeat-voters")


class _Texts(NamedTuple):
    item: str
    payload: str = ""
    segment: str = ""


class Item(_Texts):
    """As a tuple it is its three texts, which programs may unpack."""

    score: float | None = None
    weight: float | None = None

    def __new__(
        cls, item: str, payload: str = "", segment: str = "", score: float | None = None, weight: float | None = None
    ) -> Self:
        made = tuple.__new__(cls, (item, payload, segment))
        if score is not None or weight is not None:
            made.score, made.weight = score, weight
        return made

    def _replace(self, **changes: Any) -> Self:
        return type(self)(**self._asdict() | vars(self) | changes)


class Wanted(Protocol):
    """Which of an item's numbers a study reads."""

    @property
    def scored(self) -> bool: ...

    @property
    def weighted(self) -> bool: ...


# A vote is (item, answer, request, voter), with the last two empty when not given. It is a plain tuple, as this is the
# hot path.
Vote = tuple[str, str, str, str]


def time_of(entry: Entry) -> int:
    """Returns the milliseconds in an entry's id."""
    return int(entry[0].partition(b"-")[0])


class Event(Struct, gc=False):
    """All that one entry says of an item. A vote and a verdict are letters, and empty if there is none."""

    stream: str
    entry: Entry
    item: str
    payload: str = ""
    segment: str = ""
    score: float | None = None
    weight: float | None = None
    vote: str = ""
    verdict: str = ""
    request: str = ""
    voter: str = ""
    vote_score: float | None = None

    @property
    def time(self) -> int:
        return time_of(self.entry)

    def as_item(self, with_payload: bool = True) -> Item:
        return Item(self.item, self.payload if with_payload else "", self.segment, self.score, self.weight)


class Command(NamedTuple):
    action: Literal["start", "pause", "resume", "budget", "checks", "cap", "threshold", "batches", "report"]
    # For start, this is the id of the last item that belongs to the pool. For budget, checks, cap and threshold, it is
    # the new number.
    argument: str = ""


_USUAL_VOTES = [[b"item", b"vote", b"request", b"voter"][:size] for size in (4, 3, 2)]
_LOST = Refusal(Reason.LOST, "the entry was trimmed or deleted before it was applied")
_SUREST = 1e300
_NOT_TEXT = Refusal(Reason.MALFORMED, "a field is not UTF-8 text")
_NO_ITEM = Refusal(Reason.MALFORMED, "the field 'item' is missing or empty")


def too_long(name: str, most: int) -> Refusal:
    return Refusal(Reason.OVERSIZED, f"'{name}' is longer than {most:,} bytes")


def _named(fields: Fields | None) -> dict[bytes, bytes] | Refusal:
    if not fields:
        return _LOST
    if len(fields) > 2 * limits.FIELDS:
        return Refusal(Reason.OVERSIZED, f"the entry has more than {limits.FIELDS} fields")
    if sum(map(len, fields)) > limits.ENTRY_BYTES:
        return Refusal(Reason.OVERSIZED, f"the entry is larger than {limits.ENTRY_BYTES:,} bytes")
    pairs = iter(fields)
    named = dict(zip(pairs, pairs))  # noqa: B905 - a keyword argument doubles the cost of this line
    if 2 * len(named) != len(fields):
        return Refusal(Reason.MALFORMED, "a field is given twice")
    return named


def parse_number(name: str, text: bytes | None) -> float | Refusal | None:
    if not text:
        return None
    try:
        # Python alone reads 1_000 as a number.
        if isfinite(number := float(text)) and b"_" not in text:
            return number
    except ValueError:
        pass
    return Refusal(Reason.MALFORMED, f"'{name}' is {text[:40].decode(errors='replace')!r}, which is no finite number")


def parse_weight(text: bytes | None) -> float | Refusal:
    least, most = limits.WEIGHT
    if (weight := parse_number("weight", text)) is None:
        return Refusal(Reason.MALFORMED, "the study is weighted, and the field 'weight' is missing or empty")
    if isinstance(weight, Refusal) or weight == 0 or least <= weight <= most:
        return weight
    return Refusal(Reason.MALFORMED, f"'weight' is {weight:g}; give 0, or a number from {least:g} to {most:g}")


def parse_item(fields: Fields | None, wanted: Wanted | None = None, *, needs_weight: bool = True) -> Item | Refusal:
    named = _named(fields)
    if isinstance(named, Refusal):
        return named
    item, payload, segment = named.get(b"item"), named.get(b"payload", b""), named.get(b"segment", b"")
    if not item:
        return _NO_ITEM
    if len(item) > limits.ID_BYTES:
        return too_long("item", limits.ID_BYTES)
    if len(payload) > limits.PAYLOAD_BYTES:
        return too_long("payload", limits.PAYLOAD_BYTES)
    if len(segment) > limits.SEGMENT_BYTES:
        return too_long("segment", limits.SEGMENT_BYTES)
    score = parse_number("score", named.get(b"score")) if wanted and wanted.scored else None
    weighted = wanted and wanted.weighted and (needs_weight or named.get(b"weight"))
    weight = parse_weight(named.get(b"weight")) if weighted else None
    if isinstance(score, Refusal):
        return score
    if isinstance(weight, Refusal):
        return weight
    try:
        return Item(item.decode(), payload.decode(), segment.decode(), score, weight)
    except UnicodeDecodeError:
        return _NOT_TEXT


def parse_vote(fields: Fields | None, words: Vocabulary = YES_OR_NO) -> Vote | Refusal:
    # Nearly every vote has its fields in this order, and needs no dictionary.
    if fields and fields[::2] in _USUAL_VOTES:
        item, word, request, voter = fields[1::2] if len(fields) == 8 else (*fields[1::2], b"", b"")[:4]
    elif isinstance(named := _named(fields), Refusal):
        return named
    else:
        item, word = named.get(b"item", b""), named.get(b"vote", b"")
        request, voter = named.get(b"request", b""), named.get(b"voter", b"")
    if not item:
        return _NO_ITEM
    if (answer := words.exact.get(word)) is None:
        if len(word) > limits.ID_BYTES:
            return too_long("vote", limits.ID_BYTES)
        text = word.decode(errors="replace")
        if (answer := words.letter_of(text)) is None:
            return Refusal(Reason.MALFORMED, f"'vote' is {text[:40]!r}; use {words.listed} or skip")
    if len(item) > limits.ID_BYTES:
        return too_long("item", limits.ID_BYTES)
    if len(request) > limits.ID_BYTES or len(voter) > limits.ID_BYTES:
        return too_long("voter" if len(voter) > len(request) else "request", limits.ID_BYTES)
    try:
        return item.decode(), answer, request.decode(), voter.decode()
    except UnicodeDecodeError:
        return _NOT_TEXT


def as_vote_score(text: str | bytes) -> float | None:
    """Returns None for what is no number. A score only sharpens a forecast, so it is not worth losing a vote for."""
    try:
        score = float(text) if len(text) <= limits.ID_BYTES else nan
    except ValueError:
        return None
    # Log odds can be infinite, which JSON cannot store.
    return None if isnan(score) else min(max(score, -_SUREST), _SUREST)


def vote_score_of(fields: Fields | None) -> float | None:
    names = fields[::2] if fields else []
    return as_vote_score(fields[2 * names.index(b"vote_score") + 1]) if fields and b"vote_score" in names else None


def parse_command(fields: Fields | None) -> Command | Refusal:
    named = _named(fields)
    if isinstance(named, Refusal):
        return named
    argument = named.get(b"argument", b"")[:41]
    match named.get(b"action"):
        case b"start" if [part.isdigit() for part in argument.split(b"-")] == [True, True]:
            return Command("start", argument.decode())
        case b"pause":
            return Command("pause")
        case b"resume":
            return Command("resume")
        case b"report":
            return Command("report")
        case b"budget" if argument.isdigit():
            return Command("budget", argument.decode())
        case b"checks" if argument.isdigit():
            return Command("checks", argument.decode())
        case b"cap" if argument.isdigit():
            return Command("cap", argument.decode())
        case b"threshold" if isinstance(parse_number("threshold", argument), float):
            return Command("threshold", argument.decode())
        case b"batches":
            return Command("batches")
    return Refusal(Reason.MALFORMED, "this is no command; use the command line or the client")


def position(entry_id: str) -> tuple[int, int]:
    """Returns a stream id as milliseconds and a sequence number, for ordering."""
    milliseconds, _, sequence = entry_id.partition("-")
    return int(milliseconds), int(sequence)


def _encoded(fields: list[str]) -> Fields:
    try:
        return [part.encode("utf-8", "surrogatepass") for part in fields]
    except AttributeError:
        place = next(place for place, part in enumerate(fields) if not isinstance(part, str))
        raise InvalidInput(
            f"'{fields[place - 1]}' is of type {type(fields[place]).__name__}; give it as text."
        ) from None


def _is_plain(text: object) -> bool:
    return isinstance(text, str) and 0 < len(text) <= limits.ID_BYTES and text.isascii()


def item_fields(item: Item, wanted: Wanted | None = None) -> list[str]:
    """Returns an item's stream entry. Writers check with this, so that a bad item fails where it can be mended."""
    fields = ["item", item.item]
    # Millions are nothing but a short id, and this is a third of the time to enroll them.
    if item == (item.item, "", "") and _is_plain(item.item) and not (vars(item) or (wanted and wanted.weighted)):
        return fields
    if item.payload != "":
        fields += "payload", item.payload
    if item.segment != "":
        fields += "segment", item.segment
    if item.score is not None:
        fields += "score", str(item.score)
    if item.weight is not None:
        fields += "weight", str(item.weight)
    if isinstance(parsed := parse_item(_encoded(fields), wanted), Refusal):
        raise InvalidInput(f"item {item.item[:40]!r} cannot be enrolled: {parsed.detail}.")
    return fields


def details_of(item: Item, wanted: Wanted, allowed: bool) -> list[str]:
    """Returns the fields with which a vote tells of its item."""
    if item == (item.item, "", "") and not vars(item):
        return []
    if not allowed:
        raise InvalidInput("only the votes of an observer with windows may tell of their item; enroll that instead.")
    return item_fields(item, wanted if item.weight is not None else None)[2:]


def checked_vote(item: str, answer: object, request: str, voter: str, words: Vocabulary = YES_OR_NO) -> Vote:
    """Returns a vote as it is written to the stream."""
    parsed = parse_vote(_encoded(["item", item, "vote", spelled(answer), "request", request, "voter", voter]), words)
    if isinstance(parsed, Refusal):
        raise InvalidInput(f"the vote on {item[:40]!r} cannot be sent: {parsed.detail}.")
    return item, words.words[parsed[1]], request, voter
