"""Studies that read a pipeline's own stream."""

import json
import time

import anyio
import httpx
import pytest

from streamest import Item, connect
from streamest.store.sources import SourceStream
from streamest.store.verify import verify
from tests.support.live import add, background, create, entries, eventually, status_when, working
from tests.support.memory import codes, queue
from tests.support.processes import WorkerProcess
from tests.support.sources import HOUR, OBSERVER, SOURCE, busy_hours, declare, hours_ago, vote, write

pytestmark = pytest.mark.anyio


def caught_up(status):
    return status.sources and all(source.caught_up for source in status.sources)


def finished(windows):
    return lambda status: len(status.recent_windows) == windows


def said(status, code):
    return " ".join(notice.message for notice in status.warnings if notice.code == code)


async def test_the_past_is_read_window_by_window_and_the_stream_is_left_alone(server, redis):
    first = hours_ago(12)
    odd = [(first + 4.5 * HOUR + n, text) for n, text in enumerate(["{", json.dumps(vote("odd", "?")), "{}"])]
    write(redis.client, [*busy_hours(first, 8, 100), *odd])
    before = redis.client.dump("events")
    since = f"{round(time.time() - first - 4.5 * HOUR)}s"
    stored = await declare(server, sources=[SOURCE | {"since": since, "segment": "task.lang"}], **OBSERVER)
    async with working(server):
        status = await status_when(stored, lambda status: finished(4)(status) and caught_up(status))
    windows = await stored.windows()
    # Votes on the items of earlier windows would show as more items.
    assert [(w.start, w.items_counted) for w in windows] == [(first + HOUR * n, 100 + (n == 4)) for n in range(4, 8)]
    assert [w.items_unresolved for w in windows] == [1, 0, 0, 0]
    assert all(w.low < 0.1 < w.high and len(w.segments) >= 2 for w in windows)
    [source] = status.sources
    assert (source.entries, source.ignored, source.unreadable) == (redis.client.xlen("events"), 1, 2)
    assert source.lag_seconds == 0
    unread = [each for each in await entries(stored, "rejected") if each["reason"] == "malformed"]
    assert [(each["source"], each["data"][:1]) for each in unread] == [("events", "{")] * 2
    assert redis.client.dump("events") == before
    assert (await verify(stored)).differences == []
    assert redis.client.keys("streamest:{s}:pool:*") == []


async def test_an_observers_own_streams_do_the_same(server, redis, processes):
    stored = await create(server, observe=True, window="1s", settle="2m", panel=1, weighted=True)
    url = WorkerProcess(processes, redis.url).url
    await anyio.sleep(1 - time.time() % 1)
    async with connect(redis.url) as client, httpx.AsyncClient(base_url=url, trust_env=False) as http:
        await (await client.study("s")).vote(Item("a", segment="de", weight=3.0), True)
        sent = await http.post("/v1/studies/s/votes", json={"item": "b", "vote": "no", "segment": "fr", "weight": 1})
        assert sent.is_success
        refused = await http.put("/v1/studies/t", json=OBSERVER | {"sources": [SOURCE]})
        assert "only in a studies file" in refused.json()["error"]
    await add(stored, "items", "item", "c", "weight", 4, "segment", "fr")
    await add(stored, "votes", "item", "c", "vote", "no")
    await status_when(stored, lambda status: status.total_votes == 3)
    windows = await stored.windows()
    assert sum(window.weight for window in windows) == 8
    assert (await stored.trend()).estimate == pytest.approx(3 / 8)
    assert {part.segment for window in windows for part in window.segments} == {"de", "fr"}


async def test_two_sources_are_merged_by_time_and_an_unread_one_closes_no_window(server, redis):
    first = hours_ago(5)
    write(redis.client, [(first + HOUR + n, vote(n, "spam")) for n in range(1500)])
    items = {"stream": "posts", "since": "all", "body": "data", "item": "id", "segment": "lang"}
    stored = await declare(server, sources=[SOURCE, items], **OBSERVER | {"panel": 1})
    other = await declare(server, "other", **OBSERVER | {"panel": 1})
    async with working(server):
        await status_when(other, finished(1))
        status = await status_when(stored, lambda status: said(status, "source"))
        assert "'posts' cannot be read" in said(status, "source")
        assert (status.recent_windows, status.sources[1].lag_seconds > HOUR) == ([], True)
        write(redis.client, [(first + n, {"id": n, "lang": "de"}) for n in range(1500)], "posts")
        status = await status_when(stored, finished(1))
    assert "cannot be read" not in said(status, "source")
    assert "'posts' has had no entry for" in said(status, "source")
    window = status.last_window
    assert (window.start, window.votes, [part.segment for part in window.segments]) == (first, 1500, ["de"])


