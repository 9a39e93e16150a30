"""The one form that every method takes: a table over the states (n votes, k of them yes)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from streamest.rules.bernstein import Floats, binomial, elevate

# Below this a probability is rounding error.
_TINY = 1e-10


@dataclass(frozen=True, eq=False)
class Rule:
    """At state (n, k) a walk stops with probability `stop[n, k]`, and then pays `value[n, k]`.

    The first `filter_votes` votes of a walk are its filter stage, the rest its refine stage.
    """

    stop: Floats
    value: Floats
    filter_votes: int

    @classmethod
    def from_masses(cls, mass: Floats, value: Floats, filter_votes: int) -> "Rule":
        """Returns the rule whose chance of stopping at (n, k), given k yes votes among n, is `mass[n, k]`."""
        stop = np.ones_like(mass)
        reach = np.ones(1)
        for n in range(len(mass) - 1):
            row = np.divide(mass[n, : n + 1], reach, out=np.ones(n + 1), where=reach > 0)
            stop[n, : n + 1] = np.where(row > 1 - _TINY, 1.0, row)
            reach = elevate(reach * (1 - stop[n, : n + 1]))
        return cls(stop, value, filter_votes)

    @classmethod
    def from_fair_coin(cls, chance: Floats, paid: Floats, filter_votes: int) -> "Rule":
        """Returns the table of any one-item procedure, from what that does on an item with p = ½.

        `chance[n, k]` is its chance of ending at (n, k), and `paid[n, k]` that times its mean value
        there. The table has the procedure's mean and cost for every p, and no more variance.
        """
        mass = np.zeros_like(chance)
        for n in range(len(chance)):
            mass[n, : n + 1] = chance[n, : n + 1] / binomial(n, 0.5)
        value = np.divide(paid, chance, out=np.zeros_like(paid), where=chance > 0)
        return cls.from_masses(mass, value, filter_votes)

    @property
    def depth(self) -> int:
        return len(self.stop) - 1

    @cached_property
    def reach(self) -> Floats:
        """Returns the chance of arriving at (n, k), given k yes votes among n."""
        reach = np.zeros_like(self.stop)
        reach[0, 0] = 1.0
        for n in range(self.depth):
            reach[n + 1, : n + 2] = elevate(reach[n, : n + 1] * (1 - self.stop[n, : n + 1]))
        return reach

    @cached_property
    def mass(self) -> Floats:
        """Returns a(n, k), the chance of stopping at (n, k), given k yes votes among n."""
        return self.reach * self.stop

    @cached_property
    def longest(self) -> NDArray[np.int64]:
        """Returns the most votes that a walk can still need after it has gone on from (n, k)."""
        longest = np.zeros(self.stop.shape, dtype=np.int64)
        for n in reversed(range(self.depth)):
            after = np.where(self.stop[n + 1, : n + 2] < 1, longest[n + 1, : n + 2], 0)
            longest[n, : n + 1] = 1 + np.maximum(after[:-1], after[1:])
        return longest

    @cached_property
    def value_range(self) -> tuple[float, float]:
        paid = self.value[self.mass > 0]
        return float(paid.min()), float(paid.max())

    def mirrored(self) -> "Rule":
        """Returns the same rule with yes and no swapped."""
        stop, value = np.ones_like(self.stop), np.zeros_like(self.value)
        for n in range(self.depth + 1):
            stop[n, : n + 1] = self.stop[n, n::-1]
            value[n, : n + 1] = 1 - self.value[n, n::-1]
        return Rule(stop, value, self.filter_votes)
