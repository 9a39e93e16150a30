"""Keeps a hash sample of each window's items, with their votes, until the window has settled.

The rules:

1. An item belongs to the window of its first event, which fixes its segment, score and weight.
2. Its votes count until `settle` after that window's end. Votes beyond those that it needs are passed over.
3. Windows settle in their order: when their time is over, or sooner once every kept item has its votes.
4. An item that still lacks votes stays in the sample, as positives are often slower.
5. A pool that has dropped items only estimates how many there were (Horvitz and Thompson).

Nothing here depends on how the events are batched, as long as no window ends or settles within a batch.
"""

from collections.abc import Mapping, Sequence
from heapq import heapify, heappop, heappush
from itertools import islice, takewhile
from math import inf

import numpy as np
from msgspec import Struct

from streamest.study.drawing.order import order_of
from streamest.study.events import REPEAT_VOTER, Event, Reason, Refusal
from streamest.study.gathering import ids
from streamest.study.setup.settings import Settings
from streamest.study.setup.vocabulary import EXPIRED, SKIP
from streamest.study.state.gathered import Cast, GatheredChanges, PoolChanges
from streamest.study.state.ledger import Ledger
from streamest.study.state.pool import Pool

# About this many items are watched for late events, and of each window at most this many of a kind.
_WATCHED, _WATCHED_OF_A_KIND = 40_000, 300
# An id is remembered by its first weight, so one that grows by more than this could soon pass for new.
_HEAVIER = 2.0
# The size of a window that is under way is estimated anew when its cutoff has fallen to this share.
_FALLEN = 0.95

_SETTLED = Refusal(Reason.LATE, "the item's window had settled; see --settle")
_NO_WEIGHT = Refusal(Reason.MALFORMED, "the study is weighted, and the item's first event has no 'weight'")

# Each is an event and its item's key.
Sighted = list[tuple[Event, float]]


class KeptItem(Struct, gc=False):
    window: int
    key: float
    weight: float
    cast: Cast


