"""Spreads the labels over the segments, by passing over draws of the large ones.

A draw is kept with its segment's chance. A segment's own draws are then as fair as before. For the whole, a bet on a
draw is multiplied by its weight, which is in proportion to one over that chance. So wealth is multiplied by
1 + λw(y − m), and w(y − m) averages 0 at the true share, whatever the chances are. This is importance sampling.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamest.inference.bands import BANDS
from streamest.inference.checked import chance_at, chance_level
from streamest.inference.game import Payoffs
from streamest.inference.repeats import Repeats
from streamest.rules.bernstein import Floats

# This part of the labels goes to the segments evenly, and the rest by their sizes.
_EVENLY = 0.5
# Segments that are decided share this many labels for each of the others', which keeps the whole's weights bounded.
_FOR_THE_DECIDED = 0.1


@dataclass(frozen=True)
class Tilt:
    # By segment, these are its share of the queue, and the level of the chance that a draw of it is kept.
    sizes: tuple[float, ...]
    chances: tuple[int, ...]

    @cached_property
    def kept(self) -> float:
        """Returns the share of the draws that are kept."""
        return sum(size * chance_at(level) for size, level in zip(self.sizes, self.chances, strict=True))

    def weight(self, chance: int) -> float:
        """Returns the weight of a draw that had a chance of this level. Weights average 1."""
        return self.kept / chance_at(chance)

    def share(self, segment: int) -> float:
        """Returns a segment's share of the draws that are kept."""
        return self.sizes[segment] / self.weight(self.chances[segment])

    @cached_property
    def design_effect(self) -> float:
        """Returns how many of the kept draws tell as much of the whole as one plain draw, by Kish's formula."""
        return sum(size * self.weight(level) for size, level in zip(self.sizes, self.chances, strict=True))


class Mix(NamedTuple):
    """What a deck is made of. Each array is by item."""

    segments: NDArray[np.uint8]
    bands: NDArray[np.uint8]
    mass: Floats
    weights: Floats | None
    length: int

    @property
    def sizes(self) -> Floats:
        return np.asarray(np.bincount(self.segments, self.mass) / self.mass.sum())

    def _chances(self, tilt: Tilt) -> Floats:
        return np.array([*map(chance_at, tilt.chances)])[self.segments]

    def band_sizes(self, tilt: Tilt) -> tuple[float, ...]:
        mass = np.bincount(self.bands, self.mass * self._chances(tilt), BANDS)
        return tuple((mass / mass.sum()).tolist())

    def repeats(self, tilt: Tilt) -> Repeats | None:
        chances = self._chances(tilt)
        return None if self.weights is None else Repeats.of(self.weights * chances, self.mass * chances, self.length)


def wanted_chances(sizes: Floats, decided: Collection[int] = ()) -> Floats:
    """Returns the chances that give each undecided segment its part of the labels. The highest is 1."""
    undecided = np.array([size > 0 and segment not in decided for segment, size in enumerate(sizes)])
    wanted = np.zeros(len(sizes))
    own = sizes[undecided]
    wanted[undecided] = (1 - _EVENLY) / own.sum() + _EVENLY / len(own) / own
    return np.asarray(wanted / wanted.max())


def tilt_of(sizes: Floats, wanted: Floats, least: float) -> Tilt:
    """Raises the wanted chances alike, each up to 1, until at least this share of the draws is kept.

    A segment with no wanted chance is decided, and is not raised to use up the labels.
    """
    factors = np.sort(1 / wanted[wanted > 0])
    kept = np.minimum(np.outer(factors, wanted), 1) @ sizes
    chances = np.minimum(np.interp(least, kept, factors) * wanted, 1)
    if decided := sizes[wanted == 0].sum():
        chances[wanted == 0] = min(_FOR_THE_DECIDED * (chances @ sizes) / decided, chances[wanted > 0].min())
    levels = (chance_level(chance) if size else 0 for chance, size in zip(chances, sizes, strict=True))
    return Tilt(tuple(sizes.tolist()), tuple(levels))


class Tilted(NamedTuple):
    """Gives the payoffs of bets on the whole. The outcomes come in parts, each of draws with one level of chance."""

    tilt: Tilt
    # These have no outcomes, and only size the bets.
    plain: Payoffs
    parts: Sequence[tuple[int, Payoffs]] = ()

    def variance(self, shares: Floats, upper: bool) -> Floats:
        return self.plain.variance(shares, upper) * self.tilt.design_effect

    def tempered(self, shares: Floats, bets: Floats, upper: bool) -> Floats:
        """Tempers the bet on the heaviest draw, so that none can ruin."""
        heaviest = self.tilt.weight(max(self.tilt.chances))
        return self.plain.tempered(shares, bets * heaviest, upper) / heaviest

    def gains(self, shares: Floats, bets: Floats, upper: bool) -> Floats:
        gains = [part.gains(shares, bets * self.tilt.weight(chance), upper) for chance, part in self.parts]
        return np.concatenate(gains or [np.zeros((*bets.shape, 0))], axis=-1)
