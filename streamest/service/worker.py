"""Runs a fair share of all studies, and stands by for the rest."""

import random
from contextlib import suppress
from math import ceil

import anyio
from anyio.abc import TaskGroup

from streamest.errors import InvalidInput, StoredDataError, StreamestError, Unreachable
from streamest.service import logs
from streamest.service.owner import LEASE_SECONDS, own, unique_name
from streamest.store.keys import ROSTER
from streamest.store.lease import Lease
from streamest.store.server import Server
from streamest.store.studies import StoredStudy
from streamest.study import limits

# How soon a new study is noticed.
_ROUND_SECONDS = 0.5


class Worker:
    def __init__(
        self,
        server: Server,
        *,
        lease_seconds: float = LEASE_SECONDS,
        max_studies: int = limits.STUDIES_PER_WORKER,
        only: str | None = None,
    ) -> None:
        """With `only`, it runs that one study and takes no part in sharing out the others."""
        self.server, self.name = server, unique_name()
        self._lease_seconds, self._max_studies, self._only = lease_seconds, max_studies, only
        self._owned: dict[str, anyio.CancelScope] = {}
        self._designers = anyio.CapacityLimiter(2)
        self._said: set[str] = set()
        self.problem: str | None = "not connected yet"

    @property
    def studies_owned(self) -> int:
        return len(self._owned)

    async def run(self) -> None:
        try:
            async with anyio.create_task_group() as tasks:
                while True:
                    await self._round(tasks)
                    await anyio.sleep(min(_ROUND_SECONDS, self._lease_seconds / 5))
        finally:
            self.problem = "shutting down"
            if self._only is None:
                with anyio.move_on_after(1, shield=True), suppress(StreamestError):
                    await self.server.script("roster", ROSTER, self.name, 0, 0)

    def _say_once(self, event: str, **fields: object) -> None:
        if (key := f"{event}{fields}") not in self._said:
            self._said.add(key)
            logs.warning(event, **fields)

    async def _round(self, tasks: TaskGroup) -> None:
        try:
            names, share, all_held = await self._roster()
            if self.problem is not None:
                self._said.clear()
                logs.info("connected", server=self.server.address, worker=self.name)
                for risk in await self.server.risks():
                    logs.warning("the server could lose a study", risk=risk)
            self.problem = None
            await self._balance(tasks, names, share, all_held)
        except StreamestError as error:
            self.problem = str(error)
            self._say_once("waiting for the server", cause=self.problem)

    async def _roster(self) -> tuple[set[str], int, bool]:
        """The studies, this worker's share of them, and whether live workers hold them all."""
        if self._only is not None:
            return {self._only}, 1, False
        alive = round(self._lease_seconds * 1000)
        workers, held, listed = await self.server.script("roster", ROSTER, self.name, alive, len(self._owned))
        share = ceil(len(listed) / max(workers, 1))
        if share > self._max_studies:
            self._say_once("too many studies; add workers", studies=len(listed), most_per_worker=self._max_studies)
        names = {name.decode(errors="replace") for name in listed}
        return names, min(share, self._max_studies), held == len(names)

    async def _balance(self, tasks: TaskGroup, names: set[str], share: int, all_held: bool) -> None:
        for name in self._owned.keys() - names:
            logs.warning("the study is gone: deleted, or the server lost its data", study=name)
            self._owned.pop(name).cancel()
        while len(self._owned) > share:
            self._owned.popitem()[1].cancel()
        if all_held or len(self._owned) == share:
            return
        # In random order, so that workers do not all reach for the same study.
        for name in random.sample(sorted(names - self._owned.keys()), len(names) - len(self._owned)):
            try:
                lease = Lease(StoredStudy(self.server, name), self._lease_seconds)
                taken = await lease.take(self.name)
            except (InvalidInput, StoredDataError, Unreachable) as error:
                self._say_once("cannot take a study", study=name, cause=str(error))
                continue
            if taken:
                self._owned[name] = scope = anyio.CancelScope()
                tasks.start_soon(self._own, lease, scope)
                if len(self._owned) >= share:
                    return

    async def _own(self, lease: Lease, scope: anyio.CancelScope) -> None:
        name = lease.stored.name
        logs.info("took the lease", study=name, token=lease.token)
        try:
            with scope:
                await own(lease, self._designers, self._owned.__len__)
        finally:
            if self._owned.get(name) is scope:
                del self._owned[name]
