import json

import anyio
import pytest

from streamest import limits
from streamest.errors import InvalidInput, UnknownStudy
from streamest.lab.live import answer_until_done
from streamest.service.worker import Worker
from streamest.store.outcomes import outcomes
from streamest.store.server import open_server
from streamest.store.studies import all_statuses
from streamest.store.verify import verify
from streamest.study.setup.vocabulary import NO, YES
from tests.support.live import (
    FixedCrowd,
    add,
    background,
    create,
    entries,
    eventually,
    fixed_vote,
    status_when,
    working,
)
from tests.support.memory import Bench, queue
from tests.support.processes import PATIENCE

pytestmark = pytest.mark.anyio


async def finish(stored):
    with anyio.fail_after(PATIENCE):
        return await answer_until_done(stored, FixedCrowd(), lambda status: None)


async def test_the_worker_gives_what_the_machine_gives_in_memory(either_redis):
    items = queue(5000, 0.1)
    async with open_server(either_redis.url) as server, working(server):
        stored = await create(server, items=items, budget=3000)
        status = await finish(stored)
        written = [(entry["request"], entry["item"], entry["stage"]) for entry in await entries(stored, "requests")]
        assert (await verify(stored)).differences == []
        assert (await stored.trace())[-1] == (status.votes, status.estimate, status.low, status.high)

    bench = Bench(budget=3000).enroll(items).start()
    while bench.open:
        request, item, _, _ = bench.open.popleft()
        bench.vote(item, YES if fixed_vote(item, request) else NO, request)
    assert written == [request[:3] for request in bench.requests]
    assert (status.estimate, status.low, status.high) == (bench.status.estimate, bench.status.low, bench.status.high)


async def test_a_request_carries_the_payload_and_those_who_voted(server):
    stored = await create(server, budget=100, method="majority")
    await add(stored, "items", "item", "007", "payload", "héllo\n{}")
    await stored.start()
    async with working(server):
        await status_when(stored, lambda s: s.requests == 1)
        await add(stored, "votes", "item", "007", "vote", "YES", "voter", 'a"nn')
        await status_when(stored, lambda s: s.requests == 2)
    first, second = await entries(stored, "requests")
    assert first == {"request": "r0.1", "item": "007", "stage": "filter", "payload": "héllo\n{}", "id": first["id"]}
    assert (second["payload"], json.loads(second["voted"])) == ("héllo\n{}", ['a"nn'])


async def test_bad_entries_are_rejected_with_their_reason_and_stop_nothing(server):
    stored = await create(server, items=["a", "b", "a"], budget=100, method="majority", overlap=1, order="arrival")
    bad = [
        ("items", "late", ("item", "c")),
        ("items", "malformed", ("payload", "no item", "reason", "mine")),
        ("items", "oversized", ("item", "d", "payload", "x" * (limits.PAYLOAD_BYTES + 1))),
        ("items", "oversized", ("item", "d", "segment", "x" * 200)),
        ("votes", "malformed", ("item", "b", "vote", "0.9")),
        ("votes", "malformed", ("item", b"\xff", "vote", "yes")),
        ("votes", "malformed", ("item", "b", "vote", "yes", "vote", "no")),
        ("votes", "oversized", ("item", "x" * 257, "vote", "yes")),
        ("votes", "oversized", ("item", "b", "vote", "yes", *(f"f{n}" for n in range(20_000)))),
        ("votes", "unrequested", ("item", "stranger", "vote", "yes")),
        ("votes", "late", ("item", "a", "vote", "yes")),
        ("votes", "duplicate", ("item", "a", "vote", "yes", "request", "r0.1")),
        ("control", "malformed", ("action", "explode")),
    ]
    async with working(server):
        await status_when(stored, lambda s: s.requests == 2)
        await add(stored, "votes", "item", "a", "vote", "no")
        expected = {(stream, (await add(stored, stream, *fields)).decode()): reason for stream, reason, fields in bad}
        await add(stored, "votes", "item", "b", "vote", "no")
        status = await status_when(stored, lambda s: s.state == "done" and s.rejected == len(bad) + 1)
    repeated, *rejected = await entries(stored, "rejected")
    assert (repeated["reason"], repeated["item"]) == ("duplicate", "a")
    assert {(entry["source"], entry["source_id"]): entry["reason"] for entry in rejected} == expected
    assert any(entry.get("vote") == "0.9" for entry in rejected)
    assert any(entry.get("entry.reason") == "mine" for entry in rejected)
    assert max(len(json.dumps(entry)) for entry in rejected) < 2000
    assert status.votes == 2


