from collections import Counter

import anyio
import numpy as np
import pandas
import polars
import pytest

from streamest.client import Item, connect
from streamest.errors import InvalidInput, UnknownStudy
from tests.support.live import background, status_when, working

pytestmark = pytest.mark.anyio


@pytest.fixture
async def client(server, redis):
    async with connect(redis.url) as connected, working(server):
        yield connected


async def started(client, items, **options):
    study = await client.create("s", **{"budget": 1000, "method": "majority", "overlap": 3} | options)
    await study.enroll(items)
    await study.start()
    return study


async def test_a_labeler_keeps_to_its_concurrency_and_returns_when_done(client):
    study, running, most = await started(client, (Item(str(n), payload="spam" * (n % 2)) for n in range(40))), 0, 0

    async def judge(request):
        nonlocal running, most
        running += 1
        most = max(most, running)
        await anyio.sleep(0.02)
        running -= 1
        return np.bool_(request.payload == "spam")

    status = await study.label(judge, concurrency=4)
    assert (most, status.state, status.votes, status.estimate) == (4, "done", 120, 0.5)


async def test_a_named_voter_never_gets_an_item_twice(client):
    study, asked = await started(client, map(str, range(300)), max_in_flight=300), Counter()

    def labeler(name):
        return lambda: study.label(
            lambda request: bool(asked.update([(name, request.item)])), voter=name, concurrency=8
        )

    async with background(labeler("ann")):
        await status_when(study, lambda s: s.votes == 300)
        async with background(labeler("bob"), labeler("cy")):
            status = await status_when(study, lambda s: s.state == "done")
    assert (len(asked), set(asked.values()), status.rejected, status.requests) == (900, {1}, 0, 900)


async def test_one_model_answers_every_request_with_repeat_voters(client):
    study = await started(client, ["a"], repeat_voters=True)
    assert (await study.label(lambda request: "yes", voter="model")).votes == 3


async def test_a_slow_judge_keeps_its_request(client):
    study, calls = await started(client, ["a"], overlap=1), []

    async def judge(request):
        calls.append(request)
        await anyio.sleep(2)

        return True

    await study.label(judge, concurrency=2, hold=0.9)
    assert len(calls) == 1


@pytest.mark.parametrize(
    ("judge", "error"), [(lambda request: 1 / 0, ZeroDivisionError), (lambda request: 0.9, InvalidInput)]
)
async def test_a_failing_judge_raises_and_hands_its_request_back(client, judge, error):
    study = await started(client, ["a"])
    with pytest.raises(error):
        await study.label(judge)
    assert [request.request for request in await study.claim()] == ["r0.1"]


async def test_an_expired_request_is_not_handed_out(client):
    study = await started(client, ["a"], request_timeout=0.05, max_skips=2)
    await status_when(study, lambda s: s.state == "done")
    assert await study.claim(count=9) == []


async def test_a_vote_that_will_be_refused_frees_its_request(client):
    study = await started(client, ["a"])
    await study.vote((await study.claim(wait=30))[0], True, voter="ann")
    [second] = await study.claim(wait=30)
    await study.vote(second, True, voter="ann")
    assert await study.claim(voter="ann") == []
    assert await study.claim(voter="bob") == [second]


async def test_mistakes_raise_clear_errors(client):
    with pytest.raises(UnknownStudy):
        await client.study("nope")
    study = await client.create("s", budget=100)
    for items, cause in (
        ("abc", "pass a list"),
        (["a", 7.5], "row 2: .*give it as text"),
        ([True], "give it as text"),
        (pandas.DataFrame({"text": ["a"], "views": [3]}), "item"),
        (pandas.DataFrame({"item": ["a", None]}).assign(payload="x"), "row 2"),
        (["x" * 300], "longer than 256"),
        ([""], "empty"),
    ):
        with pytest.raises(InvalidInput, match=cause):
            await study.enroll(items)
    with pytest.raises(InvalidInput, match="has no items"):
        await study.start()
    assert await client.studies() == ["s"]


@pytest.mark.parametrize(
    ("items", "columns"),
    [
        ([Item(7, "a"), Item(np.int64(8), "b")], {}),
        (pandas.DataFrame({"item": [7.0, 8.0], "payload": ["a", "b"]}), {}),
        (polars.DataFrame({"key": [7, 8], "text": ["a", "b"]}), {"item_column": "key", "payload_column": "text"}),
    ],
)
async def test_frames_and_whole_numbers_are_enrolled(client, items, columns):
    study = await client.create("s", budget=9, panel=1)
    assert await study.enroll(items, **columns) == 2
    await study.start()
    assert {(asked.item, asked.payload) for asked in await study.claim(count=9, wait=30)} == {("7", "a"), ("8", "b")}


async def test_label_takes_the_options_that_make_it_patient(client):
    study, calls = await started(client, range(10), overlap=1), []

    async def judge(request):
        calls.append(request)
        await anyio.sleep(60 if len(calls) == 1 else 0)
        return 1 / (len(calls) - 3) > 0

    status = await study.label(judge, timeout=0.2, retries=3, skip_flood=5)
    assert (len(calls), status.votes, status.requests) == (12, 10, 10)


async def test_a_call_that_waits_for_a_missing_worker_says_so_once(redis, capsys):
    async with connect(redis.url) as client:
        study = await started(client, ["a", "c"])
        async with background(lambda: study.label(bool)):
            assert await study.claim(wait=4) == []
    assert capsys.readouterr().err.count("streamest: No worker is running this study") == 2
