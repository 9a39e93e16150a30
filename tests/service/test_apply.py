"""A study follows its file."""

import json
import os
import time

import anyio
import pytest

from streamest.service.owner import catch_up
from streamest.service.watching import FileWatch
from streamest.store.studies import StoredStudy
from tests.support.live import add, create, status_when, working
from tests.support.memory import codes, queue
from tests.support.processes import run, run_json
from tests.support.sources import HOUR, OBSERVER, SOURCE, busy_hours, declare, hours_ago, toml, vote, write

pytestmark = pytest.mark.anyio
DAILY = {"sources": (), "window": "1d", "budget": 500}


@pytest.fixture
def apply(redis, tmp_path):
    def applied(text, *flags):
        (path := tmp_path / "studies.toml").write_text(text)
        return run("apply", path, "--redis", redis.url, *flags)

    return applied


def status_of(redis, name="s"):
    return run_json("status", name, "--redis", redis.url)


def test_only_what_has_changed_in_the_file_is_applied(apply, redis):
    assert apply(toml(**DAILY, checks=50)).stdout.startswith("s: created")
    run_json("budget", "s", 900, "--redis", redis.url)
    assert apply(toml(**DAILY, checks=50)).stdout == "s: unchanged\n"
    changed = toml(**DAILY, checks=80, threshold="2%", question="Spam?")
    assert "checks: 50 to 80" in apply(changed, "--dry-run").stdout
    assert status_of(redis)["check_budget"] == 50
    assert "threshold: none to 2%" in apply(changed).stdout
    status = status_of(redis)
    assert [status[name] for name in ("budget", "check_budget", "threshold", "question")] == [900, 80, 0.02, "Spam?"]
    assert "budget: 900 to 600" in apply(toml(**DAILY | {"budget": 600}, checks=80)).stdout
    assert [status_of(redis)[name] for name in ("budget", "threshold", "question")] == [600, None, ""]


def test_a_change_that_cannot_be_followed_is_refused_by_name_and_shows_until_it_is_taken_back(apply, redis):
    apply(toml(**DAILY))
    refused = apply(toml(**DAILY | {"budget": 700}, panel=3) + toml("t", **DAILY))
    assert (refused.returncode, "study s: a study cannot change its panel from none to 3" in refused.stderr) == (
        2,
        True,
    )
    status = status_of(redis)
    assert (status["budget"], [each["code"] for each in status["warnings"]]) == (500, ["declared"])
    assert status_of(redis, "t")["budget"] == 500
    assert apply(toml(**DAILY)).returncode == 0
    assert status_of(redis)["warnings"] == []


def test_the_first_settings_stand_for_the_last_file_of_a_study_that_none_declared(apply, redis):
    run_json("create", "s", "--budget", 500, "--window", "1d", "--redis", redis.url)
    run_json("budget", "s", 900, "--redis", redis.url)
    apply(toml(**DAILY, threshold=0.1))
    assert [status_of(redis)[name] for name in ("budget", "threshold")] == [900, 0.1]


def test_prune_pauses_the_declared_studies_that_have_left_and_they_go_on_when_they_are_back(apply, redis):
    run_json("create", "own", "--budget", 500, "--redis", redis.url)
    apply(toml(**DAILY) + toml("t", **DAILY))

    def paused():
        return [s["study"] for s in run_json("list", "--redis", redis.url)["studies"] if s["state"] == "paused"]

    assert "t: would be paused" in apply(toml(**DAILY), "--prune", "--dry-run").stdout
    assert (apply(toml(**DAILY)).returncode, paused()) == (0, [])
    assert (apply(toml(**DAILY), "--prune").returncode, paused()) == (0, ["t"])
    assert ("is resumed" in apply(toml("t", **DAILY)).stdout, paused()) == (True, [])


def test_a_dry_run_shows_how_the_entries_read_and_changes_nothing(apply, redis):
    write(redis.client, [(hours_ago(1) + n, vote(n, label)) for n, label in enumerate(["ham", "spam", "\x1b[2J"])])
    text = toml(**OBSERVER) + toml("t", [SOURCE | {"stream": "typo"}], **OBSERVER)
    printed = " ".join(apply(text, "--dry-run").stdout.split())
    for words in ("s: would be created", "2 read, on 2 items", "1 a yes", '"spam" 1 yes', "in neither", "no such key"):
        assert words in printed
    assert "\x1b" not in printed
    [source] = json.loads(apply(text, "--dry-run", "--json").stdout)["studies"][0]["sources"]
    assert (source["entries"], source["unreadable"]) == (3, 1)
    assert redis.client.keys("streamest:{[st]}*") == []


async def test_a_budget_below_what_a_window_has_spent_begins_with_the_next(server):
    options = {"sources": (), "window": "1d", "panel": 1, "max_in_flight": 50}
    stored = await declare(server, **options, budget=50)
    for day in (1, 2):
        for place, item in enumerate(queue(60, 0.5)):
            await add(stored, "items", "item", item, id=f"{day * 86_400_000}-{place}")
    async with working(server):
        await status_when(stored, lambda status: status.requests == 50)
        await declare(server, **options, budget=30)
        await catch_up(stored)
        assert (await stored.status()).budget == 50
        await stored.append("votes", [("item", item, "vote", "no", "voter", "a") for item in queue(60, 0.5)])
        status = await status_when(stored, lambda status: status.window_start == 2 * 86_400 and status.requests)
    assert (status.budget, status.requests) == (30, 30)


