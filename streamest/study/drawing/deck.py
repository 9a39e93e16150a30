"""The draws from a closed pool whose items have scores or weights, in their order.

Without weights the draws are the pool's items. With weights, each item has a Poisson process whose rate is its
weight, and the draws are the arrivals of all of them. So they are independent, each in proportion to weight.
That is probability-proportional-to-size sampling with replacement, and its mean is Hansen and Hurwitz's estimator.
The pool keeps only first arrivals, as its keys. Later ones are made here, from the seed and the keys, so a deck
need not be stored: dealing it again, at any length, gives the same draws.
"""

from array import array
from collections.abc import Callable, Iterable, Sequence
from hashlib import blake2b
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamest.inference.bands import BANDS, NO_SCORE, bands_of
from streamest.inference.repeats import Repeats
from streamest.inference.tilt import Mix
from streamest.rules.bernstein import Floats
from streamest.study.state.ledger import BandSize

# A draw's segment and band are one letter, counted from this one.
_FIRST_KIND = ord("0")


class Names:
    """Ids in one buffer, which takes a quarter of a list's memory."""

    def __init__(self) -> None:
        self._text, self._ends = bytearray(), array("q", [0])

    def extend(self, names: Iterable[bytes]) -> None:
        for name in names:
            self._text += name
            self._ends.append(len(self._text))

    def at(self, rank: int) -> str:
        return self._text[self._ends[rank] : self._ends[rank + 1]].decode()


class Kept(NamedTuple):
    """A pool's items in its order. A missing score is NaN."""

    name: Callable[[int], str]
    keys: Floats
    scores: Floats | None = None
    weights: Floats | None = None
    # This is empty if no item has a segment.
    segments: Sequence[str] = ()


def kind_of(letter: str) -> tuple[int, int]:
    """Returns the segment and the band that a draw's letter stands for."""
    return divmod(ord(letter) - _FIRST_KIND, BANDS)


def uniforms(salt: str, count: int) -> Floats:
    """Returns numbers in [0, 1) by SplitMix64, since NumPy's generators may change from release to release."""
    start = np.uint64(int.from_bytes(blake2b(salt.encode(), digest_size=8).digest()))
    mixed = start + np.arange(1, count + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        mixed = (mixed ^ (mixed >> np.uint64(shift))) * np.uint64(factor)
    return np.asarray(((mixed ^ (mixed >> np.uint64(31))) >> np.uint64(11)) / 2.0**53)


def salt_of(kept: Kept) -> str:
    """Returns a hash of the pool's keys, which follow from the ids and weights.

    Studies share the default seed, and must not share their luck.
    """
    return ":" + blake2b(kept.keys.astype("<f8").tobytes(), digest_size=8).hexdigest()


def coins(luck: str, count: int) -> Floats:
    """Returns a coin for each draw that is kept. A draw is passed over unless its coin is below its band's chance."""
    return uniforms(f"pass:{luck}", count)


def _with_repeats(keys: Floats, weights: Floats, length: int, salt: str) -> tuple[NDArray[np.int32], NDArray[np.bool_]]:
    """Returns each draw's rank in the pool, and whether it is a repeat.

    Repeats come at the rate of all that have arrived.
    """
    rates = np.cumsum(weights)
    expected = np.append(0.0, np.cumsum(rates[:-1] * np.diff(keys)))
    after = expected.searchsorted(np.cumsum(-np.log1p(-uniforms(f"gap:{salt}", length))), "right") - 1
    which = np.minimum(rates.searchsorted(uniforms(f"repeat:{salt}", length) * rates[after], "right"), after)
    places = np.arange(length) + after + 1
    ranks, again = np.empty(length, np.int32), np.zeros(length, bool)
    again[places[places < length]] = True
    ranks[again] = which[places < length]
    ranks[~again] = np.arange(length - again.sum())
    return ranks, again


class Deck:
    def __init__(self, kept: Kept, length: int, cutoff: float | None, luck: str, segment: Callable[[str], int]) -> None:
        self.name = kept.name
        size = len(kept.keys)
        self.ranks, self.again = np.arange(size, dtype=np.int32), np.zeros(size, bool)
        mass = np.ones(size)
        self.repeats: Repeats | None = None
        if kept.weights is not None:
            self.ranks, self.again = _with_repeats(kept.keys, kept.weights, length, luck)
            # A kept item also stands for those of its weight that were dropped.
            mass = kept.weights if cutoff is None else kept.weights / -np.expm1(-kept.weights * cutoff)
            self.repeats = Repeats.of(kept.weights, mass, length)
        self.weights = kept.weights
        self.shares = mass / mass.sum()
        self.heaviest = float(self.shares.max())
        bands = np.zeros(size, np.uint8)
        self.sizes: list[BandSize] = []
        if kept.scores is not None:
            bands = bands_of(kept.scores, mass)
            for band, share in enumerate((np.bincount(bands, mass, BANDS) / mass.sum()).tolist()):
                own = kept.scores[bands == band] if band != NO_SCORE else np.empty(0)
                self.sizes.append(BandSize(share, float(own.min()), float(own.max())) if len(own) else BandSize(share))
        numbers = {name: segment(name) if name else 0 for name in dict.fromkeys(kept.segments)}
        segments = np.array([numbers[name] for name in kept.segments], np.uint8) if any(numbers) else 0 * bands
        self.segment_sizes = {n: size for n, size in enumerate(np.bincount(segments, self.shares).tolist()) if size}
        self.length = len(self.ranks)
        self.bands, self.segments = bands[self.ranks], segments[self.ranks]
        self.mix = Mix(segments, bands, mass, kept.weights, length)

    def kinds(self, places: NDArray[np.int32]) -> str:
        """Returns the letters of the draws at these places."""
        kinds = _FIRST_KIND + self.segments[places].astype("<u2") * BANDS + self.bands[places]
        return str(kinds.astype("<u2").tobytes(), "utf-16-le")
