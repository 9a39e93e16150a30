"""Turns requests into Label Studio tasks, and annotations into votes. Checks and verdicts go the same way.

Each round compares what the study wants with what Label Studio has, so a crash needs no recovery:

- A request's `voted` list says whose annotations have been used. The next vote is the oldest annotation by
  anybody else, and it names its request, so it cannot count twice.
- Redis maps each walk to its task. The intent to create a task is stored first, and an intent without a
  task is looked up by the mark in the task's data before another is made.
"""

import json
import re
import secrets
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from functools import reduce
from operator import getitem
from typing import Any
from xml.etree.ElementTree import fromstring

import anyio
import httpx

from streamest.connectors.label_studio_api import Failed, LabelStudio, Refused, Task, Unavailable
from streamest.errors import InvalidInput, Unreachable
from streamest.files.cells.kinds import NamedLabels
from streamest.files.cells.labels import Labels, Meaning, parsed, spelling
from streamest.judging.watch import Watch
from streamest.service import logs
from streamest.store import codec
from streamest.store.claims import Claims, Request, side_of
from streamest.store.keys import EXPERT, VOTERS, Side
from streamest.store.studies import StoredStudy, pairs
from streamest.study.methods import longest_walk
from streamest.study.setup.choices import Choices
from streamest.study.setup.vocabulary import EXPIRED, WORDS
from streamest.study.state.walks import Step, Walk, parse_request

MARK = "streamest_task"
_INTENT = 0
_HOLD_SECONDS = 9.0
# After this many refusals in a row the fault is the setup's. After this many errors on one task it is the payload's.
_REFUSALS, _FAILURES = 20, 3


def _as_list(value: Any) -> Any:
    """Reads a text as a list in JSON, or else as an entry on each line."""
    if not isinstance(value, str):
        return value
    found = parsed(value)
    return found if isinstance(found, list) else [line.strip() for line in value.strip().splitlines()]


class Question:
    """What a project asks: the tag that holds the vote, and the data that a task must have."""

    def __init__(self, project: dict[str, Any], field: str | None, positive: Sequence[str], choices: Choices) -> None:
        kinds = ("Choices", "Rating") if choices.scale else ("Choices",)
        tags = {name: tag for name, tag in project["parsed_label_config"].items() if tag["type"] in kinds}
        if field is None and len(tags) == 1:
            [field] = tags
        if field not in tags:
            found = f"the project's {' and '.join(kinds)} tags are {sorted(tags)}"
            raise InvalidInput(f"{found}; it needs one, named with --field.")
        if choices.multiclass and positive:
            raise InvalidInput("the study has labels of its own; drop --positive.")
        self._field, self._choices = field, choices
        self._labels = NamedLabels(choices) if choices.multiclass else Labels(positive)
        config = fromstring(project["label_config"])
        attributes = tags[field].get("labels_attrs") or {}
        offered = [attributes.get(label, {}).get("alias") or label for label in tags[field]["labels"]]
        for tag in (tag for tag in config.iter("Rating") if tag.get("name") == field):
            most = {name.lower(): value for name, value in tag.items()}.get("maxrating", "5")
            offered = [str(stars + 1) for stars in range(min(int(most), 100) if most.isdecimal() else 0)]
        # Where several may be ticked, those that mean yes are enough, as an item without any of them is a no.
        several = any(tag.get("name") == field and tag.get("choice") == "multiple" for tag in config.iter("Choices"))
        self._none_is_no = several and bool(positive)
        self.may_lose_answers = several and not positive
        self._check(offered)
        # Inputs are read as Label Studio reads them: $meta.text is nested, and $rows[{{idx}}].text needs only `rows`.
        self._inputs: dict[tuple[str, ...], bool] = {}
        for name, value in (entry for tag in config.iter() if tag.get("name") for entry in tag.items()):
            if name.lower() in ("value", "valuelist") and (named := re.search(r"^\$([^[]+)|\$(\w+)", value)):
                self._inputs[*(named[1] or named[2]).split(".")] = name.lower() == "valuelist"
        # Each input's path says whether it is a list, as of images.
        self._inputs = self._inputs or {("text",): False}

    def _check(self, offered: list[str]) -> None:
        labels, choices = self._labels, self._choices
        answers = {labels.number(choice) for choice in offered if labels.meaning(choice) <= Meaning.YES}
        unknown = labels.positive - set(map(spelling, offered)) or Meaning.UNKNOWN in map(labels.meaning, offered)
        if unknown or len(answers) < len(choices.labels) - self._none_is_no:
            cure = "give --positive CHOICE for each one that means yes"
            cure = f"make them the study's, which are {list(choices.labels)}" if choices.multiclass else cure
            raise InvalidInput(f"the choices are {offered}; {cure}.")

    def data(self, request: Request) -> dict[str, Any]:
        with suppress(ValueError, RecursionError, LookupError, TypeError):
            given = json.loads(request.payload or "")
            for (*outer, last), is_list in self._inputs.items():
                holder = reduce(getitem, outer, given)
                holder[last] = _as_list(holder[last]) if is_list else holder[last]
            return dict(given)
        made: dict[str, Any] = {}
        for path in sorted(self._inputs, key=len, reverse=True):
            inner = reduce(lambda outer, key: outer.setdefault(key, {}), path[:-1], made)
            text = request.payload or request.item
            inner.setdefault(path[-1], _as_list(text) if self._inputs[path] else text)
        return made

    def answer(self, annotation: dict[str, Any]) -> str:
        results = [] if annotation["was_cancelled"] else annotation["result"]
        values = [result["value"] for result in results if result.get("from_name") == self._field]
        # A rating that was taken back is 0.
        chosen = [str(choice) for value in values for choice in value.get("choices") or [value.get("rating")] if choice]
        labels = self._labels
        numbers = {labels.number(choice) if labels.meaning(choice) <= Meaning.YES else -1 for choice in chosen}
        if labels.positive and 1 in numbers:
            return "yes"
        if self._none_is_no and not (chosen or annotation["was_cancelled"]):
            return "no"
        if len(numbers) == 1 and -1 not in numbers:
            return self._choices.labels[numbers.pop()]
        if not annotation["was_cancelled"]:
            cause = "an annotation is no single answer of the study's, so it counts as a skip"
            logs.warning(cause, annotation=annotation.get("id"), chosen=[choice[:80] for choice in chosen[:10]])
        return "skip"


