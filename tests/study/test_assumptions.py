"""What a user is told when the voters break the assumptions, and when they do not."""

import random

import numpy as np
import pytest

from streamest.lab.simulate import repeat
from streamest.rules.population import Population
from streamest.study.options.given import Options
from streamest.study.options.resolving import settings_from
from streamest.study.setup.vocabulary import NO, SKIP, YES
from tests.support.memory import Bench, allowed_misses, codes, noisy, queue


def team_with_a_yes_sayer(noise, first):
    draw, left = random.Random(0), {}

    def vote(item):
        voters = left.setdefault(item, [0, 1, 2] if first else draw.sample(range(3), 3))
        return YES if voters.pop(0) == 0 or item.startswith("yes") != (draw.random() < noise) else NO

    return vote


@pytest.mark.parametrize("first", [False, True], ids=["in any order", "answering first"])
@pytest.mark.parametrize(("noise", "budget"), [(0, 500), (0, 1500), (0.08, 1500), (0.08, 5000)])
@pytest.mark.sampled(4)
def test_a_team_in_which_one_always_says_yes_is_warned_and_keeps_the_truth(noise, budget, first):
    bench = Bench(budget=budget, max_votes=3).enroll(queue(budget, 0.15), lambda item: item[-1]).start()
    status = bench.answer_all(team_with_a_yes_sayer(noise, first))
    assert "assumptions" in codes(status)
    assert all(part.low <= 0.15 <= part.high for part in (status, *status.segments))
    assert status.estimate > 0.1


def test_a_sorted_queue_in_arrival_order_is_said_to_have_moved():
    bench = Bench(budget=10_000, order="arrival", method="walk").enroll(queue(4000, 0.1)).start()
    status = bench.answer_all(noisy(0.1, 0))
    assert status.low == 0 < 0.1 < status.high
    assert ([notice.code for notice in status.warnings], "sorted" in status.warnings[0].message) == (["moved"], True)


def test_a_crowd_that_only_gets_noisier_or_skips_at_random_raises_no_alarm():
    bench, draw = Bench(budget=20_000, max_skips=1).enroll(queue(20_000, 0.2)).start(), random.Random(0).random
    calm, loud = noisy(0.02, 1), noisy(0.2, 2)
    status = bench.answer_all(lambda item: SKIP if draw() < 0.02 else (calm, loud)[len(bench.requests) > 6000](item))
    assert codes(status) == ["unresolved"]


@pytest.mark.parametrize("cap", [3, 9])
@pytest.mark.long
@pytest.mark.longest
def test_independent_crowds_raise_at_most_one_alarm_in_a_hundred(cap, sized):
    rates, runs = np.linspace(0, 1, 9), sized(400, 1000)
    crowd = Population(tuple(rates), tuple(np.array([30, 30, 9, 3, 2, 3, 5, 9, 9]) / 100))
    found = repeat(settings_from(Options(budget=3000, max_votes=cap, method="walk")), crowd, runs)
    assert sum(run.figures.doubt is not None for run in found) <= allowed_misses(runs, 0.01)


@pytest.mark.parametrize(
    ("options", "items", "answer", "reason"),
    [
        ({}, 2, YES, "it rests on 2 items"),
        ({}, 9, SKIP, "most items are unresolved"),
        ({"max_votes": 1, "noise": 0.45}, 200, None, "raise --max-votes"),
    ],
)
def test_an_interval_of_nearly_everything_says_why(options, items, answer, reason):
    crowd = noisy(0.45, 0)
    status = Bench(budget=300, **options).enroll(queue(items, 0.5)).start().answer_all(lambda i: answer or crowd(i))
    assert status.high - status.low > 0.7
    assert reason in status.warnings[codes(status).index("wide")].message
