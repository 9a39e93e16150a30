"""`tuned`, the default: the cone program's rule, unless a rival would give a narrower interval.

The program minimises a smooth stand-in for the width. That misleads where few positives will be seen, as
the largest value then sets the width, and where a low vote cap leaves much bias. So a few rules are designed,
the plain methods' rules join them, and the interval that each would give decides.

An evenly split item counts a half unless none has shown and that makes the rule lose to a plain one. Real
crowds have more such items than early votes show, so saving on them costs more in error than it seems to gain.
"""

from dataclasses import replace
from functools import lru_cache
from math import sqrt

from streamest import limits
from streamest.inference.mixture import ambiguous_share
from streamest.inference.outlook import expected_half_width, standard_errors
from streamest.rules.analysis import moments, worst_bias
from streamest.rules.goal import DesignFailed, Goal
from streamest.rules.majority import fixed_overlap_rule, majority_rule
from streamest.rules.table import Rule
from streamest.rules.tuned import tuned_rule
from streamest.rules.walk import PUBLISHED_DEPTH, PUBLISHED_NOISE, optimised_walk, published_walk
from streamest.study.methods.method import Method
from streamest.study.methods.observer import Observer
from streamest.study.setup.settings import Settings

# A plain rule wins a near tie, as it suffers less when the population is not the expected one.
_FOR_PLAINNESS = 0.95
# Smaller values are tried where the interval is this many times what its variance and bias explain.
_SKEWED = 1.1
_MODEST_VALUES = (-0.25, 2.0)
_OVERLAPS = (1, 3, 5, 7, 9)


def _walk(goal: Goal) -> Rule:
    if goal.depth >= PUBLISHED_DEPTH and goal.noise <= PUBLISHED_NOISE:
        return published_walk(goal.noise)
    return optimised_walk(replace(goal, depth=min(goal.depth, PUBLISHED_DEPTH), centred=False))


@lru_cache(maxsize=256)
def _narrowest(goal: Goal, confidence: float) -> Rule:
    def width(rule: Rule) -> float:
        items = goal.items(moments(rule, goal.population).votes)
        return expected_half_width([(rule, items)], goal.noise, goal.population, confidence)

    def tried(changed: Goal) -> dict[Rule, float]:
        try:
            rule = tuned_rule(changed)
            return {rule: width(rule)}
        except DesignFailed:
            return {}

    usual = tuned_rule(goal)
    widths = {usual: width(usual)}
    _, variance, votes = moments(usual, goal.population)
    smooth = standard_errors(confidence) * sqrt(variance / goal.items(votes))
    if widths[usual] > _SKEWED * (smooth + worst_bias(usual, goal.noise).at(goal.population.prevalence)):
        widths |= tried(replace(goal, values=_MODEST_VALUES))
    majorities = [majority_rule(min(overlap, goal.depth), True) for overlap in _OVERLAPS]
    clear = not ambiguous_share(goal.population, goal.noise)
    plain = {rule: _FOR_PLAINNESS * width(rule) for rule in ([*majorities, _walk(goal)] if clear else majorities)}
    if min(widths.values()) > min(plain.values()):
        widths |= plain | (tried(replace(goal, centred=False)) if clear else {})
    return min(widths, key=widths.__getitem__)


class Tuned(Method):
    vote_cap = limits.TUNED_VOTE_CAP

    def rule(self, settings: Settings, goal: Goal) -> Rule:
        return _narrowest(goal, settings.confidence)

    def wary_rule(self, settings: Settings, goal: Goal) -> Rule:
        # The fit means nothing then, and whole sets of votes show best what is wrong.
        return majority_rule(min(goal.depth, 7), True)

    def observer(self) -> Method:
        return _Observed()


class _Observed(Observer):
    def rule(self, settings: Settings, goal: Goal) -> Rule:
        return fixed_overlap_rule(replace(goal, depth=settings.overlap, votes_per_item=None))
