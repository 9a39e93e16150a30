"""The part of the service benchmark that is about the judge in a worker."""

import anyio
import numpy as np

from benchmarks.harness import fresh_server, write_all
from streamest.store.server import open_server
from streamest.store.studies import StoredStudy
from tests.support.chaos import patiently
from tests.support.chat import ChatServer
from tests.support.memory import queue
from tests.support.processes import WorkerProcess, free_port
from tests.support.sources import toml

VOTES, LATENCY, CONCURRENCY = 10_000, 0.1, 32


async def _busy(neighbours):
    """Returns the share of the judge's slots that are in use, from its first call to its last answer."""
    with (
        fresh_server() as (redis, processes),
        ChatServer(seconds=LATENCY).running() as chat,
        ChatServer(seconds=600).running() as slow,
    ):
        judges = {"s": chat.table(concurrency=CONCURRENCY)}
        if neighbours:
            judges |= {
                "slow": slow.table(concurrency=CONCURRENCY),
                "dead": chat.table(url=f"http://127.0.0.1:{free_port()}"),
            }
        tables = (
            toml(name, (), judge, budget=VOTES, panel=1, price=0.002, account="a") for name, judge in judges.items()
        )
        (path := processes.folder / "studies.toml").write_text("[accounts.a]\nlimit = 100\n" + "".join(tables))
        assert WorkerProcess(processes, redis.url, "--studies", path).name
        async with open_server(redis.url) as server:
            for stored in (StoredStudy(server, name) for name in reversed(judges)):
                write_all(redis.client, stored.keys("items"), ({"item": n, "payload": n} for n in queue(VOTES, 0.05)))
                await stored.start()
            while len(chat.calls) < VOTES:
                await anyio.sleep(0.5)
            assert (await patiently(stored, lambda status: status.state == "done")).votes == VOTES
    return VOTES * LATENCY / CONCURRENCY / (chat.calls[-1][0] + LATENCY - chat.calls[0][0])


async def judge():
    alone, beside = np.median([[await _busy(False), await _busy(True)] for _ in range(2)], axis=0)
    print(f"a judge of 100 ms, 32 at once: {alone:.0%} busy; beside a slow and a dead one {beside:.0%}")