async def test_a_server_that_hangs_holds_up_neither_commands_nor_other_studies(server, redis, monkeypatch):
    write(redis.client, busy_hours(hours_ago(3), 1, 10))

    async def say_nothing(client):
        async with client:
            await anyio.sleep_forever()

    async with await anyio.create_tcp_listener(local_host="127.0.0.1") as listener:
        monkeypatch.setenv("MUTE", f"redis://127.0.0.1:{listener.extra(anyio.abc.SocketAttribute.local_port)}")
        stuck = await declare(server, "stuck", [SOURCE | {"redis_env": "MUTE"}], **OBSERVER)
        unset = await declare(server, "unset", [SOURCE | {"redis_env": "NOT_SET"}], **OBSERVER)
        sound = await declare(server, **OBSERVER)
        async with background(lambda: listener.serve(say_nothing)), working(server):
            await status_when(sound, finished(1))
            await stuck.set_threshold(0.5)
            status = await status_when(stuck, lambda status: status.threshold)
            # The first fetch has yet to time out.
            assert (status.sources[0].problem, status.recent_windows) == ("", [])
            await status_when(unset, lambda status: "NOT_SET is not set" in said(status, "source"))


async def test_a_window_says_so_if_the_pipeline_trimmed_entries_before_they_were_read(server, redis):
    first, events = hours_ago(12), [*busy_hours(hours_ago(12), 9, 20)]
    write(redis.client, [each for each in events if each[0] < first + 3 * HOUR])
    stored = await declare(server, **OBSERVER | {"settle": "0s", "panel": 1, "trend_windows": 9})
    async with working(server):
        await status_when(stored, lambda status: finished(3)(status) and caught_up(status))
    write(redis.client, [each for each in events if each[0] >= first + 3 * HOUR])
    redis.client.xtrim("events", minid=round(1000 * (first + 5.5 * HOUR)), approximate=False)
    async with working(server):
        status = await status_when(stored, lambda status: status.last_window.start >= first + 8 * HOUR)
    assert [(w.start - first) // HOUR for w in await stored.windows() if w.gap] == [5]
    assert (status.trend.windows_with_gaps, "had lost entries" in said(status, "gap")) == (1, True)


async def test_the_first_stretch_of_a_trimmed_stream_only_tells_which_items_are_older(server, redis):
    first = hours_ago(9)
    write(redis.client, busy_hours(first, 6, 100))
    redis.client.xtrim("events", minid=round(1000 * (first + 2.1 * HOUR)), approximate=False)
    stored = await declare(server, **OBSERVER)
    async with working(server):
        status = await status_when(stored, finished(2))
    assert [(w.start, w.items_counted, w.gap) for w in await stored.windows()] == [
        (first + n * HOUR, 100, False) for n in (4, 5)
    ]
    assert "had been trimmed before it was first read" in said(status, "gap")


async def test_entries_before_a_later_start_make_no_gap(server):
    stream = SourceStream(server, "e", "3-0")
    for number in range(1, 6):
        await server.call("XADD", "e", f"{number}-0", "a", 1)
        found = await stream.fetch(time.time)
        assert (len(found.entries), found.gaps) == (number > 3, [])


def _trim_to(entry_id):
    return "XTRIM", "e", "MINID", entry_id


@pytest.mark.parametrize(
    ("commands", "gaps"),
    [
        ([], []),
        ([_trim_to("4-0")], []),
        ([("XDEL", "e", "2-0")], []),
        ([_trim_to("5-0")], [(3, 5)]),
        ([_trim_to("9-0")], [(3, 6)]),
        ([("XDEL", "e", "5-0")], [(3, 5)]),
        ([("DEL", "e"), ("XADD", "e", "8-0", "a", 1)], [(3, 8)]),
    ],
    ids=str,
)
async def test_only_entries_that_were_never_read_make_a_gap(server, commands, gaps):
    stream = SourceStream(server, "e")
    for number in range(1, 7):
        await server.call("XADD", "e", f"{number}-0", "a", 1)
        if number == 3:
            assert len((await stream.fetch(time.time)).entries) == 3
    for command in commands:
        await server.call(*command)
    assert (await stream.fetch(time.time)).gaps == gaps
    await server.call("XADD", "e", "10-0", "a", 1)
    assert (await stream.fetch(time.time))[::2] == ([[b"10-0", [b"a", b"1"]]], [], stream.added)


async def test_a_steered_study_takes_its_items_votes_and_verdicts_from_sources(server, redis):
    common = {"body": "data", "item": "id"}
    sources = [
        common | {"stream": "posts", "payload": "text"},
        common | {"stream": "answers", "where": "!expert", "vote": "spam", "request": "to"},
        common | {"stream": "answers", "where": "expert", "verdict": "spam"},
    ]
    write(redis.client, [(1, {"id": item, "text": item.upper()}) for item in queue(400, 0.25) * 2], "posts")
    stored = await declare(server, sources=sources, budget=200, checks=40, panel=1)

    async def answer(stream):
        after = "0"
        while True:
            for _, found in await server.call("XREAD", "BLOCK", 1000, "STREAMS", stored.keys(stream), after) or ():
                for after, (_, request, _, item, *_, payload) in found:  # noqa: B007
                    assert payload == item.upper()
                    for name in (item.decode(), "never asked"):
                        event = {"id": name, "spam": name[0] == "y", "expert": stream == "checks"}
                        event["to"] = None if name == "never asked" else request.decode()
                        await server.call("XADD", "answers", "*", "data", json.dumps(event))

    async with working(server), background(lambda: answer("requests"), lambda: answer("checks")):
        assert (await status_when(stored, lambda status: status.items_enrolled == 400)).state == "enrolling"
        await stored.start()
        status = await status_when(stored, lambda status: status.state == "done")
    assert (status.votes, status.verdicts, status.rejected) == (status.requests, status.checks, 0)
    assert status.low < 0.25 < status.high < status.low + 0.35
    assert (await verify(stored)).differences == []


async def test_an_observer_without_windows_reads_all_of_a_source(server, redis):
    write(redis.client, busy_hours(hours_ago(4), 2, 150))
    stored = await declare(server, sources=[SOURCE | {"since": None, "segment": "task.lang"}], observe=True, panel=3)
    async with working(server):
        status = await status_when(stored, lambda status: status.items_counted == 300)
    assert (status.estimate, len(status.segments)) == (pytest.approx(0.1, abs=0.02), 2)


@pytest.mark.parametrize("ask_past", [None, True])
async def test_the_past_asks_nobody_unless_it_may_and_then_skips_no_window(server, redis, ask_past):
    write(redis.client, [(hours_ago(n), {"id": n}) for n in range(1, 40)])
    source = {"stream": "events", "body": "data", "item": "id", "since": "2d", "ask_past": ask_past}
    stored = await declare(server, sources=[source], window="1h", checks=5)
    async with working(server):
        status = await status_when(stored, lambda status: caught_up(status) and (status.checks or not ask_past))
    assert (status.checks, status.windows_skipped, "behind" in codes(status)) == (1 if ask_past else 0, 0, False)
    assert len((await stored.ledger()).pools) == (38 if ask_past else 0)


async def test_a_paused_observer_reads_nothing_and_loses_nothing(server, redis):
    stored = await declare(server, **OBSERVER)
    await stored.pause()
    write(redis.client, busy_hours(hours_ago(4), 2, 30))
    async with working(server):
        await status_when(stored, lambda status: status.state == "paused" and status.sources)
        calls = redis.client.info()["total_commands_processed"]
        await anyio.sleep(1)
        assert redis.client.info()["total_commands_processed"] - calls < 300
        assert (await stored.status()).sources[0].entries == 0
        await stored.resume()
        await status_when(stored, finished(2))
    assert [window.items_counted for window in await stored.windows()] == [30, 30]


async def test_a_source_that_mostly_cannot_be_read_says_so_without_its_values(server, redis):
    write(redis.client, [(hours_ago(2) + n, vote(n, "private")) for n in range(50)])
    stored = await declare(server, **OBSERVER)

    async def ended():
        return (status := await stored.status()).last_window and status

    async with working(server):
        status = await eventually(ended)
    assert "100% cannot be read" in said(status, "source")
    assert "100% cannot be read" in said(await stored.trend(), "source")
    assert (status.last_window.low, status.last_window.high, "private" in repr(status.warnings)) == (0, 1, False)
