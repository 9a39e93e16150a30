"""Rules with the same number of votes for every item: the majority, and better values than it."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from streamest.rules.goal import Goal
from streamest.rules.table import Rule
from streamest.rules.values import best_values


@lru_cache(maxsize=64)
def majority_rule(overlap: int, stop_when_decided: bool = False) -> Rule:
    """Pays 1 for a majority of yes, 0 for a majority of no, and ½ for a tie."""
    votes, yes = np.indices((overlap + 1, overlap + 1))
    stop = votes == overlap
    if stop_when_decided:
        stop |= 2 * np.maximum(yes, votes - yes) > overlap
    return Rule(stop.astype(float), np.heaviside(2 * yes - votes, 0.5), overlap)


@lru_cache(maxsize=256)
def fixed_overlap_rule(goal: Goal) -> Rule:
    """Returns the values that give the narrowest interval from exactly `goal.depth` votes per item."""
    share = goal.population.prevalence
    if share > 0.5 + 1e-9:
        return fixed_overlap_rule(replace(goal, population=goal.population.mirrored())).mirrored()
    rule = best_values(majority_rule(goal.depth), goal, (-3.0, 4.0))
    # At an even share neither answer is favoured, so a tie pays a half.
    return rule if share < 0.5 - 1e-9 else replace(rule, value=(rule.value + rule.mirrored().value) / 2)


@lru_cache(maxsize=256)
def lead_rule(lead: int, cap: int) -> Rule:
    """Stops once one answer leads by this many votes, or nothing can change the majority of `cap`."""
    decided = majority_rule(cap, True)
    votes, yes = np.indices(decided.stop.shape)
    return Rule(np.maximum(decided.stop, abs(2 * yes - votes) >= lead), decided.value, min(lead, cap))


NO_VOTES = Rule(np.ones((1, 1)), np.full((1, 1), 0.5), 0)


@lru_cache(maxsize=64)
def plurality_rule(size: int) -> Rule:
    """Stops once one of several labels has a majority. Here `yes` counts the votes for the label that leads."""
    votes, leading = np.indices((size + 1, size + 1))
    return replace(majority_rule(size), stop=((votes == size) | (2 * leading > size)).astype(float))
