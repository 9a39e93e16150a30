"""Drives one study's state machine from its streams: read a batch, apply it, commit it.

A driver lives until its first error. What it holds in memory may then be ahead of the store, so the next
one loads afresh and starts with the entries that were left pending.
"""

import time
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import anyio
import anyio.lowlevel
import anyio.to_thread

from streamest.errors import sole_error
from streamest.service import logs
from streamest.service.intake import add_items, take_in
from streamest.service.publisher import Publisher
from streamest.store.address import LONGEST_BLOCK
from streamest.store.codec import FORMAT
from streamest.store.commit import Commit
from streamest.store.inbox import BATCH, Entry, Inbox
from streamest.store.keys import INPUTS, inputs_of
from streamest.store.lease import Lease
from streamest.store.loader import Loaded
from streamest.study.asking.desk import UNCHECKED
from streamest.study.asking.voters import ENDED, UNKNOWN_ITEM
from streamest.study.drawing.feed import Need
from streamest.study.events import Item, Refusal, Vote, parse_command, parse_vote, position
from streamest.study.methods import next_phase
from streamest.study.sample import Sample
from streamest.study.setup.vocabulary import EXPIRED
from streamest.study.windows.history import History
from streamest.study.windows.recorded import Recorded

Batch = dict[str, list[Entry]]
_T = TypeVar("_T")
_Take = Callable[[Sample, Vote, float], Refusal | None]
# A window closes by the clock only once items have paused this long, so that a backfill is not cut short.
_QUIET_SECONDS = 1.0
# Turns of the event loop for a commit to reach its socket before the next batch takes the processor.
_SENDING_TURNS = 20


class _Read(NamedTuple):
    batch: Batch
    # Every entry that was written to one of the `drained` streams before `started` is in hand.
    started: float
    drained: set[str]
    # The votes follow this entry, if they were read past the consumer group.
    after: bytes = b""


def _read_until(read: _Read, stream: str) -> float:
    """Returns the time before which every entry that was written to the stream is in hand."""
    if stream in read.drained:
        return read.started
    return position(read.batch[stream][-1][0].decode())[0] / 1000 if stream in read.batch else 0.0


