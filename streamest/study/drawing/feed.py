"""Hands a sample its next item, from the pool as it stands or from a deck."""

from collections import deque
from collections.abc import Iterable
from enum import Enum, auto

import numpy as np

from streamest.inference.checked import chance_at
from streamest.inference.repeats import Repeats
from streamest.inference.tilt import Mix
from streamest.study.drawing.deck import Deck, Kept, coins, salt_of, uniforms
from streamest.study.drawing.order import order_of
from streamest.study.setup.settings import Settings
from streamest.study.state.ledger import SampleLedger
from streamest.study.state.phases import Phase
from streamest.study.state.walks import Step, Walk

# Draws that need no answer could go on for long, so a deck takes a break after this many.
_AT_ONCE = 1000
_HELD = Step.HELD


class Need(Enum):
    # The feed needs the next items of the pool.
    ITEMS = auto()
    # It needs all of the pool, to deal a deck.
    POOL = auto()
    # An observer needs the votes that its pool has gathered.
    VOTES = auto()
    # The next phase must be planned.
    PHASE = auto()
    # Only another call of `admit` is needed.
    BREAK = auto()


class Feed:
    """Hands out each item of the pool once, and has it fetched as it is needed."""

    def __init__(self, settings: Settings, ledger: SampleLedger) -> None:
        self._settings, self._ledger = settings, ledger
        self._queue: deque[tuple[str, str]] = deque()

    @property
    def left(self) -> int:
        """Returns how many draws are left."""
        return self._ledger.pool.size - self._ledger.admitted

    @property
    def dealt(self) -> bool:
        """Returns whether the feed knows enough of the pool for a phase to be planned."""
        return True

    @property
    def repeats(self) -> Repeats | None:
        return None

    @property
    def mix(self) -> Mix | None:
        """Returns what the pool is made of, if the labels are to be spread over its segments."""
        return None

    def short_of(self, items: int) -> int | None:
        """Returns the rank to fetch from, if fewer than this many items are at hand and the pool has more."""
        fetched = self._ledger.admitted + len(self._queue)
        return fetched if len(self._queue) < items and fetched < self._ledger.pool.size else None

    def supply(self, items: Iterable[tuple[str, str]]) -> None:
        self._queue.extend(items)
        self._ledger.choose_segments((segment for _, segment in self._queue), self._settings.segments)

    def deal(self, kept: Kept) -> None:
        """Takes all of the pool. This may take seconds, so call it off the event loop."""

    def next(self, phase: Phase, number: int) -> Walk | Need | None:
        """Returns a new walk under the phase with this number, or what is needed first.

        None means that the rest of the deck was passed over.
        """
        if not self._queue:
            return Need.ITEMS
        ledger = self._ledger
        item, segment = self._queue.popleft()
        return Walk(ledger.first + ledger.admitted, _HELD, "", item, number, ledger.segment(segment) if segment else 0)


class _FromDeck(Feed):
    """Passes over each draw with its band's chance. Those passed over go with the walk that follows them.

    Before that, a tilt keeps each draw with its segment's chance. The others are only counted.
    """

    def __init__(self, settings: Settings, ledger: SampleLedger) -> None:
        super().__init__(settings, ledger)
        self._length = order_of(settings).draws
        self._deck: Deck | None = None
        # These are the places and the letters of the draws that this phase keeps, and how many were drawn before them.
        self._phase, self._kept, self._kinds, self._before = -1, np.empty(0, np.int32), "", 0
        # This says which of those it takes; and for the next few, the rest of what a walk needs.
        self._taken = np.empty(0, np.int32)
        self._ready: deque[tuple[int, int, int, int, int, bool, float, float]] = deque()

    @property
    def left(self) -> int:
        ledger = self._ledger
        length = self._length(ledger.pool)
        return 0 if length == ledger.passed_to_end else length - ledger.dealt

    @property
    def dealt(self) -> bool:
        return self._deck is not None and self._deck.length == self._length(self._ledger.pool)

    @property
    def repeats(self) -> Repeats | None:
        return self._deck.repeats if self._deck and self._settings.reuses_answers else None

    @property
    def mix(self) -> Mix | None:
        return self._deck.mix if self._deck and self._settings.spread else None

    def short_of(self, items: int) -> int | None:
        return None

    def deal(self, kept: Kept) -> None:
        ledger, pool = self._ledger, self._ledger.pool
        if not ledger.drawn:
            ledger.salt = salt_of(kept)
        ledger.choose_segments(kept.segments, self._settings.segments)
        if self._settings.finite and kept.weights is None:
            kept = kept._replace(weights=np.ones(len(kept.keys)))
        deck = Deck(kept, self._length(pool), pool.cutoff, ledger.luck(self._settings.seed), ledger.segment)
        self._deck, self._phase = deck, -1
        ledger.bands, ledger.heaviest = deck.sizes, deck.heaviest
        # A census must see every label, so a sample that began without one stays so.
        if self._settings.reuses_answers and pool.cutoff is None and not ledger.drawn:
            ledger.sizes |= deck.segment_sizes

    def _choose(self, deck: Deck, phase: Phase) -> None:
        ledger, luck = self._ledger, self._ledger.luck(self._settings.seed)
        kept = np.arange(ledger.dealt, deck.length, dtype=np.int32)
        if phase.tilt:
            chances = np.array([*map(chance_at, phase.tilt.chances)])
            kept = kept[uniforms(f"keep:{luck}", deck.length)[kept] < chances[deck.segments[kept]]]
        chances = np.array([chance_at(band.chance) for band in phase.bands] or [1.0])
        taken = coins(luck, ledger.drawn + len(kept))[ledger.drawn :] < chances[deck.bands[kept]]
        self._kept, self._kinds, self._before = kept, deck.kinds(kept), ledger.drawn
        self._taken = np.flatnonzero(taken).astype(np.int32)
        self._ready.clear()

    def next(self, phase: Phase, number: int) -> Walk | Need | None:
        ledger, deck = self._ledger, self._deck
        if deck is None or (not self._ready and not self.dealt):
            return Need.POOL
        if number != self._phase:
            self._phase = number
            self._choose(deck, phase)
        if not self._ready:
            turns, self._taken = self._taken[:_AT_ONCE], self._taken[_AT_ONCE:]
            if not len(places := self._kept[turns]):
                ledger.passed_to_end = deck.length
                return None
            columns = turns, places, *(column[places] for column in (deck.ranks, deck.segments, deck.bands, deck.again))
            shares = deck.shares[deck.ranks[places]] if ledger.sizes else np.zeros(len(places))
            weights = np.zeros(len(places))
            if deck.weights is not None and self._settings.weighted and self._settings.window:
                weights = deck.weights[deck.ranks[places]]
            self._ready.extend(zip(*(column.tolist() for column in (*columns, shares, weights)), strict=True))
            return Need.BREAK
        turn, place, rank, segment, band, again, share, weight = self._ready.popleft()
        index, passed = ledger.first + ledger.admitted, self._kinds[ledger.drawn - self._before : turn]
        ledger.passed += len(passed)
        ledger.thinned = place - ledger.drawn
        return Walk(
            index,
            _HELD,
            "",
            deck.name(rank),
            number,
            segment,
            band=band,
            passed=passed,
            again=again,
            share=share,
            weight=weight,
        )


def feed_of(settings: Settings, ledger: SampleLedger) -> Feed:
    if settings.scored or settings.weighted or settings.finite or settings.spread:
        return _FromDeck(settings, ledger)
    return Feed(settings, ledger)
