"""A file's items, counted by their votes."""

from collections import Counter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Counts = NDArray[np.int64]


class Tallied(NamedTuple):
    """`items[i]` items have `yes[i]` yes votes among `votes[i]`. Sorted by votes, then by yes votes."""

    votes: Counts
    yes: Counts
    items: Counts

    @classmethod
    def of(cls, votes: Counts, yes: Counts) -> "Tallied":
        size = int(votes.max()) + 1
        keys, items = np.unique(votes * size + yes, return_counts=True)
        return cls(keys // size, keys % size, items)

    def places(self, votes: Counts, yes: Counts) -> NDArray[np.int32]:
        """Gives the place here of each item with these votes."""
        size = int(self.votes.max()) + 1
        return (self.votes * size + self.yes).searchsorted(votes * size + yes).astype(np.int32)

    def states(self) -> Counter[tuple[int, int]]:
        return +Counter({(n, k): items for n, k, items in np.column_stack(self).tolist()})