async def test_a_changed_mapping_reads_from_the_next_window_on_and_the_trend_begins_anew(server, redis):
    now, flipped = hours_ago(0), SOURCE | {"yes": ["ham"], "no": ["spam"]}
    options = OBSERVER | {"panel": 1, "settle": "0s"}
    write(redis.client, [(now - HOUR * hour + 1, vote(f"{hour}-{n}", "ham")) for hour in (2, 1) for n in range(40)])
    stored = await declare(server, **options)
    async with working(server):
        await status_when(stored, lambda status: status.trend and status.trend.windows == 2)
        await declare(server, sources=[flipped], **options)
        await status_when(stored, lambda status: len(status.sources) == 2)
        # The change may have come in a later hour than `now`, so nothing is written to the hour after that.
        later = [(now + HOUR * hour + HOUR - 1, vote(f"+{hour}-{n}", "ham")) for hour in (0, 2, 3) for n in range(40)]
        write(redis.client, [each for each in later if each[0] > time.time()])
        status = await status_when(stored, lambda status: status.last_window.start == now + 2 * HOUR)
    assert [window.estimate for window in await stored.windows()] in ([0, 0, 0, 1], [0, 0, 1])
    assert (status.trend.windows, status.trend.alarm, len(status.sources)) == (1, None, 1)


async def test_a_mended_mapping_can_read_the_past_again(server, redis):
    write(redis.client, busy_hours(hours_ago(6), 3, 40))
    stored = await declare(server, sources=[SOURCE | {"where": "type == 'typo'"}], **OBSERVER)
    async with working(server):
        await status_when(stored, lambda status: "turned down all" in repr(status.warnings))
        # A study that has counted nothing simply begins anew.
        await declare(server, sources=[SOURCE | {"vote": "typo"}], **OBSERVER)
        await status_when(stored, lambda status: len(status.recent_windows) == 3)
        assert [window.items_unresolved for window in await stored.windows()] == [40] * 3
        await declare(server, reread=True, **OBSERVER)
        status = await status_when(stored, lambda status: status.trend.windows == 3 and status.trend.high < 0.5)
    assert [(w.items_counted, w.items_unresolved) for w in await stored.windows()] == [(40, 0)] * 3
    assert (len(status.recent_windows), status.sources[0].unreadable) == (3, 0)


async def test_a_worker_follows_its_file_as_a_config_map_changes_and_keeps_the_last_good_one(server, tmp_path):
    def mount(version, text):
        """The kubelet writes a new folder, and swaps one link."""
        (tmp_path / version).mkdir()
        (tmp_path / version / "studies.toml").write_text(text)
        (tmp_path / "..data_tmp").symlink_to(version)
        os.replace(tmp_path / "..data_tmp", tmp_path / "..data")

    mount("1", toml(**DAILY))
    (path := tmp_path / "studies.toml").symlink_to("..data/studies.toml")
    stored = await create(server, budget=500, window="1d")
    async with working(server, file=FileWatch(path), lease_seconds=4):
        mount("2", toml(**DAILY | {"budget": 700}))
        await status_when(stored, lambda status: status.budget == 700)
        mount("3", toml(**DAILY | {"budget": 800}) + "budget 900")
        status = await status_when(stored, lambda status: "declared" in codes(status))
        assert (status.budget, "line 4, column 8" in status.warnings[0].message) == (700, True)
        mount("4", toml(**DAILY))
        await status_when(stored, lambda status: status.budget == 500 and not status.warnings)


async def test_a_rolling_update_ends_at_the_newer_file_and_a_rollback_at_the_older(server, tmp_path, apply):
    stored, lease = StoredStudy(server, "s"), 600

    async def pod(name, budget):
        """Starts one, and gives the budget once it has had its turn."""
        (path := tmp_path / f"{name}.toml").write_text(toml(**DAILY | {"budget": budget}))
        pods[name] = FileWatch(path)
        return await turn(name)

    async def turn(name):
        pods[name]._next_round = 0
        await pods[name].keep_up(server, name, lease)
        await catch_up(stored)
        return (await stored.status()).budget

    pods = {}
    assert [await pod("old", 500), await pod("new", 700), await turn("old")] == [500, 700, 700]
    assert await pod("old-restarted", 500) == 700
    # The new pod crashes, and comes back.
    await pods["new"].leave(server, "new")
    assert [await turn("old"), await pod("new", 700), await turn("old")] == [500, 700, 700]
    # A rollback takes effect once the last new pod has gone.
    assert await pod("back", 500) == 700
    await pods["new"].leave(server, "new")
    assert await turn("back") == 500
    await anyio.sleep(0.05)
    apply(toml(**DAILY | {"budget": 900}))
    assert [await turn("back"), await turn("old")] == [900, 900]
