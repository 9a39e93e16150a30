"""Bets on a ratio of two shares, such as recall: of the items whose label is yes, the share that are hits.

The ratio is m where y·(hit − m) averages 0. So a bet λ would multiply wealth by 1 + λ·y·(hit − m) if the label y were
known. On a hit that is `checked`'s bet of λ(1 − m) against a share of 0. On a miss it is one of λm against a share of
1, with yes and no swapped. The upper side swaps hits and misses.
"""

from typing import NamedTuple

import numpy as np

from streamest.inference.checked import Checked, Usual, corrected
from streamest.rules.bernstein import Floats


class _Expected(NamedTuple):
    """Holds the kinds of hits and of misses to expect. The shares of both are of all items."""

    hits: Usual
    misses: Usual

    @property
    def outcomes(self) -> Floats:
        return np.concatenate([self.hits.outcomes, self.misses.mirrored().outcomes])

    def logs(self, bets: Floats, shares: Floats) -> Floats:
        on_hits = self.hits.logs(bets * (1 - shares), 0 * shares)
        return np.concatenate([on_hits, self.misses.mirrored().logs(bets * shares, 1 + 0 * shares)], -1)

    def variance(self, shares: Floats) -> Floats:
        hits, misses = (float(usual.share @ usual.yes + usual.variance(np.zeros(1))[0]) for usual in self)
        return hits * (1 - shares) ** 2 + misses * shares**2


class Ratio(NamedTuple):
    """The outcomes of the hits, and then those of the misses."""

    hits: Checked
    misses: Checked

    def _expected(self, upper: bool) -> _Expected:
        return _Expected(*(part.usual for part in (self[::-1] if upper else self)))

    def variance(self, shares: Floats, upper: bool) -> Floats:
        return self._expected(upper).variance(shares)

    def tempered(self, shares: Floats, bets: Floats, upper: bool) -> Floats:
        return corrected(self._expected(upper), bets, shares)

    def gains(self, shares: Floats, bets: Floats, upper: bool) -> Floats:
        def on(part: Checked, miss: bool) -> Floats:
            against = np.full_like(shares, 1.0 if miss else 0.0)
            return part.gains(against, bets * (shares if miss else 1 - shares), miss)

        return np.concatenate([on(self.hits, upper), on(self.misses, not upper)], axis=-1)
