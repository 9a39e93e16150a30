"""An estimate that does not lean, for sums over many samples.

A sample's own estimate fits its forecasts to its few labels, and is taken at an end that follows those labels. Both
make it lean by a small part of its width, which hundreds of windows would add up. This one is the mean of what the bets
were on, and each item's weight is set before it is seen: what is left of a weight of 1, over the items to come. That is
stick-breaking, and by Wald's identity the sum has no bias but for the weight that is left at the end.
"""

from math import sqrt

import numpy as np

from streamest.inference.pooled import Evidence
from streamest.inference.tally import Cell, Worth
from streamest.study.counting.count import Count
from streamest.study.targets.census import WHOLE

# A sample that stops at a width often goes on past its aim, so its weight is made to last this much longer.
_LONGER = 0.25
# The weight that is left goes with the error only in part. This much of a standard error is allowed for it.
_OF_THE_REST = 0.3


class Unbiased:
    def __init__(self, count: Count) -> None:
        self._count, self._left = count, 1.0
        # Each of these is a cell, its items, and the weight of one.
        self._rows: list[tuple[Cell, int, float]] = []
        totals, target = count.totals, count.target
        self._values = {
            (whole, label): target.fair_values(totals, label, whole)
            for whole in (True, False)
            for label in (None, 0.0, 1.0)
        }
        for number, stretch in enumerate(count.stretches, 1):
            cells = [(cell, items) for cell, items in sorted(stretch.cells.items()) if target.outcome(cell) is not None]
            weight = self._left / self._to_come(number)
            self._rows += ((cell, items, weight * target.weight(cell)) for cell, items in cells if weight)
            self._left = max(self._left - weight * sum(items for _, items in cells), 0.0)

    def _to_come(self, number: int) -> float:
        """Gives the items that are still to be bet on from this stretch's start, in units of its own."""
        count = self._count
        stretch, certain = count.stretches[number - 1], count.target.certain(WHOLE, number)
        to_come, aim = stretch.to_come, count.phases[stretch.phase].aim
        if count.settings.half_width is not None:
            to_come += _LONGER * (stretch.counted + stretch.to_come)
        worth = certain.worth_of_a_draw(aim.unlabeled) if certain.asked and aim.unlabeled < 1 else certain.unlabeled
        return max(to_come * worth, stretch.length * certain.unlabeled, 1.0)

    def _share(self, game: int, cell: Cell, value: Worth) -> float:
        certain = self._count.target.certain(game, cell.stretch)
        return certain.yes + certain.unlabeled * value(cell.anywhere())

    def evidence(self, game: int, own: Evidence, bias: float) -> tuple[float, Evidence] | None:
        """Gives a game's share of the queue and its evidence, if it has any. The lumps are those of its `own`."""
        rows = [row for row in self._rows if game in (WHOLE, row[0].segment)]
        if not rows:
            return None
        items, weights = np.array([row[1:] for row in rows]).T
        total, everything = float(items @ weights), sum(items * weight for _, items, weight in self._rows)
        weights /= total
        likely, least, most = (
            np.array([self._share(game, cell, self._values[game == WHOLE, label]) for cell, *_ in rows])
            for label in (None, 0.0, 1.0)
        )
        mean, low, high = (float((items * weights) @ values) for values in (likely, least, most))
        errors = weights * (likely - mean)
        # This is Bessel's correction, for weights.
        variance = float(items @ errors**2) / max(1 - float(items @ weights**2), 0.5)
        bias += _OF_THE_REST * self._left * sqrt(variance)
        slack = bias + max(mean - low, 0.0), bias + max(high - mean, 0.0)
        size = self._count.target.census.sizes.get(game, total / everything)
        return size, Evidence(mean, variance, float(items @ errors**3), own.lumps, slack)
