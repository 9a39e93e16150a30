import json
import re
import subprocess
from contextlib import asynccontextmanager

import anyio
import anyio.to_thread
import httpx
import pytest
from prometheus_client.parser import text_string_to_metric_families

from streamest import limits
from streamest.lab.live import answer_until_done
from streamest.service.api import OPERATIONS
from streamest.service.guard import Guard
from streamest.service.owner import catch_up
from streamest.service.web import Port
from streamest.service.worker import Worker
from tests.support.browser import browser, chromium
from tests.support.live import FixedCrowd, background, create, entries, eventually, status_when
from tests.support.memory import queue
from tests.support.processes import PATIENCE, tool

pytestmark = pytest.mark.anyio
WRITES = [(o.method, o.path.format(study="s")) for o in OPERATIONS if o.method != "GET"]


@asynccontextmanager
async def serving(server, token=None, guard=None, **options):
    port, worker = Port("127.0.0.1:0", token), Worker(server, **options)
    port._guard = guard or port._guard
    async with (
        background(worker.run, lambda: port.serve(worker)),
        httpx.AsyncClient(base_url=port.url, timeout=PATIENCE, trust_env=False) as http,
    ):
        yield http


@pytest.fixture
async def http(server):
    async with serving(server) as client:
        yield client


async def test_a_labeler_hears_that_no_worker_runs_only_once_nothing_is_left_to_answer(server):
    stored = await create(server, items=["a"], budget=50)
    await catch_up(stored)
    async with serving(server, max_studies=0) as http:
        replies = [(await http.post("/v1/studies/s/claims", json={})).json() for _ in range(2)]
    told = [(len(reply["requests"]), [each["code"] for each in reply.get("warnings", [])]) for reply in replies]
    assert told == [(1, []), (0, ["no_owner"])]


async def test_a_long_poll_wakes_for_a_new_request_and_tells_when_the_study_is_done(http):
    await http.put("/v1/studies/s", json={"budget": 50, "method": "walk"})
    await http.post("/v1/studies/s/items", json={"item": "a", "payload": "text"})

    async def start_later():
        await anyio.sleep(0.3)
        await http.post("/v1/studies/s/start")

    async with background(start_later):
        [request] = (await http.post("/v1/studies/s/claims", json={"wait": 30})).json()["requests"]
    assert request == {"request": "r0.1", "item": "a", "stage": "filter", "payload": "text", "voted": []}
    await http.post("/v1/studies/s/votes", json={"item": "a", "request": "r0.1", "vote": False})
    assert (await http.post("/v1/studies/s/claims", json={"wait": 30})).json() == {"requests": [], "done": True}


async def test_commands_answer_with_the_new_status(http, server):
    await create(server, items=["a"], budget=100, method="walk")
    assert (await http.post("/v1/studies/s/pause")).json()["state"] == "paused"
    assert (await http.post("/v1/studies/s/budget", json={"budget": 70})).json()["budget"] == 70
    assert (await http.post("/v1/studies/s/resume")).json()["state"] == "running"


@pytest.mark.parametrize(
    ("route", "good", "bad"),
    [
        ("votes", {"item": "a", "vote": 1}, {"item": "a", "vote": 0.9}),
        ("votes", {"item": "a", "vote": "no"}, {"item": "a", "vote": "maybe"}),
        ("items", {"item": "a"}, {"item": "x" * 300}),
        ("items", {"item": "a"}, {"item": "b", "segmnt": "de"}),
    ],
)
async def test_a_refused_batch_names_its_entry_and_writes_nothing(http, server, route, good, bad):
    stored = await create(server, budget=100)
    reply = await http.post(f"/v1/studies/s/{route}", json=[good, good, bad])
    assert (reply.status_code, reply.json()["entry"]) == (400, 2)
    assert await entries(stored, route) == []


async def test_input_past_a_limit_is_refused(http, server):
    await create(server, budget=100)

    async def endless():
        for _ in range(80):
            yield b" " * 65_536

    for content, status in (
        (json.dumps([{"item": "a"}] * (limits.HTTP_BATCH + 1)), 413),
        (endless(), 413),
        ("[" * 200_000, 400),
        (b'{"item": "\xff"}', 400),
        ("{", 400),
    ):
        reply = await http.post("/v1/studies/s/items", content=content, headers={"Content-Type": "application/json"})
        assert (reply.status_code, "error" in reply.json()) == (status, True)
    assert (await http.post("/v1/studies/s/claims", json={"wait": 31})).status_code == 400
    assert (await http.post("/v1/studies/nope/votes", json={"item": "a", "vote": 1})).status_code == 404
    assert (await http.get("/v1/studies/a}b")).status_code == 400


async def test_too_many_long_polls_are_refused(http, server, monkeypatch):
    monkeypatch.setattr(limits, "HTTP_LONG_POLLS", 1)
    await create(server, budget=100)

    async def refused():
        return (await http.post("/v1/studies/s/claims", json={"wait": 0.01})).status_code == 429

    async with background(lambda: http.post("/v1/studies/s/claims", json={"wait": 30})):
        await anyio.sleep(0.3)
        assert await eventually(refused)


