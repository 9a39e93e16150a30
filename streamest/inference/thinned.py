"""Bets on a rule's values where each band has its own rule, and most items are passed over.

This is Poisson sampling with inverse probability weighting (Horvitz and Thompson). The bands are strata, and their
expected shares a control variate.

An item gets votes with its band's chance π. With f its band's expected share, it is worth f + (value − f)/π
if it does, and f if not. That averages its value whatever f and π are, so a wrong score costs only width.

Each rule has its own bias, which is taken out of its values beforehand: for the lower bound they are shifted
and shrunk until they average at most the item's label, and likewise for the upper one.

Where the bands' sizes are known exactly, the first f in that sum may be the mean of f over the queue. That
leaves the mean as it is, and takes out the luck of which bands come up.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from streamest.inference.bands import logistic
from streamest.inference.checked import Usual, chance_at
from streamest.inference.outlook import expected_bounds
from streamest.inference.values import Valued
from streamest.rules.analysis import Bias, endings, moments, prospects, worst_bias
from streamest.rules.bernstein import Floats
from streamest.rules.population import Population
from streamest.rules.table import Rule

_TILTS = np.sinh(np.linspace(-9, 9, 181)) / 20


@dataclass(frozen=True)
class BandPlan:
    """What a phase does with the items of one band."""

    # This is the band's share of the queue.
    size: float
    rule: Rule
    # This is an item's chance of not being passed over, as a level.
    chance: int
    # The share of positives that it is expected to have.
    forecast: float


class Plan(NamedTuple):
    bands: tuple[BandPlan, ...]
    # Only the vote rates of each class are used, and not the prevalence.
    expected: Population
    noise: float
    # Whether to use the mean of the forecasts.
    centred: bool

    @property
    def share(self) -> float:
        return sum(band.size * band.forecast for band in self.bands)


def base(plan: Plan, band: BandPlan) -> float:
    """Returns the worth of an item that is passed over."""
    return plan.share if plan.centred else band.forecast


def worth(plan: Plan, band: BandPlan, value: Floats) -> Floats:
    return base(plan, band) + (value - band.forecast) / chance_at(band.chance)


def _unbiased(plan: Plan, band: BandPlan, least: Floats, most: Floats) -> tuple[Floats, Floats]:
    bias = worst_bias(band.rule, plan.noise)
    lower = (least - bias.no_above) / max(1 + bias.above_one - bias.no_above, 1e-6)
    upper = 1 - (1 - most - bias.yes_below) / max(1 + bias.below_zero - bias.yes_below, 1e-6)
    return worth(plan, band, lower), worth(plan, band, upper)


class _Tilted(NamedTuple):
    """Means and variances of an item's worth, as the bands' shares move to where that is hardest to notice."""

    means: Floats
    variances: Floats

    def variance(self, means: Floats) -> Floats:
        return np.interp(means, self.means, self.variances)


@lru_cache(maxsize=256)
def _tables(plan: Plan) -> tuple[Floats, tuple[float, float], _Tilted]:
    """Returns the worths, their range and their variance.

    The worths are as [band, side, votes, yes], where no votes means passed over.
    """
    size = max(band.rule.depth for band in plan.bands) + 1
    worths, ends = np.zeros((len(plan.bands), 2, size, size)), []
    rarest = min(chance_at(band.chance) for band in plan.bands if band.size)
    powers = np.zeros((2, len(_TILTS)))
    for number, band in enumerate(plan.bands):
        if not band.size:
            continue
        rule, chance, passed = band.rule, chance_at(band.chance), base(plan, band)
        own = worths[number, :, : rule.depth + 1, : rule.depth + 1]
        own[:] = _unbiased(plan, band, rule.value, rule.value)
        own[:, 0, 0] = passed
        ends += [own[0][rule.mass > 0].min(), own[1][rule.mass > 0].max()]
        if band.chance:
            ends.append(passed)
        shares = logistic(np.log(band.forecast / (1 - band.forecast)) + _TILTS * rarest / chance)
        values = worth(plan, band, rule.value)
        for crowd, part in zip(plan.expected.classes(), (1 - shares, shares), strict=True):
            walked = chance * endings(rule, crowd)
            powers += band.size * np.outer(
                [(walked * values**n).sum() + (1 - chance) * passed**n for n in (1, 2)], part
            )
    tilted = _Tilted(np.maximum.accumulate(powers[0]), np.maximum(powers[1] - powers[0] ** 2, 1e-9))
    return worths, (float(min(ends)), float(max(ends))), tilted


def thinned(plan: Plan, outcomes: Sequence[tuple[int, ...]]) -> Valued:
    """Returns the payoffs of outcomes that are (band, votes, yes, unresolved)."""
    worths, value_range, spread = _tables(plan)
    bands, votes, yes, unresolved = np.array(outcomes, np.int64).reshape(-1, 4).T
    least, most = worths[bands, :, votes, yes].T.copy()
    for place in np.flatnonzero(unresolved):
        band = plan.bands[bands[place]]
        ahead = prospects(band.rule, plan.noise, int(votes[place]), int(yes[place]))
        least[place], most[place] = _unbiased(plan, band, np.array(ahead.least), np.array(ahead.most))
    return Valued(least, most, value_range, Bias(0.0, 0.0, 0.0, 0.0), spread)


def usual(bands: Sequence[BandPlan]) -> Usual:
    """Returns the kinds of items to expect of bands whose walks end in a label."""
    rows = [(band.size, band.forecast, chance_at(band.chance), band.forecast) for band in bands if band.size]
    return Usual(*np.array(rows).T)


def votes_per_item(bands: Sequence[BandPlan], expected: Population) -> float:
    """Returns the mean votes of an item, counting those that are passed over."""
    return sum(
        band.size * chance_at(band.chance) * moments(band.rule, expected.at(band.forecast)).votes
        for band in bands
        if band.size
    )


def variance(plan: Plan) -> float:
    """Returns the variance of one draw's worth."""
    return float(_tables(plan)[2].variance(np.array(plan.share)))


def expected_half_width(plan: Plan, items: float, confidence: float) -> float:
    outcomes, chances = [], []
    for number, band in enumerate(plan.bands):
        if band.size:
            table = chance_at(band.chance) * endings(band.rule, plan.expected.at(band.forecast))
            table[0, 0] = 1 - chance_at(band.chance)
            outcomes += [(number, votes, yes, 0) for votes, yes in np.argwhere(table > 0).tolist()]
            chances.append(band.size * table[table > 0])
    low, high = expected_bounds(thinned(plan, outcomes), np.concatenate(chances), max(items, 1.0), confidence)
    return (high - low) / 2