class Gatherer:
    def __init__(self, settings: Settings, ledger: Ledger) -> None:
        self._settings, self._ledger, self._order = settings, ledger, order_of(settings)
        self._kept: dict[str, KeptItem] = {}
        self._watched: dict[str, float] = {}
        self.changes = GatheredChanges()
        # By window, these are its items as a heap with the highest key on top, and how many lack votes.
        self._heaps: dict[int, list[tuple[float, str]]] = {pool.number: [] for pool in ledger.pools if pool.settling}
        self._lacking = dict.fromkeys(self._heaps, 0)
        self._estimated_at = inf

    def restore(self, kept: dict[str, KeptItem], watched: dict[str, float]) -> None:
        """Takes what the store has: the items of the pools that are settling, and those that are watched."""
        self._kept, self._watched = kept, watched
        for item, own in kept.items():
            self._heaps[own.window].append((-own.key, item))
            self._lacking[own.window] += self._lacks_votes(own.cast.answers)
        for heap in self._heaps.values():
            heapify(heap)

    def _lacks_votes(self, answers: str) -> bool:
        if len(answers) >= self._settings.overlap or answers.endswith(EXPIRED):
            return False
        leading = max(map(answers.count, answers), default=0)
        return not (self._settings.majority_decides and 2 * leading > self._settings.overlap)

    def _settles_at(self, window: int) -> int:
        return (window + 1) * self._settings.window_ms + self._settings.settle_ms

    def next_settling(self) -> float:
        """Times are in milliseconds here."""
        return min(map(self._settles_at, islice(self._heaps, 1)), default=inf)

    def open(self, pool: Pool) -> None:
        pool.settling = True
        self._heaps[pool.number], self._lacking[pool.number], self._estimated_at = [], 0, inf
        ids.forget(pool.number, self._ledger.memory, self._settings, self.changes)
        oldest = pool.number - ids.watched_windows(self._settings)
        # They are in the order of their windows.
        for item in [*takewhile(lambda item: self._watched[item] < oldest, self._watched)]:
            del self._watched[item]

    def close(self, pool: Pool) -> None:
        ids.note_closed(pool, self._ledger.memory)
        self._estimate_size(pool)

    def sighted(self, pool: Pool, events: Sequence[Event]) -> Sighted:
        """Returns the few events that can matter: those of items that are kept or watched, and those within reach."""
        reach, kept, watched = ids.reach_of(pool), self._kept, self._watched
        keyed = zip(events, self._order.keys(pool, events), strict=True)
        return [(e, key) for e, key in keyed if key < reach or reach == inf or e.item in kept or e.item in watched]

    def strangers(self, sighted: Sighted) -> list[str]:
        """Returns the ids that only the store can know."""
        return [*{event.item: None for event, _ in sighted if event.item not in self._kept}]

    def take(self, pool: Pool, sighted: Sighted, marks: Mapping[str, float]) -> list[tuple[Event, Refusal]]:
        """Takes the events of the open pool's time. `marks` are the stored ones of the strangers that have any."""
        oldest = ids.oldest_remembered(pool.number, self._settings)
        known = {item: int(mark) for item, mark in marks.items() if mark >= oldest}
        ceiling, refused = ids.ceiling_of(pool.number, self._ledger.memory, self._settings), []
        for event, key in sighted:
            refusal = None if event.item in self._kept else self._meet(pool, event, key, known, ceiling)
            if own := self._kept.get(event.item):
                refusal = self._add_vote(event, own)
            if refusal:
                refused.append((event, refusal))
        if pool.cutoff is None:
            pool.enrolled = pool.size
        elif sighted:
            self.changes.out_of_reach.append((ids.mark_of(pool.number, ids.reach_of(pool)), pool.number + 1))
            if pool.cutoff < _FALLEN * self._estimated_at:
                self._estimate_size(pool)
        return refused

    def _note_delay(self, longest: dict[int, float], event: Event, window: int) -> None:
        delay = (event.time - (window + 1) * self._settings.window_ms) / 1000
        if delay > longest.get(now := event.time // self._settings.window_ms, self._settings.settle or 0):
            longest[now] = delay

    def _meet(self, pool: Pool, event: Event, key: float, known: dict[str, int], ceiling: float) -> Refusal | None:
        """Takes an event whose item is not kept, and keeps that if it is new and its key low enough."""
        item, memory = event.item, self._ledger.memory
        if (mark := self._watched.get(item)) is not None:
            self._note_delay(memory.latest, event, int(mark))
            if mark % 1 and event.vote not in ("", SKIP):
                self._note_delay(memory.needed, event, int(mark))
                return _SETTLED
        if (window := known.get(item)) is not None:
            if window != pool.number:
                self._note_delay(memory.latest, event, window)
            return None
        if key >= ids.reach_of(pool):
            # Only where no id was ever let go is this surely an item's first event.
            is_first = pool.cutoff is None and ceiling == inf
            return _NO_WEIGHT if is_first and self._settings.weighted and event.weight is None else None
        known[item] = pool.number
        pool.offered += 1
        self.changes.seen[item] = ids.mark_of(pool.number, key)
        if key >= ceiling:
            pool.cutoff = ceiling if pool.cutoff is None else pool.cutoff
        elif pool.could_keep(key):
            self._keep(pool, event, key)
        return None

    def _changes_of(self, window: int) -> PoolChanges:
        if window not in self.changes.pools:
            self.changes.pools[window] = PoolChanges()
        return self.changes.pools[window]

    def _keep(self, pool: Pool, event: Event, key: float) -> None:
        heap, changes = self._heaps[pool.number], self._changes_of(pool.number)
        self._kept[event.item] = KeptItem(pool.number, key, event.weight or 1.0, Cast())
        changes.keys[event.item], changes.items[event.item] = key, event.as_item(self._settings.asks)
        self._lacking[pool.number] += 1
        heappush(heap, (-key, event.item))
        if len(heap) > pool.capacity:
            dropped = self._kept.pop(item := heappop(heap)[1])
            pool.cutoff = dropped.key
            self._lacking[pool.number] -= self._lacks_votes(dropped.cast.answers)
            changes.cast.pop(item, None)
            if changes.keys.pop(item, None) is None:
                changes.removed.append(item)
        pool.size = len(heap)

    def _add_vote(self, event: Event, own: KeptItem) -> Refusal | None:
        if event.weight and event.weight > _HEAVIER * own.weight:
            self._ledger.memory.reweighed = own.window
        cast = own.cast
        if event.vote in ("", SKIP) or not self._lacks_votes(cast.answers):
            return None
        if event.voter and event.voter in cast.voters and not self._settings.repeat_voters:
            return REPEAT_VOTER
        cast.answers += event.vote
        cast.voters += (event.voter,)
        if event.vote_score is not None:
            cast.scores += (event.vote_score,)
        self._changes_of(own.window).cast[event.item] = cast
        self._lacking[own.window] -= not self._lacks_votes(cast.answers)
        return None

    def _estimate_size(self, pool: Pool) -> None:
        # Sorted, so that the sums round alike after a reload.
        weights = np.sort([self._kept[item].weight for _, item in self._heaps[pool.number]])
        self._estimated_at = pool.cutoff or inf
        if len(weights):
            chances = self._order.chances(weights, pool.cutoff)
            stands_for = weights / chances
            pool.enrolled = round(float((1 / chances).sum()))
            pool.weights = float(stands_for.sum()), float(stands_for @ weights)
            pool.size_variance = float((stands_for / stands_for.sum()) ** 2 @ (1 - chances))

    def settle(self, until: int) -> list[Pool]:
        """Settles the windows that are due. Returns those of them that are not to be counted."""
        dropped = []
        for pool in (pool for pool in self._ledger.pools if pool.settling):
            # A window before the first is read only to learn its ids.
            wanted = pool.size and pool.number >= self._ledger.first_window
            if not pool.closed or (wanted and self._lacking[pool.number] and until < self._settles_at(pool.number)):
                break
            pool.settling = False
            del self._lacking[pool.number]
            items = [item for _, item in sorted(self._heaps.pop(pool.number))]
            self._watch(pool, {item: self._kept.pop(item).cast.answers for item in items}, bool(wanted))
            dropped += [] if wanted else [pool]
        return dropped

    def _watch(self, pool: Pool, answers: dict[str, str], is_counted: bool) -> None:
        """Watches a few items of each kind, as those that get late events may well be of a rare one."""
        kinds: dict[tuple[bool, str], list[str]] = {}
        for item, own in answers.items():
            is_needed = is_counted and not self._settings.checks and self._lacks_votes(own)
            kinds.setdefault((is_needed, "" if is_needed else own[:1]), []).append(item)
        most = _WATCHED // ids.watched_windows(self._settings) // max(len(kinds), 1)
        for (is_needed, _), items in kinds.items():
            for item in items[: min(max(most, 1), _WATCHED_OF_A_KIND)]:
                self._watched.pop(item, None)
                self._watched[item] = self.changes.watched[item] = pool.number + is_needed / 2
