"""Bands of a classifier's score, which are the strata of a stratified sample, and what each holds.

Only a score's rank counts, so any monotone score gives the same study. Bands are numbered from 1 at the top,
where they are narrowest. The next number is for items without a score, and 0 for a study without scores.

The fit is Gaussian process classification with Laplace's approximation. The bands' log odds have a normal prior: a
straight line over the log odds of their ranks, plus a smooth bend, plus a little for each band by itself. So a band
with few items borrows from its neighbours, and a score that is useless or upside down is found out.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamest.rules.bernstein import Floats

# Shares of the queue, from the highest score down. They are part of the stored format.
_CUTS = np.array([0, 0.05, 0.15, 0.4, 0.8, 1.5, 2.5, 4, 6.5, 10, 15, 22, 30, 40, 55, 75, 100]) / 100
NO_SCORE = len(_CUTS)
BANDS = NO_SCORE + 1

# The share of the queue above each band's middle.
RANKS = np.array([0.5, *(_CUTS[1:] + _CUTS[:-1]) / 2, 0.5])
_PLACES = np.log((1 - RANKS) / RANKS)
_RANKED = np.isin(np.arange(BANDS), (0, NO_SCORE), invert=True)
_PRIOR_MEAN = -2.5 + 0.7 * _PLACES
_APART = np.abs(_PLACES[:, None] - _PLACES) / 1.2
_PRIOR_PRECISION = np.linalg.inv(
    4.0
    + 1.5 * np.outer(_PLACES, _PLACES)
    + 1.0 * (1 + _APART) * np.exp(-_APART) * np.outer(_RANKED, _RANKED)
    + np.diag(np.where(_RANKED, 0.02, 2.0))
)
_LONGEST_STEP = 1.5


def bands_of(scores: Floats, mass: Floats | None = None) -> NDArray[np.uint8]:
    """Returns each item's band, where NaN is no score.

    Tied items share a band. `mass` is how much of the queue each item stands for.
    """
    found = np.full(len(scores), NO_SCORE, np.uint8)
    scored = ~np.isnan(scores)
    if scored.any():
        _, level = np.unique(-scores[scored], return_inverse=True)
        sizes = np.bincount(level, None if mass is None else mass[scored])
        middles = (np.cumsum(sizes) - sizes / 2) / sizes.sum()
        found[scored] = (1 + _CUTS[1:-1].searchsorted(middles, "right"))[level]
    return found


def logistic(log_odds: Floats) -> Floats:
    return np.asarray((1 + np.tanh(log_odds / 2)) / 2)


class Curve(NamedTuple):
    """Holds each band's likeliest log odds of a positive item, and their variance."""

    log_odds: Floats
    variance: Floats

    @classmethod
    def prior(cls) -> "Curve":
        return cls(_PRIOR_MEAN, np.diag(np.linalg.inv(_PRIOR_PRECISION)))

    @classmethod
    def fit(cls, items: Floats, positives: Floats, start: Floats | None = None) -> "Curve":
        """Fits the curve to each band's items and positives, by Newton's method."""
        log_odds = _PRIOR_MEAN if start is None else start
        for _ in range(50):
            shares = logistic(log_odds)
            covariance = np.linalg.inv(_PRIOR_PRECISION + np.diag(items * shares * (1 - shares)))
            step = covariance @ (positives - items * shares - _PRIOR_PRECISION @ (log_odds - _PRIOR_MEAN))
            longest = float(np.abs(step).max())
            log_odds = log_odds + step * min(1.0, _LONGEST_STEP / max(longest, 1e-9))
            if longest < 0.02:
                break
        return cls(log_odds, np.diag(covariance))

    @property
    def shares(self) -> Floats:
        """Returns each band's share of positives, drawn towards a half where it is uncertain.

        The pull is less than MacKay's 0.39, which overstates rare shares.
        """
        return logistic(self.log_odds / np.sqrt(1 + 0.12 * self.variance)).clip(1e-6, 1 - 1e-6)
