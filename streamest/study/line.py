"""The walks that are not counted yet, in admission order and by item."""

from collections import deque
from collections.abc import Iterable

from streamest.study.walks import Step, Walk, parse_request


class Line:
    def __init__(self, walks: Iterable[Walk]) -> None:
        self.walks: deque[Walk] = deque()
        self._oldest: dict[str, Walk] = {}
        # With weights an item may have several walks at once. These are those after its oldest.
        self._later: dict[str, deque[Walk]] = {}
        for walk in walks:
            self.add(walk)

    def add(self, walk: Walk) -> None:
        self.walks.append(walk)
        if self._oldest.setdefault(walk.item, walk) is not walk:
            self._later.setdefault(walk.item, deque()).append(walk)

    def pop(self) -> Walk:
        item = (walk := self.walks.popleft()).item
        if item not in self._later:
            del self._oldest[item]
            return walk
        self._oldest[item] = self._later[item].popleft()
        if not self._later[item]:
            del self._later[item]
        return walk

    def find(self, item: str, request: str = "") -> Walk | None:
        """The item's walk: of several, the one that the request names, or else the oldest with an open request."""
        oldest = self._oldest.get(item)
        if oldest is None or item not in self._later:
            return oldest
        if not request:
            return next((walk for walk in (oldest, *self._later[item]) if walk.step is Step.OPEN), oldest)
        place = (parse_request(request, request[0]) or (-1, 0))[0] - self.walks[0].index
        return self.walks[place] if 0 <= place < len(self.walks) and self.walks[place].item == item else oldest
