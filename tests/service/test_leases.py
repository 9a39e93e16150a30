"""A lease outlasts a study's work, and goes to a worker that can read the study."""

import signal
import threading

import anyio
import httpx
import pytest

from streamest.errors import Unreachable
from streamest.lab.live import answer_until_done
from streamest.store.codec import FORMAT
from streamest.store.keys import ROSTER
from streamest.store.lease import Lease
from streamest.study.counting.count import Count
from streamest.study.counting.games import Games
from tests.support.live import FixedCrowd, create, eventually, status_when, working
from tests.support.memory import codes, queue
from tests.support.processes import WorkerProcess, run_json, wait_for


@pytest.mark.anyio
async def test_a_study_with_segments_counts_and_bets_off_the_loop(server, monkeypatch):
    threads = {"take": set(), "_place": set()}
    for owner, name in ((Count, "take"), (Games, "_place")):

        def noting(*arguments, name=name, usual=getattr(owner, name)):  # noqa: B008
            threads[name].add(threading.current_thread())
            return usual(*arguments)

        monkeypatch.setattr(owner, name, noting)
    stored = await create(server, budget=60, panel=1, spread=True, threshold=0.5, until_decided=True)
    await stored.append("items", [("item", item, "segment", item[-1]) for item in queue(200, 0.3)])
    await stored.start()
    async with working(server):
        await answer_until_done(stored, FixedCrowd(), lambda _: None)
    assert all(own and threading.current_thread() not in own for own in threads.values())


@pytest.mark.anyio
async def test_a_lease_that_keeps_lapsing_without_a_commit_grows_and_the_status_says_so(server, redis):
    stored, lengths = await create(server, checks=5), []
    for _ in range(6):
        redis.client.hset(stored.keys("state"), "lease-ends", 0)
        lease = Lease(stored, 100)
        assert await lease.take("slow")
        lengths.append(round(int(redis.client.hget(stored.keys("state"), "lease-ends")) / 1000 - lease.now(), -2))
    assert lengths == [100, 100, 100, 200, 400, 800]
    await lease.renew()
    assert "lost its lease several times" in (await stored.status()).warnings[0].message
    await lease.release()
    async with working(server, lease_seconds=0.5):
        await status_when(stored, lambda status: status.owner and not status.warnings)


@pytest.mark.anyio
async def test_nobody_takes_a_study_of_a_newer_format(server, redis):
    stored = await create(server, checks=5)
    redis.client.hset(stored.keys("state"), "format", FORMAT + 1)
    assert not await Lease(stored, 10).take("old")


@pytest.mark.anyio
async def test_studies_are_taken_from_a_worker_of_an_earlier_release_and_none_is_left_to_it(server, redis):
    studies = [await create(server, name, checks=5) for name in "abcd"]
    # That worker takes any study, says that it cannot go on, and keeps renewing.
    redis.client.zadd(ROSTER[0], {"old": 9e15})
    redis.client.hset(ROSTER[1], "old", len(studies))
    for stored in studies:
        redis.client.set(stored.keys("lease"), "old#1")
        redis.client.hset(stored.keys("state"), mapping={"lease-ends": 10**15, "problem": "upgrade streamest."})

    async def all_taken():
        statuses = [await stored.status() for stored in studies]
        return all(status.owner not in (None, "old") and "halted" not in codes(status) for status in statuses)

    async with working(server):
        await eventually(all_taken)
        await anyio.sleep(0.5)
        assert await all_taken()


@pytest.mark.long
def test_a_server_that_stands_still_for_a_while_halts_no_study_and_gives_no_500(redis, processes):
    run_json("create", "s", "--checks", 5, "--redis", redis.url)
    worker = WorkerProcess(processes, redis.url, "--lease", 0.5)
    wait_for(lambda: worker.events("took the lease"))
    redis.process.send_signal(signal.SIGSTOP)
    assert httpx.get(f"{worker.url}/v1/studies/s/history", trust_env=False, timeout=60).status_code == 503
    wait_for(lambda: worker.events("a call to the server failed; will retry"))
    redis.process.send_signal(signal.SIGCONT)
    problems, first = set(), redis.client.hget("streamest:{s}:state", "batch")
    while (state := redis.client.hmget("streamest:{s}:state", "batch", "problem"))[0] == first:
        problems.add(state[1])
    assert not any(problems)


@pytest.mark.anyio
async def test_a_connection_that_is_closed_under_a_call_is_an_outage_and_no_bug(server, monkeypatch):
    async def closed(*_):
        raise AttributeError("'NoneType' object has no attribute 'writelines'")

    monkeypatch.setattr(server._client, "execute_command", closed)
    with pytest.raises(Unreachable, match="cannot reach"):
        await server.call("PING")
