"""Writes the studies of the current format for test_format.py: python -m tests.store.freeze

Only for a format that is not released yet. The file of a released one never changes.
"""

import gzip
import json
import time
from itertools import product
from pathlib import Path

import anyio
import msgspec
from redis import Redis

from streamest.lab.live import answer_until_done
from streamest.store import codec
from streamest.store.claims import Claims
from streamest.store.keys import EXPERT, STUDIES
from streamest.store.server import open_server
from streamest.study.events import Item, item_fields
from streamest.study.state.walks import uniform
from tests.support.live import FixedCrowd, add, background, create, fixed_vote, status_when, working
from tests.support.memory import queue
from tests.support.sources import declare, vote

# The file of format 3 has every kind of sample, and those are stored as they were.
STUDIES_TO_FREEZE = {"expert-scored": {"checks": 120, "scored": True, "weighted": True}}


def _items(count, segments, scored=False, weighted=False, **_):
    for place, item in enumerate(queue(count, 0.2)):
        score = round(3 * uniform(b"score", item) - 1 + item.startswith("yes"), 1) if scored else None
        yield item_fields(Item(item, "", "ab"[place % 2] * segments, score, 1 + place % 3 if weighted else None))


async def _half_run(server, name, options):
    count = 1300 if options.get("scored") else 700
    stored = await create(server, name, budget=900, pool_size=count, **options)
    # Each game makes the file some 50 kB larger.
    await stored.append("items", [*_items(count, False, **options)])
    await stored.start()
    voters, expert, votes = Claims(stored, False), Claims(stored, False, EXPERT), 0
    while votes < 600:
        checks = await expert.claim("", 10, 0.01, 0) if "checks" in options else []
        await expert.answer([(c.item, str(c.item.startswith("yes")), c.request, "") for c in checks])
        asked = await voters.claim("", 10, 0.01, 0.05)
        await voters.answer(
            [(r.item, str(fixed_vote(r.item, r.request)), r.request, f"voter-{len(r.voted) + 1}") for r in asked]
        )
        votes += len(asked)
    await status_when(stored, lambda status: status.votes == votes and not status.backlog)
    await anyio.sleep(1.5)
    return stored


async def _standing(server):
    stored = await create(server, "standing", checks=40, window="1d", weighted=True)
    await stored.set_threshold(0.1)
    for day in (1, 2, 3):
        for place, fields in enumerate(_items(120, True, weighted=True)):
            await add(stored, "items", *fields, id=f"{day * 86_400_000 + place}-0")
    async with background(lambda: answer_until_done(stored, FixedCrowd(), lambda status: None)):
        await status_when(stored, lambda status: status.trend and status.trend.windows == 3)
    return stored


async def _sidecar(server):
    """Two windows are done, and the third has an item that lacks a vote."""
    today = int(time.time()) // 86_400

    async def write(day, place, item, label, voter):
        event = json.dumps(vote(item, label, voter))
        await server.call("XADD", "events", f"{(today - day) * 86_400_000}-{place}", "data", event)

    for day, (place, (number, voter)) in product((3, 2), enumerate(product(range(50), "ab"))):
        await write(day, place, f"{day}-{number}", "ham" if number % 5 else "spam", voter)
    await write(1, 0, "open", "spam", "a")
    stored = await declare(server, "sidecar", observe=True, window="1d", settle="2d", panel=3, pool_size=30)
    await status_when(stored, lambda status: status.trend and status.trend.windows == 2 and status.sources[0].caught_up)
    return stored


def _commands(client, key):
    match client.type(key):
        case "hash":
            yield ["HSET", key, *(part for pair in client.hgetall(key).items() for part in pair)]
        case "list":
            yield ["RPUSH", key, *client.lrange(key, 0, -1)]
        case "set":
            yield ["SADD", key, *sorted(client.smembers(key))]
        case "zset":
            ranked = client.zrange(key, 0, -1, withscores=True)
            yield ["ZADD", key, *(part for member, score in ranked for part in (repr(score), member))]
        case "stream":
            entries = client.xrange(key)
            # Applied items would only make the file large.
            for entry, fields in entries[-1:] if key.endswith(":items") else entries:
                yield ["XADD", key, entry, *(part for pair in fields.items() for part in pair)]
            for group in client.xinfo_groups(key):
                yield ["XGROUP", "CREATE", key, group["name"], group["last-delivered-id"], "MKSTREAM"]


async def main():
    async with open_server(None, scratch=True) as server:
        async with working(server):
            studies = [await _half_run(server, *study) for study in STUDIES_TO_FREEZE.items()]
            studies += await _standing(server), await _sidecar(server)
        statuses = {stored.name: msgspec.to_builtins(await stored.status()) for stored in studies}
        client = Redis.from_url(server.url, decode_responses=True, protocol=2)
        keys = [STUDIES, "events", *sorted(key for name in statuses for key in client.keys(f"streamest:{{{name}}}:*"))]
        commands = [command for key in keys for command in _commands(client, key)]
    for status in statuses.values():
        del status["owner"], status["oldest_request_age"], status["warnings"], status["sources"]
    text = json.dumps({"commands": commands, "statuses": statuses})
    Path(__file__).with_name(f"format-{codec.FORMAT}.json.gz").write_bytes(gzip.compress(text.encode(), mtime=0))


if __name__ == "__main__":
    anyio.run(main)
