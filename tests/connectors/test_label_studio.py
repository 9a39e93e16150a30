"""The bridge against a real Label Studio. `make label-studio` installs one and names it in LABEL_STUDIO."""

import json
import os
import random
import time
from collections import Counter

import anyio
import httpx
import pytest

from streamest.connectors.label_studio import MARK
from streamest.connectors.label_studio_api import LabelStudio, Unavailable
from tests.support.processes import STREAMEST, WorkerProcess, free_port, run, run_json, wait_for

pytestmark = pytest.mark.skipif("LABEL_STUDIO" not in os.environ, reason="run with: make label-studio")
SETUP = """<View><Text name="text" value="$text"/>
<Choices name="verdict" toName="text"><Choice value="Spam"/><Choice value="Fine"/></Choices></View>"""
QUIET = {
    "COLLECT_ANALYTICS": "false",
    "LATEST_VERSION_CHECK": "false",
    "SENTRY_DSN": "",
    "FRONTEND_SENTRY_DSN": "",
    "FEATURE_FLAGS_OFFLINE": "true",
    "LABEL_STUDIO_ENABLE_LEGACY_API_TOKEN": "true",
}


def sign_up(url, number):
    """A scripted annotator's session."""
    http = httpx.Client(base_url=url, trust_env=False, timeout=60)
    http.get("/user/signup/")
    account = {"email": f"script-{number}@example.com", "password": "only-for-this-test", "allow_newsletters": "false"}
    reply = http.post("/user/signup/", data=account | {"csrfmiddlewaretoken": http.cookies["csrftoken"]})
    assert reply.status_code == 302, reply.text[-2000:]
    return http


def annotate(http, task, choice):
    kind, value = ("rating", choice) if isinstance(choice, int) else ("choices", [choice])
    result = [{"from_name": "verdict", "to_name": "text", "type": kind, "value": {kind: value}}]
    body = {"result": result} if choice else {"result": [], "was_cancelled": True}
    return http.post(f"/api/tasks/{task}/annotations/", json=body).raise_for_status().json()["id"]


class Studio:
    def __init__(self, processes, redis):
        self._processes, self.redis, port = processes, redis, free_port()
        self.url = f"http://127.0.0.1:{port}"
        options = [
            "--no-browser",
            "--internal-host",
            "127.0.0.1",
            "--port",
            port,
            "--data-dir",
            processes.folder / "studio",
        ]
        home = {
            "HOME": str(processes.folder),
            "XDG_DATA_HOME": str(processes.folder),
            "XDG_CONFIG_HOME": str(processes.folder),
        }
        processes.start(os.environ["LABEL_STUDIO"], "start", *options, env=os.environ | QUIET | home)
        wait_for(self._answers, 300)
        self.annotators = [sign_up(self.url, number) for number in range(7)]
        self.admin = self.annotators[0]
        self.legacy = self.admin.get("/api/current-user/token").json()["token"]
        self.personal = self.admin.post("/api/token/").json()["token"]
        WorkerProcess(processes, redis.url)

    def _answers(self):
        try:
            return httpx.get(f"{self.url}/health", trust_env=False).is_success
        except httpx.TransportError:
            return False

    def study(self, name, items, *options, **project):
        self.name, project = name, {"title": f"study {name}", "label_config": SETUP} | project
        self.project = self.admin.post("/api/projects/", json=project).json()["id"]
        payloads = items if isinstance(items, dict) else {item: f"{item} text" for item in items}
        rows = "".join(json.dumps({"item": item, "payload": text}) + "\n" for item, text in payloads.items())
        run_json("create", name, *options, "--redis", self.redis.url)
        run_json("enroll", name, "-", "--redis", self.redis.url, input=rows)
        run_json("start", name, "--redis", self.redis.url)

    def command(self, *more):
        return [
            "label-studio",
            self.name,
            "--url",
            self.url,
            "--project",
            self.project,
            "--redis",
            self.redis.url,
            *more,
        ]

    def bridge(self, key, *more, positive=("--positive", "spam")):
        command = self.command(*positive, "--poll", 0.1, *more)
        return self._processes.start(*STREAMEST, *command, env=os.environ | {"STREAMEST_API_KEY": key})

    def tasks(self):
        params = {"project": self.project, "fields": "all", "page_size": 1000}
        return self.admin.get("/api/tasks/", params=params).json()["tasks"]

    def answers(self):
        return [item["answers"] for item in run_json("export", self.name, "--redis", self.redis.url)["items"]]


