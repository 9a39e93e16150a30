"""What votes and checks would buy together, as two-phase sampling, if the crowd's relation to the expert were known."""

from typing import NamedTuple

import numpy as np

from streamest.inference.checked import Checked, Label, Usual, doubt
from streamest.inference.outlook import expected_bounds
from streamest.inference.steering import filled
from streamest.rules.analysis import endings, moments
from streamest.rules.bernstein import Floats
from streamest.rules.population import Population
from streamest.rules.table import Rule


class Judged(NamedTuple):
    """`yes[i]` is the chance that the expert says yes to an item with the crowd's i-th vote rate."""

    crowd: Population
    yes: tuple[float, ...]
    # With a score, these are each band's share of the queue and what it holds, and the score's AUC.
    bands: tuple[tuple[float, "Judged"], ...] = ()
    auc: float = 0.5

    @property
    def share(self) -> float:
        return float(np.dot(self.crowd.weights, self.yes))


class Allocation(NamedTuple):
    items: float
    usual: Usual

    @property
    def variance(self) -> float:
        """Returns the variance of the estimate."""
        return float(self.usual.variance(np.array([self.usual.share @ self.usual.yes]))[0]) / self.items

    def half_width(self, confidence: float) -> float:
        share, forecast, chance, *_ = self.usual
        labels = np.repeat([Label.UNCHECKED, Label.NO, Label.YES], len(share))
        payoffs = Checked(np.tile(forecast, 3), np.tile(chance, 3), labels, self.usual)
        low, high = expected_bounds(payoffs, self.usual.outcomes, self.items, confidence)
        return (high - low) / 2


def kinds(rule: Rule, judged: Judged) -> tuple[Floats, Floats]:
    """Returns the chance of each of the rule's final states, and that of the expert's yes there."""
    shares = endings(rule, judged.crowd)
    positive = endings(rule, Population(judged.crowd.rates, tuple(np.multiply(judged.crowd.weights, judged.yes))))
    return shares[shares > 1e-12], (positive[shares > 1e-12] / shares[shares > 1e-12]).clip(1e-6, 1 - 1e-6)


def spread_checks(share: Floats, yes: Floats, items: float, checks: float) -> Allocation:
    """Spreads the checks over kinds of items whose forecasts are taken to be perfect."""
    return Allocation(items, Usual(share, yes, filled(np.array([*map(doubt, yes)]), share, checks / items), yes))


def allocate(rule: Rule, judged: Judged, votes: float, checks: float, most_items: float = np.inf) -> Allocation:
    """Spends the votes under this rule and spreads the checks.

    Checks beyond the votes' items get items of their own.
    """
    items = min(max(votes / max(moments(rule, judged.crowd).votes, 1.0), checks, 1.0), most_items)
    return spread_checks(*kinds(rule, judged), items, checks)
