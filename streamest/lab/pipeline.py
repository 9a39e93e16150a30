"""A simulated labeling pipeline, which writes events of its own shape to a stream and knows nothing of streamest."""

import json
import time
from collections.abc import Iterator
from heapq import heappop, heappush
from math import cos, pi
from random import Random
from typing import Any

import anyio
import msgspec

from streamest.store.server import Server

STREAM = "demo.events"
STUDIES = f"""\
# How much of what the pipeline labels is spam, hour by hour and by language?
[studies.spam]
observe = true
window = "1h"
settle = "2h"
trend_windows = 24
panel = 3
threshold = "5%"

[[studies.spam.sources]]
stream = "{STREAM}"
since = "2d"
body = "data"
where = "type == 'annotation'"
item = "task.id"
voter = "annotator"
segment = "task.lang"
vote = "result.label"
yes = ["spam"]
no = ["ham"]

# Which vendor is under 95%? That is the one with whom the auditor disagrees over 5% of the time.
[studies.vendors]
observe = true
window = "6h"
trend_windows = 7
panel = 1
threshold = "5%"

[[studies.vendors.sources]]
stream = "{STREAM}"
since = "2d"
body = "data"
where = "type == 'audit'"
item = "task.id"
segment = "vendor"
vote = "agrees"
yes = [false]
no = [true]
"""
_MINUTE, _HOUR = 60, 3600
# The stream begins this long ago, which is more than the studies read back.
_PAST = 80 * _HOUR
_NOISE, _USUAL, _IN_A_WAVE, _AUDITED = 0.03, 0.03, 0.15, 0.2
_LANGUAGES, _HIT_BY_WAVES = ("en", "fr"), "fr"
_AGREED = {"north": 0.985, "south": 0.9}
# The mean wait for the next vote in seconds, which is far longer for spam.
_WAITS = {True: 500.0, False: 10.0}
_KEPT_ENTRIES = 500_000
# Two copies of the pipeline write the same ids, and the second is then refused.
_APPEND = """
for _, each in ipairs(cmsgpack.unpack(ARGV[1])) do
  redis.pcall('XADD', KEYS[1], 'MAXLEN', '~', ARGV[2], each[1], 'data', each[2])
end
"""
_Timed = tuple[int, str]


def _tasks_in(minute: int) -> int:
    return round(7 - 4 * cos(2 * pi * minute / (24 * 60)))


def _share(minute: int, language: str) -> float:
    """A wave of spam fills six hours of each day."""
    return _IN_A_WAVE if language == _HIT_BY_WAVES and minute // 60 % 24 // 6 == 2 else _USUAL


def true_share(start: float, end: float) -> float:
    """Returns the chance that most of three votes on a task of that time say spam."""
    minutes, wrong = range(int(start // _MINUTE), int(end // _MINUTE)), _NOISE**2 * (3 - 2 * _NOISE)
    spam = sum(_tasks_in(minute) * _share(minute, language) for minute in minutes for language in _LANGUAGES)
    share = spam / len(_LANGUAGES) / sum(map(_tasks_in, minutes))
    return share * (1 - wrong) + (1 - share) * wrong


def _events_of(minute: int, seed: int) -> Iterator[tuple[float, dict[str, Any]]]:
    random = Random(f"{seed}:{minute}")
    for number in range(_tasks_in(minute)):
        task = {"id": f"t{minute}-{number}", "lang": (language := random.choice(_LANGUAGES))}
        is_spam, at = random.random() < _share(minute, language), _MINUTE * (minute + random.random())
        for annotator in random.sample(range(1, 13), 3):
            label = "spam" if is_spam != (random.random() < _NOISE) else "ham"
            yield at, {"type": "annotation", "task": task, "annotator": f"a{annotator}", "result": {"label": label}}
            at += random.expovariate(1 / _WAITS[is_spam])
        if random.random() < _AUDITED:
            vendor = random.choice([*_AGREED])
            yield at, {"type": "audit", "task": task, "vendor": vendor, "agrees": random.random() < _AGREED[vendor]}


def _events(start: float, seed: int) -> Iterator[_Timed]:
    """Gives all events from then on in their order, each with its time in milliseconds."""
    waiting: list[_Timed] = []
    minute = int(start // _MINUTE)
    while True:
        for at, event in _events_of(minute, seed):
            heappush(waiting, (int(1000 * at), json.dumps(event)))
        minute += 1
        while waiting and waiting[0][0] < 1000 * _MINUTE * minute:
            yield heappop(waiting)


class Pipeline:
    def __init__(self, server: Server, seed: int) -> None:
        self._server, self._events = server, _events(time.time() - _PAST, seed)
        self._next, self._sequence = next(self._events), 0

    @property
    def example(self) -> str:
        return self._next[1]

    async def _write_until_now(self, key: str) -> None:
        entries = []
        while self._next[0] <= 1000 * time.time():
            (at, data), self._next = self._next, next(self._events)
            entries.append((f"{at}-{self._sequence}", data))
            self._sequence = self._sequence + 1 if self._next[0] == at else 0
        for first in range(0, len(entries), 5000):
            packed = msgspec.msgpack.encode(entries[first : first + 5000])
            await self._server.call("EVAL", _APPEND, 1, key, packed, _KEPT_ENTRIES)

    async def write_the_past(self) -> None:
        """The past appears all at once, as a reader would otherwise take its end for the present."""
        if not await self._server.call("EXISTS", STREAM):
            staged = f"{{{STREAM}}}:{time.time_ns()}"
            await self._write_until_now(staged)
            await self._server.call("RENAMENX", staged, STREAM)
            await self._server.call("UNLINK", staged)

    async def run(self) -> None:
        while True:
            await self._write_until_now(STREAM)
            await anyio.sleep(0.5)
