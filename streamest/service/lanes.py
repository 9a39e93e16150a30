"""A lane holds the entries of one stream that have been read, until their turn comes."""

import time
from bisect import bisect_left
from collections.abc import Callable
from math import inf

import anyio
from anyio.abc import TaskGroup

from streamest.errors import StreamestError
from streamest.store.commit import Commit
from streamest.store.inbox import BATCH
from streamest.store.lease import Lease
from streamest.store.sources import Fetched, Missing, SourceStream, server_of
from streamest.study.events import Entry, time_of
from streamest.study.machine import Machine
from streamest.study.sources.mapping import Mapped, Mapper
from streamest.study.sources.own import OwnMapper
from streamest.study.state.readings import Reading

# A window closes by the clock only once entries have paused this long, so that a backfill is not cut short.
_QUIET_SECONDS = 1.0
# A study waits this long for a source's server, and then goes on without it for now.
_PATIENCE = 0.25
_RETRY_SECONDS = 1.0


class Lane:
    stream: str
    read: Callable[[list[Entry]], Mapped]
    is_source, brings_items = False, True

    def __init__(self, study: Machine) -> None:
        self._study = study
        self.waiting: list[Entry] = []
        # No entry that has yet to be read is older than this time. Times are in milliseconds here.
        self.frontier = 0
        self._last_entry, self._arrived_at = 0, -inf

    def _arrive(self, entries: list[Entry], drained_at: float | None) -> None:
        if entries:
            self.waiting += entries
            self._last_entry, self._arrived_at = time_of(entries[-1]), time.monotonic()
        by_the_clock = drained_at is not None and not self.seconds_until_quiet
        self.frontier = max(self._last_entry, int(1000 * (drained_at or 0)) if by_the_clock else 0)

    @property
    def seconds_until_quiet(self) -> float:
        return max(self._arrived_at + _QUIET_SECONDS - time.monotonic(), 0.0) if self._study.settings.window else 0.0

    @property
    def holds_back(self) -> float:
        """Returns the time from which other lanes' entries must wait for this one's."""
        return self.frontier

    @property
    def read_to(self) -> float:
        """Returns the time before which every entry has been taken."""
        return time_of(self.waiting[0]) if self.waiting else self.frontier

    def has_entries(self, before: float) -> bool:
        return bool(self.waiting) and self.read_to < before

    def take(self, before: float) -> list[Entry]:
        count = bisect_left(self.waiting, before, key=time_of)
        taken, self.waiting = self.waiting[:count], self.waiting[count:]
        return taken

    def applied(self, entries: list[Entry], ignored: int, unreadable: int, commit: Commit) -> None:
        """Makes the commit say that these entries, which were the last to be taken, have been applied."""
        commit.acknowledge(self.stream, entries)


class OwnLane(Lane):
    """Holds the study's own `items`, or an observer's `votes`. The driver reads them with its other streams."""

    def __init__(self, study: Machine, stream: str) -> None:
        super().__init__(study)
        self.stream, self.read = stream, OwnMapper(stream, study.settings).read
        self.drained = False

    def deliver(self, entries: list[Entry], drained_at: float | None) -> None:
        self.drained = drained_at is not None
        if entries or self.drained:
            self._arrive(entries, drained_at)

    @property
    def holds_back(self) -> float:
        """The driver reads after the sources' entries have come in, so none of those can be later than its next."""
        return inf if self.drained else self.frontier


