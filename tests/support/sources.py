"""A pipeline's stream and a studies file, for tests of sources."""

import json
import random
import time
from pathlib import Path

from streamest.service import applying
from streamest.service.studies_file import parse_studies
from streamest.store.studies import StoredStudy

HOUR = 3600
SOURCE = {
    "stream": "events",
    "since": "all",
    "body": "data",
    "where": "type == 'vote'",
    "item": "task.id",
    "voter": "by",
    "vote": "label",
    "yes": ["spam"],
    "no": ["ham"],
}
OBSERVER = {"observe": True, "window": "1h", "panel": 3}


def toml(name="s", sources=(SOURCE,), judge=None, **options):
    """A key whose value is None is left out."""

    def lines(table):
        return "".join(f"{key} = {json.dumps(value)}\n" for key, value in table.items() if value is not None)

    tables = [f"[[studies.{name}.sources]]\n{lines(source)}" for source in sources]
    tables += [f"[studies.{name}.judge]\n{lines(judge)}"] if judge else []
    return f"[studies.{name}]\n{lines(options)}" + "".join(tables)


async def declare(server, name="s", sources=(SOURCE,), reread=False, **options):
    stored = StoredStudy(server, name)
    await applying.apply(stored, parse_studies(toml(name, sources, **options).encode(), Path(__file__)), reread=reread)
    return stored


def hours_ago(hours):
    """The start of an hour, in seconds."""
    return (int(time.time()) // HOUR - hours) * HOUR


def vote(item, label, by="a", **more):
    return {"type": "vote", "task": {"id": item, **more}, "by": by, "label": label}


def write(client, timed, stream="events"):
    """Takes (seconds, event) pairs in any order. All appear at once."""
    with client.pipeline() as pipeline:
        for place, (seconds, event) in enumerate(sorted(timed, key=lambda each: each[0])):
            text = event if isinstance(event, str) else json.dumps(event)
            pipeline.xadd(stream, {"data": text}, id=f"{round(1000 * seconds)}-{place}")
        pipeline.execute()


def busy_hours(first, hours, items, every=10, seed=0):
    """Three votes on each item, which are slow on every tenth, as that is spam. Some come twice."""
    draw = random.Random(seed)
    for hour in range(hours):
        for number in range(items):
            at, spam = first + HOUR * (hour + 0.999 * draw.random()), number % every == 0
            for voter in "abc":
                event = vote(f"{hour}-{number}", "spam" if spam else "ham", voter, lang="xy"[number % 2])
                yield from [(at, event)] * (1 + (draw.random() < 0.02))
                at += draw.uniform(0, 1500 if spam else 15)