def a_study_finishes_through_crashes(studio):
    chance = random.Random(0)
    studio.study(
        "crashes", [f"{'spam' if n % 4 == 0 else 'fine'}-{n}" for n in range(200)], "--budget", 250, "--max-votes", 5
    )
    bridge, kills, skipped, next_kill = studio.bridge(studio.personal), 0, set(), time.monotonic() + 2
    while bridge.poll() is None:
        for http in studio.annotators:
            if (offered := http.get(f"/api/projects/{studio.project}/next/")).is_success:
                task = offered.json()
                spam = task["data"]["text"].startswith("spam") != (chance.random() < 0.1)
                if task["id"] not in skipped and chance.random() < 0.05:
                    skipped.add(task["id"])
                    annotate(http, task["id"], None)
                else:
                    annotate(http, task["id"], "Spam" if spam else "Fine")
            if kills < 6 and time.monotonic() > next_kill:
                bridge.kill()
                bridge, kills = studio.bridge([studio.legacy, studio.personal][kills % 2]), kills + 1
                next_kill = time.monotonic() + chance.uniform(11, 14)
    assert bridge.returncode == 0, bridge.log.read_text()

    status, tasks = run_json("status", "crashes", "--redis", studio.redis.url), studio.tasks()
    annotations = Counter(a["was_cancelled"] for task in tasks for a in task["annotations"])
    print(f"{kills} kills; {len(tasks)} tasks, {annotations[False]} annotations, {annotations[True]} skips")
    assert kills >= 2
    assert (status["state"], status["votes"], status["skips"]) == ("done", annotations[False], annotations[True])
    assert len({task["data"]["streamest_item"] for task in tasks}) == len(tasks) == status["items_counted"]
    assert all(task["is_labeled"] for task in tasks)
    assert status["low"] < 0.25 < status["high"]
    assert run_json("verify", "crashes", "--redis", studio.redis.url)["ok"]


def edits_repeats_deletions_and_settings_change_no_vote(studio):
    studio.study("changes", ["a"], "--budget", 99, "--method", "majority", "--overlap", 9)
    bridge, (first, second, third) = studio.bridge(studio.legacy), studio.annotators[:3]
    [task] = [task["id"] for task in wait_for(studio.tasks)]
    assert "too few annotators" in bridge.log.read_text()

    def open_for(overlap):
        return wait_for(lambda: [(t["overlap"], t["is_labeled"]) for t in studio.tasks()] == [(overlap, False)])

    counted = annotate(first, task, "Spam")
    assert open_for(2)
    edit = [{"from_name": "verdict", "to_name": "text", "type": "choices", "value": {"choices": ["Fine"]}}]
    first.patch(f"/api/annotations/{counted}/", json={"result": edit}).raise_for_status()
    annotate(first, task, "Fine")
    assert open_for(3)
    first.delete(f"/api/annotations/{counted}/").raise_for_status()
    assert open_for(2)
    studio.admin.patch(f"/api/projects/{studio.project}/", json={"maximum_annotations": 6}).raise_for_status()
    assert open_for(2)
    annotate(second, task, "Fine")
    assert wait_for(lambda: studio.answers() == ["yn"])

    # As if the bridge had died between making the task and recording it.
    bridge.terminate()
    bridge.wait()
    studio.redis.client.hset("streamest:{changes}:label-studio", "0", "0")
    annotate(third, task, "Spam")
    studio.bridge(studio.personal)
    assert wait_for(lambda: studio.answers() == ["yny"])
    assert [t["id"] for t in studio.tasks()] == [task]

    studio.admin.delete(f"/api/tasks/{task}/").raise_for_status()
    assert wait_for(studio.tasks)[0]["data"][MARK].endswith("-0")

    # As if a task had been deleted between the bridge's look and its change.
    async def change():
        async with httpx.AsyncClient(base_url=studio.admin.base_url, timeout=60, trust_env=False) as http:
            await LabelStudio(http, studio.project, studio.legacy).update(10**6, overlap=2)

    with pytest.raises(Unavailable, match="just been deleted"):
        anyio.run(change)


