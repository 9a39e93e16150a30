"""What a finished sample leaves for figures across windows: for the whole and each segment, its `Evidence`."""

from collections.abc import Mapping
from math import log1p
from typing import NamedTuple

from streamest.inference.pooled import Evidence
from streamest.inference.tally import Tally, Worth, mean, split
from streamest.study.counting.count import Count
from streamest.study.counting.figures import Doubt, Figures
from streamest.study.counting.unbiased import Unbiased
from streamest.study.targets.census import WHOLE

# A sample's interval is about this much wider than one that may look only once.
_OVER_ONE_LOOK = 1.1
# One label leaves a bound this far off.
_FARTHEST = 0.98


def _raw(count: Count, game: int, cells: Tally, worth: Worth) -> float:
    own = count.target.mean(cells, worth) if game == WHOLE else mean(cells, worth).value
    return count.overall(game, own) or 0.0


def _cumulants(count: Count, game: int, cells: Tally, worth: Worth) -> tuple[float, float]:
    centre, total = mean(cells, worth).value, sum(cells.values())
    # Where labels are reused, the draws tell of the unlabeled part only.
    slope = (count.overall(game, 1.0) or 0.0) - (count.overall(game, 0.0) or 0.0)
    errors = {cell: slope * (worth(cell) - centre) / total for cell in cells}
    second = third = 0.0
    for precision, own in count.by_precision():
        for cell, items in own.items():
            error = precision * count.target.weight(cell) * errors.get(cell.anywhere(), 0.0)
            second += items * error**2
            third += items * error**3
    return second, third


def _bias(count: Count, cells: Tally, share: float) -> float:
    items = {phase: sum(own.values()) for phase, own in split(cells, "phase").items()}
    return sum(n * count.target.bias(count.phases[phase], share) for phase, n in items.items()) / sum(items.values())


def _uncut(evidence: Evidence, figures: Figures) -> Evidence:
    """An interval of a few labels is cut short by 0 and 1, and so understates how far one label moves a sum.

    This undoes the cut as for a run of like labels, whose exact bound is 1 - exp(-reach).
    """

    def stretch(distance: float) -> float:
        distance = min(max(distance, (figures.high - figures.low) ** 2, 1e-9), _FARTHEST)
        return -log1p(-distance) / distance

    estimate, (down, up) = figures.estimate or 0.0, evidence.lumps
    return evidence._replace(lumps=(down * stretch(estimate - figures.low), up * stretch(figures.high - estimate)))


class Left(NamedTuple):
    """Each of these is a game's share of the queue, and its evidence."""

    # This is the closer, and serves where the sample stands alone.
    own: tuple[float, Evidence]
    # This one does not lean, and serves in a sum.
    for_sums: tuple[float, Evidence]


def evidence_of(count: Count, figures: Mapping[int, Figures], leans: bool) -> dict[int, Left]:
    """Returns what each game leaves. An estimate that `leans` may be off by its whole interval, every time."""
    weighed, target, found = count.weighed, count.target, {}
    parts = {WHOLE: weighed, **split(weighed, "segment")}
    total, unbiased = sum(weighed.values()), Unbiased(count)
    worths = [target.worths(weighed, label) for label in (None, 0.0, 1.0)]
    for game, (estimate, low, high, _, doubt) in figures.items():
        cells = parts.get(game)
        if estimate is None or not cells:
            continue
        size, for_sums = target.census.sizes.get(game, sum(cells.values()) / total), None
        if leans or doubt not in (None, Doubt.UNLUCKY) or low == high:
            evidence = Evidence(estimate, slack=(estimate - low, high - estimate))
        else:
            raw, least, most = (_raw(count, game, cells, worth) for worth in worths)
            bias = _bias(count, cells, estimate)
            slack = bias + max(raw - least, 0.0), bias + max(most - raw, 0.0)
            evidence = Evidence(raw, *_cumulants(count, game, cells, worths[0]), slack=slack)
            low, high = (raw + (bound - raw) / _OVER_ONE_LOOK for bound in (low, high))
            evidence = evidence.with_lumps_of(low, high, count.settings.confidence)
            # A segment whose draws all came after the weight was spent has no part in a sum.
            for_sums = unbiased.evidence(game, _uncut(evidence, figures[game]), bias) or (0.0, evidence)
        found[game] = Left((size, evidence), for_sums or (size, evidence))
    return found