async def test_start_closes_the_pool_where_it_was_given_even_with_a_backlog(server):
    stored = await create(server, items=queue(3500, 0), budget=5000, method="walk")
    await stored.append("items", [("item", f"late-{n}") for n in range(1500)])
    async with working(server):
        status = await status_when(stored, lambda s: s.requests and s.rejected == 1500)
    assert status.items_enrolled == 3500


async def test_only_a_budgets_worth_of_items_is_kept(server, redis):
    stored = await create(server, budget=200, method="walk")
    await stored.append("items", [("item", item, "payload", "p", "segment", "s") for item in queue(8000, 0.5)])
    async with working(server):
        await status_when(stored, lambda s: s.items_enrolled == 8000)
    kept = redis.client.zrange(stored.keys("pool", 0), 0, -1)
    assert set(kept) == set(Bench(budget=200, method="walk").enroll(queue(8000, 0.5)).pools[0])
    assert [redis.client.hlen(stored.keys(kind, 0)) for kind in ("payloads", "segments")] == [200, 200]
    assert redis.client.xlen(stored.keys("items")) < 1200


async def test_nothing_is_trimmed_that_another_group_still_needs(server, redis):
    stored = await create(server, budget=100, method="walk")
    key = stored.keys("items")
    redis.client.xgroup_create(key, "theirs", "0")
    await stored.append("items", [("item", item) for item in queue(4000, 0)])
    [[_, read]] = redis.client.xreadgroup("theirs", "them", {key: ">"}, count=2000)
    redis.client.xack(key, "theirs", *(id for id, _ in read[:700]))
    async with working(server):
        await status_when(stored, lambda s: s.items_enrolled == 4000)
    assert 3300 <= redis.client.xlen(key) <= 3400


async def test_the_rejected_stream_is_capped(server, redis, monkeypatch):
    monkeypatch.setattr(limits, "REJECTED_ENTRIES", 500)
    stored = await create(server, budget=100)
    await stored.append("votes", [("vote", "yes")] * 3000)
    async with working(server):
        await status_when(stored, lambda s: s.rejected == 3000)
    assert 500 <= redis.client.xlen(stored.keys("rejected")) < 700


async def test_requests_that_nobody_answers_expire_and_end_unresolved(server):
    async with working(server):
        stored = await create(server, items=["a"], budget=100, method="walk", request_timeout=0.05, max_skips=3)
        status = await status_when(stored, lambda s: s.state == "done")
    assert (status.requests, status.expired, status.items_unresolved, status.low, status.high) == (3, 3, 1, 0, 1)


async def test_a_vote_that_waited_for_a_worker_is_not_late(server):
    async with working(server):
        stored = await create(server, items=["a"], budget=100, method="walk", request_timeout=1)
        await status_when(stored, lambda s: s.requests == 1)
    await add(stored, "votes", "item", "a", "vote", "no", "request", "r0.1")
    await anyio.sleep(1.2)
    async with working(server):
        status = await status_when(stored, lambda s: s.state == "done")
    assert (status.votes, status.expired) == (1, 0)


async def test_a_design_does_not_hold_up_other_studies(server, monkeypatch):
    import threading

    from streamest.study.methods import tuned

    release, design = threading.Event(), tuned._narrowest
    monkeypatch.setattr(tuned, "_narrowest", lambda *goal: release.wait(PATIENCE) and design(*goal))
    async with working(server):
        slow = await create(server, "slow", ["a"], budget=100)
        await status_when(slow, lambda s: s.state == "running")
        await finish(await create(server, "quick", ["a"], budget=100, method="walk"))
        assert (await slow.status()).requests == 0
        release.set()
        await status_when(slow, lambda s: s.requests == 1)


async def test_workers_share_studies_evenly_and_take_over_from_one_that_leaves(server):
    for number in range(9):
        await create(server, f"s{number}", budget=100)
    first, second = Worker(server, lease_seconds=1), Worker(server, lease_seconds=1)

    async def split(*counts):
        async def check():
            return sorted((first.studies_owned, second.studies_owned)) == list(counts)

        return await eventually(check)

    async with background(first.run):
        assert await split(0, 9)
        async with background(second.run):
            assert await split(4, 5)
        assert await split(0, 9)


