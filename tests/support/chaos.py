"""What the fault tests share: a crowd that outlasts outages, a proxy that breaks, and an independent recount."""

import random
from collections import Counter, defaultdict
from contextlib import asynccontextmanager, suppress

import anyio

from streamest.errors import StreamestError
from streamest.store.keys import EXPERT, VOTERS
from streamest.store.outcomes import outcomes
from streamest.store.studies import pairs
from streamest.store.verify import verify
from tests.support.live import add, background, create, entries, eventually, fixed_vote
from tests.support.memory import queue
from tests.support.processes import PATIENCE, RedisProcess, free_port, wait_for


def cluster(processes):
    """Starts three nodes, each of which knows its `slots`. Returns them and their URL."""
    buses = [free_port() for _ in range(3)]
    nodes = [RedisProcess(processes, "redis", "--cluster-enabled", "yes", "--cluster-port", bus) for bus in buses]
    for node, slots in zip(nodes, [(0, 5460), (5461, 10922), (10923, 16383)], strict=True):
        node.slots = slots
        node.client.execute_command("CLUSTER", "ADDSLOTSRANGE", *slots)
        node.client.execute_command("CLUSTER", "MEET", "127.0.0.1", nodes[0].port, buses[0])
    wait_for(lambda: all(node.client.cluster("info")["cluster_state"] == "ok" for node in nodes))
    return nodes, f"redis+cluster://127.0.0.1:{nodes[0].port},127.0.0.1:{nodes[1].port}"


async def prepare(server, name="s", budget=1500, **options):
    stored = await create(server, name, queue(budget, 0.15), budget=budget, **{"method": "filter-refine"} | options)
    # A group that never reads keeps every entry for the recount.
    for stream in ("votes", "verdicts"):
        await server.call("XGROUP", "CREATE", stored.keys(stream), "recount", "0", "MKSTREAM")
    return stored


class Crowd:
    """Uses the streams alone. Whenever it runs dry, it answers again what has no vote in the stream."""

    def __init__(self, stored, pause=0.0, twice=False, shuffled=False, never=0.0, late=0.0, side=VOTERS):
        self._asked, self._answers = side.requests, side.answers
        self.stored, self.pause = stored, pause
        self._twice, self._shuffled, self._never, self._late = twice, shuffled, never, late
        self._random, self._after, self._ignored, self._delayed = random.Random(0), "0", set(), []

    async def run(self):
        while True:
            try:
                await self._round()
            except StreamestError:
                await anyio.sleep(0.05)

    async def _round(self):
        stored = self.stored
        reply = await stored.server.call(
            "XREAD", "COUNT", 20, "BLOCK", 700, "STREAMS", stored.keys(self._asked), self._after
        )
        if reply:
            self._after = reply[0][1][-1][0]
            requests = [{k.decode(): v.decode() for k, v in pairs(fields).items()} for _, fields in reply[0][1]]
        else:
            answered = {(vote["request"], vote["item"]) for vote in await entries(stored, self._answers)}
            requests = [r for r in await entries(stored, self._asked) if (r["request"], r["item"]) not in answered]
        if self._shuffled:
            self._random.shuffle(requests)
        due = [request for when, request in self._delayed if when <= anyio.current_time()]
        self._delayed = [entry for entry in self._delayed if entry[1] not in due]
        for request in requests:
            luck = self._random.random()
            if luck < self._never + self._late and request["request"] not in self._ignored:
                self._ignored.add(request["request"])
                self._delayed += [(anyio.current_time() + 1, request)] * (luck < self._late)
            elif request["request"] not in self._ignored:
                due.append(request)
        for request in due * (1 + self._twice):
            vote = str(fixed_vote(request["item"], request["request"]))
            await add(stored, self._answers, "item", request["item"], "request", request["request"], "vote", vote)
        await anyio.sleep(self.pause)


async def patiently(stored, test):
    async def check():
        with suppress(StreamestError):
            status = await stored.status()
            return test(status) and status

    return await eventually(check)


