"""Scores and weights through a real server."""

import httpx
import pytest

from streamest.client import Item, connect
from streamest.errors import InvalidInput
from streamest.lab.live import answer_until_done
from streamest.store import codec
from streamest.store.outcomes import outcomes
from streamest.store.verify import verify
from streamest.study.events import item_fields
from streamest.study.setup.vocabulary import NO, YES
from tests.support.browser import chromium
from tests.support.live import FixedCrowd, add, background, create, entries, fixed_vote, status_when, working
from tests.support.memory import Bench, marked
from tests.support.processes import WorkerProcess

pytestmark = pytest.mark.anyio
BOTH = {"scored": True, "weighted": True, "pool_size": 2500}
ITEMS = [
    item._replace(weight=1.0 + 50 * (n % 400 == 0), segment="ab"[n % 2]) for n, item in enumerate(marked(3000, 0.1))
]


async def started(server, items=ITEMS, **options):
    stored = await create(server, **options)
    await stored.append("items", [*map(item_fields, items)])
    await stored.start()
    return stored


@pytest.mark.parametrize("options", [{"checks": 80}, {"panel": 3}, {"max_votes": 5}], ids=str)
@pytest.mark.sampled(1)
async def test_a_study_that_changes_workers_gives_what_the_machine_gives_in_memory(server, options):
    options = options | BOTH | {"budget": 900}
    stored = await started(server, ITEMS[::-1], **options)
    async with background(lambda: answer_until_done(stored, FixedCrowd(), lambda status: None, 1000)):
        for test in (lambda s: s.votes > 200, lambda s: s.votes > 500, lambda s: s.state == "done"):
            async with working(server):
                status = await status_when(stored, test)
            assert (await verify(stored)).differences == []
    bench = Bench(**options).enroll(ITEMS, lambda item: "ab"[int(item.partition("-")[2]) % 2]).start()
    while bench.open:
        request, item, _, _ = bench.open.popleft()
        bench.vote(item, YES if fixed_vote(item, request) else NO, request)
    expected = bench.check_all()
    assert (status.estimate, status.low, status.high) == pytest.approx((expected.estimate, expected.low, expected.high))
    assert [(entry["request"], entry["item"]) for entry in await entries(stored, "checks")] == bench.checks
    rows = [row async for row in await outcomes(stored)]
    assert (len(rows), sum(row.passed_over for row in rows)) == (status.items_counted, status.items_passed)
    assert any(row.drawn_before for row in rows)


@pytest.mark.parametrize(
    ("options", "field", "changed"),
    [({"max_votes": 5}, "passed", lambda old: old[:-1]), ({"checks": 80}, "recalled", {"y": "n", "n": "y"}.get)],
)
async def test_verify_finds_a_changed_draw_or_reused_answer(server, redis, options, field, changed):
    stored = await started(server, budget=300, **options | BOTH)
    async with working(server):
        await answer_until_done(stored, FixedCrowd(), lambda status: None)
    chunks = [*map(codec.decode_walks, redis.client.lrange(stored.keys("outcomes"), 0, -1))]
    place, walk = next((place, walk) for place, chunk in enumerate(chunks) for walk in chunk if getattr(walk, field))
    setattr(walk, field, changed(getattr(walk, field)))
    redis.client.lset(stored.keys("outcomes"), place, codec.encode(chunks[place]))
    assert any("break their rule" in difference for difference in (await verify(stored)).differences)


async def test_bad_numbers_are_rejected_and_the_pool_keeps_only_what_it_needs(server, redis):
    stored = await create(server, budget=100, scored=True, weighted=True, pool_size=50)
    await add(stored, "items", "item", "a", "score", "nan", "weight", 1)
    await add(stored, "items", "item", "b", "score", 1)
    await add(stored, "items", "item", "c", "weight", -2)
    await stored.append("items", [*map(item_fields, ITEMS)])
    async with working(server):
        await status_when(stored, lambda status: status.items_enrolled == len(ITEMS))
    refused = [(entry["reason"], entry["item"], entry["detail"]) for entry in await entries(stored, "rejected")]
    assert [(reason, item, "weight" in why) for reason, item, why in refused] == [
        ("malformed", item, item != "a") for item in "abc"
    ]
    assert redis.client.hlen(stored.keys("marks", 0)) == redis.client.zcard(stored.keys("pool", 0)) == 50
    await stored.delete()
    assert redis.client.keys("streamest:{s}*") == []


async def test_the_client_and_http_take_them_and_the_page_shows_the_bands(server, processes):
    worker = WorkerProcess(processes, server.url)
    async with connect(server.url) as client, httpx.AsyncClient(base_url=worker.url, trust_env=False) as http:
        study = await client.create("s", checks=30, scored=True, weighted=True, pool_size=300)
        with pytest.raises(InvalidInput, match=r"'a' cannot be enrolled.*'weight' is missing"):
            await study.enroll(["a"])
        await study.enroll(Item(f"no-{n}", score=-1.5, weight=1) for n in range(60))
        refused = await http.post("/v1/studies/s/items", json=[{"item": "x", "weight": 1}, {"item": "y", "weight": -1}])
        assert (refused.status_code, "'y'" in refused.text) == (400, True)
        batch = [{"item": f"yes-{n}", "score": 7.25, "weight": 2} for n in range(15)] + [{"item": "x", "weight": 10}]
        (await http.post("/v1/studies/s/items", json=batch)).raise_for_status()
        await study.start()
        status = await study.label(lambda check: check.item.startswith("yes"), expert=True)
        assert 'streamest_weighted{study="s"} 1' in (await http.get("/metrics")).text
    assert [(band.lowest, band.queue_share) for band in status.bands] == [(7.25, 0.3), (-1.5, 0.6), (None, 0.1)]
    assert status.low < 0.3 < status.high
    page = chromium(processes.folder, "--dump-dom", worker.url)
    assert all(text in page for text in ("<td>7.25</td>", "<td>none</td>", "30.00%", "share of the weight"))
