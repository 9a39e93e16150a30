"""One connection pool to Redis, with raw replies and errors that say what to do."""

import os
from collections.abc import AsyncIterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from functools import cache
from hashlib import sha1
from importlib.resources import files
from pathlib import Path
from typing import Any

import anyio
from redis import exceptions
from redis.asyncio import RedisCluster

from streamest.errors import StoredDataError, StreamestError, Unreachable
from streamest.store.address import open_client
from streamest.store.embedded import embedded_server
from streamest.store.keys import ROSTER

Argument = str | bytes | int | float
# redis-py reshapes these replies, differently from version to version, and slowly.
_RAW = ("XREADGROUP", "XREAD", "XRANGE", "XREVRANGE", "HGETALL", "ZRANGE", "ZMSCORE", "SMEMBERS", "SET", "XINFO STREAM")
_FAILURES = (exceptions.RedisError, exceptions.RedisClusterException, OSError)


@cache
def _script(name: str) -> tuple[str, str]:
    own, shared = ((files(__package__) / "lua" / f"{each}.lua").read_text("utf-8") for each in (name, "shared"))
    source = own.replace("-- include shared", shared)
    return source, sha1(source.encode(), usedforsecurity=False).hexdigest()


class Server:
    def __init__(self, url: str) -> None:
        self._client, self.address = open_client(url)
        self.url = url
        for command in _RAW:
            self._client.response_callbacks.pop(command, None)

    def _explain(self, error: Exception) -> StreamestError:
        text = " ".join(str(error).split()).rstrip(".") or type(error).__name__
        if isinstance(error, exceptions.AuthenticationError):
            return Unreachable(f"{self.address} refused the login; check the user and password in --redis.")
        if isinstance(error, exceptions.NoPermissionError) or "NOPERM" in text:
            return Unreachable(f"{self.address} denied a command ({text}); see the ACL rule in docs/operations.md.")
        if isinstance(error, exceptions.OutOfMemoryError):
            return Unreachable(f"{self.address} is out of memory; raise its maxmemory or delete old studies.")
        if isinstance(error, exceptions.MovedError):
            return Unreachable(f"{self.address} is part of a cluster; start the URL with redis+cluster://.")
        if "WRONGTYPE" in text:
            return StoredDataError(f"a key of the study holds something else ({text}); delete that key.")
        if isinstance(error, exceptions.ResponseError):
            # This error echoes the command's arguments, and those of AUTH are secret.
            text = text.partition(", with args")[0]
            return Unreachable(
                f"{self.address} refused a command ({text}); it must be Redis 7 or Valkey, and writable."
            )
        return Unreachable(f"cannot reach {self.address} ({text}); start the server or correct --redis.")

    async def _send(self, *command: Argument) -> Any:
        return await self._client.execute_command(*command)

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

    async def check(self) -> None:
        """Fails unless the server answers and runs our scripts, which need Redis 7."""
        await self.script("roster", ROSTER, "", 0, 0)

    async def risks(self) -> list[str]:
        """Server settings that could lose a study. INFO tells them even where CONFIG is turned off."""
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
            if (policy := info.get("maxmemory_policy", "noeviction")) != "noeviction":
                found.add(f"maxmemory-policy is {policy}, which can evict a study's keys; set noeviction.")
            if not info.get("aof_enabled"):
                found.add("the append-only file is off, so a restart loses recent votes; set appendonly yes.")
        return sorted(found)

    async def close(self) -> None:
        with anyio.move_on_after(2, shield=True), suppress(*_FAILURES):
            await self._client.aclose()
            manager = getattr(getattr(self._client, "connection_pool", None), "sentinel_manager", None)
            for sentinel in manager.sentinels if manager else ():
                await sentinel.aclose()


def usual_place(url: str | None, data: str | Path | None) -> tuple[str | None, Path | None]:
    """For calls from Python, which read the same variables as the commands."""
    url, data = url or (None if data else os.environ.get("STREAMEST_REDIS")), data or os.environ.get("STREAMEST_DATA")
    return url, Path(data) if data else None


@asynccontextmanager
async def open_server(url: str | None, data: Path | None = None, *, scratch: bool = False) -> AsyncIterator[Server]:
    """Without a URL: the embedded server of a data folder, or with `scratch` a throwaway one."""
    async with AsyncExitStack() as stack:
        server = Server(url or await stack.enter_async_context(embedded_server(data, scratch=scratch)))
        stack.push_async_callback(server.close)
        yield server
