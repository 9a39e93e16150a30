"""Drives an observer with windows in memory, as the worker does through Redis."""

from bisect import bisect_left
from operator import attrgetter

from streamest.study.events import Event
from tests.support.memory import Bench

_time = attrgetter("time")


def event(seconds, item, vote="", voter="", **details):
    return Event("test", (b"%d-0" % round(1000 * seconds), None), item, vote=vote, voter=voter, **details)


class Observed(Bench):
    def __init__(self, expert=None, batch=1000, **options):
        """The `expert` gives an item's letter, as soon as it is asked."""
        super().__init__(observe=True, **options)
        self._expert, self._batch, self._order = expert, batch, None
        self.seen, self.refused, self._out_of_reach = {}, [], []

    def feed(self, events):
        """Takes events in any order, and lets time pass up to the last."""
        events, pools, start = sorted(events, key=_time), self.study.pools, 0
        while start < len(events):
            self.pass_to(events[start].time / 1000)
            pool = pools.pool_at(events[start].time)
            self._settle()
            end = min(bisect_left(events, round(1000 * pools.next_closing()), start, key=_time), start + self._batch)
            sighted = pools.gatherer.sighted(pool, events[start:end])
            marks = {item: self.seen[item] for item in pools.gatherer.strangers(sighted) if item in self.seen}
            self.refused += pools.gatherer.take(pool, sighted, marks)
            self._settle()
            start = end
        return self

    def pass_to(self, seconds):
        self.now = seconds
        self.tick()
        while self.open_checks and self._expert:
            request, item = self.open_checks.popleft()
            self.verdict(item, self._expert(item), request)
            if not self.open_checks:
                self.tick()
        return self

    def _store(self, changes):
        gathered = changes.gathered
        for number, own in gathered.pools.items():
            kept = self.pools.setdefault(number, {})
            kept |= own.keys
            for item in own.removed:
                del kept[item]
            self.segments |= {item: own.items[item].segment for item in own.keys}
            self.marks |= {item: (own.items[item].score, own.items[item].weight) for item in own.keys}
            self.cast.setdefault(number, {}).update(own.cast)
        self.seen |= gathered.seen
        # Within a window, an id that is out of reach is never looked up, so it can be forgotten late.
        self._out_of_reach += gathered.out_of_reach
        if gathered.forget_before is not None:
            reaches = {int(lowest): lowest for lowest, _ in self._out_of_reach}
            self.seen = {
                item: mark
                for item, mark in self.seen.items()
                if gathered.forget_before <= mark < reaches.get(int(mark), mark + 1)
            }
            self._out_of_reach = []
