"""Tells when the share has moved along items that come in no random order: a scan for one change point.

The test is on the items' plain answers, whose mean is the same under every rule, by their likelihood ratio. That is
Chernoff's bound for values from 0 to 1. Its bar rises with the count, so that a steady stream of any length seems to
have moved less than once in 200 streams.
"""

from math import log
from typing import NamedTuple

from msgspec import Struct

from streamest.inference.decision import divergence
from streamest.inference.pooled import Evidence

# A checkpoint is made after every so many items. Two gaps are merged once they are this share of the way to
# the nearer end.
_BLOCK, _COARSENESS = 16, 0.5
# The likelihood ratio must pass this for each block so far.
_ODDS = 1000


class Sums(NamedTuple):
    """These are sums over a run of items: of their plain answers, their values, and their values' squares."""

    items: int = 0
    answers: float = 0.0
    values: float = 0.0
    squares: float = 0.0

    def since(self, earlier: "Sums") -> "Sums":
        items, *sums = (own - other for own, other in zip(self, earlier, strict=True))
        return Sums(int(items), *sums)

    def evidence(self, items_per_label: float, bias: float) -> Evidence:
        mean, lump = self.values / self.items, items_per_label / self.items
        return Evidence(
            mean, max(self.squares / self.items - mean**2, 0.0) / self.items, 0.0, (lump, lump), (bias, bias)
        )


class Course(Struct):
    """It keeps the sums at checkpoints that thin out away from both ends, so it stays small."""

    now: Sums = Sums()
    checkpoints: list[Sums] = []

    def add(self, answer: float, value: float) -> None:
        items, answers, values, squares = self.now
        self.now = Sums(items + 1, answers + answer, values + value, squares + value * value)
        if not self.now.items % _BLOCK:
            kept = self.checkpoints
            kept.append(self.now)
            for place in range(len(kept) - 2, 0, -1):
                first, last = kept[place - 1].items, kept[place + 1].items
                if last - first < _COARSENESS * min(first, items - last):
                    del kept[place]

    def _log_ratio(self, before: Sums) -> float:
        whole = self.now.answers / self.now.items
        parts = before, self.now.since(before)
        return sum(part.items * divergence(min(max(part.answers / part.items, 0.0), 1.0), whole) for part in parts)

    def move(self) -> tuple[Sums, Sums] | None:
        """Gives the items before a change and those after it, if there surely was one."""
        splits = [each for each in self.checkpoints if self.now.items - each.items >= _BLOCK]
        if not splits or not 0 < self.now.answers < self.now.items:
            return None
        ratio, place = max((self._log_ratio(each), place) for place, each in enumerate(splits))
        if ratio < log(_ODDS * self.now.items / _BLOCK):
            return None
        # The change lies near that checkpoint, so the gaps on either side of it may hold items of both kinds.
        return splits[max(place - 1, 0)], self.now.since(splits[min(place + 1, len(splits) - 1)])
