"""Gaffke's interval for the mean of bounded values. It looks once, and the values' order has no say.

Add the least possible value to those seen, and weigh all by a uniform Dirichlet draw. The lower bound is the α/2
quantile of that weighted mean, and the upper one is its mirror. On yes and no this is Clopper and Pearson's interval.
"""

from collections.abc import Callable
from math import copysign, erfc, log, sqrt

import numpy as np
from numpy.typing import NDArray

from streamest.rules.bernstein import Floats

_BISECTIONS, _STEPS = 30, 200
# A tail whose Chernoff bound has this exponent is as good as nothing.
_NEGLIGIBLE = -40.0


def _chance_below_zero(values: Floats, counts: Floats) -> float:
    """Returns the chance that Σ value · Gamma(count) is below 0, by Barndorff-Nielsen's saddlepoint approximation."""
    if values.min() >= 0 or values.max() <= 0:
        return float(values.max() <= 0)
    tilt = 0.0
    for _ in range(_STEPS):
        tilted = values / (1 - tilt * values)
        exponent = -float(counts @ np.log1p(-tilt * values))
        slope, curvature = float(counts @ tilted), float(counts @ tilted**2)
        if exponent < _NEGLIGIBLE:
            return float(tilt > 0)
        if (distance := abs(slope) / sqrt(curvature)) < 1e-7:
            break
        # Newton's step, damped so that it stays where the logarithms exist.
        tilt -= slope / curvature / (1 + distance)
    root = copysign(sqrt(max(-2 * exponent, 0.0)), tilt)
    return 0.5 if abs(root) < 1e-4 else erfc(-(root + log(tilt * sqrt(curvature) / root) / root) / sqrt(2)) / 2


def lower_bound(excess: Callable[[float], Floats], counts: Floats, confidence: float) -> float:
    """Returns the highest share from 0 to 1 that is ruled out, with half of what `confidence` leaves.

    `excess` gives, for a share, by how much each value exceeds the most that it can average there; and last, the
    least that any such excess could be.
    """
    counts = np.append(counts, 1.0)
    rejected, kept = 0.0, 1.0
    for _ in range(_BISECTIONS):
        middle = (rejected + kept) / 2
        ruled_out = _chance_below_zero(excess(middle), counts) <= (1 - confidence) / 2
        rejected, kept = (middle, kept) if ruled_out else (rejected, middle)
    return rejected


def mean_bounds(values: Floats, least: float, most: float, confidence: float) -> tuple[float, float]:
    """Bounds the mean of independent values that can only lie between `least` and `most`."""
    if most <= least:
        return least, most
    # Values that are nearly alike are merged, which keeps a million of them quick.
    scaled = ((values - least) / (most - least)).clip(0, 1)
    _, merged, counts = np.unique(scaled.round(3), return_inverse=True, return_counts=True)
    means = np.bincount(merged, scaled) / counts

    def bound(own: Floats) -> float:
        return (most - least) * lower_bound(lambda share: np.append(own, 0.0) - share, counts.astype(float), confidence)

    return least + bound(means), most - bound(1 - means)


def ratio_bounds(
    values: Floats, weights: Floats, heaviest: float, ends: tuple[float, float], confidence: float
) -> tuple[float, float]:
    """Bounds the weighted mean of values between these `ends`, within 0 to 1.

    The value that Gaffke's method adds has the `heaviest` weight.
    """
    (values, weights), counts = np.unique([values.round(4), weights], axis=1, return_counts=True)

    def bound(own: Floats, least: float) -> float:
        scaled = np.append(weights, heaviest) / heaviest
        return lower_bound(lambda share: scaled * (np.append(own, least) - share), counts.astype(float), confidence)

    return bound(values, ends[0]), 1 - bound(1 - values, 1 - ends[1])


def by_cluster(cluster: NDArray[np.int32], values: Floats) -> Floats:
    """Adds up the values of each cluster."""
    return np.asarray(np.bincount(cluster, values), float)


def size_biased(masses: Floats) -> float:
    """Gives the mass of the cluster that a random item is in, on average."""
    return float(masses @ masses / masses.sum())


def cluster_bounds(
    totals: Floats,
    masses: Floats,
    confidence: float,
    added: float | None = None,
    ends: tuple[float, float] = (0.0, 1.0),
) -> tuple[float, float]:
    """Bounds the sum of independent clusters' totals over that of their masses, from 0 to 1.

    The value that is added is a whole cluster at one of the `ends`, of the mass `added` or else of a usual one.
    """
    added, used = added or size_biased(masses), masses > 0
    (totals, masses), counts = np.unique([totals[used], masses[used]], axis=1, return_counts=True)

    def bound(own: Floats, least: float) -> float:
        scaled = np.append(own / added, least), np.append(masses / added, 1.0)
        return lower_bound(lambda share: scaled[0] - share * scaled[1], counts.astype(float), confidence)

    return bound(totals, ends[0]), 1 - bound(masses - totals, 1 - ends[1])
