"""Checks and verdicts through a real server: the streams, the client, HTTP, and an observer."""

import anyio
import httpx
import pytest

from streamest.client import Item, connect
from streamest.errors import InvalidInput
from streamest.lab.live import answer_until_done
from streamest.store.outcomes import outcomes, voters_of
from streamest.store.verify import verify
from streamest.study.asking import presence
from streamest.study.setup.vocabulary import NO, YES
from tests.support.live import FixedCrowd, add, background, create, entries, fixed_vote, status_when, working
from tests.support.memory import Bench, queue
from tests.support.processes import PATIENCE, WorkerProcess

pytestmark = pytest.mark.anyio


@pytest.mark.parametrize("options", [{"checks": 150}, {"panel": 3}], ids=str)
async def test_the_worker_gives_what_the_machine_gives_in_memory(server, options):
    items = queue(3000, 0.1)
    stored = await create(server, items=items, budget=2000, **options)
    async with working(server):
        status = await answer_until_done(stored, FixedCrowd(), lambda status: None)
    assert (await verify(stored)).differences == []
    bench = Bench(budget=2000, **options).enroll(items).start()
    while bench.open:
        request, item, _, _ = bench.open.popleft()
        bench.vote(item, YES if fixed_vote(item, request) else NO, request)
    expected = bench.check_all()
    assert [(entry["request"], entry["item"]) for entry in await entries(stored, "checks")] == bench.checks
    assert (status.estimate, status.low, status.high) == (expected.estimate, expected.low, expected.high)
    rows = [row async for row in await outcomes(stored) if row.value is not None]
    assert status.low < sum(row.value for row in rows) / len(rows) < status.high
    for row in (row for row in rows if row.forecast):
        error = (row.verdict == YES) - row.forecast if row.verdict else 0
        assert row.value == pytest.approx(row.forecast + error / row.check_chance)


async def test_a_check_shows_no_votes_and_bad_verdicts_are_rejected_like_votes(server):
    stored = await create(server, budget=2, checks=2, order="arrival")
    await stored.append("items", [("item", "a", "payload", "héllo"), ("item", "b")])
    async with working(server):
        await status_when(stored, lambda status: status.requests)
        await add(stored, "verdicts", "item", "a", "vote", "yes")
        await status_when(stored, lambda status: status.rejected)
        await add(stored, "votes", "item", "a", "vote", "yes", "voter", "ann")
        await status_when(stored, lambda status: status.checks)
        assert (await entries(stored, "checks"))[0].keys() == {"id", "request", "item", "payload"}
        await add(stored, "verdicts", "item", "a", "vote", "perhaps")
        await add(stored, "verdicts", "item", "a", "vote", "No", "voter", "eve")
        await add(stored, "verdicts", "item", "a", "vote", "yes", "request", "c0.1")
        await add(stored, "verdicts", "item", "a", "vote", "yes")
        status = await status_when(stored, lambda status: status.rejected == 4)
    refused = [(entry["source"], entry["reason"]) for entry in await entries(stored, "rejected")]
    assert refused == [("verdicts", reason) for reason in ("unrequested", "malformed", "duplicate", "late")]
    assert (status.verdicts, status.estimate) == (1, pytest.approx(0))
    first = await anext(await outcomes(stored))
    assert (first.verdict, first.expert, first.check_chance, first.state) == ("n", "eve", 1, "finished")
    [ann] = (await voters_of(stored)).listed()
    assert (ann.voter, ann.votes, ann.expert_agreement) == ("ann", 1, 0)


async def test_verify_notices_a_changed_verdict_or_a_check_too_many(server, redis):
    stored = await create(server, items=queue(50, 0), checks=20)
    async with working(server):
        await answer_until_done(stored, FixedCrowd(), lambda status: None)
    chunk = await server.call("LINDEX", stored.keys("outcomes"), 0)
    await server.call("LSET", stored.keys("outcomes"), 0, chunk.replace(b'"n"', b'"y"', 1))
    await add(stored, "checks", "item", "extra")
    differences = " ".join((await verify(stored)).differences)
    assert ("the tally differs" in differences, "ever written to checks" in differences) == (True, True)


async def test_one_model_under_a_name_and_an_expert_finish_through_the_client(server):
    async with working(server), connect(server.url) as client:
        study = await client.create("s", budget=600, checks=60)
        await study.enroll(Item(item, item) for item in queue(2000, 0.2))
        await study.start()
        async with background(lambda: study.label(lambda r: r.payload.endswith("0"), voter="model", concurrency=4)):
            with anyio.fail_after(PATIENCE):
                status = await study.label(lambda check: check.payload.startswith("yes"), expert=True)
        assert (status.votes, status.rejected, status.verdicts >= 54) == (status.items_counted, 0, True)

        await study.set_budget(checks=62)
        with pytest.raises(InvalidInput, match="checks have been requested already"):
            await study.set_budget(700, checks=10)
        plain = await client.create("plain", budget=99)
        for call in (lambda: plain.claim(expert=True), lambda: plain.set_budget(checks=5)):
            with pytest.raises(InvalidInput, match="checks="):
                await call()
        assert (await status_when(study, lambda status: status.check_budget == 62)).budget == 600


