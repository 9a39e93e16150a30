"""Where the bets are aimed, and how long they stand. A wrong aim costs width, and never validity."""

from dataclasses import dataclass
from math import inf
from statistics import NormalDist

import numpy as np

from streamest.inference.game import Payoffs, log_winning_wealth

# A stretch is this share of the items to come, within these shares of all items.
_OF_THE_REST, _LEAST, _MOST = 0.07, 0.001, 0.03
# At first the slots are coarse, so stretches start this short and at most double the count.
_FIRST = 8
_EAGER_FIRST, _EAGER = 3, 0.08
# A study that ends at a wanted width aims a little past its likely end, and never closer than this share
# of its count: bets that have gone all in leave little for the votes that are still needed.
# Labels that are bought at random come in lumps, and need more room.
_MARGIN, _NEAREST, _NEAREST_OF_LABELS = 0.45, 0.12, 0.25


@dataclass(frozen=True)
class Aim:
    """Where a sample was expected to end when a phase opened: at these counted votes or items."""

    votes: float
    items: float | None = None
    # The end may well come long before that.
    open_ended: bool = False
    # The sample goes on to this many items even without votes.
    least_items: float = 0.0
    # The budget of checks, if there is one.
    checks: int = 0
    # Where labels are reused, this share of the queue will have none.
    unlabeled: float = 1.0
    # Whether every item is checked, though it has votes or a score.
    checks_all: bool = False

    def to_come(self, votes: float, items: float, votes_per_item: float) -> float:
        """Returns how many items are still to come, once this many items have had this many votes."""
        by_votes = max((self.votes - votes) / max(votes_per_item, 1e-9), self.least_items - items)
        return min(by_votes, (self.items or inf) - items)


def stretch_length(counted: float, to_come: float, fineness: float = 1.0, eager: bool = False) -> int:
    """Returns the next stretch's items.

    An `eager` study may end at any time, so its bets follow the items more closely.
    """
    total = counted + to_come
    length = min(max(_OF_THE_REST * to_come, _LEAST * total), _MOST * total) / fineness
    longest = max(_EAGER_FIRST, _EAGER * counted) if eager else max(_FIRST, counted)
    return max(1, int(min(length, longest)))


def until_narrow(
    payoffs: Payoffs, sparseness: float, share: float, counted: float, half_width: float, confidence: float
) -> float:
    """Returns the items to come before the interval around `share` reaches `half_width` to each side."""
    low, high = np.clip([[share - half_width], [share + half_width]], 0, 1)
    deviation = float(np.sqrt(payoffs.variance(low, False)[0]) + np.sqrt(payoffs.variance(1 - high, True)[0])) / 2
    reach = NormalDist().inv_cdf((1 + confidence) / 2) + _MARGIN
    # However sure the forecasts, only labels can rule out a rare class that they miss.
    fewest = (log_winning_wealth(confidence) + 1) * sparseness / (2 * half_width)
    nearest = _NEAREST_OF_LABELS if sparseness else _NEAREST
    return max(max((reach * deviation / half_width) ** 2, fewest) - counted, nearest * counted)
