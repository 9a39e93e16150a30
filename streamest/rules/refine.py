"""A filter followed by refined sampling (Lee and Valiant, Algorithms 3 and 4).

The filter is a triangular walk of d votes. A survivor gets m fresh votes, m a power of two drawn with
chance ∝ m^−1.5, and pays (f(k/m) − the mean of f over half of those votes) / that chance. The expectations
telescope to E f(k/M) at the deepest level M, and f is 1/P(survive) on positive items and 0 on negative ones.
"""

from collections.abc import Callable
from functools import lru_cache
from math import comb

import numpy as np

from streamest.rules.bernstein import Floats, binomial, elevate
from streamest.rules.table import Rule


def _survivors(filter_votes: int) -> Floats:
    """Returns the chance of passing the filter, given k yes votes in it. As in the filter, a tie fails."""
    if filter_votes == 0:
        return np.ones(1)
    return np.maximum(0.0, 2 * np.arange(filter_votes + 1) / filter_votes - 1)


def survival(filter_votes: int, rates: Floats) -> Floats:
    return binomial(filter_votes, rates) @ _survivors(filter_votes)


def target(filter_votes: int, rates: Floats) -> Floats:
    """Returns f_d: 0 up to ¼, 1/P(survive) from ¾, and between them the cubic that joins both smoothly."""
    before, at, after = 1 / survival(filter_votes, np.array([0.75 - 1e-5, 0.75, 0.75 + 1e-5]))
    slope = (after - before) / 2e-5
    t = np.clip(2 * rates - 0.5, 0, 1)
    between = at * t**2 * (3 - 2 * t) + slope / 2 * t**2 * (t - 1)
    return np.where(rates >= 0.75, 1 / survival(filter_votes, np.maximum(rates, 0.75)), between)


def refined_levels(f: Callable[[Floats], Floats], most_votes: int) -> list[tuple[int, float, Floats]]:
    """Cuts Algorithm 3 at `most_votes`, and returns each level's votes, renormalised chance and values."""
    sizes = [2**i for i in range(most_votes.bit_length())]
    total = sum(size**-1.5 for size in sizes)
    levels = []
    for size in sizes:
        halves = np.zeros(2) if size == 1 else f(np.linspace(0, 1, size // 2 + 1))
        # Raising the degree averages over the ways to pick half of the votes.
        while len(halves) <= size:
            halves = elevate(halves)
        chance = size**-1.5 / total
        levels.append((size, chance, (f(np.linspace(0, 1, size + 1)) - halves) / chance))
    return levels


def filter_votes_for(prevalence: float, noise: float, cap: int) -> int:
    """Returns the shortest filter that lets through no more negatives than there are positives, if there is room."""
    deepest = 2 ** (max(1, 2 * cap // 3).bit_length() - 1)
    fits = (d for d in range(cap - deepest) if survival(d, np.array([noise]))[0] <= prevalence)
    return next(fits, cap - deepest)


@lru_cache(maxsize=64)
def filter_refine(filter_votes: int, cap: int) -> Rule:
    levels = refined_levels(lambda rates: target(filter_votes, rates), cap - filter_votes)
    depth = filter_votes + levels[-1][0]
    chance, paid = np.zeros((depth + 1, depth + 1)), np.zeros((depth + 1, depth + 1))
    if filter_votes:
        chance[1, 0] = 0.5
    for n in range(2, filter_votes + 1, 2):
        # After a first yes, the filter can only end on a tie, reached from a lead of one.
        chance[n, n // 2] = comb(n - 1, n // 2) / (n - 1) / 2**n
    passed = _survivors(filter_votes) * binomial(filter_votes, 0.5)
    for size, share, values in levels:
        n = filter_votes + size
        chance[n, : n + 1] += share * np.convolve(passed, binomial(size, 0.5))
        paid[n, : n + 1] += share * np.convolve(passed, binomial(size, 0.5) * values)
    return Rule.from_fair_coin(chance, paid, filter_votes)
