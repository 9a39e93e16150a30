"""When a sample stops before its budget or its items run out. Each `_Criterion` has a line in `Stopping`."""

from abc import ABC, abstractmethod
from math import inf

from streamest.inference.decision import decision_of
from streamest.study.counting.count import Count
from streamest.study.counting.deciding import growth_to_decide, rings
from streamest.study.counting.figures import Figures
from streamest.study.setup.settings import Settings
from streamest.study.state.ledger import Ending, Ledger, SampleLedger

# This stands for an endless growth, which JSON cannot store.
_FAR = 1e9


class _Criterion(ABC):
    # The interval is looked at each time the count has grown by this factor.
    look_factor: float

    def __init__(self, settings: Settings, study_ledger: Ledger, ledger: SampleLedger) -> None:
        self._settings, self._study_ledger, self._ledger = settings, study_ledger, ledger

    @abstractmethod
    def look(self, count: Count, found: Figures) -> bool:
        """Notes in the ledger how near it is to being met. Returns whether the walks in line are no longer wanted."""

    @property
    @abstractmethod
    def ending(self) -> Ending | None:
        """Returns the sample's ending, if the last look found the criterion met."""


class _Narrow(_Criterion):
    """Stops at the wanted half-width. The walks in line are still counted, and may widen the interval again."""

    look_factor = 1.02

    def look(self, count: Count, found: Figures) -> bool:
        self._ledger.precise = found.half_width <= (self._settings.half_width or 0)
        return False

    @property
    def ending(self) -> Ending | None:
        return Ending.HALF_WIDTH if self._ledger.precise else None


class _Decided(_Criterion):
    """Stops at a decision. That is final, so the walks in line are withdrawn."""

    look_factor = 1.01

    def look(self, count: Count, found: Figures) -> bool:
        threshold = self._study_ledger.threshold_of(self._settings)
        if not threshold or found.estimate is None:
            return False
        if decision_of(found.low, found.high, threshold, self._settings.paired) == "undecided":
            self._ledger.growth = min(growth_to_decide(count, found.estimate, threshold), _FAR)
            return False
        self._ledger.cut = Ending.DECIDED
        return True

    @property
    def ending(self) -> Ending | None:
        return Ending.DECIDED if self._ledger.cut is Ending.DECIDED else None


class _SegmentsDecided(_Decided):
    """Stops once every segment is decided. One that is above counts only once it rings the alarm."""

    # A look plays every segment's game.
    look_factor = 1.04

    def look(self, count: Count, found: Figures) -> bool:
        ledger, threshold, tilt = self._ledger, self._study_ledger.threshold_of(self._settings), count.phases[-1].tilt
        if not (tilt and threshold):
            return super().look(count, found)
        segments, decided = sum(size > 0 for size in tilt.sizes), []
        for segment, (own, _) in sorted(count.with_segments()[1].items()):
            side = decision_of(own.low, own.high, threshold, self._settings.paired)
            if side == "below" or (side == "above" and rings(count, segment, segments, threshold)):
                decided.append(segment)
        if len(decided) == segments:
            ledger.cut = Ending.DECIDED
        elif tuple(decided) != ledger.decided:
            ledger.decided, ledger.replan = tuple(decided), True
        return len(decided) == segments


class Stopping:
    def __init__(self, settings: Settings, study_ledger: Ledger, ledger: SampleLedger) -> None:
        self._ledger = ledger
        # Where two criteria are met, the first names the ending.
        decided = _SegmentsDecided if settings.spread else _Decided
        wanted = {decided: settings.until_decided, _Narrow: settings.half_width is not None}
        self._criteria = [
            criterion(settings, study_ledger, ledger) for criterion, is_wanted in wanted.items() if is_wanted
        ]
        self._look_factor = min((criterion.look_factor for criterion in self._criteria), default=inf)

    @property
    def may_be_undone(self) -> bool:
        """Returns whether a criterion was met that the walks which were then in line could lose again."""
        return self._ledger.precise

    @property
    def is_due(self) -> bool:
        """Returns whether the count has grown enough for another look."""
        return bool(self._criteria) and self._ledger.counted > self._ledger.looked * self._look_factor

    def look(self, count: Count) -> bool:
        """Returns whether the walks in line are to be withdrawn."""
        found = count.figures()
        self._ledger.looked = self._ledger.counted
        withdrawing = [criterion.look(count, found) for criterion in self._criteria]
        return any(withdrawing)

    @property
    def ending(self) -> Ending | None:
        """Returns why no more items are to be admitted, if a criterion is met."""
        for criterion in self._criteria:
            if criterion.ending:
                return criterion.ending
        return None
