"""Bets on the items that have no label yet, which is sampling without replacement.

If yes makes up S of the queue and U has no label, then at a share m those unlabeled items hold (m − S)/U. The source is
Waudby-Smith and Ramdas, "Confidence sequences for sampling without replacement".
"""

from math import log
from typing import NamedTuple

import numpy as np

from streamest.inference.game import Payoffs
from streamest.rules.bernstein import Floats

# A study that will label everything still aims as if this share of what is unlabeled were to stay so.
_LEFT = 0.02


class Certain(NamedTuple):
    """Holds the shares of a queue or segment that are known to be yes and no, and how many items were asked about."""

    yes: float = 0.0
    no: float = 0.0
    asked: int = 0

    @property
    def unlabeled(self) -> float:
        return max(1 - self.yes - self.no, 1e-12)

    def rest(self, shares: Floats, upper: bool = False) -> Floats:
        """Returns the share among the unlabeled items, at each share of the whole.

        Past 0 or 1 that share is impossible, and any bet will do.
        """
        return np.clip((shares - (self.no if upper else self.yes)) / self.unlabeled, 1e-9, 1.0)

    def shrinkage(self, at_the_end: float) -> float:
        """Returns the factor by which the unlabeled part will yet shrink."""
        return min(max(self.unlabeled / max(at_the_end, 1e-12), 1 + 1e-6), 1 / _LEFT)

    def worth_of_a_draw(self, at_the_end: float) -> float:
        """Returns what a draw to come is worth, in items that are unlabeled now.

        Ever more draws have a label already, and each of the others tells ever more.
        """
        factor = self.shrinkage(at_the_end)
        return self.unlabeled * (factor - 1) / log(factor)


class Remaining(NamedTuple):
    payoffs: Payoffs
    certain: Certain

    def variance(self, shares: Floats, upper: bool) -> Floats:
        return self.payoffs.variance(self.certain.rest(shares, upper), upper)

    def tempered(self, shares: Floats, bets: Floats, upper: bool) -> Floats:
        return self.payoffs.tempered(self.certain.rest(shares, upper), bets, upper)

    def gains(self, shares: Floats, bets: Floats, upper: bool) -> Floats:
        return self.payoffs.gains(self.certain.rest(shares, upper), bets, upper)
