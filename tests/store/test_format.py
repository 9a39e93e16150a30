"""Studies as each format stored them. Every later release must pass this with the files unchanged."""

import gzip
import json
from pathlib import Path

import msgspec
import numpy as np
import pytest

from streamest.errors import StoredDataError
from streamest.inference import fixed
from streamest.inference.tally import split
from streamest.inference.values import valued
from streamest.lab.live import answer_until_done
from streamest.store import codec
from streamest.store.outcomes import outcomes
from streamest.store.studies import StoredStudy
from streamest.store.verify import verify
from tests.support.live import FixedCrowd, background, status_when, working
from tests.support.memory import queue

pytestmark = pytest.mark.anyio


def rebuilt(version, server, redis):
    """Studies in mid-run, from the Redis commands that rebuild them, and the status that each had."""
    stored = json.loads(gzip.decompress(Path(__file__).with_name(f"format-{version}.json.gz").read_bytes()))
    for command in stored["commands"]:
        redis.client.execute_command(*command)
    return {name: StoredStudy(server, name) for name in stored["statuses"]}, stored["statuses"]


@pytest.fixture
def studies(server, redis):
    return rebuilt(1, server, redis)[0]


def kept(now, before):
    """What is left of `now` without the fields that were added since."""
    return {name: kept(now[name], part) for name, part in before.items()} if isinstance(before, dict) else now


@pytest.mark.parametrize("version", range(1, codec.FORMAT + 1))
async def test_each_study_opens_with_its_figures(version, server, redis):
    studies, statuses = rebuilt(version, server, redis)
    for name, stored in studies.items():
        status, before = msgspec.to_builtins(await stored.status()), statuses[name]
        assert kept(status, before) == before
        assert (await verify(stored)).differences == []
        assert len([row async for row in await outcomes(stored)]) == before["items_admitted"]


async def test_earlier_windows_open_too(studies):
    assert len(await studies["windows"].windows()) == 2
    assert [row async for row in await outcomes(studies["windows"], previous=True)]


async def test_each_target_of_format_2_runs_on_to_its_end(server, redis):
    studies, statuses = rebuilt(2, server, redis)
    async with working(server):
        for name, stored in studies.items():
            status = await answer_until_done(stored, FixedCrowd(), lambda status: None)
            assert status.target == name.removesuffix("-scored")
            assert status.requests > 880 or not status.items_waiting
            assert status.high - status.low < statuses[name]["high"] - statuses[name]["low"]
            assert (await verify(stored)).differences == []


async def test_each_study_runs_on_to_its_end(studies, server):
    def answering(name):
        return lambda: answer_until_done(studies[name], FixedCrowd(), lambda status: None)

    await studies["observing"].append("votes", [("item", item, "vote", "no") for item in queue(40, 0.3)[-5:]])
    # An item that was enrolled before must hash to the place that it has.
    await studies["enrolling"].append("items", [("item", item) for item in queue(90, 0.2)])
    await studies["enrolling"].start()
    async with working(server), background(*map(answering, ("running", "windows", "enrolling"))):
        running = await status_when(studies["running"], lambda status: status.state == "done")
        await status_when(studies["windows"], lambda status: status.last_window.start == 4 * 86_400)
        await status_when(studies["observing"], lambda status: status.items_counted == 40)
        enrolled = await status_when(studies["enrolling"], lambda status: status.state == "done")
    assert 880 < running.requests <= 900
    assert running.low < 0.2 < running.high
    assert enrolled.rejected_by_reason == {"duplicate": 50}
    for stored in studies.values():
        assert (await verify(stored)).differences == []


async def test_a_study_of_format_1_keeps_its_format_and_its_bets(studies, server, redis):
    stored = studies["running"]
    assert not await stored.create(msgspec.structs.replace(await stored.settings(), bets="aimed"))
    async with working(server):
        status = await answer_until_done(stored, FixedCrowd(), lambda status: None)
    sample = (await stored.load()).study.sample
    evidence = []
    for index, cells in split(sample.count.tally, "phase").items():
        phase, states = sample.phases[index], [(cell.votes, cell.yes, cell.unresolved) for cell in cells]
        payoffs = valued(phase.rule, sample.settings.noise, phase.expected, states)
        evidence.append(fixed.Evidence(payoffs, np.array([*cells.values()], float), phase.bet))
    assert (status.low, status.high) == pytest.approx(fixed.interval(evidence, 0.95, fixed.FOCUSED)[:2])
    assert redis.client.hget(stored.keys("state"), "format") in ("1", b"1")
    assert {len(cell.split(b",")) for cell in await server.call("HKEYS", stored.keys("tally"))} == {6}


async def test_a_newer_format_is_refused_by_name(studies, redis):
    redis.client.hset(studies["running"].keys("state"), "format", codec.FORMAT + 1)
    for call in (StoredStudy.status, StoredStudy.load, StoredStudy.start):
        with pytest.raises(StoredDataError, match=f"format {codec.FORMAT + 1}.*upgrade streamest"):
            await call(studies["running"])
