"""How far a sample may run ahead of its count.

Running ahead keeps the labelers busy, but what is still open when a study stops early has been paid for in vain. So
the answer depends on how requests reach the labelers, and on what may stop the study.
"""

from math import inf

from streamest.study.setup.settings import Settings
from streamest.study.state.ledger import Ledger, SampleLedger

# A study that stops once decided may always have this many checks open, or this many items.
_LEAST_CHECKS, _LEAST_ITEMS = 2, 5
# Beyond that, it may have this share of the labels so far, and of the labels that are still to come.
_SO_FAR, _TO_GO = 0.1, 0.1
# These take their place for files, where each round takes a while.
_LEAST_ROWS, _ROWS_SO_FAR, _ROWS_TO_GO = 20, (0.25, 1.0), 0.6
# With files, this many walks may be in flight, and this share of the budget is left unspent.
_IN_FILES, _SPARE_IN_FILES = 20_000, 0.2
# With a wanted width, votes run at most this many times `max_in_flight` ahead of the expert.
_AHEAD_OF_THE_EXPERT = 25


class _OneByOne:
    """Each request goes out as it is made."""

    def __init__(self, settings: Settings) -> None:
        self.in_flight, self.spare = settings.max_in_flight, settings.spare
        self._least = _LEAST_CHECKS if settings.checks else _LEAST_ITEMS

    def before_a_decision(self, labels: int, growth: float, threshold: float) -> float:
        return max(self._least, min(_SO_FAR, _TO_GO * growth) * labels)


class _InFiles(_OneByOne):
    """Each wave of items costs rounds of files, so the waves are large, and the last small ones are left out."""

    def __init__(self, settings: Settings) -> None:
        self.in_flight, self.spare = max(settings.max_in_flight, _IN_FILES), _SPARE_IN_FILES

    def before_a_decision(self, labels: int, growth: float, threshold: float) -> float:
        if labels < _LEAST_ROWS:
            # This is about half of what a decision takes if every answer is the same.
            return max(_LEAST_ROWS, 1.6 / min(threshold, 1 - threshold))
        least, most = _ROWS_SO_FAR
        return max(_LEAST_ROWS, min(max(_ROWS_TO_GO * growth, least), most) * labels)


class Ahead:
    """The limits of one sample. Each is infinite where nothing sets it."""

    def __init__(self, settings: Settings, study_ledger: Ledger, ledger: SampleLedger) -> None:
        self._settings, self._study_ledger, self._ledger = settings, study_ledger, ledger
        self._one_by_one, self._in_files = _OneByOne(settings), _InFiles(settings)
        to_a_width = settings.half_width is not None
        self.open_checks = settings.max_in_flight if to_a_width else inf
        self.waiting_for_the_expert = _AHEAD_OF_THE_EXPERT * settings.max_in_flight if to_a_width else inf

    @property
    def _delivery(self) -> _OneByOne:
        # The first file that is handed out changes this under way.
        return self._in_files if self._study_ledger.batched else self._one_by_one

    @property
    def in_flight(self) -> int:
        """Returns the most items that may wait for a vote."""
        # This is asked for every vote, so it saves the call of `_delivery`.
        return (self._in_files if self._study_ledger.batched else self._one_by_one).in_flight

    @property
    def spare(self) -> float:
        """Returns the share of the votes left at which no more items are admitted."""
        return self._delivery.spare

    def labels(self, counted: int) -> float:
        """Returns the most labels that may be asked for beyond the `counted` ones."""
        threshold = self._study_ledger.threshold_of(self._settings)
        if not (self._settings.until_decided and threshold):
            return inf
        return self._delivery.before_a_decision(counted, self._ledger.growth, threshold)
