import csv
import io
import json
from dataclasses import replace

import pytest

from streamest.files.writing import write
from streamest.lab.live import answer_until_done
from streamest.store import codec
from streamest.store.outcomes import Outcome, outcomes
from streamest.store.verify import verify
from streamest.study.targets.census import WHOLE
from tests.support.live import FixedCrowd, create, working
from tests.support.memory import queue

pytestmark = pytest.mark.anyio


async def finished(server, items):
    stored = await create(server, items=items, budget=400, method="filter-refine")
    async with working(server):
        return stored, await answer_until_done(stored, FixedCrowd(), lambda status: None)


def change(client, key, field, edit):
    stored = json.loads(client.hget(key, field))
    edit(stored)
    client.hset(key, field, json.dumps(stored))


def flip_a_vote(client, keys):
    chunk = json.loads(client.lindex(keys("outcomes"), 0))
    chunk[0][2] = chunk[0][2].translate(str.maketrans("yn", "ny"))
    client.lset(keys("outcomes"), 0, json.dumps(chunk))


def enrich_the_gamblers(client, keys):
    placed = codec.decode_game(client.hget(keys("games"), WHOLE))
    game = replace(placed.bets.game, wealth=placed.bets.game.wealth + 0.01)
    client.hset(keys("games"), WHOLE, codec.encode_game(placed._replace(bets=placed.bets._replace(game=game))))


@pytest.mark.parametrize(
    ("tamper", "difference"),
    [
        (lambda client, keys: client.hincrby(keys("tally"), "0,0,0,1,0,0,1", 1), "the tally differs"),
        (lambda client, keys: client.rpop(keys("outcomes")), "items counted"),
        (lambda client, keys: client.xadd(keys("requests"), {"item": "extra"}), "entries ever written"),
        (
            lambda client, keys: change(client, keys("state"), "ledger", lambda s: s["sample"].update(spent=1)),
            "requests",
        ),
        (
            lambda client, keys: change(client, keys("state"), "ledger", lambda s: s.update(budget=9)),
            "exceed the budget",
        ),
        (
            lambda client, keys: change(client, keys("state"), "status", lambda s: s.update(high=0.99)),
            "high: published",
        ),
        (flip_a_vote, "break their rule"),
        (enrich_the_gamblers, "game of the whole differs"),
    ],
)
async def test_verify_reports_any_difference(server, redis, tamper, difference):
    stored, _ = await finished(server, queue(400, 0.2))
    assert (await verify(stored)).ok
    tamper(redis.client, stored.keys)
    verdict = await verify(stored)
    assert not verdict.ok
    assert difference in " ".join(verdict.differences)


async def test_the_exported_values_average_to_the_estimate(server, capsys):
    stored, status = await finished(server, queue(400, 0.2))
    await write(Outcome, await outcomes(stored), None, "jsonl")
    rows = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
    assert sum(row["value"] for row in rows) / len(rows) == pytest.approx(status.raw_estimate)
    assert sum(len(row["answers"]) for row in rows) == status.requests


async def test_no_exported_cell_is_a_formula_and_the_ids_can_be_recovered(server, capsys):
    items = ["=1+1", "+1", "-1", "@SUM(A1)", "\t=1", " =1", "'quoted", "a;=1", 'a"\nb', "007"]
    stored, _ = await finished(server, items)
    await write(Outcome, await outcomes(stored), None, "csv")
    output = io.StringIO(capsys.readouterr().out, newline="")
    cells = [row["item"] for row in csv.DictReader(output)]
    assert not any(cell.lstrip().startswith(tuple("=+-@")) for cell in cells)
    assert sorted(cell.removeprefix("'") for cell in cells) == sorted(items)
