"""Tests the assumption that an item's votes are independent draws at that item's own rate.

If they are, the final states under a rule come from some mixture of vote rates. This is a G-test of the best
such mixture. It ignores that the fit uses up degrees of freedom, and its level is far below 1%, as it is
repeated for every rule and at every look.
"""

from functools import lru_cache
from math import ceil, sqrt

import numpy as np

from streamest.inference.mixture import States, fit_rates
from streamest.rules.analysis import endings
from streamest.rules.table import Rule

# The test's level, in standard deviations: one in 20,000.
_SURE = 3.9
# A closer look is worth its votes from one in 100, for this share of the items.
_SUSPECT, _MANY = 2.3, 0.1
# Neighbouring states are pooled until this many items are seen or expected.
_POOLED = 4.0
# What shows is a part of what is wrong, so it matters once it could move the estimate by this many half-widths.
_MATTERS = 0.25
# A smaller share of the items may be the fit's own error.
_FINEST = 0.002


# A phase that has ended gives the same answer at every look.
@lru_cache(maxsize=256)
def _pooled(rule: Rule, counts: tuple[tuple[tuple[int, int], float], ...], rates: int) -> list[tuple[float, float]]:
    """Returns (seen, expected) items by rising share of yes votes, under the best mixture of this many rates."""
    states = dict(counts)
    mixture = fit_rates(states, np.sin(np.linspace(0, np.pi / 2, rates)) ** 2)
    expected = endings(rule, mixture) * sum(states.values())
    pools = [(0.0, 0.0)]
    for votes, yes in sorted(np.argwhere(rule.mass).tolist(), key=lambda state: (state[1] + 0.5) / (state[0] + 1)):
        seen, due = pools.pop() if max(pools[-1]) < _POOLED else (0.0, 0.0)
        pools.append((seen + states.get((votes, yes), 0), due + expected[votes, yes]))
    if len(pools) > 1 and max(pools[-1]) < _POOLED:
        pools[-2:] = [(pools[-2][0] + pools[-1][0], pools[-2][1] + pools[-1][1])]
    return pools


def _misplaced(pools: list[tuple[float, float]], level: float) -> float:
    seen, expected = np.array(pools).T
    freedom = len(pools) - 1
    if not freedom:
        return 0.0
    statistic = 2 * float(seen @ np.log(np.maximum(seen, 1e-9) / expected))
    # Wilson and Hilferty's quantile of the chi-squared distribution.
    spread = 2 / (9 * freedom)
    if statistic < freedom * (1 - spread + level * sqrt(spread)) ** 3:
        return 0.0
    # Chance alone leaves a count about 0.8 standard deviations from its expectation.
    return float(np.abs(seen - expected).sum() - 0.8 * np.sqrt(expected).sum()) / 2


def _misplaced_share(rule: Rule, states: States, unresolved: float, level: float, least: float) -> float:
    """Returns the share of items that are in the wrong state, or 0 if it is under `least`.

    Unresolved items may be missing from any state, so they excuse as many.
    """
    # The coarse fit is quick, and nearly always good enough.
    for fineness in (5, 32):
        pools = _pooled(rule, tuple(sorted(states.items())), ceil(fineness * sqrt(rule.depth + 3)))
        share = (_misplaced(pools, level) - unresolved) / sum(states.values())
        if share < least:
            return 0.0
    return share


def pull(rule: Rule, states: States, unresolved: float, half_width: float) -> float:
    """Returns how far the items that are surely in the wrong state could move the mean value.

    That is 0 if it is too little to matter.
    """
    reach = max(rule.value_range[1] - rule.value_range[0], 1.0)
    return reach * _misplaced_share(rule, states, unresolved, _SURE, max(_MATTERS * half_width / reach, _FINEST))


def suspect(rule: Rule, states: States, unresolved: float) -> bool:
    """Returns whether many items seem to be in the wrong state, if not yet surely."""
    return _misplaced_share(rule, states, unresolved, _SUSPECT, _MANY) > 0
