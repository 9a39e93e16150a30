"""The right to fill a study's pool and start it. Its token fences every write, so one that is lost does no harm."""

from collections.abc import Sequence
from secrets import token_hex
from typing import Any, Literal

import msgspec

from streamest.store.lease import LeaseLost
from streamest.store.server import Argument
from streamest.store.studies import StoredStudy

# A study is for "other" items, has "begun", or is "held" by another caller. If "abandoned" or "new", it is now ours.
Found = Literal["other", "begun", "held", "abandoned", "new"]


class Enrollment(StoredStudy):
    """The study as its enroller writes to it. A call raises `LeaseLost` once the study is gone or another's."""

    def __init__(self, stored: StoredStudy, seconds: float) -> None:
        super().__init__(stored.server, stored.name)
        self.seconds, self._token = seconds, token_hex(8)

    async def _run(self, action: str, seconds: float, given: Argument = "") -> Any:
        keys = self.keys.many("state", "items", "control")
        reply = await self.server.script("enrollment", keys, action, self._token, round(seconds * 1000), given)
        if reply is None:
            raise LeaseLost
        return reply.decode()

    async def take(self, digest: str) -> Found:
        found: Found = await self._run("take", self.seconds, digest)
        return found

    async def renew(self) -> None:
        await self._run("renew", self.seconds)

    async def let_go(self) -> None:
        await self._run("renew", 0)

    async def append(self, stream: str, entries: Sequence[Sequence[str]]) -> str:
        return str(await self._run(stream, self.seconds, msgspec.msgpack.encode(entries)))

    async def discard(self) -> None:
        """Deletes the study. Its name stays listed, as another caller may make it anew at any moment."""
        await self._unlink(self._token)
