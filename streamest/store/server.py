"""One connection pool to Redis, with raw replies and errors that say what to do."""

import os
import time
from collections.abc import AsyncIterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from functools import cache
from hashlib import sha1
from importlib.resources import files
from pathlib import Path
from typing import Any

import anyio
from redis import exceptions
from redis.asyncio import Redis, RedisCluster

from streamest.errors import StoredDataError, StreamestError, Unreachable
from streamest.store.address import open_client
from streamest.store.embedded import embedded_server
from streamest.store.keeper import has_room
from streamest.store.keys import ROSTER, STUDIES

Argument = str | bytes | int | float
# redis-py reshapes these replies, differently from version to version, and slowly.
_RAW = ("XREADGROUP", "XREAD", "XRANGE", "XREVRANGE", "HGETALL", "ZRANGE", "ZMSCORE", "SMEMBERS", "SET", "XINFO STREAM")
# The shortest `timeout` that a server can have. It goes by the wall clock, which counts a laptop's sleep.
_IDLE_SECONDS = 1.0
# redis-py lets the last three out where a connection is closed under a call, as all are after a timeout.
_FAILURES = (exceptions.RedisError, exceptions.RedisClusterException, OSError, AttributeError, TypeError, RuntimeError)


class Denied(Unreachable):
    """The user may not run a command, or not on that key."""


class NoAnswer(Unreachable):
    """The connection failed, or the server did not answer in time."""


class NoSuchKey(Unreachable):
    """A command needs a key that does not exist."""


@cache
def _script(name: str) -> tuple[str, str]:
    own, shared = ((files(__package__) / "lua" / f"{each}.lua").read_text("utf-8") for each in (name, "shared"))
    source = own.replace("-- include shared", shared)
    return source, sha1(source.encode(), usedforsecurity=False).hexdigest()


def _client_for(url: str) -> tuple[Redis | RedisCluster, str]:
    client, address = open_client(url)
    for command in _RAW:
        client.response_callbacks.pop(command, None)
    return client, address


async def _close_sentinels(client: Redis | RedisCluster) -> None:
    manager = getattr(getattr(client, "connection_pool", None), "sentinel_manager", None)
    for sentinel in manager.sentinels if manager else ():
        await sentinel.aclose()


def _has_moved(error: Exception) -> bool:
    """Returns whether the node is no longer the primary, or is gone without a word."""
    gone = (exceptions.ReadOnlyError, exceptions.MasterDownError, exceptions.TimeoutError)
    return isinstance(error, gone) or "master -> replica" in str(error) or "primary -> replica" in str(error)


