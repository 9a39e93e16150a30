"""True labels that are no simple random sample: they have known, unequal chances, or their items come in clusters.

Each label stands for 1/chance items: inverse probability weighting, in Hájek's form, so only the chances' ratios
matter. The new votes or scores are a control variate, as in `expert`.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamest.files.votes.encoded import Codes
from streamest.files.votes.recorded import Votes
from streamest.inference.gaffke import by_cluster, cluster_bounds, mean_bounds, ratio_bounds, size_biased
from streamest.offline.forecasts import Signs
from streamest.offline.selection import seems_chosen
from streamest.offline.tuning import narrowest
from streamest.rules.bernstein import Floats
from streamest.study.counting.figures import Doubt, Figures

Mask = NDArray[np.bool_]
# Gives a forecast for every item, from which are labeled, their labels, and how much each counts.
Forecast = Callable[[Mask, Floats, Floats], Floats]
# A file with under this share of the items that its labels stand for was itself chosen by those labels.
_FAIR = 0.7
# Items are out of reach if all of them together could expect fewer labels than this.
_OUT_OF_REACH = 0.05
# Such items make the estimate a guess once they are this share of all.
_MANY = 0.02


class Sampled(NamedTuple):
    """A file's items. The chances, and what follows from them, are NaN where unknown."""

    labeled: Mask
    chances: Floats
    # What a label on the item would count for, and the item itself.
    stands_for: Floats
    mass: Floats
    cluster: Codes | None

    @classmethod
    def of(cls, recorded: Votes, labels: Floats) -> "Sampled":
        """`labels` are NaN where an item has none."""
        labeled, usual = ~np.isnan(labels), np.nan if recorded.chances else 1.0
        chances = np.array([recorded.chances.get(item, usual) for item in recorded.items])
        # A skipped label may have no chance beside it.
        chances[labeled & np.isnan(chances)] = np.nanmin(chances)
        mass = np.ones(len(labels)) if recorded.weights is None else recorded.weights
        cluster = None if recorded.cluster is None else recorded.cluster[: len(labels)]
        return cls(labeled, chances, mass / chances, mass, cluster)

    @property
    def _scale(self) -> float:
        """Turns the chances, whose ratios alone are given, into those that would bring as many labels."""
        return float(self.labeled.sum() / np.nansum(self.chances))

    def _heaviest(self, among: Mask) -> float:
        """Gives the most that one more label could count for.

        Items that are less likely than every labeled one may instead be set aside, and count in full against a bound.
        """
        own = np.flatnonzero(among & (self.stands_for > 0))
        own = own[np.argsort(-self.stands_for[own], kind="stable")]
        own = own[: np.argmax(self.labeled[own]) + 1]
        aside = (np.cumsum(self.mass[own]) - self.mass[own]) * self._scale
        return float(np.min(self.stands_for[own] + aside))

    @property
    def out_of_reach(self) -> Mask:
        """Marks the items without a label whose chances were next to none."""
        order = np.argsort(self.chances, kind="stable")
        hopeless = np.cumsum(self.chances[order]) * self._scale < _OUT_OF_REACH
        found = np.zeros(len(order), bool)
        # Items with one chance go together, or their order would have a say.
        found[order] = self.chances[order] < self.chances[order][np.argmin(hopeless)]
        return found & ~self.labeled

    def mean(
        self, values: Floats, rows: Mask, among: Mask, confidence: float, ends: tuple[float, float] = (0.0, 1.0)
    ) -> Figures:
        """Takes the labeled items of these `rows`. Those `among` might have been one of them."""
        if not (rows := rows & self.labeled & (self.mass > 0)).any():
            return Figures(None, 0.0, 1.0, None)
        values, weights, heaviest = values[rows], self.stands_for[rows], self._heaviest(among)
        if self.cluster is None:
            bounds = ratio_bounds(values, weights, heaviest, ends, confidence)
        else:
            totals, masses = (by_cluster(self.cluster[rows], part) for part in (weights * values, weights))
            bounds = cluster_bounds(totals, masses, confidence, max(size_biased(masses), heaviest), ends)
        return Figures.around(float(np.average(values, weights=weights)), *bounds)

    def by_clusters(self, cluster: Codes, labels: Floats, forecasts: Floats, confidence: float) -> Figures:
        """A cluster moves the forecasts and their errors together, so its parts in the two means are added first."""
        weights = np.where(self.labeled, self.stands_for, 0.0)
        mass, mean = self.mass * weights.sum() / self.mass.sum(), float(np.average(forecasts, weights=self.mass))
        error = float(np.average(labels - forecasts, weights=weights))
        parts = mass * (forecasts + error) + weights * (labels - forecasts - error)
        unlabeled = 1 - float(self.labeled.mean())
        ends = unlabeled * (mean - float(forecasts.max())), 1 + unlabeled * (mean - float(forecasts.min()))
        added = max(size_biased(by_cluster(cluster, weights)), self._heaviest(np.ones(len(labels), bool)))
        # Without forecasts, only the labeled items say anything.
        totals, masses = (parts, mass) if np.ptp(forecasts) else (weights * labels, weights)
        bounds = cluster_bounds(by_cluster(cluster, totals), by_cluster(cluster, masses), confidence, added, ends)
        return Figures.around(mean + error, *bounds)

    def at_worst(self, labels: Floats, estimate: float, confidence: float) -> Figures:
        """Whichever items were chosen, these bounds hold for all of them together."""
        every = np.ones(len(labels), bool)
        whole = self._replace(labeled=every, chances=np.ones(len(labels)), stands_for=self.mass)
        least, most = (whole.mean(np.where(self.labeled, labels, end), every, every, confidence) for end in (0.0, 1.0))
        return Figures.around(estimate, least.low, most.high, Doubt.HOPELESS)


