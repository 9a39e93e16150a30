"""The plain way with the same labels: a simple random sample, its mean, and the exact interval for one look.

Its error and width are expectations, not draws. For a share of the weight it draws by weight, which does better.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv
from scipy.stats import binom

from benchmarks.sweep.world import majority_chance

# The crowd's baseline is a majority of this many votes.
_OVERLAP = 5


class Baseline(NamedTuple):
    squared_error: float
    width: float


def _mean_bounds(share, labels, confidence):
    counts, tail = np.arange(labels + 1), (1 - confidence) / 2
    low = np.append(0, betaincinv(counts[1:], labels - counts[1:] + 1, tail))
    chances = binom.pmf(counts, labels, min(max(share, 0.0), 1.0))
    return chances @ low, chances @ (1 - low[::-1])


def _as_yes_or_no(world, labels):
    """Grades and differences vary less than a yes or no, so they are worth more labels (Korn and Graubard).

    Gives that factor for the error, and for the interval, which allows for one more label at each end of the scale.
    """
    if not world.choices.questions[0].graded:
        return 1, 1
    mean = np.average(world.labels, weights=world.weights)
    variance = np.average((world.labels - mean) ** 2, weights=world.weights)
    most = max(mean * (1 - mean), 1e-9)
    return most / max(variance, 1e-9), max(most * (labels + 2) / (labels * variance + mean**2 + (1 - mean) ** 2), 1)


def baseline(world, truth, votes, checks, confidence):
    """A skipped item is left out of the mean, and counts against each bound."""
    case = world.case
    labels = max(
        round({"expert": checks, "panel": votes / (world.panel or 1), "crowd": votes / _OVERLAP}[case.target]), 1
    )
    said = majority_chance(world.rates, _OVERLAP) if case.target == "crowd" else world.labels
    shift = np.average(said - world.labels, weights=world.weights)
    skipped, lost = (np.average(part, weights=world.weights) for part in (world.skipped, said * world.skipped))
    yes = truth + shift - lost
    mean = min(max(yes / max(1 - skipped, 1e-9), 0.0), 1.0)
    for_error, for_width = _as_yes_or_no(world, labels)
    worth = round(labels * for_width)
    width = _mean_bounds(yes + skipped, worth, confidence)[1] - _mean_bounds(yes, worth, confidence)[0]
    return Baseline(mean * (1 - mean) / for_error / max(labels * (1 - skipped), 1) + (mean - truth) ** 2, width)
