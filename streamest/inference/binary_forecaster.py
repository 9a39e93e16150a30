"""Forecasts the expert's answer from an item's votes, and from what earlier items showed of the voters.

Each voter has a chance of saying yes on a negative and on a positive item (Dawid and Skene), learned in one
pass and shrunk to the crowd's. That gives the votes' log likelihood ratio. Voters err together, so it is not
believed as it stands: a small Bayesian logistic regression on checked items turns it, and the plain share of
yes votes, into the forecast. An item is forecast before it is learned from, so nothing is fitted twice.

A score's band has a forecast of its own, from the curve of `bands`. Votes then only shift its log odds. A
score that comes with the votes is one more feature of the regression, by its rank.
"""

from collections.abc import Sequence
from math import log, sqrt, tanh
from operator import mul

import numpy as np
from msgspec import Struct, field

from streamest.inference.bands import BANDS, Curve
from streamest.inference.bounded import make_room
from streamest.inference.forecaster import Ballot, Forecast
from streamest.inference.ranks import Ranks

MOST_VOTERS = 500
# Votes are counted in hundredths, which keeps the stored form short.
_WHOLE = 100
# A voter's own rates are shrunk by this many of the crowd's votes. A checked item counts as this many.
_SHRINKAGE, _CHECKED = 8 * _WHOLE, 3
# The log likelihood ratio levels off here.
_STRONGEST = 6.0
# The regression's prior: weights and variances of a constant, that ratio, the share of yes votes, and their score.
_WEIGHTS, _VARIANCES = (0.0, 0.4, 1.0, 0.6), (4.0, 0.25, 1.0, 0.5)
# The last is added only once a score has come.
_WITHOUT_A_SCORE = 3
# Each check adds this part of the prior's variance, so that it can follow voters who change.
_DRIFT = 0.0001
# For a band's share, a forecast from votes counts as this much of a verdict.
_UNCHECKED = 0.25
# The curve is fitted anew once its labels have grown by this factor.
_REFIT = 1.02
# Calibration is half as strong once the rarer verdict has come this often.
_RARE = 2.0
# It takes each verdict to have come, and to have been foreseen, this much more often.
_BENEFIT = 0.25


def _logistic(log_odds: float) -> float:
    return (1 + tanh(log_odds / 2)) / 2


def _dot(left: Sequence[float], right: Sequence[float]) -> float:
    return float(sum(map(mul, left, right)))


def _lead(ballot: Ballot) -> int:
    return 2 * sum(yes for _, yes in ballot) - len(ballot)


class _Bands(Struct):
    items: list[float] = field(default_factory=lambda: [0.0] * BANDS)
    positives: list[float] = field(default_factory=lambda: [0.0] * BANDS)
    shares: list[float] = field(default_factory=lambda: Curve.prior().shares.tolist())
    fitted: float = 0.0

    def learn(self, band: int, label: float, weight: float) -> None:
        self.items[band] += weight
        self.positives[band] += weight * label
        if (labels := sum(self.items)) >= _REFIT * self.fitted + 1:
            shares = np.array(self.shares)
            curve = Curve.fit(np.array(self.items), np.array(self.positives), np.log(shares / (1 - shares)))
            self.shares, self.fitted = curve.shares.tolist(), labels


