"""The mean of a graded true label, such as a grade or a pair's difference, from a random few and forecasts of all.

The forecast is a Bayesian linear regression on the votes and scores. A labeled item's own leaves its label out.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamest.files.votes.recorded import Votes
from streamest.inference.gaffke import mean_bounds
from streamest.offline.forecasts import Signs, ranks
from streamest.offline.selection import seems_chosen
from streamest.offline.unequal import Mask, Sampled, forecast_figures
from streamest.rules.bernstein import Floats
from streamest.study.counting.figures import Doubt, Figures

# A voter's mean is shrunk to the crowd's by this many votes.
_SHRINKAGE = 5.0


class Sign(NamedTuple):
    """What is known of every item, and the prior of its weight. The variance is over that of a label."""

    values: Floats
    mean: float = 0.0
    variance: float = 0.1


def per_item(recorded: Votes, of_votes: Floats) -> Floats:
    size = len(recorded.items)
    return np.asarray(np.bincount(recorded.item, of_votes, size) / np.bincount(recorded.item, minlength=size).clip(1))


def signs_of(recorded: Votes, question: int = 0) -> list[Sign]:
    signs: list[Sign] = []
    if len(recorded.yes):
        values, voter = np.array(recorded.choices.questions[question].values)[recorded.given], recorded.voter
        leniency = np.bincount(voter, values - values.mean()) / (np.bincount(voter) + _SHRINKAGE)
        signs += Sign(per_item(recorded, values), 0.6, 2.0), Sign(per_item(recorded, leniency[voter]), -0.4, 2.0)
        signs += (
            Sign(per_item(recorded, 1.0 * (recorded.given == label)), 0.0, 0.03) for label in np.unique(recorded.given)
        )
    if recorded.scores is not None:
        signs += Sign(ranks(recorded.scores), 0.3, 2.0), Sign(np.isnan(recorded.scores) * 1.0)
    return signs


def graded_figures(recorded: Votes, labels: Floats, signs: Sequence[Sign], confidence: float, finite: bool) -> Figures:
    """`labels` are NaN where unknown. `recorded` is of yes and no, and tells how they were drawn."""
    own, labels = Sampled.of(recorded), np.nan_to_num(labels)
    values, means, variances = (np.array(part) for part in zip(Sign(0 * labels, 0.5, 1e4), *signs, strict=True))
    values = values.T - values.mean(axis=1)
    values[:, 0] = 1.0

    def forecast(labeled: Mask, given: Floats, counts: Floats) -> Floats:
        known = values[labeled]
        covariance = np.linalg.inv(np.diag(1 / variances) + (known.T * counts) @ known)
        found = values @ covariance @ (known.T @ (counts * given) + means / variances)
        leverage = counts * ((known @ covariance) * known).sum(axis=1)
        found[labeled] -= leverage * (given - found[labeled]) / (1 - leverage)
        return np.asarray(found.clip(0, 1) if np.ptp(values[:, 1:], axis=0).any() else 0 * found)

    found = forecast_figures(own, labels, forecast, confidence, finite)
    if recorded.chances or own.labeled.all() or not seems_chosen(recorded, Signs(recorded)):
        return found
    # Whichever items were chosen, these hold for all of them together.
    every = own._replace(labeled=(all_ := np.ones(len(labels), bool)), stands_for=own.mass)
    least, most = (every.mean(np.where(own.labeled, labels, end), all_, all_, confidence) for end in (0.0, 1.0))
    return Figures.around(found.estimate or 0.0, least.low, most.high, Doubt.HOPELESS)


def plain_figures(least: Floats, likely: Floats, most: Floats, confidence: float, finite: bool) -> Figures:
    """Every item has a label, or a range that its label lies in."""
    if finite:
        share, low, high = (round(float(each.mean()), 12) for each in (likely, least, most))
        return Figures.around(share, low, high)
    low, high = mean_bounds(least, 0.0, 1.0, confidence)[0], mean_bounds(most, 0.0, 1.0, confidence)[1]
    return Figures.around(float(likely.mean()), low, high)
