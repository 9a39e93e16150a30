"""A confidence sequence by betting (Waudby-Smith and Ramdas), with the rules' bias inside it.

If at most a share m of the items is clear yes or ambiguous, an item's value averages at most
μ = no_above + m·(1 + above_one − no_above). The wealth Π(1 + λ(value − μ)) is then a non-negative
supermartingale, and so is a mixture of it over bets λ. By Ville's inequality it ever reaches 2/α with
chance at most α/2. Wealth falls as m rises, so the lower bound is where it crosses 2/α. The upper bound is
the same with yes and no swapped.
"""

from collections.abc import Sequence
from math import log, sqrt
from typing import NamedTuple

import numpy as np

from streamest.rules.analysis import Bias
from streamest.rules.bernstein import Floats

# Multiples of the planned bet. The large ones serve early looks and small segments.
_MULTIPLES = np.array([1, 0.35, 0.6, 1.7, 3, 5.5, 10, 20, 40, 100, 300])
FOCUSED = np.log([0.75] + [0.025] * 10)
FLAT = np.log(np.full(11, 1 / 11))
# No single item may cost more than this share of the wealth.
_STAKE = 0.9
_BISECTIONS = 26


class Evidence(NamedTuple):
    """Items that shared one rule and one bet. An unresolved item has `least` < `most`."""

    counts: Floats
    least: Floats
    most: Floats
    value_range: tuple[float, float]
    bias: Bias
    bet: float


class Side:
    """One bound's wealth. For the upper bound, a share m stands for 1 − m."""

    def __init__(self, evidence: Sequence[Evidence], upper: bool) -> None:
        sizes = [len(part.counts) for part in evidence]
        if upper:
            self._values = np.concatenate([1 - part.most for part in evidence])
            rows = [(1 - e.value_range[1], e.bias.yes_below, e.bias.below_zero, e.bet) for e in evidence]
        else:
            self._values = np.concatenate([part.least for part in evidence])
            rows = [(e.value_range[0], e.bias.no_above, e.bias.above_one, e.bet) for e in evidence]
        self._floor, self._if_none, overshoot, bets = np.repeat(np.array(rows), sizes, axis=0).T
        self._slope = 1 + overshoot - self._if_none
        self._bets = _MULTIPLES[:, None] * bets
        self._counts = np.concatenate([part.counts for part in evidence])

    def gains(self, share: float) -> Floats:
        """The log wealth that one item of each cell adds under each bet."""
        mean = self._if_none + share * self._slope
        bets = np.minimum(self._bets, _STAKE / np.maximum(mean - self._floor, 1e-9))
        return np.asarray(np.log1p(bets * (self._values - mean)))

    def bound(self, weights: Floats, needed: float) -> float:
        def rejects(share: float) -> bool:
            return bool(np.logaddexp.reduce(self.gains(share) @ self._counts + weights) >= needed)

        if not rejects(0.0):
            return 0.0
        rejected, kept = 0.0, 1.0
        for _ in range(_BISECTIONS):
            middle = (rejected + kept) / 2
            rejected, kept = (middle, kept) if rejects(middle) else (rejected, middle)
        return rejected


def threshold(confidence: float) -> float:
    return log(2 / (1 - confidence))


def standard_errors(confidence: float) -> float:
    """About how many standard errors the interval reaches to each side when the planned bet was right."""
    return sqrt(2 * (threshold(confidence) - FOCUSED[0]))


def best_bet(variance: float, items: float, confidence: float) -> float:
    """The bet that gives the narrowest interval after `items` items."""
    return standard_errors(confidence) / sqrt(max(variance, 1e-9) * max(items, 1.0))


def interval(evidence: Sequence[Evidence], confidence: float, weights: Floats = FOCUSED) -> tuple[float, float]:
    if not evidence:
        return 0.0, 1.0
    low = Side(evidence, upper=False).bound(weights, threshold(confidence))
    high = 1 - Side(evidence, upper=True).bound(weights, threshold(confidence))
    # The bounds cross only if the data broke an assumption; the span between them is then all we know.
    return min(low, high), max(low, high)
