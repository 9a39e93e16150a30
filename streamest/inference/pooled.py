"""Weighted means and differences of finished, independent estimates. They look once, and are approximate.

Chance errors add by their cumulants, and bias adds as it is. Each bound also allows for one more label that goes its
way, which is what keeps a rare class covered. That is Fay and Feuer's gamma interval, with the skew as a third
parameter; on plain counts it is Garwood's. A difference is by Newcombe's recovery of variance estimates.
"""

from collections.abc import Sequence
from math import hypot, sqrt
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

Sides = tuple[float, float]
# Standard errors are multiplied by this, for what the cumulants leave out.
_MARGIN = 1.06
_BISECTIONS = 24


class Evidence(NamedTuple):
    """An estimate, not clipped, and how far off it may be. Each pair is for the lower bound and the upper."""

    mean: float
    variance: float = 0.0
    # The third cumulant.
    skew: float = 0.0
    # How far one more label could move it.
    lumps: Sides = (0.0, 0.0)
    # The error that more of such estimates would not shrink.
    slack: Sides = (0.0, 0.0)

    def _reach(self, upper: bool, lump: float, tail: float) -> float:
        """Returns the distance to a quantile of Pearson's type III.

        Its cumulants are those of a Bayesian bootstrap that has the lump.
        """
        from scipy.special import gammainccinv, gammaincinv

        deviation = sqrt(_MARGIN**2 * self.variance + lump**2)
        third = 2 * (lump**3 + (self.skew if upper else -self.skew))
        if abs(third) <= 1e-3 * deviation**3:
            return lump - deviation * NormalDist().inv_cdf(tail)
        scale = third / (2 * deviation**2)
        shape = (deviation / scale) ** 2
        quantile = gammainccinv if scale > 0 else gammaincinv
        return max(lump + scale * (float(quantile(shape, tail)) - shape), 0.0)

    def reaches(self, confidence: float) -> Sides:
        """Returns how far down and up the bounds reach by chance alone, without the slack."""
        tail = (1 - confidence) / 2
        return self._reach(False, self.lumps[0], tail), self._reach(True, self.lumps[1], tail)

    def bounds(self, confidence: float) -> Sides:
        down, up = self.reaches(confidence)
        return self.mean - down - self.slack[0], self.mean + up + self.slack[1]

    def with_lumps_of(self, low: float, high: float, confidence: float) -> "Evidence":
        """Returns it with the lumps that explain the rest of its own interval, whatever the study's kind."""

        def lump(upper: bool, distance: float) -> float:
            least, most = 0.0, max(distance, 0.0)
            for _ in range(_BISECTIONS):
                middle = (least + most) / 2
                short = self._reach(upper, middle, (1 - confidence) / 2) < distance
                least, most = (middle, most) if short else (least, middle)
            return least

        down, up = self.mean - low - self.slack[0], high - self.mean - self.slack[1]
        return self._replace(lumps=(lump(False, down), lump(True, up)))

    def of_the_source(self, of_a_yes: float, of_a_no: float) -> "Evidence":
        """Turns the evidence on a queue into that on the source of its items.

        The arguments are the share of the queue that a positive item holds, and a negative one, in the mean by weight.
        """
        share = min(max(self.mean, 0.0), 1.0)
        up, down = (1 - share) * of_a_yes, share * of_a_no
        variance = share * (1 - share) * (up + down)
        skew = share * (1 - share) * (up**2 - down**2)
        lumps = max(self.lumps[0], down), max(self.lumps[1], up)
        return self._replace(variance=self.variance + variance, skew=self.skew + skew, lumps=lumps)


def together(parts: Sequence[Evidence], weights: Sequence[float]) -> Evidence:
    shares = np.array(weights) / sum(weights)
    means, variances, skews, lumps, slack = (np.array(column, float) for column in zip(*parts, strict=True))
    # The joint lump is near the largest if that stands out, and is not raised by the noise among many that are alike.
    lumps = lumps * shares[:, None]
    down, up = ((lumps**3).sum(axis=0) / np.maximum((lumps**2).sum(axis=0), 1e-300)).tolist()
    moments = float(shares @ means), float(shares**2 @ variances), float(shares**3 @ skews)
    return Evidence(*moments, (down, up), (float(shares @ slack[:, 0]), float(shares @ slack[:, 1])))


def difference(one: Evidence, other: Evidence, confidence: float) -> Sides:
    """Returns the bounds of the first less the second."""
    ours, theirs = one.reaches(confidence), other.reaches(confidence)
    apart = one.mean - other.mean
    down, up = (hypot(ours[side], theirs[1 - side]) + one.slack[side] + other.slack[1 - side] for side in (0, 1))
    return apart - down, apart + up
