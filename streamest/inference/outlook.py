"""The interval to expect at the end of a study, without playing it out."""

from collections.abc import Callable, Sequence
from math import sqrt
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from streamest.inference.game import Payoffs, log_winning_wealth
from streamest.inference.values import Mixed, valued
from streamest.rules.analysis import endings
from streamest.rules.bernstein import Floats
from streamest.rules.population import Population
from streamest.rules.table import Rule

# Aimed bets reach this many standard errors beyond a single look. It is measured, and a test holds it to simulation.
_BEYOND_ONE_LOOK = 0.2
# Bets are tried in this many steps to a doubling.
_STEPS = 3
_MULTIPLES = 2 ** (np.arange(-2 * _STEPS, 4 * _STEPS) / _STEPS)[:, None]


def standard_errors(confidence: float) -> float:
    """Returns about how many standard errors the final interval reaches to each side."""
    return NormalDist().inv_cdf((1 + confidence) / 2) + _BEYOND_ONE_LOOK


def bisected(rejects: Callable[[Floats], NDArray[np.bool_]]) -> float:
    """Finds the highest share that is rejected, trying sixteen shares at a time."""
    rejected, kept = 0.0, 1.0
    for _ in range(6):
        shares = np.linspace(rejected, kept, 18)[1:-1]
        won = int(rejects(shares).sum())
        if won:
            rejected = shares[won - 1]
        if won < len(shares):
            kept = shares[won]
    return float(rejected)


def expected_bounds(payoffs: Payoffs, chances: Floats, items: float, confidence: float) -> tuple[float, float]:
    """Returns the bounds to expect from this many items, whose outcomes have these chances.

    Each bound is where the best fixed bet would just win, were it as lucky as aiming makes a bet.
    """
    winning = log_winning_wealth(confidence)
    luck = max(sqrt(2 * winning) - standard_errors(confidence), 0.0)

    def rejects(shares: Floats, upper: bool) -> NDArray[np.bool_]:
        bets = _MULTIPLES * np.sqrt(2 * winning / items / payoffs.variance(shares, upper))
        gains = payoffs.gains(shares, payoffs.tempered(shares, bets, upper), upper)
        mean = gains @ chances
        deviation = np.sqrt(np.maximum(gains**2 @ chances - mean**2, 1e-30) * items)
        # Aiming works by raising the bet when behind, so it helps only as far as the cap lets a bet double.
        room = np.log2(deviation[_STEPS:] / deviation[:-_STEPS]).clip(0, 1)
        return np.asarray((mean[:-_STEPS] * items + luck * room * deviation[:-_STEPS]).max(axis=0) >= winning)

    return bisected(lambda shares: rejects(shares, False)), 1 - bisected(lambda shares: rejects(shares, True))


def expected_half_width(
    items: Sequence[tuple[Rule, float]], noise: float, population: Population, confidence: float
) -> float:
    """Returns the half-width to expect from this many items under each rule."""
    total = sum(count for _, count in items)
    parts, chances = [], []
    for rule, count in items:
        chance = endings(rule, population)
        parts.append(valued(rule, noise, population, [(n, k, False) for n, k in np.argwhere(chance > 0).tolist()]))
        chances.append(chance[chance > 0] * count / total)
    payoffs = Mixed(parts, np.array([chance.sum() for chance in chances]))
    low, high = expected_bounds(payoffs, np.concatenate(chances), max(total, 1.0), confidence)
    return (high - low) / 2
