"""Forecasts which of several labels the expert will give: a chance for each.

Two forecasts are stacked. One is a Bayesian linear regression of the label on the votes' shares and the score, by
recursive least squares, which starts from believing the votes. The other is Dawid and Skene's, learned in one pass,
which knows each voter's habits and what several votes say together. An item is forecast before it is learned from.
"""

from collections.abc import Sequence
from math import isqrt
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from streamest.inference.bands import NO_SCORE, RANKS
from streamest.inference.bounded import make_room
from streamest.inference.forecaster import Ballot, Forecast
from streamest.rules.bernstein import Floats

# The share of the labels that a vote is at first taken to settle.
_BELIEVED = 0.7
# The regression's prior variances, over that of a label: of the constant, a graded question, one vote, and the score.
_CONSTANT, _GRADED, _VOTE, _SCORE = 0.4, 1.0, 0.08, 0.03
# Each check adds this part of the prior's variance, so that it can follow voters who change.
_DRIFT = 0.0001
# In votes for each label, these are the prior of the crowd's habits, and how far a voter's are shrunk to those.
_PRIOR_VOTES, _SHRINKAGE = 10.0, 4.0
# A checked item counts as this many.
_CHECKED = 3.0
# Voters err together, so n votes count as n to this power.
_TOGETHER = 0.8
# The second forecast has this weight at first, and holds it this firmly.
_STACKED, _FIRM = 0.3, 0.3
# All voters' habits together take about this many numbers.
_MOST_NUMBERS = 8000
# No label's chance is under this share of an even one.
_LEAST = 0.004


def _view(data: bytearray, columns: int) -> Floats:
    return np.frombuffer(data, "<f8").reshape(-1, columns)


def _stored(array: Floats) -> bytearray:
    return bytearray(array.astype("<f8").tobytes())


class _Parts(NamedTuple):
    features: Floats
    linear: Floats
    by_habits: Floats
    together: Floats


class MulticlassForecaster(Struct):
    """Arrays are kept as bytes, which are stored as they are."""

    labels: int
    # The regression's weights are as [feature, label], and their covariance as [feature, feature]. Each check adds
    # `drift` to the diagonal of that.
    weights: bytearray
    covariance: bytearray
    drift: bytearray
    # Votes are counted as [vote, label], for the crowd and for each named voter. The crowd's last row counts the items
    # by label.
    crowd: bytearray
    voters: dict[str, bytearray] = {}
    # The stacking's normal equation.
    moment: float = _STACKED * _FIRM
    square: float = _FIRM
    verdicts: int = 0

    @classmethod
    def new(cls, labels: int, graded: Sequence[Sequence[float]] = ()) -> "MulticlassForecaster":
        """Returns an untrained forecaster.

        Votes with near values in a `graded` question are taken to foretell near labels.
        """
        values = np.array(graded, float).reshape(-1, labels)
        centred = values - values.mean(axis=1, keepdims=True)
        covariance = np.diag([*[_VOTE] * labels, _CONSTANT, 1.0, _SCORE, _SCORE, _CONSTANT])
        covariance[:labels, :labels] += _GRADED * centred.T @ centred
        right = np.eye(labels)
        if len(values):
            near = np.exp(-((values[:, :, None] - values[:, None]) ** 2).sum(axis=0) / 0.125)
            right = (right + near / near.sum(axis=1, keepdims=True)) / 2
        weights = np.zeros((labels + 5, labels))
        weights[:labels] = _BELIEVED * right
        weights[labels], weights[labels + 1] = 1 - _BELIEVED, _BELIEVED
        weights[labels:] /= labels
        crowd = np.vstack([_PRIOR_VOTES * (_BELIEVED * right.T + (1 - _BELIEVED) / labels), np.ones(labels)])
        drift = _stored(_DRIFT * covariance.diagonal())
        return cls(labels, _stored(weights), _stored(covariance), drift, _stored(crowd))

    def _by_habits(self, ballot: Ballot) -> Floats:
        table = _view(self.crowd, self.labels)
        votes, likelihood = table[:-1].sum(axis=0), np.ones(self.labels)
        for voter, vote in ballot:
            usual = table[vote] / votes
            if voter in self.voters:
                own = _view(self.voters[voter], self.labels)
                usual = (own[vote] + _SHRINKAGE * usual) / (own.sum(axis=0) + _SHRINKAGE)
            likelihood *= usual / usual.max()
        chances = table[-1] * likelihood ** (len(ballot) ** (_TOGETHER - 1))
        return np.asarray(chances / chances.sum())

    def _parts(self, ballot: Ballot, band: int) -> _Parts:
        labels, rank = self.labels, float(RANKS[band])
        features = np.zeros(labels + 5)
        features[labels:] = 1, not ballot, np.log((1 - rank) / rank), 3 - 6 * rank, band == NO_SCORE
        for _, vote in ballot:
            features[vote] += 1 / len(ballot)
        linear = features @ _view(self.weights, labels)
        by_habits = self._by_habits(ballot) if ballot else linear
        stacked = linear + min(max(self.moment / self.square, 0.0), 1.0) * (by_habits - linear)
        np.maximum(stacked, _LEAST / labels, out=stacked)
        return _Parts(features, linear, by_habits, stacked / stacked.sum())

    def forecast(self, ballot: Ballot, band: int = 0, score: float | None = None) -> Forecast:
        return [*self._parts(ballot, band).together.tolist()]

    def next_window(self) -> None:
        self.verdicts = 0

    def learn(self, ballot: Ballot, verdict: int | None, band: int = 0, score: float | None = None) -> Forecast:
        labels, parts = self.labels, self._parts(ballot, band)
        counted = parts.by_habits
        if verdict is not None:
            self.verdicts += 1
            label = np.eye(1, labels, verdict)[0]
            counted = _CHECKED * label
            error, apart = label - parts.linear, parts.by_habits - parts.linear
            self.moment += float(error @ apart)
            self.square += float(apart @ apart)
            covariance = _view(self.covariance, isqrt(len(self.covariance) // 8))
            direction = covariance @ parts.features
            gain = direction / (1 + direction @ parts.features)
            _view(self.weights, labels)[:] += np.outer(gain, error)
            covariance += np.diag(np.frombuffer(self.drift, "<f8")) - np.outer(gain, direction)
        crowd = _view(self.crowd, labels)
        crowd[-1] += counted if ballot else 0.0
        for voter, vote in ballot:
            crowd[vote] += counted
            if voter and voter not in self.voters:
                make_room(self.voters, max(_MOST_NUMBERS // labels**2, 8), lambda own: _view(own, 1).sum())
                self.voters[voter] = bytearray(8 * labels**2)
            if voter:
                _view(self.voters[voter], labels)[vote] += counted
        return [*parts.together.tolist()]
