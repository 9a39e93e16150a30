"""Drives one study's state machine from its streams: read a batch, apply it, commit it.

A driver lives until its first error, or until the study has followed its file. What it holds in memory may then
differ from the store, so the next one loads afresh and starts with the entries that were left pending.
"""

import time
from collections.abc import Callable, Iterable, Sequence
from math import inf
from typing import NamedTuple

import anyio

from streamest.errors import sole_error
from streamest.service import logs
from streamest.service.answers import Answers
from streamest.service.arrivals import Arrivals
from streamest.service.aside import step
from streamest.service.committer import Committer
from streamest.service.intake import add_items
from streamest.service.merging import Lanes
from streamest.service.needs import Needs
from streamest.service.publisher import Publisher
from streamest.service.treasurer import Treasurer
from streamest.store.address import LONGEST_BLOCK
from streamest.store.codec import FORMAT
from streamest.store.declarations import Declared
from streamest.store.inbox import BATCH, Inbox
from streamest.store.keys import INPUTS, inputs_of
from streamest.store.lease import Lease
from streamest.store.loader import Loaded
from streamest.study.events import Entry, Item, Refusal, parse_command, parse_vote, position, time_of
from streamest.study.following import follow
from streamest.study.windows.history import History
from streamest.study.windows.recorded import Recorded

Batch = dict[str, list[Entry]]
# A command that finds no worker reads a source's backlog for at most this long.
_COMMAND_SECONDS = 5.0


class Followed(Exception):
    """The study has followed its file, and needs a new driver."""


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
    return time_of(read.batch[stream][-1]) / 1000 if stream in read.batch else 0.0