def _difference_estimator(own: Sampled, labels: Floats, forecast: Forecast, confidence: float, finite: bool) -> Figures:
    """Uses the forecasts only where that is safe."""
    every, known = np.ones(len(labels), bool), own.labeled
    fair = len(every) >= _FAIR * np.sum(1 / own.chances[known]) and not known.all() and np.ptp(own.mass) == 0
    forecasts = np.zeros(len(every))
    if fair and np.ptp(labels[known]):
        # An error adds to the variance by the square of what its label stands for.
        squares = own.stands_for[known] ** 2
        forecasts = forecast(known, labels[known], squares * squares.sum() / (squares @ squares))
    return narrowest(lambda part: _with_forecasts(own, labels, part * forecasts, confidence, finite), forecasts)


def _with_forecasts(own: Sampled, labels: Floats, forecasts: Floats, confidence: float, finite: bool) -> Figures:
    every, known = np.ones(len(labels), bool), own.labeled
    if own.cluster is not None and not finite:
        return own.by_clusters(own.cluster, labels, forecasts, confidence)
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


def forecast_figures(recorded: Votes, labels: Floats, forecast: Forecast, confidence: float, finite: bool) -> Figures:
    """`labels` are from 0 to 1, and NaN where unknown. `recorded` is of yes and no, and tells how they were drawn."""
    own, labels = Sampled.of(recorded, labels), np.nan_to_num(labels)
    found = _difference_estimator(own, labels, forecast, confidence, finite)
    if (beyond := float(np.average(unseen := own.out_of_reach, weights=own.mass))) > _MANY:
        # The labels say nothing of those items, so the best guess for them is their own votes, or else the others.
        reached = float(np.average(labels[own.labeled], weights=own.stands_for[own.labeled]))
        votes = recorded.mean_per_item(recorded.yes.astype(float))
        guess = float(np.average(np.nan_to_num(votes[unseen], nan=reached), weights=own.mass[unseen]))
        return Figures.around(reached + beyond * (guess - reached), found.low, found.high, Doubt.MISFIT)
    if recorded.has_unequal_chances or own.labeled.all() or not seems_chosen(recorded, own.labeled, Signs(recorded)):
        return found
    return own.at_worst(labels, found.estimate or 0.0, confidence)


def unequal_figures(recorded: Votes, labels: Floats, confidence: float, finite: bool) -> Figures:
    signs = Signs(recorded)
    forecast = signs.forecasts if np.ptp(signs.expected) else lambda labeled, *_: np.zeros(len(labeled))
    return forecast_figures(recorded, labels, forecast, confidence, finite and not recorded.has_unequal_chances)