async def test_an_expert_works_over_http_and_no_open_route_names_a_voter(server, processes):
    url = WorkerProcess(processes, server.url).url
    async with httpx.AsyncClient(base_url=f"{url}/v1/studies/s", trust_env=False, timeout=PATIENCE) as http:
        await http.put(f"{url}/v1/studies/s", json={"budget": 60, "checks": 30})
        await http.post("/items", json=[{"item": item} for item in queue(300, 0)])
        await http.post("/start")
        assert (await http.post("/budget", json={"checks": 40})).json()["check_budget"] == 40
        done = False
        while not done:
            for route, expert, vote in (("/votes", False, "yes"), ("/verdicts", True, "no")):
                claimed = (await http.post("/claims", json={"count": 99, "wait": 0.1, "expert": expert})).json()
                answers = [
                    {"item": r["item"], "request": r["request"], "vote": vote, "voter": "mallory"}
                    for r in claimed["requests"]
                ]
                assert (await http.post(route, json=answers)).is_success
                done = claimed["done"]
        pages = [(await http.get(url + path)).text for path in ("/metrics", "/v1/studies", "/v1/studies/s/history")]
    assert not any("mallory" in page for page in pages)
    for line in (
        'target{study="s",target="expert"} 1',
        'budget_checks{study="s"} 40',
        'warning{code="voter",study="s"} 1',
    ):
        assert f"streamest_{line}.0" in pages[0]


@pytest.mark.parametrize("enrolled", [True, False])
async def test_an_observer_takes_checks(server, enrolled):
    items = [f"{'yes' if number % 5 == 0 else 'no'}-{number}" for number in range(1200)]
    stored = await create(server, items=items * enrolled, observe=True, overlap=2, checks=100)
    votes = [("item", item, "vote", "no", "voter", voter) for item in items for voter in "ab"]
    async with working(server), background(lambda: answer_until_done(stored, FixedCrowd(), lambda status: None)):
        await stored.append("votes", votes)
        if not enrolled:
            await status_when(stored, lambda status: status.votes == 2400)
            await add(stored, "items", "item", items[0])
            await stored.start()
        status = await status_when(stored, lambda status: status.state == "done")
    assert (status.requests, 90 <= status.checks <= 100) == (0, True)
    assert 0.05 < status.low < status.high < 0.4
    assert (await verify(stored)).differences == []


async def test_an_observed_panel_is_the_majority_of_its_votes(server):
    stored = await create(server, items=queue(50, 0.2), observe=True, panel=3)
    async with working(server):
        await stored.append("votes", [("item", i, "vote", v) for i in queue(50, 0.2) for v in (i[0], "y", "n")])
        status = await status_when(stored, lambda status: status.state == "done")
    assert (status.estimate, status.rejected) == (pytest.approx(0.2), 0)


async def test_windows_keep_their_checks_apart_and_the_last_one_can_be_exported(server):
    stored = await create(server, budget=500, checks=150, window="1d")
    for day in (1, 2):
        for number, item in enumerate(queue(600, 0.2 * day)):
            await add(stored, "items", "item", item, id=f"{day * 86_400_000 + number}-0")
    async with working(server), background(lambda: answer_until_done(stored, FixedCrowd(), lambda status: None)):
        status = await status_when(stored, lambda now: now.last_window and now.last_window.start == 2 * 86_400)
    first, second = await stored.windows()
    assert (135 <= first.verdicts <= 150, first.estimate < second.estimate) == (True, True)
    assert status.total_checks == first.checks + second.checks
    assert sum([bool(row.verdict) async for row in await outcomes(stored, previous=True)]) == first.checks
    assert (await verify(stored)).differences == []
    await stored.delete()
    assert await server.call("KEYS", "streamest:{s}:*") == []


async def test_the_worker_wakes_to_withdraw_what_waits_for_a_voter_who_has_left(server, monkeypatch):
    monkeypatch.setattr(presence, "PATIENCE", 0.3)
    stored = await create(server, items=["a", "b", "c"], budget=100, checks=2)
    async with working(server, lease_seconds=60):
        await status_when(stored, lambda status: status.requests)
        await stored.append(
            "votes",
            [
                ("item", "a", "vote", "no", "voter", "ann"),
                *[("item", item, "vote", "no", "voter", "bob") for item in "bc"],
            ],
        )
        status = await status_when(stored, lambda status: status.requests and not status.items_in_flight)
    assert (status.votes, status.requests, status.expired, status.items_unresolved) == (3, 5, 2, 0)
    assert (await verify(stored)).differences == []
