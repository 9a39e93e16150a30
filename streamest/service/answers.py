"""Passes votes and verdicts to the sample, from the study's own streams or from a source."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TypeVar

from streamest.service.aside import step
from streamest.service.committer import Committer
from streamest.service.intake import Refused
from streamest.service.needs import Needs
from streamest.store.inbox import Inbox
from streamest.store.lease import Lease
from streamest.study.asking.desk import UNCHECKED
from streamest.study.asking.voters import ENDED, UNKNOWN_ITEM
from streamest.study.events import Entry, Event, Refusal, parse_vote, vote_score_of
from streamest.study.machine import Machine
from streamest.study.setup.vocabulary import EXPIRED

_T = TypeVar("_T")
# A pipeline's stream is full of answers that the study has no use for, and those are no faults.
_UNWANTED = (UNKNOWN_ITEM, UNCHECKED, ENDED)


class Answers:
    def __init__(self, lease: Lease, study: Machine, out: Committer, needs: Needs) -> None:
        self._lease, self._study, self._out, self._needs = lease, study, out, needs
        self._inbox, self._words = Inbox(lease.stored), study.settings.choices.words

    def _note_voters(self, voters: Iterable[str], now: float) -> None:
        if self._study.sample:
            self._study.sample.asking.heard_from([*voters], now)

    async def _take_each(self, answers: Iterator[_T], take: Callable[[_T, float], None], now: float) -> float:
        """Has each answer taken, and meets the sample's needs between them. Returns the time as it is then."""
        sample = self._study.sample

        def until_a_need() -> None:
            for answer in answers:
                take(answer, now)
                if sample is not None and sample.need is not None:
                    return

        await step(self._study, until_a_need)
        while await self._needs.meet():
            now = self._lease.now()
            await step(self._study, until_a_need)
        return now

    async def take_own(self, stream: str, entries: list[Entry], now: float, after: bytes = b"") -> None:
        if not entries:
            return
        sample, words, scored = self._study.sample, self._words, self._study.settings.uses_vote_scores
        strangers: list[tuple[Entry, str, Refusal]] = []
        voters: dict[str, None] = {}

        # All in one pass, as a batch is larger than the processor's cache.
        def take(entry: Entry, now: float) -> None:
            vote = parse_vote(entry[1], words)
            if isinstance(vote, Refusal):
                self._out.reject(stream, entry, vote)
                return
            if vote[1] != EXPIRED:
                voters[vote[3]] = None
            if sample is None:
                refusal: Refusal | None = UNKNOWN_ITEM
            elif stream == "votes":
                refusal = sample.vote(vote, now, vote_score_of(entry[1]) if scored else None)
            else:
                refusal = sample.verdict(vote, now)
            if refusal is UNKNOWN_ITEM or refusal is UNCHECKED:
                strangers.append((entry, vote[0], refusal))
            elif refusal is not None:
                self._out.reject(stream, entry, refusal)

        if sample is not None:
            await step(self._study, sample.admit, now)
            await self._needs.meet(may_commit=True)
        now = await self._take_each(iter(entries), take, now)
        counted = await self._counted([item for _, item, _ in strangers]) if strangers else set()
        for entry, item, refusal in strangers:
            self._out.reject(stream, entry, ENDED if item in counted else refusal)
        if stream == "votes":
            self._note_voters(voters, now)
        self._study.ledger.last_vote_at = now
        self._out.commit.acknowledge(stream, entries, after)

    async def _counted(self, items: list[str]) -> set[str]:
        """Returns those of the items that were counted. The machine forgets them, but the pool's order tells."""
        counts = self._study.ledger.sample
        if counts is None or not counts.counted:
            return set()
        rank = min(counts.counted + counts.passed + counts.thinned, counts.pool.size) - 1
        highest = max((await self._inbox.ranked(counts.pool.number, rank, rank)).values(), default=-1.0)
        keys = await self._inbox.keys_of(counts.pool.number, items)
        return {item for item, key in zip(items, keys, strict=True) if key is not None and key <= highest}

    async def take_mapped(self, events: Sequence[Event], now: float, *, votes: bool) -> tuple[Refused, int]:
        """Takes the events' verdicts, and if told to their votes. It commits nothing.

        Returns those that are refused, and how many answer nothing that was asked.
        """
        answers = [(e, "votes", e.vote) for e in events if e.vote] if votes else []
        answers += ((e, "verdicts", e.verdict) for e in events if e.verdict)
        refused: Refused = []
        used: set[bytes] = set()
        if (sample := self._study.sample) and answers and not sample.ledger.archived:

            def take(answered: tuple[Event, str, str], now: float) -> None:
                event, kind, answer = answered
                given = event.item, answer, event.request, event.voter
                refusal = sample.vote(given, now, event.vote_score) if kind == "votes" else sample.verdict(given, now)
                if refusal not in _UNWANTED:
                    used.add(event.entry[0])
                    refused.extend([(event, refusal)] if refusal else [])

            await step(self._study, sample.admit, now)
            await self._needs.meet()
            now = await self._take_each(iter(answers), take, now)
        if used:
            self._note_voters({e.voter: None for e in events if votes and e.vote and e.entry[0] in used}, now)
            self._study.ledger.last_vote_at = now
        observes = self._study.settings.observe
        return refused, len({e.entry[0] for e, _, _ in answers if not (observes and e.vote)} - used)