class Driver:
    def __init__(
        self,
        lease: Lease,
        loaded: Loaded,
        windows: list[Recorded],
        designers: anyio.CapacityLimiter,
        neighbours: Callable[[], int],
    ) -> None:
        self._lease, self._study = lease, (study := loaded.study)
        self._answer_streams = inputs_of(study.settings)[2:]
        self._inbox, self._declared = Inbox(lease.stored), Declared(lease.stored)
        self._publisher = Publisher(loaded.status, History(study.settings, windows), neighbours)
        self._out = Committer(lease, study, loaded.batch, self._publisher)
        self._needs = Needs(lease, study, self._out, designers)
        self._answers = Answers(lease, study, self._out, self._needs)
        self._treasurer = Treasurer(lease, study, self._out)
        study.take_over(lease.now())
        if loaded.format < FORMAT:
            self._out.commit.rewrite(study)

    async def run(self, *, until_idle: bool = False) -> None:
        study = self._study
        if await self._inbox.restore_groups(study.settings):
            logs.warning("restored a deleted consumer group", study=self._lease.stored.name)
        if gatherer := study.pools.gatherer:
            gatherer.restore(*await self._inbox.gathered(study.ledger.pools, study.settings))
        # A worker of an earlier release may have passed over the command that announced a table.
        if await self._declared.read() and self._is_announced_by(await self._lease.stored.cursor("control")):
            await self._follow_the_file()
        with sole_error():
            async with anyio.create_task_group() as self._tasks:
                self._lanes = Lanes(study, self._lease, self._tasks)
                self._arrivals = Arrivals(study, self._lanes, self._inbox, self._out, self._answers)
                await self._catch_up()
                await self._follow(until_idle)
                self._tasks.cancel_scope.cancel()

    async def _follow(self, until_idle: bool) -> None:
        await self._lanes.refill()
        read, began = await self._read(0.0), time.monotonic()
        while True:
            must_commit, urgent = await self._apply(read)
            if until_idle and self._is_idle(read, began):
                await self._out.send(publish=True)
                return
            if self._is_flood(read) and not until_idle:
                read = await self._drain(read, urgent)
                continue
            if must_commit:
                await self._out.send(publish=urgent)
            self._lease.problem = ""
            await self._lanes.refill()
            wait = 0.0 if until_idle or any(len(entries) == BATCH for entries in read.batch.values()) else self._wait()
            if wait < self._longest_wait:
                read = await self._read(wait)
                continue
            # Idle studies wake together, which costs the worker half as much.
            read = await self._read(wait - time.monotonic() % wait)
            if not read.batch and self._lease.has_pending:
                # A former owner's last read may have taken entries, and no commit would notice.
                await self._catch_up()

    def _is_idle(self, read: _Read, began: float) -> bool:
        long_enough = bool(self._lanes.sources) and time.monotonic() > began + _COMMAND_SECONDS
        return "control" in read.drained and (long_enough or not self._is_busy)

    @property
    def _is_busy(self) -> bool:
        return self._lanes.is_busy or self._study.can_begin or self._treasurer.seconds_until_due() <= 0

    def _is_flood(self, read: _Read) -> bool:
        """Returns whether this is a whole batch of votes, with no command or item.

        Applying such a batch reads no stream, so the next may be read early.
        """
        only_answers = read.batch.keys().isdisjoint(INPUTS[:2]) and not self._study.settings.observe
        return only_answers and len(read.batch.get("votes", ())) == BATCH and not self._lanes.sources

    async def _drain(self, read: _Read, urgent: bool) -> _Read:
        """The server stores one batch and reads a third while we apply the second. Returns the first other read."""
        ahead: list[_Read] = []

        async def read_ahead(last: _Read, done: anyio.Event) -> None:
            ahead.append(await self._read(0.0, after=last.batch["votes"][-1][0]))
            done.set()

        fetched = anyio.Event()
        await read_ahead(read, fetched)
        while True:
            commit = await self._out.prepare(publish=urgent, flooded=True)
            await fetched.wait()
            await self._out.stored.wait()
            await self._needs.stock_up()
            read = ahead.pop()
            flood = self._is_flood(read)
            if flood:
                fetched = anyio.Event()
                self._tasks.start_soon(read_ahead, read, fetched)
            await self._out.deliver(commit, self._tasks if flood else None)
            if not flood:
                return read
            _, urgent = await self._apply(read)

    async def _read(self, wait: float, *, after: bytes = b"", among: Sequence[str] = INPUTS) -> _Read:
        started, inbox = self._lease.now(), self._inbox
        streams = [name for name in self._lanes.to_read() if name in among]
        batch = await (inbox.read_ahead(streams, after) if after else inbox.read(streams, pending=False, wait=wait))
        return _Read(batch, started, {name for name in streams if len(batch.get(name, ())) < BATCH}, after)

    async def _read_pending(self, among: Sequence[str] = INPUTS) -> _Read:
        streams = [name for name in self._lanes.to_read() if name in among]
        return _Read(await self._inbox.read(streams, pending=True, wait=0), 0.0, set())

    async def _catch_up(self) -> None:
        await self._out.stored.wait()
        while (read := await self._read_pending()).batch:
            _, urgent = await self._apply(read)
            await self._out.send(publish=urgent)

    @property
    def _longest_wait(self) -> float:
        return min(LONGEST_BLOCK, self._lease.seconds)

    def _wait(self) -> float:
        study, lanes, now = self._study, self._lanes, self._lease.now()
        if self._is_busy:
            return 0.0
        # Time passes only as far as the sources have been read, so a deadline may be long overdue.
        if (due := lanes.seconds_until_poll) == inf:
            closing = max(study.pools.next_closing() - now, lanes.seconds_until_quiet)
            due = min(study.next_deadline() - now, closing if "votes" in study.answer_streams else inf)
        due = min(due, self._treasurer.seconds_until_due())
        return max(0.0, min(due, self._publisher.seconds_until_due(), self._longest_wait))

    async def _apply(self, read: _Read) -> tuple[bool, bool]:
        """Returns whether there is anything to commit, and whether users should see it at once."""
        study, now, batch = self._study, self._lease.now(), read.batch
        before = study.landmarks()
        took_items = await self._take_commands_and_items(read, now)
        paid = await self._treasurer.keep_up()
        votes, verdicts = [] if study.settings.gathers else batch.get("votes", []), batch.get("verdicts", [])
        if study.order.votes_bring_items and votes:
            parsed = (parse_vote(fields, study.settings.choices.words) for _, fields in votes)
            await self._meet_voted_items((Item(vote[0]) for vote in parsed if not isinstance(vote, Refusal)), now)
        await self._answers.take_own("votes", votes, now, read.after)
        await self._answers.take_own("verdicts", verdicts, now)
        for lane, entries in (mapped_answers := self._lanes.next_answers()):
            mapped = lane.read(entries)
            if study.order.votes_bring_items and lane.brings_items:
                await self._meet_voted_items((event.as_item() for event in mapped.events), now)
            await self._arrivals.take_answers(lane, entries, mapped, now)
        own = (_read_until(read, stream) for stream in self._answer_streams)
        await self._tick(min(read.started, self._lanes.answers_read_to, *own))
        news = self._lanes.has_news() or paid or bool(votes or verdicts or mapped_answers)
        changed = news or study.has_changes or study.landmarks() != before
        self._publisher.note(changed=changed or took_items or bool(batch))
        urgent = "control" in batch or paid or study.landmarks() != before
        return changed or urgent or self._publisher.seconds_until_due() <= 0, urgent

    async def _tick(self, until: float) -> None:
        study = self._study
        await step(study, study.tick, until, self._lease.now())
        while await self._needs.meet(may_commit=True):
            await step(study, study.tick, until, self._lease.now())

    async def _take_commands_and_items(self, read: _Read, now: float) -> bool:
        """Returns whether there were any items."""
        lanes, commands = self._lanes, read.batch.get("control", [])
        # Commands go first: `start` says which of the items in this batch came too late.
        if commands:
            await self._take_commands(commands, now)
        lanes.deliver(read.batch, read.drained, read.started)
        if commands and not lanes.own["items"].waiting:
            # `start` must not close the pool on items that a former owner's read took.
            self._out.commit.expect_none_pending("items")
        took_items = await self._arrivals.take_items(now)
        if commands:
            # Whoever has raised a budget is shown what the account makes of that.
            await self._treasurer.keep_up(look=True)
        if commands or took_items:
            # Admission reads the pool from the store, so the pool is stored first.
            await self._out.send(publish=bool(commands))
        if (until := lanes.items_read_to) is not None:
            self._study.pools.read_until(until)
        return took_items

    async def _take_commands(self, entries: list[Entry], now: float) -> None:
        await self._declared.read()
        for place, entry in enumerate(entries, 1):
            command = parse_command(entry[1])
            refusal = (
                command if isinstance(command, Refusal) else await step(self._study, self._study.command, command, now)
            )
            if refusal is not None:
                self._out.reject("control", entry, refusal)
            else:
                logs.info("command", study=self._lease.stored.name, command=" ".join(command).strip())
            if self._is_announced_by(entry[0].decode()):
                await self._follow_the_file(entries[:place])
        self._out.commit.acknowledge("control", entries)

    def _is_announced_by(self, command_id: str) -> bool:
        """Returns whether a table that has not been looked at was announced by this command, or before it."""
        at = self._declared.at
        return bool(at) and at != self._study.ledger.declared_at and position(command_id) >= position(at)

    async def _follow_the_file(self, commands: Sequence[Entry] = ()) -> None:
        study, name, record = self._study, self._lease.stored.name, self._declared.record
        if commands:
            self._out.commit.acknowledge("control", commands)
        if study.settings.gathers:
            # A window that a crash left half counted needs its pool, which reading the past again would replace.
            await self._tick(0.0)
        if record:
            announced = position(self._declared.at)[0] / 1000
            self._out.commit.set_state("settings", follow(study, record.declaration, name, announced))
        study.ledger.declared_at = self._declared.at
        await self._out.send(publish=True)
        raise Followed

    async def _meet_voted_items(self, items: Iterable[Item], now: float) -> None:
        """Enrolls the items that votes are the first sign of, after any that still wait in `items`."""
        study, streams = self._study, INPUTS[:2]
        while (read := await self._read_pending(streams)).batch:
            await self._take_commands_and_items(read, now)
        while True:
            await self._take_commands_and_items(read := await self._read(0.0, among=streams), now)
            if all(len(entries) < BATCH for entries in read.batch.values()):
                break
        sample, first = study.begin_at_once(now), dict[str, Item]()
        for item in items:
            first.setdefault(item.item, item)
        new = [item for item in first.values() if sample.line.find(item.item) is None]
        if new and not sample.ledger.pool.closed:
            await add_items(study, sample.ledger.pool, new, self._inbox, self._out.commit)
            await self._out.send()
