"""Virtual flips: where noise is above ¼, the paper's rules run on majorities of several votes."""

from functools import lru_cache

import numpy as np

from streamest.rules.bernstein import binomial
from streamest.rules.table import Rule


def flip_noise(noise: float, size: int) -> float:
    """Returns the noise of a majority of `size` votes."""
    return float(binomial(size, noise)[size // 2 + 1 :].sum())


def flip_size(noise: float, most: int) -> int | None:
    """Returns the fewest votes whose majority has noise of at most ¼, if `most` votes are enough."""
    return next((size for size in range(1, most + 1, 2) if flip_noise(noise, size) <= 0.25), None)


@lru_cache(maxsize=64)
def on_virtual_flips(rule: Rule, size: int) -> Rule:
    """Returns the table over real votes that does what `rule` does over majorities of `size` votes."""
    if size == 1:
        return rule
    yes_flip = 2 * binomial(size, 0.5) * (np.arange(size + 1) > size // 2)
    depth = rule.depth * size
    chance, paid = np.zeros((depth + 1, depth + 1)), np.zeros((depth + 1, depth + 1))
    # spreads[k]: how a fair coin's yes votes are distributed, given k yes flips so far.
    spreads = [np.ones(1)]
    for flips in range(1, rule.depth + 1):
        spreads = [np.convolve(spread, yes_flip[::-1]) for spread in spreads] + [np.convolve(spreads[-1], yes_flip)]
        ending = rule.mass[flips, : flips + 1] * binomial(flips, 0.5)
        n = flips * size
        chance[n, : n + 1] = ending @ np.array(spreads)
        paid[n, : n + 1] = (ending * rule.value[flips, : flips + 1]) @ np.array(spreads)
    return Rule.from_fair_coin(chance, paid, rule.filter_votes * size)
