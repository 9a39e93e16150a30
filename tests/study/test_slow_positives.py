"""Sorted items, and positives that take ten times as long to answer."""

import heapq
import random

import pytest

from streamest.study.counting.count import Count
from streamest.study.state.walks import Step
from tests.support.memory import Bench, allowed_misses, noisy, queue

RUNS, SHARE = 100, 0.1


def looks(seed):
    """The sample after every vote."""
    bench = Bench(budget=2500, max_in_flight=100, seed=seed).enroll(queue(5000, SHARE)).start()
    crowd, delays, due = noisy(0.2, seed), random.Random(seed), []
    while bench.open or due:
        while bench.open:
            request, item, _, _ = bench.open.popleft()
            heapq.heappush(due, (bench.now + delays.expovariate(1) * (10 if item[0] == "y" else 1), item, request))
        bench.now, item, request = heapq.heappop(due)
        bench.vote(item, crowd(item), request)
        yield bench.sample


def holds(count):
    found = count.bounds()
    return found.low <= SHARE <= found.high


@pytest.mark.long
def test_the_interval_holds_the_truth_at_every_look(sized):
    def always(seed):
        seen = 0
        for sample in looks(seed):
            # The interval changes only with the count.
            if sample.ledger.counted != seen and not holds(sample.count):
                return False
            seen = sample.ledger.counted
        return seen > 500

    runs = sized(66, RUNS)
    assert runs - sum(map(always, range(runs))) <= allowed_misses(runs)


def test_averaging_the_finished_walks_fails_in_the_same_runs(sized):
    def always(seed):
        for sample in looks(seed):
            if sample.ledger.votes % 100 == 0:
                finished = Count(sample.count.target, sample.count.tally)
                for walk in sample.line.walks:
                    if walk.step is Step.FINISHED:
                        finished.take(walk)
                if finished.tally and not holds(finished):
                    return False
        return True

    runs = sized(15, RUNS)
    assert sum(map(always, range(runs))) < 0.5 * runs
