"""Exact figures of a rule. P(stop at n, k | p) = a(n, k) · Binomial(k; n, p), so each is a finite sum."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from streamest.rules.bernstein import Floats, binomial, elevate, extremes
from streamest.rules.population import Population
from streamest.rules.table import Rule


class Moments(NamedTuple):
    mean: float
    variance: float
    votes: float


class Bias(NamedTuple):
    """How far the response curve g(p) strays. All four are at least zero."""

    no_above: float  # g ≤ no_above on clear-no items
    yes_below: float  # g ≥ 1 − yes_below on clear-yes items
    above_one: float  # g ≤ 1 + above_one on all items
    below_zero: float  # g ≥ −below_zero on all items

    @property
    def no(self) -> float:
        return max(self.no_above, self.below_zero)

    @property
    def yes(self) -> float:
        return max(self.yes_below, self.above_one)

    def at(self, share: float) -> float:
        """Returns about what the bias adds to the half-width of an interval around this share."""
        return ((1 - share) * (self.no_above + self.below_zero) + share * (self.yes_below + self.above_one)) / 2


def endings(rule: Rule, population: Population) -> Floats:
    """Returns the chance that a random item's walk ends at (n, k)."""
    return rule.mass * population.chances(rule.depth)


@lru_cache(maxsize=1024)
def moments(rule: Rule, population: Population) -> Moments:
    """Returns the mean and variance of one item's value, and the votes that it costs on average."""
    chance = endings(rule, population)
    mean = float((chance * rule.value).sum())
    variance = float((chance * (rule.value - mean) ** 2).sum())
    return Moments(mean, variance, float(chance.sum(axis=1) @ np.arange(rule.depth + 1)))


def curve(rule: Rule, votes: int = 0, yes: int = 0) -> Floats:
    """Returns the Bernstein coefficients of E[value | p] for a walk that has gone on from (votes, yes)."""
    going, paid = np.ones(1), np.zeros(1)
    for more in range(1, rule.depth - votes + 1):
        states = (votes + more, slice(yes, yes + more + 1))
        reach = elevate(going)
        paid = elevate(paid) + reach * rule.stop[states] * rule.value[states]
        going = reach * (1 - rule.stop[states])
    return paid


def response(rule: Rule, rates: ArrayLike, votes: int = 0, yes: int = 0) -> Floats:
    """Returns the response curve g(p) = E[value | p]."""
    return binomial(rule.depth - votes, rates) @ curve(rule, votes, yes)


@lru_cache(maxsize=1024)
def worst_bias(rule: Rule, noise: float) -> Bias:
    """Bounds the rule's bias over whole ranges of p, from the table alone."""
    coefficients = curve(rule)
    least, most = extremes(coefficients)
    return Bias(
        no_above=max(0.0, extremes(coefficients, 0, noise)[1]),
        yes_below=max(0.0, 1 - extremes(coefficients, 1 - noise, 1)[0]),
        above_one=max(0.0, most - 1),
        below_zero=max(0.0, -least),
    )


class Prospects(NamedTuple):
    """What an unfinished walk can be expected to pay: at worst, at best, and at the two clear rates."""

    least: float
    most: float
    if_no: float
    if_yes: float


@lru_cache(maxsize=4096)
def prospects(rule: Rule, noise: float, votes: int, yes: int) -> Prospects:
    if_no, if_yes = response(rule, [noise, 1 - noise], votes, yes)
    return Prospects(*extremes(curve(rule, votes, yes)), float(if_no), float(if_yes))


def filter_length(rule: Rule, noise: float) -> int:
    """Returns the votes within which the rule drops nine in ten of the clear-no items at the noise limit."""
    dropped = np.cumsum(endings(rule, Population((noise,), (1.0,))).sum(axis=1))
    return min(int(np.searchsorted(dropped, 0.9)), rule.depth)