class Server:
    def __init__(self, url: str, folder: Path | None = None, given_as: str = "--redis") -> None:
        """`folder` is where an embedded server keeps its data. `given_as` tells users where to correct the URL."""
        self._client, self.address = _client_for(url)
        self.url, self._folder, self._given_as = url, folder, given_as
        self._used_at, self._refreshing = time.time(), anyio.Lock()
        # Tasks that would otherwise undo each other's tries to replace a value take turns by this.
        self.in_turn = anyio.Lock()

    def _explain(self, error: Exception) -> StreamestError:
        text = " ".join(str(error).split()).rstrip(".") or type(error).__name__
        if self._folder and not has_room(self._folder):
            return Unreachable(f"the disk of {self._folder} is full; make room, and the server goes on by itself.")
        if "MISCONF" in text:
            return Unreachable(f"{self.address} cannot write to its disk ({text}); make room there.")
        if isinstance(error, exceptions.AuthenticationError):
            return Unreachable(f"{self.address} refused the login; check the user and password in {self._given_as}.")
        if isinstance(error, exceptions.NoPermissionError) or "NOPERM" in text:
            return Denied(f"{self.address} denied a command ({text}); see the ACL rule in docs/operations.md.")
        if isinstance(error, exceptions.OutOfMemoryError):
            return Unreachable(f"{self.address} is out of memory; raise its maxmemory or delete old studies.")
        if isinstance(error, exceptions.MovedError):
            return Unreachable(f"{self.address} is part of a cluster; start the URL with redis+cluster://.")
        if text.endswith("no such key"):
            return NoSuchKey(f"{self.address} has lost a key ({text}).")
        if "WRONGTYPE" in text:
            return StoredDataError(f"a key of the study holds something else ({text}); delete that key.")
        if isinstance(error, exceptions.ResponseError):
            # This error echoes the command's arguments, and those of AUTH are secret.
            text = text.partition(", with args")[0]
            return Unreachable(
                f"{self.address} refused a command ({text}); it must be Redis 7 or Valkey, and writable."
            )
        return NoAnswer(f"cannot reach {self.address} ({text}); start the server or correct {self._given_as}.")

    async def _start_afresh(self, old: Redis | RedisCluster) -> None:
        """Makes a new client, as behind one address only a new connection finds the new primary.

        A cluster's client looks by itself.
        """
        if old is self._client and isinstance(old, Redis):
            self._client = _client_for(self.url)[0]
            with anyio.move_on_after(1, shield=True), suppress(*_FAILURES):
                await old.connection_pool.update_active_connections_for_reconnect()  # type: ignore[no-untyped-call]
                await old.connection_pool.disconnect(inuse_connections=False)
                await _close_sentinels(old)

    async def _drop_idle_connections(self) -> None:
        """Drops idle connections, as a server or a proxy may have closed them unseen.

        A call on one would fail, and no write may be sent twice.
        """
        async with self._refreshing:
            if time.time() - self._used_at > _IDLE_SECONDS:
                with anyio.move_on_after(1), suppress(*_FAILURES):
                    if isinstance(self._client, Redis):
                        await self._client.connection_pool.disconnect(inuse_connections=False)
                    else:
                        for node in self._client.get_nodes():
                            await node.disconnect_free_connections()
            self._used_at = time.time()

    async def _send(self, *command: Argument, again: bool = True) -> Any:
        if time.time() - self._used_at > _IDLE_SECONDS:
            await self._drop_idle_connections()
        client, self._used_at = self._client, time.time()
        try:
            return await client.execute_command(*command)
        except _FAILURES as error:
            if _has_moved(error):
                await self._start_afresh(client)
            # Only this error says that nothing was done.
            if not (again and isinstance(error, exceptions.ReadOnlyError)):
                raise
        return await self._send(*command, again=False)

    async def call(self, *command: Argument) -> Any:
        try:
            return await self._send(*command)
        except _FAILURES as error:
            raise self._explain(error) from None

    async def script(self, name: str, keys: Sequence[str], *arguments: Argument) -> Any:
        source, digest = _script(name)
        try:
            try:
                return await self._send("EVALSHA", digest, len(keys), *keys, *arguments)
            except exceptions.NoScriptError:
                return await self._send("EVAL", source, len(keys), *keys, *arguments)
        except _FAILURES as error:
            raise self._explain(error) from None

    async def scripts(self, name: str, calls: Sequence[tuple[Sequence[str], Sequence[Argument]]]) -> list[Any]:
        """Runs a script that is safe to repeat, for many keys and arguments in one round trip.

        A call that fails has its error as its reply.
        """
        replies: list[Any] = [exceptions.NoScriptError()] * len(calls)
        if len(calls) > 1 and isinstance(self._client, Redis):
            pipeline = self._client.pipeline(transaction=False)
            for keys, arguments in calls:
                pipeline.execute_command("EVALSHA", _script(name)[1], len(keys), *keys, *arguments)
            try:
                replies = await pipeline.execute(raise_on_error=False)
            except _FAILURES as error:
                return [self._explain(error)] * len(calls)

        async def by_itself(place: int) -> None:
            try:
                replies[place] = await self.script(name, calls[place][0], *calls[place][1])
            except StreamestError as error:
                replies[place] = error

        async with anyio.create_task_group() as tasks:
            for place, reply in enumerate(replies):
                if isinstance(reply, Exception):
                    tasks.start_soon(by_itself, place)
        return replies

    async def check(self) -> None:
        """Fails unless the server answers and runs our scripts, which need Redis 7."""
        await self.script("roster", ROSTER, "", 0, 0, 0, 0)

    async def check_writable(self) -> None:
        await self.script("writable", [STUDIES])

    async def risks(self) -> list[str]:
        """Returns server settings that could lose a study. INFO tells them even where CONFIG is turned off."""
        try:
            if isinstance(self._client, RedisCluster):
                await self._client.initialize()
                nodes = [await self._client.info(target_nodes=node) for node in self._client.get_primaries()]
            else:
                nodes = [await self._client.info()]
        except exceptions.ResponseError:
            return ["INFO is not allowed, so persistence and the eviction policy could not be checked."]
        except _FAILURES as error:
            raise self._explain(error) from None
        found = set()
        for info in nodes:
            # The other policies evict only keys with an expiry, and a study has none.
            if (policy := info.get("maxmemory_policy", "")).startswith("allkeys"):
                found.add(f"maxmemory-policy is {policy}, which can evict a study's keys; set noeviction.")
            if not info.get("aof_enabled") and not info.get("connected_slaves"):
                found.add(
                    "there is no append-only file and no replica, so a restart loses votes; set appendonly yes, or "
                    "where a managed service has no such setting, add a replica with automatic failover."
                )
        return sorted(found)

    async def close(self) -> None:
        with anyio.move_on_after(2, shield=True), suppress(*_FAILURES):
            await self._client.aclose()
            await _close_sentinels(self._client)


def usual_place(url: str | None, data: str | Path | None) -> tuple[str | None, Path | None]:
    """Returns the URL and the data folder for a call from Python, which reads the same variables as the commands."""
    url = url or (None if data else os.environ.get("STREAMEST_REDIS"))
    data = data or os.environ.get("STREAMEST_DATA")
    return url, Path(data) if data else None


@asynccontextmanager
async def open_server(url: str | None, data: Path | None = None, *, scratch: bool = False) -> AsyncIterator[Server]:
    """Opens the server at a URL, or else a data folder's embedded server, or with `scratch` a throwaway one."""
    async with AsyncExitStack() as stack:
        server = (
            Server(url) if url else Server(*await stack.enter_async_context(embedded_server(data, scratch=scratch)))
        )
        stack.push_async_callback(server.close)
        yield server
