"""How a source's latest entries read by its mapping, and what seems to be wrong with that."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from statistics import median_low
from typing import Any

from msgspec import Struct

from streamest.answer.words import moment, plural
from streamest.study.events import Entry, Event, time_of
from streamest.study.setup.settings import Settings
from streamest.study.setup.source import Source
from streamest.study.setup.vocabulary import MISSED
from streamest.study.sources.expressions import Failed
from streamest.study.sources.mapping import Mapped, Mapper, Unreadable, as_json, as_text

_EXAMPLES, _VALUES, _REASONS, _PATHS, _DEPTH, _TEXT = 5, 10, 5, 30, 6, 40
_SHOWN = ("item", "voter", "vote", "vote_score", "verdict", "segment", "score", "weight", "request", "payload")
# Fewer items than this tell nothing of how many votes each gets.
_ITEMS_TO_TELL = 20


class Value(Struct):
    """One value of `vote` or `verdict`, in JSON."""

    key: str
    value: str
    entries: int
    reads_as: str


class Why(Struct):
    reason: str
    entries: int
    example_id: str


class Path(Struct):
    """An expression that finds something in the entries, and its commonest values."""

    path: str
    entries: int
    values: list[str]


class Preview(Struct):
    stream: str
    problem: str = ""
    entries: int = 0
    first_at: float | None = None
    last_at: float | None = None
    readable: int = 0
    ignored: int = 0
    unreadable: int = 0
    items: int = 0
    examples: list[dict[str, str]] = []
    values: list[Value] = []
    reasons: list[Why] = []
    paths: list[Path] = []
    hints: list[str] = []


def _short(text: str) -> str:
    return text if len(text) <= _TEXT else text[: _TEXT - 1] + "…"


def _documents(mapper: Mapper, entries: Sequence[Entry]) -> Iterator[Any]:
    for _, fields in entries:
        with suppress(Unreadable):
            yield mapper.document(fields or [])


def _leaves(value: Any, path: str = "", depth: int = 0) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict) and value and depth < _DEPTH:
        for name in [*value][:_PATHS]:
            step = name if name.isidentifier() and name.isascii() else as_json(name)
            yield from _leaves(value[name], f"{path}.{step}" if path else step, depth + 1)
    elif isinstance(value, list) and value and depth < _DEPTH:
        yield from _leaves(value[0], f"{path}[0]", depth + 1)
    elif not isinstance(value, dict | list):
        yield path or "@", value


def _paths(documents: Sequence[Any]) -> list[Path]:
    found: dict[str, Counter[str]] = {}
    for document in documents:
        for path, value in _leaves(document):
            found.setdefault(path, Counter())[_short(as_json(value))] += 1
    commonest = sorted(found.items(), key=lambda each: -each[1].total())[:_PATHS]
    return [Path(path, values.total(), [text for text, _ in values.most_common(3)]) for path, values in commonest]


def _values(mapper: Mapper, documents: Sequence[Any], settings: Settings) -> list[Value]:
    counts: Counter[tuple[str, str, str]] = Counter()
    for document in documents:
        for key, value_of in mapper.answers.items():
            with suppress(Failed, RecursionError):
                if mapper.selects(document):
                    value, word = value_of(document), "no answer"
                    with suppress(Unreadable):
                        word = word if value is None else settings.choices.words.words[mapper.letter(key, value)]
                    counts[key, _short(as_json(value)), word] += 1
    return [Value(key, text, number, word) for (key, text, word), number in counts.most_common(_VALUES)]


def _example(event: Event, source: Source, settings: Settings) -> dict[str, str]:
    found = {key: getattr(event, key) for key in _SHOWN if getattr(source, key)}
    found |= {key: settings.choices.words.words[found[key]] for key in ("vote", "verdict") if found.get(key)}
    return {key: "" if value is None else _short(as_text(value)) for key, value in found.items()}


def _reasons(mapped: Mapped) -> list[Why]:
    counts = Counter(refusal.detail for _, refusal in mapped.refused)
    last = {refusal.detail: entry[0].decode() for entry, refusal in mapped.refused}
    return [Why(detail, number, last[detail]) for detail, number in counts.most_common(_REASONS)]


def _about_the_shape(found: Preview, source: Source, entries: Sequence[Entry]) -> Iterator[str]:
    fields = entries[-1][1] or []
    bodies = [name for name, text in zip(fields[::2], fields[1::2], strict=True) if text.lstrip()[:1] == b"{"]
    if not found.readable and bodies and (body := bodies[0].decode(errors="replace")) != source.body:
        yield f"The field {_short(body)!r} holds JSON. To look inside it, set: body = {as_json(_short(body))}"
    elif found.ignored == found.entries:
        yield "`where` turns down every entry. A text in it goes in 'single quotes', and a plain field is always text."
    if any(value.reads_as == "no answer" and value.value[0] not in "[{n" for value in found.values):
        cure = "labels" if source.yes == source.no == () and found.readable else "yes = [...] or no = [...]"
        yield f"To give a value a meaning, list it in {cure}. To pass such entries over, use `where`."


def _about_the_votes(events: Sequence[Event], source: Source, settings: Settings) -> Iterator[str]:
    votes = [event for event in events if event.vote and event.vote not in MISSED]
    per_item = Counter(event.item for event in votes)
    if len(votes) < _ITEMS_TO_TELL or not settings.observe:
        return
    if len({event.vote for event in votes}) == 1:
        yield f"Every vote reads as {settings.choices.words.words[votes[0].vote]}. Is that so?"
    needed = settings.overlap // 2 + 1 if settings.majority_decides else settings.overlap
    if (usual := median_low(per_item.values())) < needed and not settings.checks:
        yield (
            f"Among these entries most items have {plural(usual, 'vote')}, and one needs at least {needed}. If they "
            "get no more, they end unresolved: see that `item` is the item's id and not the event's, or lower panel."
        )
    if len(per_item) * _ITEMS_TO_TELL < len(votes):
        yield f"These {len(votes):,} votes are on only {plural(len(per_item), 'item')}. Is `item` an item's own id?"
    named = Counter((event.item, event.voter) for event in votes if event.voter)
    if source.voter and not named:
        yield "`voter` finds nothing, so a vote that comes twice would count twice."
    elif named.total() > 1.2 * len(named) and not settings.repeat_voters:
        yield "Voters often vote on an item again, and only their first vote counts. See repeat_voters."
    elif not source.voter and settings.overlap > 1 and not settings.checks:
        yield "Without `voter`, a vote that comes twice counts twice."


def preview_of(source: Source, settings: Settings, entries: Sequence[Entry], starts: int) -> Preview:
    """`starts` is the time of the first entries that would count, in milliseconds."""
    if not entries:
        return Preview(source.stream, hints=["The stream is empty."])
    mapper = Mapper(source, settings)
    mapped, documents = mapper.read(entries), [*_documents(mapper, entries)]
    refused = {entry[0] for entry, _ in mapped.refused}
    events = [event for event in mapped.events if event.entry[0] not in refused]
    first_at, last_at = time_of(entries[0]) / 1000, time_of(entries[-1]) / 1000
    found = Preview(source.stream, "", len(entries), first_at, last_at, len(events), mapped.ignored, len(refused))
    found.items = len({event.item for event in events})
    found.examples = [_example(event, source, settings) for event in events[-_EXAMPLES:]]
    found.values, found.reasons = _values(mapper, documents, settings), _reasons(mapped)
    found.paths = _paths(documents or [*_documents(Mapper(Source(stream="", item="@"), settings), entries)])
    found.hints = [*_about_the_shape(found, source, entries), *_about_the_votes(events, source, settings)]
    for key in ("segment", "score", "vote_score", "payload") if events else ():
        wanted = getattr(source, key) and (key != "payload" or settings.asks)
        if wanted and all(getattr(event, key) in ("", None) for event in events):
            found.hints.append(f"`{key}` finds nothing in any entry.")
    if last_at < starts / 1000:
        found.hints.append(
            f"A new study would begin at {moment(starts / 1000)} UTC, after the last of these entries. See `since`."
        )
    return found
