"""Says on which side of a threshold the share is. A decision is only the interval's being on one side."""

from math import inf, log
from typing import Literal

Decision = Literal["below", "above", "undecided"]


def decision_of(low: float, high: float, threshold: float | None, strict: bool = False) -> Decision | None:
    """Returns the side of the threshold that the interval is on, or None without a threshold.

    A share that is exactly at a limit has not passed it. If `strict`, as for a difference, it is on neither side.
    """
    if threshold is None:
        return None
    if high < threshold or (high == threshold and not strict):
        return "below"
    return "above" if low > threshold else "undecided"


def divergence(share: float, other: float) -> float:
    """Returns the Kullback-Leibler divergence: the evidence against `other` that one label gives on average."""
    pairs = (share, other), (1 - share, 1 - other)
    return max(sum(inf if q <= 0 else p * log(p / q) for p, q in pairs if p > 0), 0.0)


def without_replacement(labels: float, unlabeled: float) -> float:
    """Returns how many of the items that are left tell as much as so many labels from an endless queue."""
    return unlabeled if labels == inf else labels * unlabeled / max(labels + unlabeled, 1e-9)