async def test_a_page_from_another_origin_cannot_vote(http, server):
    stored, vote = await create(server, budget=100), json.dumps({"item": "a", "vote": "yes"})
    for headers, status in (
        ({"Content-Type": "application/json", "Origin": "https://elsewhere.example"}, 403),
        ({"Content-Type": "application/json", "Origin": "https://elsewhere.example", "Streamest-Page": "x"}, 403),
        ({"Content-Type": "application/json", "Origin": str(http.base_url)}, 403),
        ({"Content-Type": "text/plain"}, 415),
        ({"Content-Type": "application/json", "Host": "rebound.example"}, 403),
    ):
        reply = await http.post("/v1/studies/s/votes", content=vote, headers=headers)
        assert reply.status_code == status
        assert "access-control-allow-origin" not in reply.headers
    assert await entries(stored, "votes") == []


async def test_with_a_token_writes_and_claims_need_it(server):
    await create(server, budget=100)
    async with serving(server, token="secret") as http:
        for method, path in WRITES:
            for headers in ({}, {"Authorization": "Bearer wrong"}):
                assert (await http.request(method, path, headers=headers)).status_code == 401
        assert (await http.post("/v1/studies/s/claims", headers={"Authorization": "Bearer secret"})).is_success
        assert (await http.get("/v1/studies/s")).is_success


async def test_beyond_loopback_writes_stay_off_without_a_token(server):
    async with serving(server, guard=Guard("0.0.0.0", None)) as http:
        assert {(await http.request(method, path)).status_code for method, path in WRITES} == {403}
        assert (await http.get("/metrics")).is_success


async def test_the_description_covers_every_route_and_resolves(http):
    reply = await http.get("/openapi.json")
    document = reply.json()
    assert {(m.upper(), p) for p, methods in document["paths"].items() for m in methods} == {o[:2] for o in OPERATIONS}
    assert set(re.findall(r'"#/components/schemas/([^"]+)"', reply.text)) == set(document["components"]["schemas"])


async def test_metrics_carry_the_status_and_pass_promtool(http, server):
    stored, segment = await create(server, budget=100, method="walk", half_width=0.01), 'x"\\\n}'
    await stored.append("items", [("item", "secret-item", "segment", segment)])
    await stored.start()
    await status_when(stored, lambda s: s.requests)
    await stored.append("votes", [("item", "secret-item", "vote", "no", "voter", "secret-voter"), ("a", "b")])
    status = await status_when(stored, lambda s: s.state == "done" and s.rejected)
    text = (await http.get("/metrics")).text
    found = {(s.name, *s.labels.values()): s.value for f in text_string_to_metric_families(text) for s in f.samples}
    expected = {
        ("streamest_estimate_ratio", "s"): 0,
        ("streamest_estimate_lower_ratio", "s"): status.low,
        ("streamest_estimate_upper_ratio", "s"): status.high,
        ("streamest_budget_votes", "s"): 100,
        ("streamest_requests_total", "s"): 1,
        ("streamest_votes_total", "s"): 1,
        ("streamest_rejected_total", "malformed", "s"): 1,
        ("streamest_items", "counted", "s"): 1,
        ("streamest_segment_estimate_ratio", segment, "s"): 0,
    }
    assert {key: found[key] for key in expected} == expected
    assert "secret" not in text
    lint = subprocess.run([tool("promtool"), "check", "metrics"], input=text, capture_output=True, text=True)
    assert (lint.returncode, lint.stderr) == (0, "")


async def test_without_redis_it_is_alive_but_not_ready(http, redis):
    async def ready(code):
        async def check():
            return (await http.get("/readyz")).status_code == code

        return await eventually(check)

    assert await ready(200)
    redis.kill()
    assert await ready(503)
    assert (await http.get("/healthz")).is_success
    assert "streamest_server_up 0" in (await http.get("/metrics")).text
    assert (await http.get("/v1/studies")).status_code == 503


async def test_the_page_shows_each_study_and_keeps_users_text_as_text(http, server, tmp_path):
    stored, segment = await create(server, "reviews", budget=100, method="walk"), "<img src=x id=injected>"
    await stored.append("items", [("item", item, "segment", segment) for item in "ab"])
    await stored.start()
    await status_when(stored, lambda s: s.requests)
    await stored.append(
        "votes", [("item", "a", "vote", "no"), *(("item", "b", "vote", "skip", "voter", str(n)) for n in range(5))]
    )
    await status_when(stored, lambda s: s.state == "done")

    page = await anyio.to_thread.run_sync(lambda: chromium(tmp_path, "--dump-dom", str(http.base_url)))
    for text in (
        ">reviews</a></h2>",
        'class="band"',
        "6 of 100",
        "from the filter to refinement",
        "never got the answers",
    ):
        assert text in page
    assert "&lt;img src=x id=injected&gt;" in page
    assert "<img" not in page


async def test_on_a_phone_the_chart_keeps_its_labels_size_and_marks_where_the_band_is_cut(http, server, tmp_path):
    stored = await create(server, budget=3000, method="walk")
    await stored.append("items", [("item", item, "segment", "x" * 60) for item in queue(3000, 0.1)])
    await stored.start()
    await answer_until_done(stored, FixedCrowd(), lambda status: None)

    def look():
        with browser(tmp_path) as tab:
            tab.resize(360, 740, phone=True)
            tab.open(f"{http.base_url}/?study=s")
            tab.shows("Arrows mark where the interval reaches beyond the chart")
            assert tab.value("document.querySelectorAll('svg .cut').length")
            assert tab.value("document.querySelector('svg text').getBoundingClientRect().height") >= 12
            assert tab.value("document.documentElement.scrollWidth") == 360
            lines = "r = new Range(), r.selectNodeContents(document.querySelector('th')), r.getClientRects().length"
            assert tab.value(lines) == 1

    await anyio.to_thread.run_sync(look)