class BinaryForecaster(Struct):
    # Votes as [no and yes on negative items, no and yes on positive items].
    voters: dict[str, list[int]] = {}
    crowd: list[int] = field(default_factory=lambda: [4 * _WHOLE, _WHOLE, _WHOLE, 4 * _WHOLE])
    # These count negative and positive items: by their votes alone, and by the forecast or the verdict.
    by_votes: list[float] = field(default_factory=lambda: [1.0, 1.0])
    by_expert: list[float] = field(default_factory=lambda: [1.0, 1.0])
    weights: tuple[float, ...] = _WEIGHTS[:_WITHOUT_A_SCORE]
    covariance: list[list[float]] = field(default_factory=lambda: np.diag(_VARIANCES[:_WITHOUT_A_SCORE]).tolist())
    bands: _Bands | None = None
    ranks: Ranks | None = None

    def _without_votes(self, band: int) -> float:
        if not band:
            return self.by_expert[1] / sum(self.by_expert)
        self.bands = self.bands or _Bands()
        return self.bands.shares[band]

    def next_window(self) -> None:
        """Halves what is known of the bands, as the queue may have changed."""
        if bands := self.bands:
            bands.items, bands.positives = [n / 2 for n in bands.items], [n / 2 for n in bands.positives]
            bands.fitted /= 2

    def _by_score(self, band: int) -> float:
        """Returns the log odds that the band alone gives, or 0 without one."""
        if not band:
            return 0.0
        share = self._without_votes(band)
        return log(share / (1 - share))

    def _evidence(self, ballot: Ballot) -> float:
        crowd, ratio = self.crowd, 0.0
        usual_no, usual_yes = (_SHRINKAGE * crowd[at + 1] / (crowd[at] + crowd[at + 1]) for at in (0, 2))
        for voter, yes in ballot:
            own = self.voters.get(voter, (0, 0, 0, 0))
            if_no = (own[1] + usual_no) / (own[0] + own[1] + _SHRINKAGE)
            if_yes = (own[3] + usual_yes) / (own[2] + own[3] + _SHRINKAGE)
            ratio += log(if_yes / if_no if yes else (1 - if_yes) / (1 - if_no))
        return ratio

    def _note_score(self, score: float, ballot: Ballot) -> None:
        if self.ranks is None:
            self.ranks, self.weights = Ranks(), (*self.weights, _WEIGHTS[-1])
            self.covariance = [*([*row, 0.0] for row in self.covariance), [0.0] * _WITHOUT_A_SCORE + [_VARIANCES[-1]]]
        self.ranks.add(score, _lead(ballot) > 0)

    def _regress(
        self, ballot: Ballot, evidence: float, band: int, score: float | None
    ) -> tuple[float, list[float], float]:
        """Returns the forecast, the covariance times the features, and the variance of the log odds."""
        lead = _lead(ballot)
        features = [1.0, _STRONGEST * tanh(evidence / _STRONGEST), lead / (len(ballot) + 1)]
        if self.ranks:
            features.append(0.0 if score is None else self.ranks.beyond(score, lead > 0))
        direction = [_dot(row, features) for row in self.covariance]
        variance = _dot(direction, features)
        # MacKay's approximation of the mean over the weights' uncertainty.
        shift = _dot(self.weights, features) / sqrt(1 + 0.39 * variance)
        return _logistic(self._by_score(band) + shift), direction, variance

    def forecast(self, ballot: Ballot, band: int = 0, score: float | None = None) -> Forecast:
        yes = self._regress(ballot, self._evidence(ballot), band, score)[0] if ballot else self._without_votes(band)
        return 1 - yes, yes

    def learn(self, ballot: Ballot, verdict: int | None, band: int = 0, score: float | None = None) -> Forecast:
        if score is not None:
            self._note_score(score, ballot)
        evidence = self._evidence(ballot) if ballot else 0.0
        if ballot:
            forecast, direction, variance = self._regress(ballot, evidence, band, score)
        else:
            forecast, direction, variance = self._without_votes(band), [], 0
        label = forecast if verdict is None else float(verdict)
        self.by_expert = [self.by_expert[0] + 1 - label, self.by_expert[1] + label]
        if self.bands and (ballot or verdict is not None):
            self.bands.learn(band, label, _UNCHECKED if verdict is None else 1.0)
        if not ballot:
            return 1 - forecast, forecast
        before = self._by_score(band) if band else log(self.by_votes[1] / self.by_votes[0])
        positive, weight = _logistic(before + evidence), _WHOLE
        self.by_votes = [self.by_votes[0] + 1 - positive, self.by_votes[1] + positive]
        if verdict is not None:
            positive, weight = label, _CHECKED * _WHOLE
            # One Newton step. The floor keeps a surprise from throwing the weights far.
            curvature = max(forecast * (1 - forecast), 0.002)
            scale = 1 / (1 + curvature * variance)
            self.weights = tuple(
                w + d * scale * (label - forecast) for w, d in zip(self.weights, direction, strict=True)
            )
            for i, row in enumerate(self.covariance):
                row[:] = [entry - direction[i] * d * curvature * scale for entry, d in zip(row, direction, strict=True)]
                row[i] += _DRIFT * _VARIANCES[i]
        as_positive = round(weight * positive)
        for voter, yes in ballot:
            if voter not in self.voters:
                make_room(self.voters, MOST_VOTERS, sum)
                self.voters[voter] = [0, 0, 0, 0]
            for counts in (self.voters[voter], self.crowd):
                counts[yes] += weight - as_positive
                counts[2 + yes] += as_positive
        return 1 - forecast, forecast


class Calibration(Struct):
    """Calibrates the forecasts that bets use in the large, while one verdict is rare.

    The forecaster's prior fades slowly, and a bet pays for each yes that it is ready for and that never comes.
    """

    # Both are sums over the checked items, as [no, yes].
    verdicts: tuple[float, float] = (0.0, 0.0)
    foreseen: tuple[float, float] = (0.0, 0.0)

    def adjusted(self, forecast: float) -> float:
        no, yes = (
            part * min((seen + _BENEFIT) / (foreseen + _BENEFIT), 1.0) ** (_RARE / (_RARE + seen))
            for part, seen, foreseen in zip((1 - forecast, forecast), self.verdicts, self.foreseen, strict=True)
        )
        return float(yes / (no + yes))

    def learn(self, forecast: float, verdict: int) -> None:
        self.verdicts = self.verdicts[0] + 1 - verdict, self.verdicts[1] + verdict
        self.foreseen = self.foreseen[0] + 1 - forecast, self.foreseen[1] + forecast