def _voter(annotation: dict[str, Any]) -> str:
    user = annotation["completed_by"]
    return f"label-studio-{user['id'] if isinstance(user, dict) else user}"


class Bridge:
    def __init__(self, stored: StoredStudy, studio: LabelStudio, question: Question, mark: str, side: Side) -> None:
        self._stored, self._studio, self._question, self._mark = stored, studio, question, mark
        self._claims, self._map = Claims(stored, False, side), stored.keys(side.tasks)
        self._side = side
        self._call = stored.server.call
        self._held: dict[int, Request] = {}
        self._failures: Counter[int] = Counter()
        self._refusals = 0

    async def keep_holding(self) -> None:
        try:
            while True:
                await anyio.sleep(_HOLD_SECONDS / 3)
                with suppress(Unreachable):
                    await self._claims.hold([request.request for request in self._held.values()], _HOLD_SECONDS)
        finally:
            with anyio.move_on_after(1, shield=True), suppress(Unreachable):
                await self._claims.hold([request.request for request in self._held.values()], 0)

    async def round(self) -> bool:
        """Returns whether a vote was sent."""
        while requests := await self._claims.claim("", 1000, _HOLD_SECONDS, wait=0):
            for request in requests:
                index, _ = parse_request(request.request, self._side.letter) or (-1, 0)
                self._held[index] = request
        stored = pairs(await self._call("HGETALL", self._map))
        task_ids = {int(index): int(task) for index, task in stored.items() if index.isdigit()}
        ended = await self._ended([*task_ids.keys() | self._held.keys()])
        self._held = {index: request for index, request in self._held.items() if index not in ended}
        for index in [*self._held, *ended]:
            if task_ids.get(index) == _INTENT:
                task_ids[index] = await self._studio.find(MARK, f"{self._mark}-{index}") or _INTENT
                await self._call("HSET", self._map, index, task_ids[index])
        tasks = await self._studio.tasks([task for task in task_ids.values() if task != _INTENT])

        for index in ended:
            # Nobody should be paid for a task that the study has given up on.
            task = tasks.get(task_ids.get(index, _INTENT))
            if task and not task["is_labeled"]:
                await self._studio.update(task["id"], is_labeled=True)
            await self._call("HDEL", self._map, index)
        # Only this setting, the default, keeps a skip from filling a place in the task's overlap.
        skipped = any(each["was_cancelled"] for task in tasks.values() for each in task["annotations"])
        skips_fill = skipped and (await self._studio.project()).get("skip_queue") != "REQUEUE_FOR_OTHERS"
        voted, refused = False, {}
        for index, request in list(self._held.items()):
            if (task := tasks.get(task_ids.get(index, _INTENT))) is not None:
                voted |= await self._collect(index, request, task, skips_fill)
            elif cause := await self._create(index, request):
                refused[index] = cause
        await self._give_up(refused)
        return voted or bool(refused)

    async def _give_up(self, refused: dict[int, str]) -> None:
        if refused and self._refusals >= _REFUSALS:
            raise InvalidInput(
                f"{self._refusals} tasks in a row were refused, the last as: {refused.popitem()[1]}. Match the "
                "project's labeling setup to the payloads."
            )
        for index, cause in refused.items():
            request = self._held[index]
            await self._claims.answer([(request.item, WORDS[EXPIRED], request.request, "")])
            logs.warning("no task can be made, so the item ends unresolved", item=request.item, cause=cause)
            del self._held[index]

    def _waits(self, walk: Walk) -> bool:
        return bool(walk.check and walk.check.is_open) if self._side is EXPERT else walk.step < Step.FINISHED

    async def _ended(self, indices: list[int]) -> set[int]:
        walks = await self._call("HMGET", self._stored.keys("walks"), *indices) if indices else []
        with codec.reading(self._stored.name):
            found = zip(indices, walks, strict=True)
            return {index for index, walk in found if not walk or not self._waits(codec.decode_walk(walk))}

    async def _create(self, index: int, request: Request) -> str | None:
        """Returns why the task cannot be made, if it cannot."""
        await self._call("HSET", self._map, index, _INTENT)
        marks = {MARK: f"{self._mark}-{index}", "streamest_item": request.item}
        try:
            task = await self._studio.create(self._question.data(request) | marks)
        except (Refused, Failed) as error:
            self._failures[index] += 1
            if isinstance(error, Failed) and self._failures[index] < _FAILURES:
                return None
            self._refusals += 1
            return str(error)
        self._refusals = 0
        await self._call("HSET", self._map, index, task)
        return None

    async def _collect(self, index: int, request: Request, task: Task, skips_fill: bool) -> bool:
        annotations = sorted(task["annotations"], key=lambda annotation: annotation["id"])
        for annotation in annotations:
            if (voter := _voter(annotation)) not in request.voted:
                await self._claims.answer([(request.item, self._question.answer(annotation), request.request, voter)])
                del self._held[index]
                return True
        # This is checked every round, as a change of the project's settings overwrites both fields.
        overlap = 1 + sum(skips_fill or not annotation["was_cancelled"] for annotation in annotations)
        if task["is_labeled"] or task["overlap"] != overlap:
            await self._studio.update(task["id"], overlap=overlap, is_labeled=False)
        return False


