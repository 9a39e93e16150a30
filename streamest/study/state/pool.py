"""Which items to keep. The items themselves live in the store, ordered by the keys of `order`."""

from collections.abc import Sequence
from math import inf

from msgspec import Struct

from streamest.study.events import Item


class Pool(Struct):
    """The items of a study, or of one window. Only the `capacity` lowest keys can ever be needed."""

    # The window's start as a multiple of its length; 0 without windows.
    number: int
    capacity: int
    size: int = 0
    enrolled: int = 0
    # This counts repeated items too. Arrival order goes by it. For an observer with windows, it counts the ids that
    # were remembered.
    offered: int = 0
    closed: bool = False
    # Once its sample has begun, an open pool can only grow at the end.
    begun: bool = False
    # The lowest key that was dropped. Nothing above it may enter later, or late items would be favoured.
    cutoff: float | None = None
    # The sums of the enrolled items' weights and of their squares, unless a release that kept none began the pool.
    weights: tuple[float, float] | None = None
    # An observer's pool takes votes until it has settled.
    settling: bool = False
    # An observer only estimates `enrolled` and `weights`. This is the variance of that, over the estimate's square.
    size_variance: float = 0.0
    # Whether entries of its time were gone from a source before they were read.
    gap: bool = False
    # This grows with each change of the mappings, as figures by different ones are not comparable.
    edition: int = 0

    @classmethod
    def new(cls, number: int, capacity: int) -> "Pool":
        return cls(number, capacity, weights=(0.0, 0.0))

    def note(self, offered: int, enrolled: Sequence[Item]) -> None:
        self.offered += offered
        self.enrolled += len(enrolled)
        own = [item.weight for item in enrolled if item.weight]
        if self.weights and own:
            self.weights = self.weights[0] + sum(own), self.weights[1] + sum(weight * weight for weight in own)

    def could_keep(self, key: float) -> bool:
        return key < (inf if self.cutoff is None else self.cutoff)

    def excess(self, newcomers: int) -> int:
        return max(0, self.size + newcomers - self.capacity)

    def merge(self, new: dict[str, float], highest: dict[str, float]) -> tuple[dict[str, float], list[str]]:
        """Takes in `new`, given at least the `excess` highest of the kept items. Returns (add, remove)."""
        ranked = sorted(((key, item) for item, key in (new | highest).items()), reverse=True)
        dropped = {item: key for key, item in ranked[: self.excess(len(new))]}
        self.size += len(new) - len(dropped)
        if dropped:
            self.cutoff = min(dropped.values())
        add = {item: key for item, key in new.items() if item not in dropped}
        return add, [item for item in dropped if item not in new]

    def grow(self, capacity: int) -> None:
        if self.cutoff is None:
            self.capacity = max(self.capacity, capacity)
