"""Hands out the entries of a study's lanes in an order that depends on no timing.

The rules:

1. The lanes that bring items are merged by their entries' times. One that cannot be read holds up the others.
2. A source that only brings answers waits for nothing. But an observer takes no vote ahead of its item.
3. A study that is done reads no source, and an observer that is paused reads no votes.
"""

import time
from collections.abc import Collection, Mapping
from math import inf

from anyio.abc import TaskGroup

from streamest.service.lanes import Lane, OwnLane, SourceLane
from streamest.store.lease import Lease
from streamest.study.events import Entry, time_of
from streamest.study.machine import Machine

# Each is a lane and its next entries.
Run = list[tuple[Lane, list[Entry]]]
# Sources are polled, ever more slowly while they are silent, but faster where the study waits for an answer.
_SOONEST, _FOR_ANSWERS, _LATEST = 0.02, 0.2, 0.8
# How far a silent source has been read is stored this often.
_REPORT_SECONDS = 60


class Lanes:
    def __init__(self, study: Machine, lease: Lease, tasks: TaskGroup) -> None:
        self._study, settings = study, study.settings
        self.own = {name: OwnLane(study, name) for name in (("items", "votes") if settings.gathers else ("items",))}
        self.sources = [SourceLane(study, reading, lease, tasks) for reading in study.ledger.sources]
        self._active_at = time.monotonic()
        self._seen: object = None

    def _is_merged(self, lane: SourceLane) -> bool:
        return lane.brings_items and (self._study.settings.gathers or not lane.reading.source.vote)

    @property
    def _merged(self) -> list[Lane]:
        return [*self.own.values(), *filter(self._is_merged, self.sources)]

    @property
    def _awake(self) -> list[SourceLane]:
        study = self._study
        takes_votes = "votes" in study.answer_streams
        return [] if study.is_done else [lane for lane in self.sources if takes_votes or not lane.reading.source.vote]

    def to_read(self) -> list[str]:
        """Returns those of the study's own streams that may be read now."""
        streams = "control", "items", *self._study.answer_streams
        return [name for name in streams if not (name in self.own and self.own[name].waiting)]

    async def refill(self) -> None:
        """Fetches from the sources. Call it before each read of the study's own streams."""
        awake = self._awake
        for lane in awake:
            lane.ask()
        for lane in awake:
            await lane.refill()

    def deliver(self, batch: Mapping[str, list[Entry]], drained: Collection[str], started: float) -> None:
        for name, lane in self.own.items():
            lane.deliver(batch.get(name, []), started if name in drained else None)

    def has_news(self) -> bool:
        """Returns whether the status is to say something else of the sources than when this was last asked."""
        if not self.sources:
            return False
        self._retire()
        states = [(lane.reading.problem, lane.reading.caught_up) for lane in self.sources]
        seen, self._seen = self._seen, (states, [*self._study.ledger.gaps], time.monotonic() // _REPORT_SECONDS)
        return seen != self._seen

    def _retire(self) -> None:
        """Lets go of the sources whose mapping has been replaced."""
        gone = [lane for lane in self.sources if lane.has_ended or (lane.reading.ends and lane.reading.problem)]
        for lane in gone:
            if not lane.has_ended and self._is_merged(lane):
                self._study.pools.note_gap(int(lane.read_to), (lane.reading.ends or 0) - 1)
            self.sources.remove(lane)
            self._study.ledger.sources.remove(lane.reading)

    def _turns(self) -> list[tuple[Lane, float]]:
        """Returns the merged lanes whose next entries may be taken, each with the time that those are before."""
        merged = self._merged
        # Of two entries of one time, that of the earlier lane comes first.
        bound, holder = min((lane.holds_back, place) for place, lane in enumerate(merged))
        turns = ((lane, bound + (place <= holder)) for place, lane in enumerate(merged))
        return [(lane, before) for lane, before in turns if lane.has_entries(before)]

    @property
    def next_time(self) -> int | None:
        """Returns the time of the next entry that brings an item, if that may be taken."""
        return min((time_of(lane.waiting[0]) for lane, _ in self._turns()), default=None)

    def next_items(self, before: float) -> Run:
        return self._noted([(lane, lane.take(min(own, before))) for lane, own in self._turns()])

    def _answering(self) -> list[tuple[SourceLane, float]]:
        items = [lane.read_to for lane in self.sources if self._is_merged(lane)]
        before = min(items, default=inf) if self._study.order.votes_bring_items else inf
        lanes = (lane for lane in self._awake if not self._is_merged(lane))
        return [(lane, before) for lane in lanes if lane.has_entries(before)]

    def next_answers(self) -> Run:
        return self._noted([(lane, lane.take(before)) for lane, before in self._answering()])

    def _noted(self, run: Run) -> Run:
        if run := [(lane, entries) for lane, entries in run if entries]:
            self._active_at = time.monotonic()
        return run

    @property
    def items_read_to(self) -> float | None:
        """Returns the time in seconds before which every item has been taken, if that is of any use yet."""
        if self._study.settings.window or all(lane.drained and not lane.waiting for lane in self.own.values()):
            return min(lane.read_to for lane in self._merged) / 1000
        return None

    @property
    def answers_read_to(self) -> float:
        """Returns the same for the sources of answers. No request is late while its answer may be waiting there."""
        lanes = (lane for lane in self._awake if lane.reading.source.vote or lane.reading.source.verdict)
        return min((lane.read_to for lane in lanes), default=inf) / 1000

    @property
    def is_busy(self) -> bool:
        """Returns whether entries can be taken, or fetched, at once."""
        unread = any(not self.own[name].drained for name in self.to_read() if name in self.own)
        return unread or bool(self._turns() or self._answering()) or any(lane.is_catching_up for lane in self._awake)

    @property
    def seconds_until_quiet(self) -> float:
        return max(lane.seconds_until_quiet for lane in self._merged)

    @property
    def seconds_until_poll(self) -> float:
        if not (awake := self._awake):
            return inf
        sample = self._study.sample
        asked = sample and sample.oldest_request_at is not None and not all(map(self._is_merged, awake))
        return min(max(time.monotonic() - self._active_at, _SOONEST), _FOR_ANSWERS if asked else _LATEST)
