"""The triangular walk (Lee and Valiant, Algorithms 1 and 2).

Stop with value 0 as soon as 2k ≤ n. A walk that reaches the last row survived with chance (2k − n)/n, by
the ballot theorem, so paying about the inverse of that makes a positive item worth 1 on average.
"""

from functools import lru_cache

import numpy as np

from streamest.rules.analysis import filter_length
from streamest.rules.goal import Goal
from streamest.rules.table import Rule
from streamest.rules.values import best_values

PUBLISHED_DEPTH = 15
PUBLISHED_NOISE = 0.2
# The paper's values for 8 to 15 yes votes of 15.
_PUBLISHED = (0.0, 6.913, 5.032, 2.101, 0.636, 1.965, 1.016, 1.009)


@lru_cache(maxsize=64)
def plain_walk(depth: int, noise: float) -> Rule:
    """Returns the walk whose last row pays min(4, n/(2k − n))."""
    votes, yes = np.indices((depth + 1, depth + 1))
    lead = 2 * yes - votes
    stop = ((lead <= 0) | (votes == depth)).astype(float)
    stop[0, 0] = 0.0
    value = np.where((lead > 0) & (votes == depth), np.minimum(4, depth / np.maximum(lead, 1)), 0.0)
    return Rule(stop, value, filter_length(Rule(stop, value, 0), noise))


@lru_cache(maxsize=64)
def published_walk(noise: float) -> Rule:
    plain = plain_walk(PUBLISHED_DEPTH, noise)
    value = np.zeros_like(plain.value)
    value[-1, -len(_PUBLISHED) :] = _PUBLISHED
    return Rule(plain.stop, value, plain.filter_votes)


@lru_cache(maxsize=64)
def optimised_walk(goal: Goal) -> Rule:
    """Returns the walk whose last row's values are chosen for the goal's noise and depth."""
    plain = plain_walk(goal.depth, goal.noise)
    return best_values(plain, goal, (0.0, 8.0), free=plain.value > 0)
