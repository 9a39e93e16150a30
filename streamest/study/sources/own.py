"""Reads the entries of a study's own `items` and `votes` as events, so that they can be merged with its sources'."""

from collections.abc import Iterable

from streamest.study.events import Entry, Event, Refusal, parse_item, parse_vote, vote_score_of
from streamest.study.setup.settings import Settings
from streamest.study.sources.mapping import Mapped


class OwnMapper:
    def __init__(self, stream: str, settings: Settings) -> None:
        self._stream, self._settings, self._words = stream, settings, settings.choices.words

    def _event(self, entry: Entry) -> tuple[Event | None, Refusal | None]:
        """As in a source, a vote that cannot be read still brings its item."""
        is_vote = self._stream == "votes"
        item = parse_item(entry[1], self._settings, needs_weight=not is_vote)
        if isinstance(item, Refusal):
            return None, item
        event = Event(self._stream, entry, *item, item.score, item.weight)
        if not is_vote:
            return event, None
        if isinstance(vote := parse_vote(entry[1], self._words), Refusal):
            return event, vote
        _, event.vote, event.request, event.voter = vote
        event.vote_score = vote_score_of(entry[1]) if self._settings.uses_vote_scores else None
        return event, None

    def read(self, entries: Iterable[Entry]) -> Mapped:
        found = [(entry, *self._event(entry)) for entry in entries]
        return Mapped(
            [event for _, event, _ in found if event], [(entry, refusal) for entry, _, refusal in found if refusal]
        )
