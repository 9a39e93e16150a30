"""What the studies file last said of a study, and which files the workers have."""

from collections.abc import Sequence

import msgspec
from msgspec import Struct

from streamest.store import codec
from streamest.store.keys import FILES
from streamest.store.server import Server
from streamest.store.studies import StoredStudy
from streamest.study.setup.declaration import Declaration, Versions


class Record(Struct, frozen=True):
    declaration: Declaration
    versions: Versions
    # Whether it is paused for having left the file.
    pruned: bool = False


class Declared:
    """One study's record. The study's owner follows it once the command that announces it has come up."""

    def __init__(self, stored: StoredStudy) -> None:
        self._stored, self._state = stored, stored.keys("state")
        self._text = b""
        self.record: Record | None = None
        # The id of that command.
        self.at = ""

    async def read(self) -> Record | None:
        fields = await self._stored.server.call("HMGET", self._state, "declared", "declared-at", "format")
        self._text, self.at = fields[0] or b"", (fields[1] or b"").decode()
        if fields[2]:
            codec.check_format(self._stored.name, fields[2])
        with codec.reading(self._stored.name):
            self.record = msgspec.json.decode(self._text, type=Record) if self._text else None
        return self.record

    async def replace(self, record: Record, commands: Sequence[str] = ()) -> str | None:
        """Stores the record and sends the commands, unless somebody else has written since `read`.

        Returns the last command's id, or else None.
        """
        keys, text = self._stored.keys.many("state", "control"), codec.encode(record)
        reply = await self._stored.server.script("declare", keys, self._text, text, *commands)
        return self._stored.found(reply).decode() or None

    async def note_bad_file(self, problem: str) -> None:
        """Shows in the status why a worker cannot read its file. An empty text ends that."""
        await self._stored.server.script("note", [self._state], "file-problem", problem)


async def files_in_use(server: Server, worker: str, digest: str, seconds: float) -> set[str]:
    """Notes that this worker has this file for so long, and returns the digests of all that any worker has."""
    held = await server.script("files", [FILES], worker, digest, round(1000 * seconds))
    return {each.decode().partition(" ")[0] for each in held}
