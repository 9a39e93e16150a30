"""A backlog of votes, which the worker reads ahead of its commits and past the consumer group."""

import anyio.to_thread
import pytest

from streamest.store.commit import Commit, Reload
from streamest.store.inbox import BATCH, Inbox
from streamest.store.lease import Lease
from streamest.store.server import open_server
from streamest.store.studies import StoredStudy
from streamest.store.verify import verify
from tests.support.live import create, status_when, working
from tests.support.memory import queue, recorded_votes
from tests.support.processes import wait_for

pytestmark = pytest.mark.anyio
OPTIONS = {"budget": 6500, "max_in_flight": BATCH, "method": "walk"}


@pytest.fixture
async def server(either_redis):
    async with open_server(either_redis.url) as opened:
        yield opened


def take_ten(client, key):
    """As the last read of a former owner would."""
    client.xreadgroup("streamest", "owner", {key: ">"}, count=10)


def group_of(client, stored):
    [group] = client.xinfo_groups(stored.keys("votes"))
    return group["entries-read"], group["pending"], group["lag"]


@pytest.mark.parametrize(
    "mishap",
    [
        lambda client, key: None,
        take_ten,
        lambda client, key: client.xgroup_destroy(key, "streamest"),
        lambda client, key: client.client_kill_filter(_type="normal"),
    ],
    ids=["none", "another read", "deleted group", "cut connections"],
)
async def test_every_vote_of_a_backlog_counts_once(server, either_redis, monkeypatch, mishap):
    items, reads, read_ahead = queue(6500, 0.1), [], Inbox.read_ahead
    log, stored = recorded_votes(items, **OPTIONS), await create(server, items=items, **OPTIONS)
    async with working(server):
        await status_when(stored, lambda status: status.requests)
    await stored.append("votes", [[part for pair in vote.items() for part in pair] for vote in log])

    async def eventful(*arguments):
        reads.append(batch := await read_ahead(*arguments))
        if len(reads) == 3:
            mishap(either_redis.client, stored.keys("votes"))
        return batch

    monkeypatch.setattr(Inbox, "read_ahead", eventful)
    async with open_server(either_redis.url) as own, working(own):
        await anyio.to_thread.run_sync(wait_for, lambda: len(reads) >= 3)
        async with open_server(either_redis.url) as watching:
            stored = StoredStudy(watching, "s")
            status = await status_when(stored, lambda status: status.state == "done" and not status.backlog)
            assert (await verify(stored)).differences == []
    assert (status.votes, status.rejected) == (len(log), 0)
    assert group_of(either_redis.client, stored)[1:] == (0, 0)


async def test_a_commit_moves_the_group_only_from_where_it_stands_and_to_an_entry_that_exists(server, either_redis):
    stored, client = await create(server, budget=100), either_redis.client
    await stored.append("votes", [("n", str(number)) for number in range(30)])
    lease, votes = Lease(stored, 60), await server.call("XRANGE", stored.keys("votes"), "-", "+")
    await lease.take("a worker")

    async def commit(batch, entries, after=b""):
        (made := Commit(lease)).acknowledge("votes", entries, after)
        await made.seal(batch).send()

    take_ten(client, stored.keys("votes"))
    with pytest.raises(Reload, match="unseen entries"):
        await commit(1, votes[10:15], votes[9][0])
    await commit(1, votes[:10])
    with pytest.raises(Reload, match="unseen entries"):
        await commit(2, votes[11:15], votes[10][0])
    with pytest.raises(Reload, match="out of step"):
        await commit(2, [*votes[10:], (b"9999999999999-0", [])], votes[9][0])
    assert group_of(client, stored) == (10, 0, 20)
    await commit(2, votes[10:15], votes[9][0])
    assert group_of(client, stored) == (15, 0, 15)