async def _mark_for(stored: StoredStudy, project: int, side: Side) -> str:
    """Binds the study to one project. The mark tells its tasks from those of an earlier study of its name."""
    key, other = stored.keys(side.tasks), stored.keys((VOTERS if side is EXPERT else EXPERT).tasks)
    if (await stored.server.call("HGET", other, "project") or b"").startswith(f"{project}:".encode()):
        raise InvalidInput(f"the voters and the expert cannot share project {project}; make one for each.")
    await stored.server.call("HSETNX", key, "project", f"{project}:{stored.name}-{secrets.token_hex(4)}")
    bound, _, mark = (await stored.server.call("HGET", key, "project")).decode().partition(":")
    if bound != str(project):
        raise InvalidInput(f"study {stored.name} has its tasks in project {bound}; give --project {bound}.")
    return str(mark)


async def bridge(
    stored: StoredStudy,
    url: str,
    project: int,
    key: str | None,
    positive: Sequence[str],
    field: str | None,
    poll: float,
    expert: bool = False,
) -> None:
    """Runs until the study is done."""
    if not key or not key.isascii():
        raise InvalidInput("Label Studio needs an access token; set STREAMEST_API_KEY or give --api-key.")
    settings = await stored.settings()
    side = side_of(stored.name, settings, expert)
    if settings.observe and not expert:
        raise InvalidInput(f"study {stored.name} only observes, so it has no requests to turn into tasks.")
    try:
        http = httpx.AsyncClient(base_url=url, timeout=60)
    except httpx.InvalidURL:
        raise InvalidInput("--url is no URL; write it as http://HOST:PORT.") from None
    async with http, anyio.create_task_group() as tasks:
        studio = LabelStudio(http, project, key.strip())
        described = await studio.project()
        question = Question(described, field, positive, settings.choices)
        running = Bridge(stored, studio, question, await _mark_for(stored, project, side), side)
        # A study with checks asks only what the voters present can answer.
        members = await studio.members(described["organization"])
        cap = (await stored.status()).vote_cap
        if not settings.checks and members < (cap := longest_walk(settings.capped(cap))):
            cure = f"add annotators, or run: streamest cap {stored.name} {members}"
            logs.warning("too few annotators for the vote cap", annotators=members, vote_cap=cap, cure=cure)
        if question.may_lose_answers:
            cure = 'set choice="single", or for a study of yes and no give --positive'
            logs.warning("the project lets annotators tick several choices or none, which counts as a skip", cure=cure)
        tasks.start_soon(running.keep_holding)
        logs.info("bridging", study=stored.name, url=studio.address, project=project)
        watch = Watch(lambda cause: logs.warning("the study does not move", cause=cause))
        while True:
            try:
                # Read first, so that one more round closes the last tasks.
                status = await stored.status()
                watch.look(status, anyio.current_time())
                done = status.state == "done"
                voted = await running.round()
            except (Unavailable, Unreachable) as error:
                logs.seldom("will retry", cause=str(error))
                done = voted = False
            if done:
                break
            await anyio.sleep(min(poll, 0.1) if voted else poll)
        tasks.cancel_scope.cancel()
