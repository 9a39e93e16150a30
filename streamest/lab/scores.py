"""A made-up classifier: its scores are normal within each class, as far apart as its AUC says."""

from collections.abc import Callable
from math import sqrt
from statistics import NormalDist

import numpy as np

from streamest.inference.allocation import Judged
from streamest.inference.bands import BANDS, bands_of
from streamest.rules.bernstein import Floats


def separation(auc: float) -> float:
    return sqrt(2) * NormalDist().inv_cdf(min(max(auc, 1e-9), 1 - 1e-9))


def banded(judged_at: Callable[[float], Judged], prevalence: float, auc: float) -> Judged:
    """Returns the queue at this prevalence, with its bands."""
    scores: Floats = np.linspace(-14, 14, 20_001)
    no, yes = (np.exp(-((scores - mean) ** 2) / 2) for mean in (0, separation(auc)))
    no, yes = (1 - prevalence) * no / no.sum(), prevalence * yes / yes.sum()
    bands = bands_of(scores, no + yes)
    sizes, positives = np.bincount(bands, no + yes, BANDS), np.bincount(bands, yes, BANDS)
    shares = (positives / np.maximum(sizes, 1e-300)).clip(1e-6, 1 - 1e-6).tolist()
    return judged_at(prevalence)._replace(
        bands=tuple(zip(sizes.tolist(), map(judged_at, shares), strict=True)), auc=auc
    )
