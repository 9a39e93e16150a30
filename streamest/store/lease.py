"""The right to advance one study. Its token fences every commit, so a lease that is lost does no harm."""

import time
from collections.abc import Sequence
from typing import Any

from streamest.store.codec import FORMAT
from streamest.store.keys import GROUP, INPUTS
from streamest.store.server import Argument
from streamest.store.studies import StoredStudy

_STALLED = (
    "its workers have lost its lease several times before they could store anything. They now get more time; if that "
    "does not help, give them more processor time or memory."
)


class LeaseLost(Exception):
    """Another worker may own the study now."""


class Lease:
    def __init__(self, stored: StoredStudy, seconds: float) -> None:
        self.stored, self.seconds = stored, seconds
        self.token = ""
        # What keeps the study from running; each renewal publishes it.
        self.problem = ""
        # Whether entries had been read and not applied, at the last renewal.
        self.has_pending = False
        self._offset, self._has_stalled = 0.0, False

    def now(self) -> float:
        """Returns the server's time, which is the clock of stream ids and the one that all workers share."""
        return time.time() + self._offset

    def _call(self, action: str, who: str) -> tuple[list[str], list[Argument]]:
        return self.stored.keys.many("lease", "state", *INPUTS), [
            action,
            who,
            round(self.seconds * 1000),
            self.problem or (_STALLED if self._has_stalled else ""),
            GROUP,
            FORMAT,
        ]

    def _held(self, reply: Any) -> bool:
        if reply:
            self.token, self.has_pending = reply[0].decode(), bool(reply[3])
            self._has_stalled = bool(reply[4])
            self._offset = int(reply[1]) + int(reply[2]) / 1e6 - time.time()
        return bool(reply)

    async def _run(self, action: str, who: str) -> bool:
        keys, arguments = self._call(action, who)
        return self._held(await self.stored.server.script("lease", keys, *arguments))

    @staticmethod
    async def renew_all(leases: Sequence["Lease"]) -> list["Lease"]:
        """Returns those that are lost. While the server is away one may lapse; the next answer tells."""
        calls = [lease._call("renew", lease.token) for lease in leases]
        replies = zip(leases, await leases[0].stored.server.scripts("lease", calls) if leases else (), strict=True)
        return [lease for lease, reply in replies if not (isinstance(reply, Exception) or lease._held(reply))]

    async def take(self, worker: str) -> bool:
        return await self._run("take", worker)

    async def renew(self) -> bool:
        return await self._run("renew", self.token)

    async def release(self) -> None:
        await self._run("release", self.token)
