"""Reads a pipeline's own stream, with no consumer group and no right to write, and tells where it has lost entries.

A stream knows how many entries were ever added to it and how many it holds. So once it is known how many were added up
to our position, a trim past that position shows. `max-deleted-entry-id` would not show it, as only XDEL moves that.
"""

import os
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from typing import Any, NamedTuple

from streamest.errors import InvalidInput, StoredDataError, Unreachable
from streamest.store.inbox import BATCH
from streamest.store.server import Argument, Denied, NoSuchKey, Server
from streamest.store.studies import pairs
from streamest.study.events import Entry, position, time_of
from streamest.study.setup.parsing import DAY
from streamest.study.setup.source import Source

# A read asks for about this many bytes, but for at least this many entries.
_BYTES, _FEWEST = 4 * 2**20, 20
_CLOCK_SECONDS = 60.0


class Missing(Unreachable):
    """The stream does not exist."""


class Fetched(NamedTuple):
    entries: list[Entry]
    # Every entry that was written before this time is in hand, by its server's clock. It is None if more are waiting.
    drained_at: float | None
    # The times between which entries were lost, in milliseconds.
    gaps: list[tuple[int, int]]
    # Where the next fetch begins, and how many entries had ever been added up to there, if that is known.
    after: str
    added: int | None


class _Facts(NamedTuple):
    added: int
    removed: int
    last_id: str
    first_id: str | None
    deleted_id: str


@asynccontextmanager
async def server_of(source: Source, own: Server) -> AsyncIterator[Server]:
    if not (variable := source.redis_env):
        yield own
        return
    if not (url := os.environ.get(variable)):
        raise Unreachable(f"the variable {variable} is not set here; set it to the URL of the source's server.")
    try:
        server = Server(url, given_as=variable)
    except InvalidInput:
        raise Unreachable(f"{variable} holds no usable URL; write redis://[USER:PASSWORD@]HOST:PORT[/DB].") from None
    try:
        yield server
    finally:
        await server.close()


class SourceStream:
    def __init__(self, server: Server, key: str, after: str = "0-0", added: int | None = None) -> None:
        """`added` is how many entries had been added up to the one with the id `after`, if that is known."""
        self._server, self._key, self.after, self.added = server, key, after, added
        self._count = _FEWEST
        self._may_ask_facts = self._may_ask_time = True
        self._offset, self._offset_at = 0.0, 0.0

    async def _call(self, *command: Argument) -> Any:
        try:
            return await self._server.call(*command) or []
        except StoredDataError:
            raise Unreachable("that key holds no stream; correct `stream`.") from None
        except Denied:
            rule = f"%R~{self._key} +xread +xrevrange +xinfo|stream +time"
            raise Denied(f"{self._server.address} does not let this user read it; allow: {rule}") from None
        except NoSuchKey:
            raise Missing(f"{self._server.address} has no such key; correct `stream`, or start the pipeline.") from None

    async def now(self, own_clock: Callable[[], float]) -> float:
        """Returns the time of the stream's server, or ours if the user may not ask for that."""
        if self._may_ask_time and time.time() - self._offset_at > _CLOCK_SECONDS:
            try:
                seconds, microseconds = await self._server.call("TIME")
                self._offset_at = time.time()
                self._offset = int(seconds) + int(microseconds) / 1e6 - self._offset_at
            except Denied:
                self._may_ask_time = False
        return time.time() + self._offset if self._may_ask_time else own_clock()

    async def _facts(self) -> _Facts | None:
        if not self._may_ask_facts:
            return None
        try:
            facts: dict[bytes, Any] = pairs(await self._call("XINFO STREAM", self._key))
        except Denied:
            await self._call("XREAD", "COUNT", 1, "STREAMS", self._key, "$")
            self._may_ask_facts = False
            return None
        # Redis 6 counts neither of these.
        added, deleted = facts.get(b"entries-added"), facts.get(b"max-deleted-entry-id", b"0-0").decode()
        first = facts[b"first-entry"]
        if added is None:
            self._may_ask_facts = False
            return None
        removed, last = int(added) - int(facts[b"length"]), facts[b"last-generated-id"].decode()
        return _Facts(int(added), removed, last, first[0].decode() if first else None, deleted)

    def _lost(self, facts: _Facts) -> list[tuple[int, int]]:
        """Returns where entries after our position have gone."""
        here, last, deleted = position(self.after), position(facts.last_id), position(facts.deleted_id)
        if last <= here:
            return []
        first, known = position(facts.first_id or facts.last_id), self.added
        made_anew = known is not None and facts.added < known
        if first > here and (made_anew or facts.removed > (known or 0)):
            return [(here[0], max(first, deleted)[0])]
        # Only the last deletion's place is known.
        return [(deleted[0] if known is None else here[0], deleted[0])] if deleted > here else []

    def _count_on(self, facts: _Facts, entries: list[Entry], drained: bool) -> bool:
        """Updates `added` for these entries. Returns whether fewer have come than were added."""
        last = position(facts.last_id)
        if position(self.after) > last and not entries:
            # Reading begins at a time that the stream has yet to reach.
            self.added = None
            return False
        expected = None if self.added is None else self.added + len(entries)
        if not drained and position(self.after) < last:
            self.added = expected
            return False
        later = 0
        while later < len(entries) and position(entries[-1 - later][0].decode()) > last:
            later += 1
        self.added = facts.added + later
        if position(self.after) < last:
            self.after = facts.last_id
        return expected is not None and expected < self.added

    async def fetch(self, own_clock: Callable[[], float]) -> Fetched:
        """Fetches the next entries. After an error, it is as if it had not been called."""
        now, facts, start = await self.now(own_clock), await self._facts(), position(self.after)
        entries: list[Entry] = []
        if facts is None or position(facts.last_id) > start:
            reply = await self._call("XREAD", "COUNT", self._count, "STREAMS", self._key, self.after)
            entries = reply[0][1] if reply else []
        drained = len(entries) < self._count
        if entries and time_of(entries[-1]) > 1000 * (now + DAY):
            raise Unreachable(f"the id {entries[-1][0].decode()} is no time in milliseconds, or is over a day ahead.")
        gaps = self._lost(facts) if facts else []
        if gaps:
            self.added = None
        if entries:
            self.after = entries[-1][0].decode()
            size = max(sum(map(len, entry[1] or ())) for entry in entries[:: len(entries) // 8 + 1])
            self._count = min(max(_BYTES // (size + 1), _FEWEST), BATCH)
        if facts and self._count_on(facts, entries, drained):
            gaps.append((start[0], position(self.after)[0]))
        return Fetched(entries, now if drained else None, gaps, self.after, self.added)

    async def latest(self, count: int) -> list[Entry]:
        """Returns the last entries, oldest first."""
        await self._facts()
        found: list[Entry] = []
        size, before = 0, b"+"
        while len(found) < count and size < 8 * _BYTES:
            if not (entries := await self._call("XREVRANGE", self._key, before, "-", "COUNT", 50)):
                break
            found, before = found + entries, b"(" + entries[-1][0]
            size += sum(sum(map(len, fields or ())) for _, fields in entries)
        return found[:count][::-1]
