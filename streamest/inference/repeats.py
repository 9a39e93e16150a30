"""How many different items to expect among draws that are made with replacement."""

from typing import NamedTuple

import numpy as np

from streamest.rules.bernstein import Floats


class Repeats(NamedTuple):
    """Tabulates how many different items to expect in so many draws."""

    draws: Floats
    items: Floats
    # The share of the queue that those leave out.
    unseen: Floats

    @classmethod
    def of(cls, weights: Floats, mass: Floats, length: int) -> "Repeats":
        draws = np.append(0.0, np.geomspace(1, 2 * length, 60))
        # A thousand quantiles of the weights tell as much as all of them.
        order = weights.argsort()
        starts = np.unique(np.ceil(len(order) - np.geomspace(1, len(order), 1000)).astype(np.int64).clip(0))
        alike, total = (np.add.reduceat(part[order], starts) for part in (mass / weights, mass))
        seen = -np.expm1(-np.outer(draws, total / alike / total.sum()))
        return cls(draws, seen @ alike, 1 - seen @ total / total.sum())

    def unseen_after(self, items: float) -> float:
        return max(float(np.interp(items, self.items, self.unseen)), 0.0)

    def items_in(self, draws: float) -> float:
        return float(np.interp(draws, self.draws, self.items))

    def draws_for(self, drawn: float, new: float) -> float:
        """Returns how many more draws, after `drawn`, bring this many new items."""
        return float(np.interp(self.items_in(drawn) + new, self.items, self.draws)) - drawn
