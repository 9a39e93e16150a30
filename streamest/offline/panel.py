"""The share of items whose votes are mostly yes, with an interval that assumes nothing of the voters."""

from bisect import bisect_left
from math import ceil, floor

import numpy as np

from streamest.errors import InvalidInput
from streamest.files.votes.encoded import Codes
from streamest.offline.ranges import Ranges, plain_figures
from streamest.offline.tallied import Counts, Tallied
from streamest.study.counting.figures import Figures


def exact_interval(positive: float, items: int, confidence: float) -> tuple[float, float]:
    """Gives Clopper and Pearson's. Half an item, from a tie, is rounded against each bound."""
    from scipy.special import betaincinv

    def least(count: int) -> float:
        return float(betaincinv(count, items - count + 1, (1 - confidence) / 2)) if count else 0.0

    return least(floor(positive)), 1 - least(items - ceil(positive))


def counted_figures(labels: Ranges, cluster: Codes | None, confidence: float, finite: bool = False) -> Figures:
    """Takes labels of yes and no, or means of such. For independent items the interval is the exact one."""
    if cluster is not None and not finite:
        return plain_figures(labels, cluster, confidence, finite)
    (least, likely, most), items = (round(float(part.sum()), 6) for part in labels), len(labels.likely)
    if finite:
        return Figures.around(likely / items, least / items, most / items)
    return Figures.around(
        likely / items, exact_interval(least, items, confidence)[0], exact_interval(most, items, confidence)[1]
    )


def majorities(votes: Counts, yes: Counts) -> Ranges:
    """A tie counts half."""
    return Ranges.known(np.heaviside(2 * yes - votes, 0.5))


def panels(votes: Counts, yes: Counts, size: int) -> Ranges:
    """An item with more votes counts as its mean over all panels that they hold. One with too few may be either."""
    from scipy.stats import hypergeom

    if 2 * np.sum(2 * votes <= size) > len(votes):
        raise InvalidInput(f"most items have too few votes to decide a panel of {size}; lower --panel.")
    tallied = Tallied.of(votes, yes)
    taken, drawn = np.minimum(tallied.votes, size), np.arange(size + 1)
    chances = hypergeom.pmf(drawn, tallied.votes[:, None], tallied.yes[:, None], taken[:, None])
    lacking = (size - taken)[:, None]
    each = ((chances * np.heaviside(2 * drawn + 2 * part * lacking - size, 0.5)).sum(axis=1) for part in (0, 0.5, 1))
    return Ranges(*each).at(tallied.places(votes, yes))


def finite_interval(positive: int, labeled: int, items: int, confidence: float) -> tuple[float, float]:
    """Gives the exact interval for the share of these very items, from the hypergeometric distribution."""
    from scipy.stats import hypergeom

    def least(count: int) -> int:
        def likely(total: int) -> bool:
            return bool(hypergeom.sf(count - 1, items, total, labeled) > (1 - confidence) / 2)

        return count + bisect_left(range(count, count + items - labeled), True, key=likely)

    return least(positive) / items, (items - least(labeled - positive)) / items
