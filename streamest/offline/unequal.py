"""True labels that were drawn with known, unequal chances, such as a study's checks.

Each label stands for 1/chance items: inverse probability weighting, in Hájek's form, so only the chances' ratios
matter. The new votes or scores are a control variate, as in `expert`.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamest.files.votes.recorded import Votes
from streamest.inference.gaffke import mean_bounds, ratio_bounds
from streamest.offline.forecasts import Signs
from streamest.rules.bernstein import Floats
from streamest.study.counting.figures import Figures

Mask = NDArray[np.bool_]
# Gives a forecast for every item, from which are labeled, their labels, and how much each counts.
Forecast = Callable[[Mask, Floats, Floats], Floats]
# A file with under this share of the items that its labels stand for was itself chosen by those labels.
_FAIR = 0.7


class Sampled(NamedTuple):
    """A file's items. All but `labeled` and `yes` are NaN where unknown."""

    labeled: Mask
    yes: Mask
    chances: Floats
    # What a label on the item would count for, and the item itself.
    stands_for: Floats
    mass: Floats

    @classmethod
    def of(cls, recorded: Votes) -> "Sampled":
        labels, usual = recorded.true_values(), np.nan if recorded.chances else 1.0
        chances = np.array([recorded.chances.get(item, usual) for item in recorded.items])
        mass = np.ones(len(labels)) if recorded.weights is None else recorded.weights
        return cls(~np.isnan(labels), labels == 1, chances, mass / chances, mass)

    def _heaviest(self, among: Mask) -> float:
        """The most that a label could count for, but for items that together are under half of such a label."""
        own = np.flatnonzero(among & (self.stands_for > 0))
        own = own[np.argsort(-self.stands_for[own], kind="stable")]
        return float(self.stands_for[own[np.argmax(2 * np.cumsum(self.mass[own]) >= self.stands_for[own])]])

    def mean(
        self, values: Floats, rows: Mask, among: Mask, confidence: float, ends: tuple[float, float] = (0.0, 1.0)
    ) -> Figures:
        """Over the labeled items of these `rows`. Those `among` might have been one of them."""
        if not (rows := rows & self.labeled & (self.mass > 0)).any():
            return Figures(None, 0.0, 1.0, None)
        weights = self.stands_for[rows]
        bounds = ratio_bounds(values[rows], weights, max(self._heaviest(among), weights.max()), ends, confidence)
        return Figures.around(float(np.average(values[rows], weights=weights)), *bounds)


def forecast_figures(own: Sampled, labels: Floats, forecast: Forecast, confidence: float, finite: bool) -> Figures:
    """The difference estimator, where that is safe. `labels` are from 0 to 1, for all items."""
    every, known = np.ones(len(labels), bool), own.labeled
    fair = len(every) >= _FAIR * np.sum(1 / own.chances[known]) and not known.all() and np.ptp(own.mass) == 0
    forecasts = np.zeros(len(every))
    if fair and np.ptp(labels[known]):
        # An error adds to the variance by the square of what its label stands for.
        squares = own.stands_for[known] ** 2
        forecasts = forecast(known, labels[known], squares * squares.sum() / (squares @ squares))
    mean, least, most = float(forecasts.mean()), float(forecasts.min()), float(forecasts.max())
    found = own.mean(labels - forecasts + mean, every, every, confidence, (mean - most, mean + 1 - least))
    share = found.estimate or 0.0
    reach = np.array([share - found.low, found.high - share])
    if finite:
        # The forecasts' mean is known then, and the errors' has the finite population correction.
        surely, unknown = float(own.mass[known] @ labels[known] / own.mass.sum()), np.average(~known, weights=own.mass)
        alike = np.ptp(own.stands_for[known]) == 0
        down, up = reach * np.sqrt(unknown if alike else 1)
        share, low, high = np.clip([share, share - down, share + up], surely, surely + unknown).tolist()
        return Figures.around(share, low, high)
    down, up = np.hypot(reach, np.subtract(mean_bounds(forecasts, least, most, confidence), mean)).tolist()
    return Figures.around(share, max(share - down, 0.0), min(share + up, 1.0))


def unequal_figures(recorded: Votes, confidence: float) -> Figures:
    own, signs = Sampled.of(recorded), Signs(recorded)
    forecast = signs.forecasts if np.ptp(signs.expected) else lambda labeled, *_: np.zeros(len(labeled))
    return forecast_figures(own, own.yes.astype(float), forecast, confidence, False)
