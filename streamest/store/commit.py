"""Collects the writes of one batch for commit.lua."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from typing import Self

import msgspec

from streamest import limits
from streamest.inference.tally import Cell
from streamest.store import codec
from streamest.store.keys import GROUP, PER_POOL, TYPES
from streamest.store.lease import Lease, LeaseLost
from streamest.store.studies import Point
from streamest.study.counting.games import Placed
from streamest.study.events import Entry, Fields, Item, Reason, Refusal
from streamest.study.machine import Machine
from streamest.study.state.gathered import GatheredChanges
from streamest.study.state.ledger import Changes, SampleLedger
from streamest.study.windows.recorded import Recorded

# Lua can pass about 8,000 arguments to one command. Even, so that no pair is split.
_ARGUMENTS = 4000
# Applied entries that stay in an input stream, for a look with redis-cli.
_KEPT_ENTRIES = 1000
_OVERSIZED_BYTES = 256
_LAST_ID = f"{2**64 - 1}-0"
_OWN_FIELDS = ("reason", "detail", "source", "source_id")


class Reload(Exception):
    """The batch was refused, and what is in memory can no longer be trusted."""


def _copy(fields: Fields, cut_short: bool) -> list[str]:
    if cut_short:
        fields = [part[:_OVERSIZED_BYTES] for part in fields[: 2 * limits.FIELDS]]
    copy = [part.decode(errors="backslashreplace") for part in fields]
    copy[::2] = [f"entry.{name}" if name in _OWN_FIELDS else name for name in copy[::2]]
    return copy


def _voted(voters: tuple[str, ...]) -> str:
    if "" in voters or len(set(voters)) < len(voters):
        voters = tuple(name for name in dict.fromkeys(voters) if name)
    return codec.encode(voters) if voters else ""


class Commit:
    def __init__(self, lease: Lease) -> None:
        self._lease, self._keys = lease, lease.stored.keys
        self._places = {self._keys("lease"): 1, self._keys("state"): 2}
        self._types = ["string", "hash"]
        self._writes: list[list[str | int]] = []
        self._pending: dict[int, str] = {}
        self._ahead: tuple[int, str, str, int] | None = None
        self._trims: dict[int, int] = {}
        self._requests: list[str] = []
        self._checks: list[tuple[str, str]] = []
        self._requests_key = self._checks_key = self._payloads_key = 0
        self._state: dict[str, str] = {}
        self._plan = b""

    def _key(self, kind: str, pool: int | None = None) -> int:
        place = self._places.setdefault(self._keys(kind, pool), len(self._places) + 1)
        if place > len(self._types):
            self._types.append(TYPES[kind])
        return place

    def _write(self, command: str, key: int, *arguments: str | int) -> None:
        self._writes.append([command, key, *arguments])

    def _write_many(self, command: str, key: int, flat: list[str], *first: str) -> None:
        for start in range(0, len(flat), _ARGUMENTS):
            self._writes.append([command, key, *first, *flat[start : start + _ARGUMENTS]])

    def _set(self, kind: str, values: Iterable[tuple[str, str]], pool: int | None = None) -> None:
        if flat := list(chain.from_iterable(values)):
            self._write_many("HSET", self._key(kind, pool), flat)

    def _add_ranked(self, key: int, ranks: Mapping[str, float]) -> None:
        self._write_many("ZADD", key, [part for member, rank in ranks.items() for part in (repr(rank), member)])

    def acknowledge(self, stream: str, entries: Sequence[Entry], after: bytes = b"") -> None:
        """Marks the entries as applied. With `after` they follow that entry, and the group has not delivered them."""
        key, last = self._key(stream), entries[-1][0].decode()
        if after:
            self._ahead = key, after.decode(), last, len(entries)
        else:
            ids = [entry[0].decode() for entry in entries]
            self._pending.setdefault(key, ids[0])
            self._write_many("XACK", key, ids, GROUP)
        self._trims[key] = _KEPT_ENTRIES
        self._state[f"cursor:{stream}"] = last
        self._write("HINCRBY", self._key("state"), f"read:{stream}", len(entries))

    def expect_none_pending(self, stream: str) -> None:
        self._pending[self._key(stream)] = _LAST_ID

    def reject(self, stream: str, entry: Entry, refusal: Refusal, *, foreign: bool = False) -> None:
        """Of a `foreign` entry, which is a source's and stays there, only the beginning is kept."""
        key = self._key("rejected")
        own = zip(_OWN_FIELDS, (*refusal, stream, entry[0].decode()), strict=True)
        copy = _copy(entry[1] or [], foreign or refusal.reason is Reason.OVERSIZED)
        self._write("XADD", key, "*", *chain.from_iterable(own), *copy)
        self._trims[key] = limits.REJECTED_ENTRIES

    def change_pool(self, pool: int, add: dict[str, float], items: dict[str, Item], remove: list[str]) -> None:
        self._write("SADD", self._key("pools"), str(pool))
        self._add_ranked(self._key("pool", pool), add)
        self._set("payloads", ((item, items[item].payload) for item in add if items[item].payload), pool)
        self._set("segments", ((item, items[item].segment) for item in add if items[item].segment), pool)
        self._set("marks", ((item, marks) for item in add if (marks := codec.encode_marks(items[item]))), pool)
        for kind in PER_POOL:
            self._write_many("ZREM" if kind == "pool" else "HDEL", self._key(kind, pool), remove)

    def _drop_pool(self, pool: int) -> None:
        for kind in PER_POOL:
            self._write("UNLINK", self._key(kind, pool))
        self._write("SREM", self._key("pools"), str(pool))

    def _gather(self, changes: GatheredChanges) -> None:
        for pool, own in changes.pools.items():
            self.change_pool(pool, own.keys, own.items, own.removed)
            self._set("cast", ((item, codec.encode(cast)) for item, cast in own.cast.items()), pool)
        ids = ("seen", changes.seen, changes.forget_before), ("watched", changes.watched, changes.unwatch_before)
        for kind, marks, oldest in ids:
            if oldest is not None:
                self._write("ZREMRANGEBYSCORE", self._key(kind), "-inf", f"({oldest}")
            if marks:
                self._add_ranked(self._key(kind), marks)
        for lowest, end in changes.out_of_reach:
            self._write("ZREMRANGEBYSCORE", self._key("seen"), repr(lowest), f"({end}")

    def add_window(self, window: Recorded, most: int) -> None:
        self._write("RPUSH", self._key("windows"), codec.encode(window))
        self._write("LTRIM", self._key("windows"), -most, -1)

    def add_point(self, point: Point) -> None:
        self._write("RPUSH", self._key("trace"), codec.encode(point))
        self._write("LTRIM", self._key("trace"), -limits.TRACE_POINTS, -1)

    def set_state(self, field: str, value: object) -> None:
        self._state[field] = codec.encode(value)

    def set_games(self, games: Mapping[int, Placed]) -> None:
        self._set("games", ((str(game), codec.encode_game(placed)) for game, placed in games.items()))

    def _set_cells(self, cells: Mapping[Cell, int]) -> None:
        self._set("tally", ((codec.encode_cell(cell), str(items)) for cell, items in cells.items()))

    def rewrite(self, study: Machine) -> None:
        """Stores in today's format all that the loader has converted from an earlier one."""
        self.set_state("format", codec.FORMAT)
        self.set_state("settings", study.settings)
        if sample := study.sample:
            for kind in ("phases", "tally"):
                self._write("UNLINK", self._key(kind))
            self._write_many("RPUSH", self._key("phases"), [*map(codec.encode_phase, sample.phases)])
            self._set_cells(sample.count.whole_tally)
            self.set_games(sample.count.stored_games())

    def _retire(self, previous: SampleLedger) -> None:
        """Keep the last window's outcomes for `export`, and clear the way for the next."""
        self.set_state("previous", previous)
        for kind in ("phases", "outcomes"):
            self._write("UNLINK", self._key(f"previous-{kind}"))
            self._write("COPY", self._key(kind), self._keys(f"previous-{kind}"))
        for kind in ("phases", "outcomes", "tally", "games", "trace"):
            self._write("UNLINK", self._key(kind))
        for kind in ("requests", "checks") if previous.checks else ("requests",):
            self._trims[self._key(kind)] = 0

    def record(self, study: Machine, changes: Changes) -> None:
        self.set_state("ledger", study.ledger)
        if study.ledger.funds.creation:
            self.set_state("bill", study.funding.bill)
        if study.ledger.declared:
            self.set_state("judge", study.ledger.judge)
        self._gather(changes.gathered)
        for pool in (*changes.skipped, *changes.dropped):
            self._drop_pool(pool.number)
        if changes.retired is not None:
            self._retire(changes.retired)
        if (sample := study.sample) is None:
            return
        for index in changes.phases:
            self._write("RPUSH", self._key("phases"), codec.encode_phase(sample.phases[index]))
        if changes.walks:
            flat = [""] * (2 * len(changes.walks))
            flat[::2], flat[1::2] = map(str, changes.walks), codec.encode_each([*changes.walks.values()])
            self._write_many("HSET", self._key("walks"), flat)
        if changes.counted:
            self._write_many("HDEL", self._key("walks"), [str(walk.index) for walk in changes.counted])
            self._set_cells(changes.cells)
            chunks = (changes.counted[i : i + 500] for i in range(0, len(changes.counted), 500))
            self._write_many("RPUSH", self._key("outcomes"), [*map(codec.encode, chunks)])
        if changes.requests or changes.checks:
            self._payloads_key = self._key("payloads", sample.ledger.pool.number)
        if changes.checks:
            self._checks, self._checks_key = changes.checks, self._key("checks")
        if changes.requests:
            self._requests_key = self._key("requests")
            for request, item, stage, voters in changes.requests:
                self._requests += request, item, stage, _voted(voters) if voters else ""
        if changes.archived:
            self._drop_pool(sample.ledger.pool.number)

    def seal(self, batch: int) -> Self:
        """Encodes the plan for the script. Nothing may be added after this."""
        self._set("state", (self._state | {"batch": str(batch)}).items())
        plan = {
            "token": self._lease.token,
            "batch": batch,
            "group": GROUP,
            "types": self._types,
            "pending": list(self._pending.items()),
            "ahead": self._ahead,
            "writes": self._writes,
            "trims": list(self._trims.items()),
            "requests": self._requests,
            "requests_key": self._requests_key,
            "checks": self._checks,
            "checks_key": self._checks_key,
            "payloads_key": self._payloads_key,
        }
        self._plan = msgspec.msgpack.encode(plan)
        return self

    async def send(self) -> None:
        reply = await self._lease.stored.server.script("commit", list(self._places), self._plan)
        if reply == b"fenced":
            raise LeaseLost
        if reply != b"ok":
            raise Reload(reply.decode())
