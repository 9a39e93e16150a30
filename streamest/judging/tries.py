"""What to make of a judge's failures. No I/O and no clock.

An outage, a bad item and a broken judge all fail alike, and only the other calls tell them apart:

1. An item gets a strike when it fails, another is answered, and it fails again. It is given up after its retries
   if it has two; in an outage, only after a grace. So an outage, in which nothing is answered, costs no other item.
2. Where nothing else is left to answer, an item cannot earn strikes. After a grace it is given up all the same,
   if few of the failing items lack a strike, or if it has one as most of them do.
3. A judge that has never answered gets about a second. One that has gets the stated outage.
"""

from dataclasses import dataclass
from enum import Enum, auto
from math import inf

from streamest.errors import InvalidInput

_FIRST_PAUSE, _LONGEST_PAUSE = 0.05, 15.0
_GRACE_SECONDS, _FEW_ITEMS = 10.0, 5
# A judge that has never answered is broken after either so many failures in at least so many seconds.
_BROKEN = ((10, 1.0), (3, _GRACE_SECONDS))


@dataclass(frozen=True, kw_only=True)
class Patience:
    """See `Study.label`. The defaults allow for nothing."""

    timeout: float | None = None
    retries: int = 0
    outage: float = 300.0
    skip_flood: int | None = None

    def __post_init__(self) -> None:
        for name, least in (("timeout", 0.001), ("retries", 0), ("outage", 0), ("skip_flood", 2)):
            if (value := getattr(self, name)) is not None and not (isinstance(value, int | float) and value >= least):
                raise InvalidInput(f"{name} is {value!r}; give a number of at least {least}.")


class Next(Enum):
    RETRY = auto()
    GIVE_UP = auto()
    STOP = auto()


@dataclass
class _Record:
    failures: int = 0
    strikes: int = 0
    last_at: float = inf


class Tries:
    def __init__(self, patience: Patience) -> None:
        self._patience = patience
        self._records: dict[str, _Record] = {}
        # When the latest call began that got an answer.
        self.answered_at = -inf
        # Since the last answer: the items that failed, with their strikes; those skipped; all failures; the first.
        self._failing: dict[str, int] = {}
        self._skipped: set[str] = set()
        self._failures, self._since = 0, inf

    def answered(self, item: str, began: float) -> None:
        self.answered_at = max(self.answered_at, began)
        self._records.pop(item, None)
        if self.down_for(began) >= 1 and 2 * self._innocent > len(self._failing):
            # That was an outage, and no fault of theirs.
            for other in self._failing.keys() & self._records.keys():
                self._records[other] = _Record()
        if self._failures or self._skipped:
            self._failing, self._skipped, self._failures, self._since = {}, set(), 0, inf

    @property
    def _innocent(self) -> int:
        """The failing items without a strike."""
        return sum(not strikes for strikes in self._failing.values())

    def _note(self, item: str, now: float) -> _Record:
        record = self._records.setdefault(item, _Record())
        record.strikes, record.last_at = record.strikes + (self.answered_at >= record.last_at), now
        return record

    def skipped(self, item: str, now: float) -> None:
        """An item that was skipped while others were answered says nothing about the judge."""
        if not self._note(item, now).strikes:
            self._skipped.add(item)

    @property
    def flooded(self) -> bool:
        return len(self._skipped) >= (self._patience.skip_flood or inf)

    @property
    def allowed(self) -> float:
        """The seconds for which everything may fail."""
        return self._patience.outage if self.answered_at > -inf else _GRACE_SECONDS

    def down_for(self, now: float) -> float:
        """The seconds for which more than a few items have failed, and none was answered."""
        return now - self._since if self._innocent >= _FEW_ITEMS else 0.0

    def failed(self, item: str, now: float, oldest_call: float = inf) -> Next:
        """`oldest_call` is when the oldest call began that is still under way."""
        record, patience = self._note(item, now), self._patience
        record.failures += 1
        self._failing[item], self._failures, self._since = record.strikes, self._failures + 1, min(self._since, now)
        waited = now - self._since
        if not patience.retries and not self.flooded:
            return Next.STOP
        if self.answered_at == -inf:
            # Answers may be slower than errors, and a flood of skips is no error to go by.
            enough = any(self._failures >= failures and waited >= seconds for failures, seconds in _BROKEN)
            broken = enough and oldest_call > self._since + 0.5 and (waited >= _GRACE_SECONDS or not self.flooded)
            return Next.STOP if broken or waited >= max(patience.outage, _GRACE_SECONDS) else Next.RETRY
        suspect = self._innocent < _FEW_ITEMS or (record.strikes and 2 * self._innocent <= len(self._failing))
        overdue = waited >= min(_GRACE_SECONDS, patience.outage)
        # Its strikes may be chance errors, and the rest of its failures those of an outage.
        struck = record.strikes >= 2 and (overdue or self._innocent < _FEW_ITEMS)
        if record.failures > patience.retries and (struck or (suspect and overdue)):
            del self._records[item]
            return Next.GIVE_UP
        return Next.STOP if waited >= patience.outage and record.failures > patience.retries else Next.RETRY

    def pause(self, item: str, now: float) -> float:
        """It doubles up to a second, and then grows with the outage."""
        doubled = _FIRST_PAUSE * 2.0 ** min(self._records[item].failures - 1, 20)
        return min(doubled, max(1.0, (now - self._since) / 10), _LONGEST_PAUSE)