class Driver:
    def __init__(
        self,
        lease: Lease,
        loaded: Loaded,
        windows: list[Recorded],
        designers: anyio.CapacityLimiter,
        neighbours: Callable[[], int],
    ) -> None:
        self._lease, self._designers = lease, designers
        self._study, self._batch = loaded.study, loaded.batch
        self._answer_streams = inputs_of(loaded.study.settings)[2:]
        self._words = loaded.study.settings.choices.words
        self._inbox = Inbox(lease.stored)
        self._publisher = Publisher(loaded.status, History(loaded.study.settings, windows), neighbours)
        self._commit = Commit(lease)
        self._last_item_at = 0.0
        # Set once the last commit has been stored.
        self._stored = anyio.Event()
        self._stored.set()
        self._study.take_over(lease.now())
        if loaded.format < FORMAT:
            self._commit.rewrite(self._study)

    async def run(self, *, until_idle: bool = False) -> None:
        if await self._inbox.restore_groups(self._study.settings):
            logs.warning("restored a deleted consumer group", study=self._lease.stored.name)
        if (sample := self._study.sample) and sample.count.tally:
            # The first look may have many stretches to play, if no status was stored for a while.
            await self._off_the_loop(sample.count.with_segments)
        with sole_error():
            async with anyio.create_task_group() as self._tasks:
                await self._catch_up()
                await self._follow(until_idle)

    async def _follow(self, until_idle: bool) -> None:
        read = await self._read(0.0)
        while True:
            must_commit, urgent = await self._apply(read)
            if until_idle and read.drained >= {"control", "items"} and not self._study.can_begin:
                await self._send(publish=True)
                return
            if self._is_flood(read) and not until_idle:
                read = await self._drain(read, urgent)
                continue
            if must_commit:
                await self._send(publish=urgent)
            self._lease.problem = ""
            wait = 0.0 if until_idle or any(len(entries) == BATCH for entries in read.batch.values()) else self._wait()
            if wait < self._longest_wait:
                read = await self._read(wait)
                continue
            # Idle studies wake together, which costs the worker half as much.
            read = await self._read(wait - time.monotonic() % wait)
            if not read.batch and self._lease.has_pending:
                # A former owner's last read may have taken entries, and no commit would notice.
                await self._catch_up()

    def _is_flood(self, read: _Read) -> bool:
        """Returns whether this is a whole batch of votes, with no command or item.

        Applying such a batch reads no stream, so the next may be read early.
        """
        only_answers = read.batch.keys().isdisjoint(INPUTS[:2]) and not self._study.order.votes_bring_items
        return only_answers and len(read.batch.get("votes", ())) == BATCH

    async def _drain(self, read: _Read, urgent: bool) -> _Read:
        """The server stores one batch and reads a third while we apply the second. Returns the first other read."""
        ahead: list[_Read] = []

        async def read_ahead(last: _Read, done: anyio.Event) -> None:
            ahead.append(await self._read(0.0, after=last.batch["votes"][-1][0]))
            done.set()

        fetched = anyio.Event()
        await read_ahead(read, fetched)
        while True:
            commit = self._prepare(publish=urgent, flooded=True)
            await fetched.wait()
            await self._stored.wait()
            await self._stock_up()
            read = ahead.pop()
            flood = self._is_flood(read)
            if flood:
                fetched = anyio.Event()
                self._tasks.start_soon(read_ahead, read, fetched)
            await self._deliver(commit, wait=not flood)
            if not flood:
                return read
            _, urgent = await self._apply(read)

    async def _read(self, wait: float, *, after: bytes = b"") -> _Read:
        started, streams = self._lease.now(), self._streams()
        inbox = self._inbox
        batch = await (inbox.read_ahead(streams, after) if after else inbox.read(streams, pending=False, wait=wait))
        return _Read(batch, started, {name for name in streams if len(batch.get(name, ())) < BATCH}, after)

    async def _stock_up(self) -> None:
        """Fetch the items that the next batch may admit now, as that read would wait behind the commit."""
        sample = self._study.sample
        if sample and not sample.ledger.archived and (first := sample.feed.short_of(BATCH)) is not None:
            sample.supply(await self._inbox.upcoming(sample.ledger.pool.number, first), self._lease.now())

    async def _catch_up(self) -> None:
        await self._stored.wait()
        while batch := await self._inbox.read(self._streams(), pending=True, wait=0):
            _, urgent = await self._apply(_Read(batch, 0.0, set()))
            await self._send(publish=urgent)

    def _streams(self) -> Sequence[str]:
        return (*INPUTS[:2], *self._study.answer_streams)

    @property
    def _longest_wait(self) -> float:
        return min(LONGEST_BLOCK, self._lease.seconds)

    def _wait(self) -> float:
        now = self._lease.now()
        closing = max(self._study.window_ends_at(), self._last_item_at + _QUIET_SECONDS)
        due = min(self._study.next_deadline(), closing) - now
        return max(0.0, min(due, self._publisher.seconds_until_due(), self._longest_wait))

    async def _apply(self, read: _Read) -> tuple[bool, bool]:
        """Returns whether there is anything to commit, and whether users should see it at once."""
        batch, started, drained, after = read
        study, now = self._study, self._lease.now()
        entries = batch.get("votes", [])
        before = study.landmarks()
        await self._take_commands_and_items(batch, now)
        if "items" in drained and (not study.settings.window or started > self._last_item_at + _QUIET_SECONDS):
            study.items_read(started)
        if study.order.votes_bring_items and entries:
            await self._meet_voted_items([parse_vote(fields, self._words) for _, fields in entries], now)

        await self._take_answers("votes", entries, Sample.vote, now, after)
        verdicts = batch.get("verdicts", [])
        await self._take_answers("verdicts", verdicts, Sample.verdict, now)
        until = min(started, *(_read_until(read, stream) for stream in self._answer_streams))
        study.tick(until, now)
        while await self._meet_needs(may_commit=True):
            study.tick(until, self._lease.now())
        changed = bool(entries or verdicts) or study.has_changes or study.landmarks() != before
        self._publisher.note(changed=changed or bool(batch))
        urgent = "control" in batch or study.landmarks() != before
        return changed or urgent or self._publisher.seconds_until_due() <= 0, urgent

    async def _take_commands_and_items(self, batch: Batch, now: float) -> None:
        # Commands go first: `start` says which of the items in this batch came too late.
        for entry in batch.get("control", ()):
            command = parse_command(entry[1])
            refusal = command if isinstance(command, Refusal) else self._study.command(command, now)
            if refusal is not None:
                self._reject("control", entry, refusal)
            else:
                logs.info("command", study=self._lease.stored.name, command=" ".join(command).strip())
        if items := batch.get("items"):
            self._last_item_at = now
            for entry, refusal in await take_in(self._study, items, self._inbox, self._commit):
                self._reject("items", entry, refusal)
        taken = [name for name in ("control", "items") if name in batch]
        if taken == ["control"]:
            # `start` must not close the pool on items that a former owner's read took.
            self._commit.expect_none_pending("items")
        for name in taken:
            self._commit.acknowledge(name, batch[name])
        if taken:
            # Admission reads the pool from the store, so the pool is stored first.
            await self._send(publish="control" in batch)

    async def _meet_voted_items(self, votes: list[Vote | Refusal], now: float) -> None:
        """Enrolls the items that votes are the first sign of, after any that still wait in `items`."""
        study = self._study
        for pending in (True, False):
            while batch := await self._inbox.read(INPUTS[:2], pending=pending, wait=0):
                await self._take_commands_and_items(batch, now)
                if not pending and all(len(entries) < BATCH for entries in batch.values()):
                    break
        study.items_read(now)
        sample = study.begin_at_once(now)
        named = dict.fromkeys(vote[0] for vote in votes if not isinstance(vote, Refusal))
        new = [Item(item) for item in named if sample.line.find(item) is None]
        if new and not sample.ledger.pool.closed:
            await add_items(study, sample.ledger.pool, new, self._inbox, self._commit)
            await self._send()

    async def _take_answers(
        self, stream: str, entries: list[Entry], take: _Take, now: float, after: bytes = b""
    ) -> None:
        if not entries:
            return
        sample, strangers, words = self._study.sample, [], self._words
        voters: dict[str, None] = {}
        if sample is not None:
            sample.admit(now)
            await self._meet_needs(may_commit=True)
        # All in one pass, as a batch is larger than the processor's cache.
        for entry in entries:
            if sample is not None and sample.need is not None:
                await self._meet_needs()
                now = self._lease.now()
            vote = parse_vote(entry[1], words)
            if isinstance(vote, Refusal):
                self._reject(stream, entry, vote)
                continue
            if vote[1] != EXPIRED:
                voters[vote[3]] = None
            refusal = take(sample, vote, now) if sample else UNKNOWN_ITEM
            if refusal is None:
                continue
            if refusal is UNKNOWN_ITEM or refusal is UNCHECKED:
                strangers.append((entry, vote[0], refusal))
            else:
                self._reject(stream, entry, refusal)
        await self._meet_needs()
        counted = await self._counted([item for _, item, _ in strangers]) if strangers else set()
        for entry, item, refusal in strangers:
            self._reject(stream, entry, ENDED if item in counted else refusal)
        if sample and stream == "votes":
            sample.asking.heard_from(voters, now)
        self._study.ledger.last_vote_at = now
        self._commit.acknowledge(stream, entries, after)

    async def _counted(self, items: list[str]) -> set[str]:
        """Returns those of the items that were counted. The machine forgets them, but the pool's order tells."""
        counts = self._study.ledger.sample
        if counts is None or not counts.counted:
            return set()
        rank = min(counts.counted + counts.passed, counts.pool.size) - 1
        highest = max((await self._inbox.ranked(counts.pool.number, rank, rank)).values(), default=-1.0)
        keys = await self._inbox.keys_of(counts.pool.number, items)
        return {item for item, key in zip(items, keys, strict=True) if key is not None and key <= highest}

    async def _meet_needs(self, *, may_commit: bool = False) -> bool:
        """Meets the sample's needs, and returns whether it had any.

        Events wait meanwhile, so the result does not depend on how long a design takes.
        """
        sample = self._study.sample
        if sample is None or sample.need is None:
            return False
        while sample.need is not None:
            if sample.need is Need.PHASE:
                await self._open_phase(sample)
                continue
            if sample.need is Need.ITEMS:
                sample.feed.supply(await self._inbox.upcoming(sample.ledger.pool.number, sample.ledger.admitted))
            elif sample.need is Need.POOL:
                await self._off_the_loop(sample.feed.deal, await self._inbox.kept(sample.ledger.pool, sample.settings))
            await anyio.lowlevel.checkpoint()
            sample.admit(self._lease.now())
            # One script for a huge admission would block the server. Not while votes are half applied.
            if may_commit and len(sample.changes.walks) + len(sample.changes.counted) > 2 * BATCH:
                await self._send()
        return True

    async def _off_the_loop(self, work: Callable[..., _T], *arguments: object) -> _T:
        """Runs the work in a thread, as seconds of it must not keep leases from being renewed."""
        return await anyio.to_thread.run_sync(work, *arguments, abandon_on_cancel=True, limiter=self._designers)

    async def _open_phase(self, sample: Sample) -> None:
        phase = await self._off_the_loop(next_phase, sample.settings, sample.progress())
        if phase is not None:
            say = logs.warning if phase.failure else logs.info
            facts = {"role": phase.role, "prevalence": round(phase.expected.prevalence, 5)}
            say("new phase", study=self._lease.stored.name, failure=phase.failure, **facts)
        sample.open_phase(phase, self._lease.now())

    def _reject(self, stream: str, entry: Entry, refusal: Refusal) -> None:
        self._study.note_rejection(refusal)
        self._commit.reject(stream, entry, refusal)

    def _prepare(self, *, publish: bool, flooded: bool = False) -> Commit:
        commit, self._commit = self._commit, Commit(self._lease)
        changes = self._study.take_changes()
        commit.record(self._study, changes)
        self._publisher.add_to(commit, self._study, changes, force=publish, flooded=flooded)
        self._batch += 1
        return commit.seal(self._batch)

    async def _send(self, *, publish: bool = False) -> None:
        await self._deliver(self._prepare(publish=publish))

    async def _deliver(self, commit: Commit, *, wait: bool = True) -> None:
        """Sends a commit after the last one.

        Without `wait` it returns before the reply, and a failure still ends the driver.
        """
        await self._stored.wait()
        self._stored = stored = anyio.Event()

        async def deliver() -> None:
            started = time.perf_counter()
            await commit.send()
            self._lease.problem = ""
            self._publisher.committed(time.perf_counter() - started)
            stored.set()

        if wait:
            await deliver()
        else:
            self._tasks.start_soon(deliver)
            for _ in range(_SENDING_TURNS):
                await anyio.lowlevel.checkpoint()
