"""What `streamest.measure` costs beside its judge: python -m benchmarks.measure"""

import asyncio
import random
import subprocess
import sys
import tempfile
import time

import streamest

VOTES, LATENCY, CONCURRENCY = 10_000, 0.1, 32
TEXTS = [f"{'You won' if number % 20 == 0 else 'Hello'} {number}" for number in range(20_000)]


class Judge:
    """Wrong one time in ten."""

    def __init__(self):
        self.draw, self.first, self.last, self.busy = random.Random(0).random, None, 0.0, []

    def _answer(self, text, began):
        self.first, self.last = self.first or began, time.perf_counter()
        self.busy.append(self.last - began)
        return ("won" in text) != (self.draw() < 0.1)

    def instant(self, text):
        return self._answer(text, time.perf_counter())

    def plain(self, text):
        began = time.perf_counter()
        time.sleep(LATENCY)
        return self._answer(text, began)

    async def awaited(self, text):
        began = time.perf_counter()
        await asyncio.sleep(LATENCY)
        return self._answer(text, began)


def run(kind, named):
    judge, concurrency = Judge(), 1 if kind == "instant" else CONCURRENCY
    with tempfile.TemporaryDirectory() as folder:
        started, kept = time.perf_counter(), {"name": "s", "data": folder} if named else {}
        found = streamest.measure(TEXTS, getattr(judge, kind), budget=VOTES, concurrency=concurrency, **kept)
        ended = time.perf_counter()
    title, span = (
        f"{kind} judge, {'named' if named else 'unnamed'}: start-up {judge.first - started:.1f} s,",
        ended - judge.first,
    )
    if kind == "instant":
        print(title, f"then {1000 * (span - sum(judge.busy)) / found.votes:.2f} ms of its own a vote")
    else:
        print(title, f"then {LATENCY * found.votes / concurrency / span:.0%} busy, to the return")


if __name__ == "__main__":
    if sys.argv[1:]:
        run(sys.argv[1], sys.argv[2] == "named")
    else:
        # A process each, so that every run designs its own rules.
        for case in ("instant unnamed", "instant named", "plain unnamed", "awaited named"):
            subprocess.run([sys.executable, "-m", "benchmarks.measure", *case.split()], check=True)