async def recount(stored):
    """Checks the end of a study against its streams alone. Call it with a worker running and the crowd gone."""
    await patiently(stored, lambda status: status.state == "done" and not status.backlog)
    requests, votes, rejected = [await entries(stored, name) for name in ("requests", "votes", "rejected")]
    status = await patiently(stored, lambda status: status.rejected == len(rejected))
    asked = {(request["request"], request["item"]) for request in requests}
    assert len({request for request, _ in asked}) == len(requests) == status.requests <= status.budget

    refused = Counter((entry["source"], entry["source_id"]) for entry in rejected)
    assert set(refused.values()) <= {1}
    checks = [(check["request"], check["item"]) for check in await entries(stored, "checks")]
    verdicts = [each for each in await entries(stored, "verdicts") if ("verdicts", each["id"]) not in refused]
    assert sorted((each["request"], each["item"]) for each in verdicts) == sorted(set(checks))
    assert len(checks) == status.checks == status.verdicts <= status.check_budget
    given = {row.item: row.verdict == "y" async for row in await outcomes(stored) if row.verdict}
    assert given == {each["item"]: each["vote"] == "True" for each in verdicts}
    accepted = [vote for vote in votes if ("votes", vote["id"]) not in refused]
    assert len({(vote["request"], vote["item"]) for vote in accepted} & asked) == len(accepted) == status.votes

    by_item = defaultdict(list, {item: [] for _, item in (*asked, *checks)})
    for vote in accepted:
        by_item[vote["item"]].append(vote["vote"] in ("True", "yes"))
    tally = Counter()
    for cell, count in pairs(await stored.server.call("HGETALL", stored.keys("tally"))).items():
        tally[tuple(map(int, cell.split(b",")[3:5]))] += int(count)
    assert tally == Counter((len(answers), sum(answers)) for answers in by_item.values())
    verified = await verify(stored)
    assert (verified.differences, verified.items_inherited) == ([], 0)
    assert (await stored.server.call("XPENDING", stored.keys("votes"), "streamest"))["pending"] == 0
    return status


@asynccontextmanager
async def labeled(stored, **crowd):
    """A crowd works on the study during the block and until it is done. Then comes the recount."""
    working = Crowd(stored, **{"pause": 0.02} | crowd)
    expert = [Crowd(stored, **crowd | {"pause": 0.02, "side": EXPERT}).run] if (await stored.settings()).checks else []
    async with background(working.run, *expert):
        await patiently(stored, lambda status: status.votes > 50)
        yield working
        working.pause = 0
        await patiently(stored, lambda status: status.state == "done")
    await recount(stored)


class Proxy:
    """Passes a worker's traffic to Redis, and cuts the connection around a chosen command."""

    def __init__(self, port):
        self.target, self._trap = port, None

    async def cut(self, marker, how):
        """`how` is "reply" (Redis runs the command, and its reply is lost) or "midway"."""
        self._trap = marker, how, (sprung := anyio.Event())
        with anyio.fail_after(PATIENCE):
            await sprung.wait()

    @asynccontextmanager
    async def listening(self):
        async with await anyio.create_tcp_listener(local_host="127.0.0.1") as listener:
            self.url = f"redis://127.0.0.1:{listener.extra(anyio.abc.SocketAttribute.local_port)}"
            async with background(lambda: listener.serve(self._handle)):
                yield self

    async def _handle(self, client):
        broken = (anyio.BrokenResourceError, anyio.ClosedResourceError)
        lose_reply = None

        async def replies():
            with suppress(*broken):
                async for data in upstream:
                    if lose_reply:
                        lose_reply.set()
                        break
                    await client.send(data)
            tasks.cancel_scope.cancel()

        async with (
            client,
            await anyio.connect_tcp("127.0.0.1", self.target) as upstream,
            anyio.create_task_group() as tasks,
        ):
            tasks.start_soon(replies)
            with suppress(*broken):
                async for data in client:
                    if self._trap and self._trap[0] in data:
                        (_, how, sprung), self._trap = self._trap, None
                        if how == "midway":
                            await upstream.send(data[: len(data) // 2])
                            sprung.set()
                            break
                        lose_reply = sprung
                    await upstream.send(data)
            tasks.cancel_scope.cancel()
