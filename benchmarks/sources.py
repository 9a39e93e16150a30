"""The parts of the service benchmark that are about reading a source."""

import json
import time

import anyio
import numpy as np
import redis as redis_py

from benchmarks.harness import cpu_seconds, fresh_server, megabytes
from streamest.store.server import open_server
from streamest.store.studies import StoredStudy
from tests.support.live import eventually
from tests.support.processes import WorkerProcess

# Three votes on each item, a hundred items apart, all within one day that is long over.
_WRITE = """
for n = tonumber(ARGV[1]), tonumber(ARGV[2]) - 1 do
  local item = math.floor(n / 300) * 100 + n % 100
  local data = '{"type":"annotation","task":{"id":"task-' .. item .. '","lang":"en"},"user":"u'
    .. math.floor(n / 100) % 3 .. '","result":{"label":"' .. (item % 25 == 0 and 'spam' or 'ham') .. '"},"seconds":4.2}'
  redis.call('XADD', KEYS[1], (86400000 + n) .. '-0', 'data', data)
end
"""
_FILE = """
[studies.s]
observe = true
window = "1d"
panel = 3
pool_size = {pool}

[[studies.s.sources]]
stream = "events"
since = "all"
body = "data"
where = "type == 'annotation'"
item = "task.id"
voter = "user"
vote = "result.label"
yes = ["spam"]
no = ["ham"]
"""


def _fill(client, entries):
    for first in range(0, entries, 100_000):
        client.eval(_WRITE, 1, "events", first, min(first + 100_000, entries))


def bare_read(url):
    """Returns the entries a second."""
    client, after, count, started = redis_py.Redis.from_url(url), "0", 0, time.perf_counter()
    while reply := client.xread({"events": after}, count=1000):
        entries = reply[0][1]
        for _, fields in entries:
            json.loads(fields[b"data"])
        after, count = entries[-1][0], count + len(entries)
    return count / (time.perf_counter() - started)


def _our_bytes(client):
    return sum(client.memory_usage(key, samples=0) or 0 for key in client.scan_iter("streamest:{s}:*"))


async def read_backlog(redis, processes, entries, pool):
    """Returns the entries a second, the worker's peak in MB, and the bytes of our keys as the last entry is read."""
    (path := processes.folder / "studies.toml").write_text(_FILE.format(pool=pool))
    async with open_server(redis.url) as server:
        stored, worker = StoredStudy(server, "s"), WorkerProcess(processes, redis.url, "--studies", path)
        assert worker.name
        first = None
        while True:
            await anyio.sleep(0.02)
            read = sum(reading.entries for reading in (await stored.ledger()).sources)
            first = first or (read and (read, time.perf_counter()))
            if read == entries:
                break
        rate, size = (entries - first[0]) / (time.perf_counter() - first[1]), _our_bytes(redis.client)

        async def counted():
            return (await stored.status()).last_window

        window = await eventually(counted)
        assert window.items_counted == pool
        assert window.low < 0.04 < window.high
        peak = megabytes(worker.process.pid)
        worker.process.kill()
        await stored.delete()
    return rate, peak, size


async def source():
    """A hundredth of the items is kept."""
    entries, found = 1_200_000, []
    with fresh_server() as (redis, processes):
        _fill(redis.client, entries)
        for _ in range(5):
            found.append((bare_read(redis.url), (await read_backlog(redis, processes, entries, entries // 300))[0]))
    bare, ours = np.median(found, axis=0)
    ratios = [rate / theirs for theirs, rate in found]
    print(
        f"a source's backlog of {entries:,}: worker {ours:,.0f}/s, bare XREAD and JSON {bare:,.0f}/s, median ratio "
        f"{np.median(ratios):.0%} (by round: {', '.join(f'{ratio:.0%}' for ratio in ratios)})"
    )


async def source_growth():
    found = []
    for entries in (1_000_200, 10_000_200):
        with fresh_server() as (redis, processes):
            redis.client.config_set("appendonly", "no")
            _fill(redis.client, entries)
            redis.client.config_set("appendonly", "yes")
            while redis.client.info("persistence")["aof_rewrite_in_progress"]:
                await anyio.sleep(0.2)
            found.append(await read_backlog(redis, processes, entries, 10_000))
    (rate, peak, size), (large_rate, large_peak, large_size) = found
    print(
        f"10 million entries over 1 million, with a pool of 10,000: time per entry {rate / large_rate:.2f} "
        f"({1e6 / large_rate:.1f} µs), the worker's peak {large_peak / peak:.2f} ({large_peak:.0f} MB), "
        f"our keys {large_size / size:.2f} ({large_size / 1e6:.1f} MB)"
    )


async def idle_sources():
    with fresh_server() as (redis, processes):
        redis.client.xadd("events", {"data": "{}"})
        tables = (_FILE.format(pool=100).replace("studies.s", f"studies.s{number}") for number in range(100))
        (path := processes.folder / "studies.toml").write_text("".join(tables))
        pid = WorkerProcess(processes, redis.url, "--studies", path).process.pid
        await anyio.sleep(15)
        before = cpu_seconds(pid)
        await anyio.sleep(60)
        print(f"idle with 100 studies that each have a source: {(cpu_seconds(pid) - before) / 60:.2%} of a core")
