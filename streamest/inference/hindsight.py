"""The bounds of all items at once, by a mixture of fixed bets, for a game whose bounds have crossed or gone stale.

They replace a game's own only once those have missed, and otherwise just widen them, so they can do it no harm. They do
not depend on the order of the items within a phase, and hold by themselves with about the same confidence.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from streamest.inference.game import Bounds, Payoffs, log_winning_wealth
from streamest.inference.outlook import bisected
from streamest.rules.bernstein import Floats

_MULTIPLES, _PARTS = np.array([[0.5], [1.0], [2.0], [4.0]]), np.log([[0.1], [0.7], [0.1], [0.1]])


# Each phase has its payoffs, and its items by outcome.
Phases = Sequence[tuple[Payoffs, Floats]]


def rejects(phases: Phases, confidence: float, upper: bool, shares: Floats) -> NDArray[np.bool_]:
    """Returns whether one side's bets win against each of these shares."""
    winning = log_winning_wealth(confidence)
    precisions = [1 / payoffs.variance(shares, upper) for payoffs, _ in phases]
    in_all = sum(precision * counts.sum() for precision, (_, counts) in zip(precisions, phases, strict=True))
    wealth = _PARTS + np.zeros(len(shares))
    for precision, (payoffs, counts) in zip(precisions, phases, strict=True):
        if len(counts):
            bets = _MULTIPLES * precision * np.sqrt(2 * winning / np.maximum(in_all, 1e-9))
            wealth += payoffs.gains(shares, payoffs.tempered(shares, bets, upper), upper) @ counts
    return np.asarray(np.logaddexp.reduce(wealth) >= winning)


def hindsight(phases: Phases, confidence: float) -> Bounds:
    low = bisected(partial(rejects, phases, confidence, False))
    high = 1 - bisected(partial(rejects, phases, confidence, True))
    return Bounds(min(low, high), max(low, high))
