"""Whether the labeled items can be a random sample: a scan statistic, with Fisher's exact test for each range.

The items are ranked by each thing that is known of them. Too many labels in any range of ranks give a choice away,
be it the ten highest scores, or a liking for doubtful items.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from streamest.files.votes.recorded import Votes
from streamest.offline.clusters import agreement
from streamest.offline.forecasts import Signs, ranks
from streamest.offline.tallied import Counts
from streamest.rules.bernstein import Floats

# At most this chance of a false alarm. The ranges overlap, so it is in fact less.
_FALSE_ALARM = 0.005
_GROWTH = 1.5


def _rankings(recorded: Votes, signs: Signs) -> Iterator[Floats]:
    if len(recorded.yes):
        votes, yes = recorded.per_item()
        shares = yes / votes.clip(1), np.minimum(yes, votes - yes) / votes.clip(1)
        yield from (votes.astype(float), *shares, signs.expected)
    for numbers in (recorded.scores, recorded.weights):
        if numbers is not None:
            yield from (ranks(numbers), np.isnan(numbers) * 1.0)


def _log_chance(labels: Counts, inside: Counts, known: int, items: int) -> float:
    """Bounds the chance of at least so many of the `known` labels among `inside` items, in the oddest range."""
    from scipy.special import gammaln

    table = np.array([labels, inside - labels, known - labels, items - inside - known + labels], float)
    margins = gammaln([inside + 1, items - inside + 1]).sum(axis=0) + gammaln([known + 1, items - known + 1]).sum()
    exactly = margins - gammaln(items + 1) - gammaln(table + 1).sum(axis=0)
    # Each further term is at most this share of the one before.
    falling = table[1] * table[2] / ((table[0] + 1) * (table[3] + 1))
    return float(np.min(exactly[falling < 1] - np.log1p(-falling[falling < 1]), initial=0.0))


def _scans(level: Counts, labeled: Floats) -> Iterator[float]:
    """Bounds on the log chance of the oddest range: among those from either end, and among the rest."""
    labels = np.bincount(level, labeled).astype(np.int64)
    items, known = (np.append(0, np.cumsum(counts)) for counts in (np.bincount(level), labels))
    held = np.flatnonzero(labels)
    steps = np.unique((_GROWTH ** np.arange(np.log(len(held)) / np.log(_GROWTH) + 1e-9)).astype(np.int64))
    cuts = held[np.unique([steps - 1, len(held) - steps])]
    found, inside = (np.append(total[cuts + 1], total[-1] - total[cuts]) for total in (known, items))
    yield _log_chance(found, inside, known[-1], items[-1]) + np.log(2 * len(cuts))
    # A range that begins at a labeled item has that label for sure.
    first, last = (
        np.concatenate(ends) for ends in zip(*((held[: len(held) - n], held[n:]) for n in (0, *steps)), strict=True)
    )
    found, inside = (total[last + 1] - total[first] - 1 for total in (known, items))
    yield _log_chance(found, inside, known[-1] - 1, items[-1] - 1) + np.log(len(first))


def _independent(recorded: Votes, labeled: NDArray[np.bool_]) -> NDArray[np.intp]:
    """Where whole clusters were labeled, one item of each stands for it. Otherwise the test takes all."""
    if (
        recorded.cluster is None
        or agreement(labeled.astype(float), cluster := recorded.cluster[: len(labeled)]).by_chance > 0.01
    ):
        return np.arange(len(labeled))
    return np.unique(cluster, return_index=True)[1]


def seems_chosen(recorded: Votes, marked: NDArray[np.bool_], signs: Signs) -> bool:
    """`marked` are the items that were given a label."""
    rows = _independent(recorded, marked)
    if not (labeled := marked[rows].astype(float)).any():
        return False
    levels = (np.unique(ranking[rows], return_inverse=True)[1] for ranking in _rankings(recorded, signs))
    different = {min(level.tobytes(), (level.max() - level).tobytes()): level for level in levels if level.any()}
    found = [scan for level in different.values() for scan in _scans(level, labeled)]
    return bool(found and min(found) + np.log(len(found)) < np.log(_FALSE_ALARM))
