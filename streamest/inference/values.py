"""Bets on the values that a rule pays, with the rule's bias inside.

This is Waudby-Smith and Ramdas's capital process for a bounded mean, with the mean shifted by the worst-case bias.

If at most a share m of the items is clear yes or ambiguous, an item's value averages at most
μ = no_above + m·(1 + above_one − no_above). Multiplying wealth by 1 + λ(value − μ) then gains nothing on
average, for any λ ≥ 0 that was chosen before the item. The upper side is the same with yes and no swapped.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np

from streamest.rules.analysis import Bias, endings, prospects, worst_bias
from streamest.rules.bernstein import Floats
from streamest.rules.population import Population
from streamest.rules.table import Rule

# No single item may cost more than this share of a bet's wealth.
STAKE = 0.9


class Variances(Protocol):
    def variance(self, means: Floats) -> Floats:
        """Returns about the variance of the values, were these their means."""


class Spread(NamedTuple):
    """The mean and the mean square of the values up to ½, and of those above."""

    low: float
    low_square: float
    high: float
    high_square: float

    def variance(self, means: Floats) -> Floats:
        """Returns the variance of the mix of low and high values that has each of these means."""
        high = np.clip((means - self.low) / (self.high - self.low), 1e-7, 1 - 1e-7)
        mean = self.low + high * (self.high - self.low)
        return np.asarray(np.maximum(self.low_square + high * (self.high_square - self.low_square) - mean**2, 1e-9))


# Values that are all 0 or 1.
LABELS = Spread(0.0, 0.0, 1.0, 1.0)


@lru_cache(maxsize=1024)
def spread_of(rule: Rule, expected: Population) -> Spread:
    chance, found = endings(rule, expected), []
    for kind, label in ((rule.value <= 0.5, 0.0), (rule.value > 0.5, 1.0)):
        # A trace of the label itself, for a rule that pays no value of this kind.
        weights, values = np.append(chance[kind], 1e-12), np.append(rule.value[kind], label)
        found += [float(np.average(values**power, weights=weights)) for power in (1, 2)]
    return Spread(*found)


class Valued(NamedTuple):
    """Outcomes under one rule. An unresolved one has `least` < `most`, and each side takes the worse."""

    least: Floats
    most: Floats
    value_range: tuple[float, float]
    bias: Bias
    spread: Variances

    def means(self, shares: Floats, upper: bool) -> Floats:
        """Returns the most that the values can average at each share."""
        bias = self.bias
        if_none, overshoot = (bias.yes_below, bias.below_zero) if upper else (bias.no_above, bias.above_one)
        return if_none + shares * (1 + overshoot - if_none)

    def variance(self, shares: Floats, upper: bool) -> Floats:
        means = self.means(shares, upper)
        return self.spread.variance(1 - means if upper else means)

    def tempered(self, shares: Floats, bets: Floats, upper: bool) -> Floats:
        floor = 1 - self.value_range[1] if upper else self.value_range[0]
        return np.minimum(bets, STAKE / np.maximum(self.means(shares, upper) - floor, 1e-9))

    def gains(self, shares: Floats, bets: Floats, upper: bool) -> Floats:
        gains = bets[..., None] * ((1 - self.most if upper else self.least) - self.means(shares, upper)[:, None])
        return np.log1p(gains, out=gains)


class Mixed(NamedTuple):
    """The outcomes of several rules in a row, and each rule's share of the items."""

    parts: list[Valued]
    weights: Floats

    def variance(self, shares: Floats, upper: bool) -> Floats:
        return np.asarray(self.weights @ np.array([part.variance(shares, upper) for part in self.parts]))

    def tempered(self, shares: Floats, bets: Floats, upper: bool) -> Floats:
        """Leaves the bets as they are, as each rule can bear another and `gains` sees to that.

        They are never stored.
        """
        return bets

    def gains(self, shares: Floats, bets: Floats, upper: bool) -> Floats:
        each = [part.gains(shares, part.tempered(shares, bets, upper), upper) for part in self.parts]
        return np.concatenate(each, axis=-1)


def valued(rule: Rule, noise: float, expected: Population, states: Sequence[tuple[int, ...]]) -> Valued:
    """Returns the payoffs of states that are (votes, yes, unresolved).

    An unresolved item gets the extremes of what it could be expected to pay.
    """
    least = rule.value[[state[0] for state in states], [state[1] for state in states]]
    most = least.copy()
    for place, (votes, yes, unresolved) in enumerate(states):
        if unresolved:
            least[place], most[place] = prospects(rule, noise, votes, yes)[:2]
    return Valued(least, most, rule.value_range, worst_bias(rule, noise), spread_of(rule, expected))


def labeled(least: Floats, most: Floats) -> Valued:
    """Returns the payoffs of outcomes that are known to lie between these labels, whatever the voters do."""
    return Valued(least, most, (0.0, 1.0), Bias(0.0, 0.0, 0.0, 0.0), LABELS)
