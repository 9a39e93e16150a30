"""Collects what a driver has applied, and sends it as one commit after another."""

import time

import anyio
import anyio.lowlevel
from anyio.abc import TaskGroup

from streamest.service.aside import step
from streamest.service.publisher import Publisher
from streamest.store.commit import Commit
from streamest.store.lease import Lease
from streamest.study.events import Entry, Refusal
from streamest.study.machine import Machine

# Turns of the event loop for a commit to reach its socket before the next batch takes the processor.
_SENDING_TURNS = 20


class Committer:
    def __init__(self, lease: Lease, study: Machine, batch: int, publisher: Publisher) -> None:
        self._lease, self._study, self._batch, self._publisher = lease, study, batch, publisher
        self.commit = Commit(lease)
        # Set once the last commit has been stored.
        self.stored = anyio.Event()
        self.stored.set()

    def reject(self, stream: str, entry: Entry, refusal: Refusal, *, foreign: bool = False) -> None:
        self._study.note_rejection(refusal)
        self.commit.reject(stream, entry, refusal, foreign=foreign)

    async def prepare(self, *, publish: bool, flooded: bool = False) -> Commit:
        commit, self.commit = self.commit, Commit(self._lease)
        changes = self._study.take_changes()
        await step(self._study, commit.record, self._study, changes)
        await self._publisher.add_to(commit, self._study, changes, force=publish, flooded=flooded)
        self._batch += 1
        return commit.seal(self._batch)

    async def send(self, *, publish: bool = False) -> None:
        await self.deliver(await self.prepare(publish=publish))

    async def deliver(self, commit: Commit, tasks: TaskGroup | None = None) -> None:
        """Sends a commit after the last one.

        With `tasks` it returns before the reply, and a failure still ends the driver.
        """
        await self.stored.wait()
        self.stored = stored = anyio.Event()

        async def deliver() -> None:
            started = time.perf_counter()
            await commit.send()
            self._lease.problem = ""
            self._publisher.committed(time.perf_counter() - started)
            stored.set()

        if tasks is None:
            await deliver()
        else:
            tasks.start_soon(deliver)
            for _ in range(_SENDING_TURNS):
                await anyio.lowlevel.checkpoint()
