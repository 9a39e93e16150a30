"""The mean of labels that every item has, or of the ranges that they lie in."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamest.files.votes.encoded import Codes
from streamest.inference.gaffke import by_cluster, cluster_bounds, mean_bounds
from streamest.rules.bernstein import Floats
from streamest.study.counting.figures import Figures


class Ranges(NamedTuple):
    """For each item: the least that its label can be, the likeliest, and the most."""

    least: Floats
    likely: Floats
    most: Floats

    @classmethod
    def known(cls, labels: Floats) -> "Ranges":
        return cls(labels, labels, labels)

    @classmethod
    def joined(cls, parts: Sequence["Ranges"]) -> "Ranges":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def at(self, rows: Sequence[int] | Codes) -> "Ranges":
        return Ranges(*(part[rows] for part in self))

    def less(self, other: "Ranges") -> "Ranges":
        """Gives these less the others, as places from 0 to 1."""
        return Ranges(
            (1 + self.least - other.most) / 2, (1 + self.likely - other.likely) / 2, (1 + self.most - other.least) / 2
        )


def bounds_of(values: Floats, cluster: Codes | None, confidence: float) -> tuple[float, float]:
    """Bounds the mean of values from 0 to 1. `cluster` may go on past them."""
    if cluster is None:
        return mean_bounds(values, 0.0, 1.0, confidence)
    own = cluster[: len(values)]
    return cluster_bounds(by_cluster(own, values), by_cluster(own, np.ones(len(own))), confidence)


def plain_figures(labels: Ranges, cluster: Codes | None, confidence: float, finite: bool) -> Figures:
    if finite:
        low, share, high = (round(float(each.mean()), 12) for each in labels)
        return Figures.around(share, low, high)
    low, high = bounds_of(labels.least, cluster, confidence)[0], bounds_of(labels.most, cluster, confidence)[1]
    return Figures.around(float(labels.likely.mean()), low, high)
