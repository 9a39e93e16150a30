"""Forecasts a file's true labels from its votes and scores. Neither names nor the rows' order have a say.

As in a study, Dawid and Skene's model weighs the votes, and a small Bayesian logistic regression on the labeled items
makes the forecast. A labeled item's own forecast leaves its label out, by one Newton step.
"""

import numpy as np
from numpy.typing import NDArray

from streamest.files.votes.recorded import Votes
from streamest.inference.bands import logistic
from streamest.rules.bernstein import Floats

# A voter's own rates are shrunk by this many of the crowd's votes. The log likelihood ratio levels off here.
_SHRINKAGE, _STRONGEST = 8.0, 6.0
_PASSES = 8


def _evidence(recorded: Votes) -> Floats:
    """The log likelihood ratio of each item's votes, by expectation maximisation. No true label enters."""
    (votes, yes), item, voter, said = recorded.per_item(), recorded.item, recorded.voter, recorded.yes
    evidence = (2 * yes - votes) * np.log(4.0)
    positive = logistic(evidence)
    for _ in range(_PASSES):
        chances = []
        for weights, usual in (((1 - positive)[item], 0.2), (positive[item], 0.8)):
            crowd = (weights @ said + 5 * usual) / (weights.sum() + 5)
            own = (np.bincount(voter, weights * said) + _SHRINKAGE * crowd) / (np.bincount(voter, weights) + _SHRINKAGE)
            chances.append(np.where(said, own[voter], 1 - own[voter]))
        evidence = np.bincount(item, np.log(chances[1] / chances[0]), len(votes))
        positive = logistic(evidence + np.log((positive.sum() + 1) / (len(votes) - positive.sum() + 1)))
    return np.asarray(evidence)


def ranks(scores: Floats) -> Floats:
    """The share of the scores below each, ties counting half. An item without one is in the middle."""
    found, scored = np.full(len(scores), 0.5), ~np.isnan(scores)
    _, level, sizes = np.unique(scores[scored], return_inverse=True, return_counts=True)
    found[scored] = ((np.cumsum(sizes) - sizes / 2) / max(scored.sum(), 1))[level]
    return found


class Signs:
    """What is known of every item, as [item, sign], and the normal prior of each sign's weight."""

    def __init__(self, recorded: Votes) -> None:
        signs = [(np.zeros(len(recorded.items)), 0.0, 25.0)]
        if len(recorded.yes):
            votes, yes = recorded.per_item()
            signs += (
                (_STRONGEST * np.tanh(_evidence(recorded) / _STRONGEST), 0.2, 0.25),
                ((2 * yes - votes) / (votes + 1), 0.5, 2.0),
            )
            if not votes.all():
                signs.append(((votes == 0) * 1.0, 0.0, 2.0))
        if recorded.scores is not None:
            below = ranks(recorded.scores)
            signs += (np.log(below / (1 - below)), 0.5, 1.5), (np.isnan(recorded.scores) * 1.0, 0.0, 2.0)
        values, self._means, self._variances = (np.array(part) for part in zip(*signs, strict=True))
        self._values = values.T - values.mean(axis=1)
        self._values[:, 0] = 1.0

    @property
    def expected(self) -> Floats:
        """The log odds before any label, but for a constant. Rounded, so that items which are alike tie."""
        return np.asarray(self._values @ self._means).round(9)

    def forecasts(self, labeled: NDArray[np.bool_], labels: Floats, counts: Floats | float = 1.0) -> Floats:
        """`counts` is how much each label counts in the fit."""
        known, weights = self._values[labeled], self._means
        for _ in range(100):
            fitted = logistic(known @ weights)
            curvature, errors = counts * fitted * (1 - fitted), counts * (labels - fitted)
            covariance = np.linalg.inv(np.diag(1 / self._variances) + (known.T * curvature) @ known)
            step = covariance @ (errors @ known - (weights - self._means) / self._variances)
            if (longest := float(np.abs(step).max())) < 1e-8:
                break
            weights = weights + step * min(1.0, 0.5 / longest)
        log_odds, leverage = self._values @ weights, ((known @ covariance) * known).sum(axis=1)
        log_odds[labeled] -= leverage * errors / (1 - leverage * curvature)
        return logistic(log_odds)
