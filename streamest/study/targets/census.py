"""What is certain of a queue whose items keep their labels: the shares that are known to be yes and no.

Draws are made with replacement. A draw of an item that had its label before the stretch is settled, and no bet is on
it. The other draws are then independent ones from the rest of the queue, whose share follows from the whole's. None of
this is stored: it follows from the counted walks.
"""

from bisect import bisect_left
from collections import defaultdict
from math import floor

from streamest.inference.game import Bounds
from streamest.inference.remaining import Certain
from streamest.inference.tally import Cell
from streamest.study.state.walks import Walk

# This stands for the whole queue where a segment goes by its number.
WHOLE = -1
# Sums of shares are this exact.
_ROUNDING = 1e-9


class Census:
    def __init__(self, steps_per_item: int = 0) -> None:
        """Where all items weigh alike, a share moves in steps: one for an item, or more with ties or grades."""
        # Each segment's share of the queue, if the whole queue was kept.
        self.sizes: dict[int, float] = {}
        self._steps_per_item, self._step = steps_per_item, 0.0
        # The share of the queue in each cell, over the items whose label was asked for.
        self.cells: dict[Cell, float] = defaultdict(float)
        self._labeled_in: dict[str, int] = {}
        # For the whole and each segment, this has the stretches that added to it, and the sums after each.
        self._history: dict[int, tuple[list[int], list[Certain]]] = defaultdict(lambda: ([0], [Certain()]))

    def settles(self, item: str, stretch: int) -> bool:
        return self._labeled_in.get(item, stretch) < stretch

    def add(self, walk: Walk, label: float | None) -> None:
        """Adds an item's label, or None if it got none. Call it for the first walk that asked for that label."""
        yes, no = (0.0, 0.0) if label is None else (label * walk.share, (1 - label) * walk.share)
        self._step = walk.share / self._steps_per_item if self._steps_per_item else 0.0
        if label is not None:
            self._labeled_in[walk.item] = walk.stretch
        for stretches, sums in (self._history[WHOLE], self._history[walk.segment]):
            if stretches[-1] != walk.stretch:
                stretches.append(walk.stretch)
                sums.append(sums[-1])
            sums[-1] = Certain(sums[-1].yes + yes, sums[-1].no + no, sums[-1].asked + 1)

    def certain(self, part: int = WHOLE, before: int | None = None) -> Certain:
        """Returns what was certain of the whole or a segment `before` this stretch, or what is certain now."""
        if part not in self._history:
            return Certain()
        stretches, sums = self._history[part]
        size = self.sizes.get(part, 1.0)
        yes, no, asked = sums[-1 if before is None else bisect_left(stretches, before) - 1]
        return Certain(yes / size, no / size, asked)

    def narrowed(self, part: int, raw: float, bounds: Bounds) -> tuple[float, Bounds]:
        """Narrows an estimate and its bounds to the shares that the known labels leave possible."""
        certain = self.certain(part)
        if not certain.asked:
            return raw, bounds
        low, high, _ = bounds
        least = certain.yes
        most = least if certain.unlabeled < _ROUNDING else 1 - certain.no
        steps = round(self.sizes.get(part, 1.0) / self._step) if self._step else 0
        if steps:
            least, most = round(least * steps) / steps, round(most * steps) / steps
            # A lower bound is itself ruled out.
            if low:
                low = (floor(low * steps + _ROUNDING) + 1) / steps
            high = max(floor(high * steps + _ROUNDING) / steps, low)
        raw, low, high = (min(max(share, least), most) for share in (raw, low, high))
        return raw, Bounds(low, high)