async def test_a_worker_takes_no_more_studies_than_its_limit(server, caplog):
    for number in range(3):
        await create(server, f"s{number}", budget=100)

    async def owned():
        return sum(status.owner is not None for status in (await all_statuses(server))[0])

    async with working(server, max_studies=2):
        await eventually(owned)
        await anyio.sleep(0.5)
        assert await owned() == 2
    assert "too many studies; add workers" in caplog.messages


async def test_creating_twice_is_harmless_and_other_settings_are_refused(server):
    stored = await create(server, items=["a"], start=False, budget=100)
    await create(server, budget=100)
    with pytest.raises(InvalidInput, match=r"exists with noise 0\.2, not 0\.1"):
        await create(server, budget=100, noise=0.1)
    assert len(await entries(stored, "items")) == 1


async def test_deleting_a_running_study_leaves_no_key(server, redis):
    async with working(server):
        stored = await create(server, items=queue(500, 0.3), budget=300, method="walk")
        await add(stored, "votes", "bad", "entry")
        await finish(stored)
        await stored.delete()
        await anyio.sleep(1.2)
    assert redis.client.keys("*") == []
    with pytest.raises(UnknownStudy):
        await stored.status()


async def test_windows_follow_the_time_in_the_stream_id_across_restarts(server, redis):
    stored = await create(server, budget=400, method="walk", window="1d")
    for day in range(1, 7):
        for number, item in enumerate(queue(600, day / 10)):
            await add(stored, "items", "item", item, "segment", "s", id=f"{day * 86_400_000 + number}-0")

    async def answer():
        await answer_until_done(stored, FixedCrowd(), lambda status: None)

    async with background(answer):
        for day in (2, 4, 6):
            async with working(server):
                await status_when(stored, lambda s, day=day: s.last_window and s.last_window.start >= day * 86_400)
    windows = await stored.windows()
    assert [(w.start / 86_400, w.items_enrolled, w.stop_reason) for w in windows] == [
        (d, 600, "budget") for d in range(1, 7)
    ]
    assert all(w.low < day / 10 < w.high and w.requests <= 400 and w.segments for day, w in enumerate(windows, 1))
    assert (await verify(stored)).differences == []
    assert len([row async for row in await outcomes(stored, previous=True)]) == windows[-2].items_counted
    assert redis.client.keys("*:pool:*") == []
    assert redis.client.xlen(stored.keys("requests")) < 600


async def test_a_window_closes_by_the_clock(server):
    async with working(server):
        stored = await create(server, budget=100, method="walk", window="1s")
        await add(stored, "items", "item", "a")
        assert (await status_when(stored, lambda s: s.requests == 1)).window_start


def three_votes(items):
    return [("item", item, "vote", str(fixed_vote(item, str(n))), "voter", f"v{n}") for n in range(3) for item in items]


async def test_an_observer_sends_no_requests_and_needs_no_items(server):
    stored = await create(server, observe=True, overlap=3, request_timeout=1)
    items = sorted(queue(1500, 0.2), key=lambda item: item[::-1])
    await stored.append("votes", [("item", "never-finishes", "vote", "yes"), *three_votes(items)])
    await stored.append("votes", [("item", items[0], "vote", "yes"), ("item", items[0], "vote", "no")])
    async with working(server):
        status = await status_when(stored, lambda s: s.items_counted == 1501 and s.rejected == 2)
    assert (status.requests, status.votes, status.items_unresolved) == (0, 4501, 1)
    assert status.rejected_by_reason == {"late": 2}
    assert status.low < 0.2 < status.high < status.low + 0.2
    assert await entries(stored, "requests") == []
    assert (await verify(stored)).differences == []


@pytest.mark.parametrize("start", [True, False])
async def test_an_observer_does_not_count_a_sorted_queue_in_its_order(server, start):
    items = queue(3000, 0.2)[::-1]
    stored = await create(server, items=items, start=start, observe=True, overlap=3)
    await stored.append("votes", three_votes(items[:2400]))
    async with working(server):
        early = await status_when(stored, lambda s: s.votes == 7200)
        await stored.append("votes", three_votes(items[2400:]))
        late = await status_when(stored, lambda s: s.items_counted == 3000)
    assert early.items_counted < 50
    assert early.low <= 0.2 <= early.high
    assert (late.low < 0.2 < late.high, late.rejected, late.state) == (True, 0, "done" if start else "running")