def one_annotator_and_an_expert_each_have_a_project(studio):
    studio.study(
        "checked", [f"{'spam' if n % 4 == 0 else 'fine'}-{n}" for n in range(200)], "--budget", 40, "--checks", 15
    )
    voters, bridges = studio.project, [studio.bridge(studio.legacy)]
    wait_for(studio.tasks)
    shared = run(*studio.command("--api-key", studio.legacy, "--positive", "spam", "--expert"))
    assert (shared.returncode, "cannot share project" in shared.stderr) == (2, True), shared.stderr
    studio.project = studio.admin.post("/api/projects/", json={"title": "expert", "label_config": SETUP}).json()["id"]
    bridges.append(studio.bridge(studio.legacy, "--expert"))
    given = Counter()
    while any(bridge.poll() is None for bridge in bridges):
        for http, project in zip(studio.annotators[1:], (voters, studio.project), strict=False):
            if (offered := http.get(f"/api/projects/{project}/next/")).is_success:
                task = offered.json()
                annotate(http, task["id"], "Spam" if task["data"]["text"].startswith("spam") else "Fine")
                given[project] += 1
                if given[project] == 5 and project == studio.project:
                    bridges.pop().kill()
                    bridges.append(studio.bridge(studio.legacy, "--expert"))
    status = run_json("status", "checked", "--redis", studio.redis.url)
    print(f"with checks: {given[voters]} votes and {given[studio.project]} verdicts")
    assert (status["state"], status["votes"], status["verdicts"]) == ("done", given[voters], given[studio.project])
    assert 14 <= len(studio.tasks()) == status["checks"] <= 15
    assert run_json("verify", "checked", "--redis", studio.redis.url)["ok"]


def finish(studio, bridge, choose):
    while bridge.poll() is None:
        for http in studio.annotators[:3]:
            if (offered := http.get(f"/api/projects/{studio.project}/next/")).is_success:
                annotate(http, offered.json()["id"], choose(offered.json()))
    assert bridge.returncode == 0, bridge.log.read_text()


def a_skip_goes_to_somebody_else_under_every_setting(studio):
    for setting in ("REQUEUE_FOR_OTHERS", "REQUEUE_FOR_ME", "IGNORE_SKIPPED"):
        studio.study(setting, ["a"], "--budget", 9, "--panel", 3, skip_queue=setting)
        bridge = studio.bridge(studio.legacy)
        annotate(studio.annotators[5], wait_for(studio.tasks)[0]["id"], None)
        finish(studio, bridge, lambda task: "Spam")
        assert studio.answers() == ["syy"]


def payloads_may_be_nested_and_a_refused_one_ends_unresolved(studio):
    good = {"plain": "words", "nested": '{"meta": {"text": "inner"}}'}
    bad = {"null": '{"meta": {"text": null}}', "nan": '{"meta": {"text": "x"}, "n": NaN}'}
    studio.study("nested", good | bad, "--budget", 9, "--panel", 1, label_config=SETUP.replace("$text", "$meta.text"))
    finish(studio, bridge := studio.bridge(studio.legacy), lambda task: "Fine")
    assert {task["data"]["meta"]["text"] for task in studio.tasks()} == {"words", "inner"}
    assert sorted(studio.answers()) == ["n", "n", "x", "x"]
    assert bridge.log.read_text().count("ends unresolved") == 2

    studio.study("unfit", {str(n): '{"text": null}' for n in range(50)}, "--budget", 50, "--panel", 1)
    assert studio.bridge(studio.legacy).wait(60) == 2
    assert set(studio.answers()) == {""}


def classes_and_stars_are_votes(studio):
    stars = '<View><Text name="text" value="$text"/><Rating name="verdict" toName="text" maxRating="3"/></View>'
    for name, options, setup, answer, votes in (
        ("classes", ("--labels", "fine,SPAM"), SETUP, "Spam", ["1"]),
        ("stars", ("--scale", "1:3"), stars, 3, ["2"]),
    ):
        studio.study(name, ["a"], "--budget", 9, "--panel", 1, *options, label_config=setup)
        bridge = studio.bridge(studio.legacy, positive=())
        finish(studio, bridge, lambda task, answer=answer: answer)
        assert studio.answers() == votes
    studio.study("few-stars", ["a"], "--budget", 9, "--panel", 1, "--scale", "1:5", label_config=stars)
    assert "the choices are ['1', '2', '3']" in run(*studio.command("--api-key", studio.legacy)).stderr


def mistakes_are_named(studio):
    for more, cause in (
        ([], "STREAMEST_API_KEY"),
        (["--api-key", "wrong"], "refused the token"),
        (["--api-key", "a.b.c"], "refused the token"),
        (["--api-key", studio.legacy], "give --positive"),
        (["--api-key", studio.legacy, "--field", "other"], "['verdict']"),
    ):
        done = run(*studio.command(*more))
        assert (done.returncode, cause in done.stderr) == (2, True), done.stderr


def test_the_bridge(processes, redis):
    # One test, as Label Studio takes a minute to start.
    studio = Studio(processes, redis)
    edits_repeats_deletions_and_settings_change_no_vote(studio)
    mistakes_are_named(studio)
    classes_and_stars_are_votes(studio)
    a_skip_goes_to_somebody_else_under_every_setting(studio)
    payloads_may_be_nested_and_a_refused_one_ends_unresolved(studio)
    a_study_finishes_through_crashes(studio)
    one_annotator_and_an_expert_each_have_a_project(studio)
