"""Which pool an item belongs to, and when a pool closes.

The rules:

1. Without windows there is one pool. `start` closes it, with every item written before the command.
2. With windows, an item belongs to the window of the time in its stream id. A window closes when a later item
   arrives, or when every stream that brings items has been read to its end.
3. Past `WAITING_WINDOWS` that wait for labelers, the oldest is skipped. Windows that are settling do not wait, and
   neither do those of a source's past.
4. A pool says so if a source lost entries that could have been its own.
"""

from math import inf

from streamest import limits
from streamest.study.drawing.order import order_of
from streamest.study.events import position
from streamest.study.gathering.gatherer import Gatherer
from streamest.study.setup.settings import Settings
from streamest.study.state.gathered import GatheredChanges, Memory
from streamest.study.state.ledger import Changes, Ledger
from streamest.study.state.pool import Pool

_KEPT_GAPS = 100


class Pools:
    """Keeps the one pool of a study without windows."""

    gatherer: Gatherer | None = None

    def __init__(self, settings: Settings, ledger: Ledger) -> None:
        self._settings, self._ledger = settings, ledger
        self._skipped: list[Pool] = []
        self._dropped: list[Pool] = []

    @property
    def room(self) -> int:
        ledger = self._ledger
        return order_of(self._settings).room(*ledger.funds.wanted or (ledger.budget, ledger.check_budget))

    @property
    def waiting(self) -> int:
        """Returns how many closed windows wait for labelers."""
        return 0

    @property
    def has_changes(self) -> bool:
        return bool(self._skipped or self._dropped)

    def hand_over(self, changes: Changes) -> None:
        changes.skipped, changes.dropped = self._skipped, self._dropped
        self._skipped, self._dropped = [], []

    def begin_an_edition(self) -> None:
        """Keeps the figures of all pools that have no sample yet apart from earlier ones."""
        self._ledger.edition += 1
        for pool in self._ledger.pools:
            pool.edition += 1

    def _only(self) -> Pool:
        return self._ledger.sample.pool if self._ledger.sample else self._ledger.pools[0]

    def _close_only(self) -> None:
        if self._ledger.sample and not self._only().closed:
            # The end is known now, so the items that are left get a new aim.
            self._ledger.sample.replan = True
        self._only().closed = True

    def pool_for(self, entry_id: str) -> Pool | None:
        """Returns the pool that an item with this stream id belongs to, or None if that is closed."""
        if self._ledger.close_at is not None and position(entry_id) > position(self._ledger.close_at):
            self._close_only()
        return None if self._only().closed else self._only()

    def pool_at(self, time: int) -> Pool:
        """Returns the pool of this time in milliseconds, or the first open one after it."""
        return self._only()

    def read_until(self, until: float) -> None:
        """Closes the pools that are complete.

        Every item written before `until`, and before the commands seen so far, must have been passed in.
        """
        close_at = self._ledger.close_at
        if close_at is not None and (not self._ledger.sources or 1000 * until > position(close_at)[0]):
            self._close_only()

    def next_closing(self) -> float:
        """Returns when `read_until` next has something to do if no item comes."""
        return inf

    def note_gap(self, start: int, end: int) -> None:
        """Takes note that a source has lost entries between these times, which are in milliseconds."""
        apart = [gap for gap in self._ledger.gaps if gap[1] < start or gap[0] > end]
        times = [start, end, *(time for gap in self._ledger.gaps if gap not in apart for time in gap)]
        gaps = sorted([*apart, (min(times), max(times))])
        if len(gaps) > _KEPT_GAPS:
            gaps[-2:] = [(gaps[-2][0], gaps[-1][1])]
        self._ledger.gaps = gaps


