"""The owner's reads: new entries, and the parts of a pool that it needs."""

from collections.abc import Iterable, Sequence
from sys import intern

import anyio
import numpy as np

from streamest.errors import StoredDataError, sole_error
from streamest.store import codec
from streamest.store.keys import GROUP, INPUTS, inputs_of
from streamest.store.studies import StoredStudy, pairs
from streamest.study.drawing.deck import Kept, Names
from streamest.study.events import Entry
from streamest.study.gathering.gatherer import KeptItem
from streamest.study.setup.settings import Settings
from streamest.study.state.gathered import Cast
from streamest.study.state.pool import Pool

BATCH = 1000
_PAGE = 5000
# Every owner reads as this one consumer, so it inherits what its predecessor left pending.
_CONSUMER = "owner"


class Inbox:
    def __init__(self, stored: StoredStudy) -> None:
        self._stored, self._call, self._keys = stored, stored.server.call, stored.keys
        self._names = {self._keys(name).encode(): name for name in INPUTS}

    async def restore_groups(self, settings: Settings) -> int:
        inputs = inputs_of(settings)
        return int(await self._stored.server.script("groups", self._keys.many("state", *inputs), GROUP, *inputs))

    async def read(self, streams: Sequence[str], *, pending: bool, wait: float) -> dict[str, list[Entry]]:
        block = ("BLOCK", max(1, round(wait * 1000))) if wait > 0 and not pending else ()
        keys, after = self._keys.many(*streams), ["0" if pending else ">"] * len(streams)
        reply = await self._call(
            "XREADGROUP", "GROUP", GROUP, _CONSUMER, "COUNT", BATCH, *block, "STREAMS", *keys, *after
        )
        return {self._names[key]: entries for key, entries in reply or () if entries}

    async def read_ahead(self, streams: Sequence[str], after: bytes) -> dict[str, list[Entry]]:
        """Reads the votes after this one past the group, as pending entries are a quarter of the server's work.

        Until a commit has moved the group past them, it would deliver them again.
        """
        batch: dict[str, list[Entry]] = {}

        async def votes() -> None:
            if entries := await self._call("XRANGE", self._keys("votes"), b"(" + after, "+", "COUNT", BATCH):
                batch["votes"] = entries

        with sole_error():
            async with anyio.create_task_group() as tasks:
                tasks.start_soon(votes)
                batch.update(await self.read([name for name in streams if name != "votes"], pending=False, wait=0))
        return batch

    async def keys_of(self, pool: int, items: Sequence[str]) -> list[float | None]:
        """Returns each item's key, or None for one that is not in the pool."""
        reply = await self._call("ZMSCORE", self._keys("pool", pool), *items) if items else []
        return [None if key is None else float(key) for key in reply]

    async def ranked(self, pool: int, first: int, last: int) -> dict[str, float]:
        flat = await self._call("ZRANGE", self._keys("pool", pool), first, last, "WITHSCORES")
        return {item.decode(): float(key) for item, key in pairs(flat).items()}

    def _lost_items(self) -> StoredDataError:
        return StoredDataError(f"the pool of study {self._stored.name} has lost items; restore it from a backup.")

    async def _details(self, kind: str, pool: int, items: Sequence[bytes]) -> Sequence[bytes | None]:
        key = self._keys(kind, pool)
        return await self._call("HMGET", key, *items) if await self._call("EXISTS", key) else [None] * len(items)

    async def upcoming(self, pool: int, first: int) -> list[tuple[str, str]]:
        """Fetches the pool's next items from this rank on, each with its segment."""
        items = await self._call("ZRANGE", self._keys("pool", pool), first, first + BATCH - 1)
        if not items:
            raise self._lost_items()
        segments = await self._details("segments", pool, items)
        return [(item.decode(), (segment or b"").decode()) for item, segment in zip(items, segments, strict=True)]

    async def marks_of(self, items: Sequence[str]) -> dict[str, float]:
        """Returns the marks of those that an observer remembers."""
        reply = await self._call("ZMSCORE", self._keys("seen"), *items) if items else []
        return {item: float(mark) for item, mark in zip(items, reply, strict=True) if mark is not None}

    async def cast(self, pool: int) -> dict[str, Cast]:
        """Fetches the votes that a pool has gathered."""
        found, cursor = {}, None
        while cursor != 0:
            cursor, texts = await self._call("HSCAN", self._keys("cast", pool), cursor or 0, "COUNT", _PAGE)
            with codec.reading(self._stored.name):
                found.update({item.decode(): codec.decode_cast(text) for item, text in texts.items()})
        return found

    async def gathered(self, pools: Iterable[Pool], settings: Settings) -> tuple[dict[str, KeptItem], dict[str, float]]:
        """Fetches the items of an observer's pools that are settling, and those that it watches for late events."""
        found = {}
        for pool in (pool for pool in pools if pool.settling):
            kept, cast = await self.kept(pool, settings), await self.cast(pool.number)
            weights = [1.0] * pool.size if kept.weights is None else kept.weights.tolist()
            for rank, (key, weight) in enumerate(zip(kept.keys.tolist(), weights, strict=True)):
                found[kept.name(rank)] = KeptItem(pool.number, key, weight, cast.get(kept.name(rank)) or Cast())
        watched = pairs(await self._call("ZRANGE", self._keys("watched"), 0, -1, "WITHSCORES"))
        return found, {item.decode(): float(mark) for item, mark in watched.items()}

    async def kept(self, pool: Pool, settings: Settings) -> Kept:
        """Fetches all of a closed pool."""
        names, keys, marks = Names(), np.empty(pool.size), np.empty((pool.size, 2))
        segments: list[str] = []
        for first in range(0, pool.size, _PAGE):
            end = min(first + _PAGE, pool.size)
            flat = await self._call("ZRANGE", self._keys("pool", pool.number), first, end - 1, "WITHSCORES")
            if len(items := flat[::2]) != end - first:
                raise self._lost_items()
            names.extend(items)
            with codec.reading(self._stored.name):
                keys[first:end] = [*map(float, flat[1::2])]
                marks[first:end] = codec.decode_marks(await self._details("marks", pool.number, items))
                texts = await self._details("segments", pool.number, items)
                segments += [intern(text.decode()) if text else "" for text in texts]
        scores, weights = marks.T
        if settings.weighted and not (weights > 0).all():
            raise self._lost_items()
        return Kept(
            names.at, keys, scores if settings.scored else None, weights if settings.weighted else None, segments
        )
