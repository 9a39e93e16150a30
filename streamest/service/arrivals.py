"""Applies the entries that a study's lanes hand out."""

from math import inf
from operator import attrgetter

from streamest.service.answers import Answers
from streamest.service.committer import Committer
from streamest.service.intake import Refused, take_in
from streamest.service.lanes import Lane
from streamest.service.merging import Lanes
from streamest.store.inbox import Inbox
from streamest.study.events import Entry, Reason
from streamest.study.machine import ENROLLED, Machine
from streamest.study.sources.mapping import Mapped


class Arrivals:
    def __init__(self, study: Machine, lanes: Lanes, inbox: Inbox, out: Committer, answers: Answers) -> None:
        self._study, self._lanes, self._inbox, self._out, self._answers = study, lanes, inbox, out, answers

    async def _open_the_window_of(self, time: int) -> float:
        """Lets an observer's time pass up to its next entry. Returns when a window next ends or settles."""
        pools = self._study.pools
        if pools.gatherer is None:
            return inf
        pools.read_until(time / 1000)
        pools.pool_at(time)
        if pools.has_changes:
            await self._out.send()
        return round(1000 * pools.next_closing())

    async def take_items(self, now: float) -> bool:
        """Takes the next entries that bring items, and returns whether there were any. The caller commits."""
        if (time := self._lanes.next_time) is None:
            return False
        run = self._lanes.next_items(await self._open_the_window_of(time))
        mapped = [lane.read(entries) for lane, entries in run]
        # An expert's verdict is about an item that came long before.
        events = [event for each in mapped for event in each.events if event.vote or not event.verdict]
        if len(run) > 1:
            events.sort(key=attrgetter("time"))
        refused = await take_in(self._study, events, self._inbox, self._out.commit)
        if self._study.settings.gathers and any(event.vote for event in events):
            self._study.ledger.last_vote_at = now
        for (lane, entries), own in zip(run, mapped, strict=True):
            late, unwanted = await self._answers.take_mapped(own.events, now, votes=False)
            entry_ids = {id(entry) for entry in entries} if refused else ()
            self._finish(lane, entries, own, [r for r in refused if id(r[0].entry) in entry_ids] + late, unwanted)
        return bool(run)

    async def take_answers(self, lane: Lane, entries: list[Entry], mapped: Mapped, now: float) -> None:
        self._finish(lane, entries, mapped, *await self._answers.take_mapped(mapped.events, now, votes=True))

    def _finish(self, lane: Lane, entries: list[Entry], mapped: Mapped, refused: Refused, unwanted: int) -> None:
        # A pipeline may well tell of an item more than once.
        others = {e.entry[0]: (e.entry, why) for e, why in refused if not (lane.is_source and why is ENROLLED)}
        rejected = others | {entry[0]: (entry, why) for entry, why in mapped.refused}
        for entry, refusal in rejected.values():
            self._out.reject(lane.stream, entry, refusal, foreign=lane.is_source)
        unreadable = sum(why.reason in (Reason.MALFORMED, Reason.OVERSIZED) for _, why in rejected.values())
        lane.applied(entries, mapped.ignored + unwanted, unreadable, self._out.commit)