class Windows(Pools):
    @property
    def waiting(self) -> int:
        return len(self._waiting())

    def _waiting(self) -> list[Pool]:
        live = (pool for pool in self._ledger.pools if pool.number >= self._ledger.past_before)
        return [pool for pool in live if pool.closed and not pool.settling] if self._settings.asks else []

    def pool_for(self, entry_id: str) -> Pool | None:
        time, ledger = position(entry_id)[0], self._ledger
        # Where several streams bring items, their clocks may differ.
        if time // self._settings.window_ms < ledger.next_window and not ledger.sources:
            return None
        return self.pool_at(time)

    def pool_at(self, time: int) -> Pool:
        ledger = self._ledger
        number = max(time // self._settings.window_ms, ledger.next_window)
        if not ledger.pools or ledger.pools[-1].number < number:
            self.read_until(number * self._settings.window_ms / 1000)
            ledger.pools.append(pool := Pool.new(number, max(self._settings.pool_size, self.room)))
            self._open(pool)
        return ledger.pools[-1]

    def _open(self, pool: Pool) -> None:
        ledger = self._ledger
        ledger.edition += sum(number <= pool.number for number in ledger.switches)
        ledger.switches = [number for number in ledger.switches if number > pool.number]
        start = pool.number * self._settings.window_ms - self._settings.settle_ms
        ledger.gaps = [gap for gap in ledger.gaps if gap[1] >= start]
        pool.edition, pool.gap = ledger.edition, self._has_gap(pool)

    def _has_gap(self, pool: Pool) -> bool:
        """A gap may hold an earlier item's votes, or the first events of items that then seem to be later ones."""
        length, settle = self._settings.window_ms, self._settings.settle_ms
        start, end = pool.number * length - settle, (pool.number + 1) * length + settle
        return any(first < end and last >= start for first, last in self._ledger.gaps)

    def note_gap(self, start: int, end: int) -> None:
        super().note_gap(start, end)
        for pool in self._ledger.pools:
            pool.gap = pool.gap or self._has_gap(pool)

    def _close(self, pool: Pool) -> None:
        pool.closed = True
        self._ledger.next_window = pool.number + 1

    def _settle(self, until: int) -> None:
        """Ends the wait for votes, where there is one."""

    def read_until(self, until: float) -> None:
        pools, time = self._ledger.pools, round(1000 * until)
        if pools and not pools[-1].closed and pools[-1].number < time // self._settings.window_ms:
            self._close(pools[-1])
        self._settle(time)
        for pool in self._waiting()[: -limits.WAITING_WINDOWS]:
            pools.remove(pool)
            self._skipped.append(pool)
            self._ledger.windows_skipped += 1

    def next_closing(self) -> float:
        pools = self._ledger.pools
        return (pools[-1].number + 1) * self._settings.window_ms / 1000 if pools and not pools[-1].closed else inf

    def start_over(self) -> None:
        """Forgets the windows that have no figure yet, so that a source's past can be read again."""
        ledger = self._ledger
        self._dropped += ledger.pools
        ledger.pools, ledger.next_window, ledger.began_late = [], 0, False
        ledger.edition += 1


class GatheredWindows(Windows):
    """An observer's windows take their items' votes until they have settled."""

    gatherer: Gatherer

    def __init__(self, settings: Settings, ledger: Ledger) -> None:
        super().__init__(settings, ledger)
        self.gatherer = Gatherer(settings, ledger)

    @property
    def has_changes(self) -> bool:
        return super().has_changes or self.gatherer.changes != GatheredChanges()

    def hand_over(self, changes: Changes) -> None:
        super().hand_over(changes)
        changes.gathered, self.gatherer.changes = self.gatherer.changes, GatheredChanges()

    def _open(self, pool: Pool) -> None:
        super()._open(pool)
        self.gatherer.open(pool)

    def _close(self, pool: Pool) -> None:
        super()._close(pool)
        self.gatherer.close(pool)

    def _settle(self, until: int) -> None:
        for pool in self.gatherer.settle(until):
            self._ledger.pools.remove(pool)
            self._dropped.append(pool)

    def note_gap(self, start: int, end: int) -> None:
        """If the stream begins too late, its first stretch only serves to learn which items are older."""
        ledger, length = self._ledger, self._settings.window_ms
        first = (end + self._settings.settle_ms) // length + 1
        if not any(reading.entries for reading in ledger.sources) and first > ledger.first_window:
            ledger.first_window, ledger.began_late = first, True
        super().note_gap(start, end)

    def next_closing(self) -> float:
        return min(super().next_closing(), self.gatherer.next_settling() / 1000)

    def start_over(self) -> None:
        super().start_over()
        self._ledger.memory = Memory()
        self.gatherer = Gatherer(self._settings, self._ledger)
        self.gatherer.changes.forget_before = self.gatherer.changes.unwatch_before = inf


def pools_of(settings: Settings, ledger: Ledger) -> Pools:
    if settings.gathers:
        return GatheredWindows(settings, ledger)
    return Windows(settings, ledger) if settings.window else Pools(settings, ledger)
