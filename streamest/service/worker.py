"""Runs a fair share of all studies, and stands by for the rest."""

import gc
import random
from contextlib import suppress
from math import ceil

import anyio
from anyio.abc import TaskGroup

from streamest import limits
from streamest.errors import InvalidInput, StoredDataError, StreamestError, Unreachable
from streamest.service import logs
from streamest.service.owner import LEASE_SECONDS, keep_renewing, own, unique_name
from streamest.service.watching import FileWatch
from streamest.store.codec import FORMAT
from streamest.store.keys import ROSTER
from streamest.store.lease import Lease
from streamest.store.server import Server
from streamest.store.studies import StoredStudy

# How soon a new study is noticed.
_ROUND_SECONDS = 0.5
# A batch's short-lived lists would set off the collector several times, for a tenth of the time under a backlog.
# Old objects are looked at as often as by default.
_COLLECTOR = (10_000, 2, 2)


def fair_share(studies: int, most: list[int]) -> int:
    """Returns the least that every worker must be ready to take, where each takes at most its own limit."""
    for place, limit in enumerate(sorted(most)):
        if (share := ceil(studies / (len(most) - place))) <= limit:
            break
        studies -= limit
    return share


class Worker:
    def __init__(
        self,
        server: Server,
        *,
        lease_seconds: float = LEASE_SECONDS,
        max_studies: int = limits.STUDIES_PER_WORKER,
        only: str | None = None,
        file: FileWatch | None = None,
    ) -> None:
        """With `only`, it runs that one study and takes no part in sharing out the others.

        It applies the `file` as soon as it reaches the server, and whenever that changes.
        """
        self.server, self.name = server, unique_name()
        self._lease_seconds, self._max_studies, self._only = lease_seconds, max_studies, only
        self._owned: dict[str, anyio.CancelScope] = {}
        self._designers = anyio.CapacityLimiter(2)
        self._said: set[str] = set()
        self._leases: dict[Lease, anyio.CancelScope] = {}
        self._problem: str | None = "not connected yet"
        self._answered_at = self._next_probe = 0.0
        self._file = file

    @property
    def problem(self) -> str | None:
        """Returns why the worker is not ready, if it is not."""
        silent = anyio.current_time() - self._answered_at > max(self._lease_seconds, 2.0)
        return self._problem or (f"{self.server.address} does not answer." if silent else None)

    @property
    def studies_owned(self) -> int:
        return len(self._owned)

    async def run(self) -> None:
        usual = gc.get_threshold()
        if self._only is None:
            gc.set_threshold(*_COLLECTOR)
        try:
            async with anyio.create_task_group() as tasks:
                tasks.start_soon(keep_renewing, self._leases, self._lease_seconds)
                while True:
                    await self._round(tasks)
                    await anyio.sleep(min(_ROUND_SECONDS, self._lease_seconds / 5))
        finally:
            self._problem = "shutting down"
            if self._only is None:
                gc.set_threshold(*usual)
                with anyio.move_on_after(1, shield=True), suppress(StreamestError):
                    await self.server.script("roster", ROSTER, self.name, 0, 0, 0, 0)
                    if self._file:
                        await self._file.leave(self.server, self.name)

    def _say_once(self, event: str, **fields: object) -> None:
        if (key := f"{event}{fields}") not in self._said:
            self._said.add(key)
            logs.warning(event, **fields)

    async def _round(self, tasks: TaskGroup) -> None:
        try:
            names, share, all_held = await self._roster()
            # Leases are taken even where no commit can succeed, so that each study's status says why.
            await self._balance(tasks, names, share, all_held)
            if self._problem is not None or anyio.current_time() > self._next_probe:
                await self.server.check_writable()
                self._next_probe = anyio.current_time() + self._lease_seconds / 5
            if self._file:
                await self._file.keep_up(self.server, self.name, self._lease_seconds)
            if self._problem is not None:
                self._said.clear()
                logs.info("connected", server=self.server.address, worker=self.name)
                for risk in await self.server.risks():
                    logs.warning("the server could lose a study", risk=risk)
            self._problem, self._answered_at = None, anyio.current_time()
        except StreamestError as error:
            self._problem = str(error)
            self._say_once("waiting for the server", cause=self._problem)

    async def _roster(self) -> tuple[set[str], int, bool]:
        """Returns the studies, this worker's share of them, and whether live workers hold them all."""
        if self._only is not None:
            return {self._only}, 1, False
        own = self.name, round(self._lease_seconds * 1000), len(self._owned), self._max_studies, FORMAT
        workers, held, listed, known = await self.server.script("roster", ROSTER, *own)
        # A worker of an older format could not read what we have written, so no study is left to it.
        most, alike = [*map(int, known)], workers == len(known)
        if len(listed) > sum(most) and alike:
            self._say_once("too many studies; add workers", studies=len(listed), room=sum(most))
        names = {name.decode(errors="replace") for name in listed}
        return names, min(fair_share(len(listed), most), self._max_studies), held == len(names) and alike

    async def _balance(self, tasks: TaskGroup, names: set[str], share: int, all_held: bool) -> None:
        for name in self._owned.keys() - names:
            logs.warning("the study is gone: deleted, or the server lost its data", study=name)
            self._owned.pop(name).cancel()
        while len(self._owned) > share:
            self._owned.popitem()[1].cancel()
        if all_held or len(self._owned) == share:
            return
        # The order is random, so that workers do not all reach for the same study.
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
                self._leases[lease] = scope
                await own(lease, self._designers, self._owned.__len__)
        finally:
            del self._leases[lease]
            if self._owned.get(name) is scope:
                del self._owned[name]