class SourceLane(Lane):
    """Fetches in a task of its own, so that a server that hangs holds up nothing else of the study."""

    is_source = True

    def __init__(self, study: Machine, reading: Reading, lease: Lease, tasks: TaskGroup) -> None:
        super().__init__(study)
        self.reading, self._lease, source = reading, lease, reading.source
        self.stream, self.read = source.stream, Mapper(source, study.settings).read
        self._last_entry = self.frontier = max(reading.starts, int(reading.position.partition("-")[0]))
        self.brings_items = source.brings_items(study.settings)
        # These are of the last entry that has come in.
        self._after, self._added = reading.position, reading.added
        self._wanted, self._fetched = anyio.Event(), anyio.Event()
        self._asked_at: float | None = None
        self._outcome: Fetched | StreamestError | None = None
        self._retry_at = 0.0
        self.has_more = True
        tasks.start_soon(self._keep_fetching)

    async def _keep_fetching(self) -> None:
        reading = self.reading
        try:
            async with server_of(reading.source, self._lease.stored.server) as server:
                stream = SourceStream(server, self.stream, reading.position, reading.added)
                while True:
                    await self._wanted.wait()
                    self._wanted = anyio.Event()
                    try:
                        self._outcome = await stream.fetch(self._lease.now)
                    except StreamestError as error:
                        self._outcome = error
                    self._fetched.set()
        except StreamestError as error:
            self._outcome, self._retry_at = error, inf
            self._fetched.set()

    def ask(self) -> None:
        """Begins a fetch, unless one is under way or enough entries are waiting."""
        if self._asked_at is None and len(self.waiting) < BATCH and time.monotonic() >= self._retry_at:
            self._asked_at, self._fetched = time.monotonic(), anyio.Event()
            self._wanted.set()

    async def refill(self) -> None:
        """Takes in what has been fetched. It waits a moment for that only if it has nothing else."""
        if self._asked_at is not None and not self.waiting:
            with anyio.move_on_after(self._asked_at + _PATIENCE - time.monotonic()):
                await self._fetched.wait()
        outcome, self._outcome = self._outcome, None
        if outcome is None:
            return
        self._asked_at = None
        if isinstance(outcome, Missing) and not self.brings_items:
            # Nobody may have answered yet.
            outcome = Fetched([], self._lease.now(), [], self._after, self._added)
        if isinstance(outcome, StreamestError):
            self.reading.problem, self.has_more = str(outcome), False
            self._retry_at = max(self._retry_at, time.monotonic() + _RETRY_SECONDS)
            return
        fetched, self._after, self._added = outcome, outcome.after, outcome.added
        self.reading.problem, self.has_more = "", fetched.drained_at is None
        # Without windows, whatever the stream holds at the start is all of it.
        for start, end in (gap for gap in fetched.gaps if gap[0] or self._study.settings.window):
            self._study.pools.note_gap(start, end)
        self._arrive(fetched.entries, fetched.drained_at)
        self._note_progress(fetched.drained_at)

    def _note_progress(self, drained_at: float | None = None) -> None:
        reading = self.reading
        reading.caught_up = not (self.waiting or self.has_more)
        if not self.waiting:
            reading.position, reading.added = self._after, self._added
        reading.read_to = drained_at if drained_at and not self.waiting else self.read_to / 1000

    @property
    def is_catching_up(self) -> bool:
        """Returns whether it has nothing at hand, but is about to."""
        answers = self._asked_at is None or time.monotonic() < self._asked_at + _PATIENCE
        return self.has_more and answers and not self.waiting

    @property
    def has_ended(self) -> bool:
        """Returns whether another mapping has taken over from this one."""
        return self.reading.ends is not None and self.read_to >= self.reading.ends

    def has_entries(self, before: float) -> bool:
        return super().has_entries(min(before, self.reading.ends or inf))

    def take(self, before: float) -> list[Entry]:
        taken = super().take(min(before, self.reading.ends or inf))
        if self.has_more:
            self.ask()
        return taken

    def applied(self, entries: list[Entry], ignored: int, unreadable: int, commit: Commit) -> None:
        reading = self.reading
        reading.count(len(entries), ignored, unreadable)
        reading.position, reading.last_entry_at = entries[-1][0].decode(), time_of(entries[-1]) / 1000
        reading.added = None if self._added is None else self._added - len(self.waiting)
        self._note_progress()
