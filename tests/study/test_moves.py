"""An observer whose share moves."""

import random

import pytest

from streamest.inference.course import Course
from streamest.study.setup.vocabulary import NO, YES
from tests.support.memory import Bench, allowed_misses, codes, noisy


def observed(bench, items, share):
    draw = random.Random(first := bench.status.votes).random
    for number in range(first, first + items):
        assert bench.vote(f"item-{number}", YES if draw() < share else NO) is None
    bench.tick()
    return bench.status


def test_an_observer_soon_says_that_its_share_has_moved_and_decides_nothing_on_the_past():
    bench = Bench(observe=True, order="arrival", panel=1, threshold="10%")
    bench.enroll([f"item-{number}" for number in range(22_000)]).tick()
    status = observed(bench, 20_000, 0.05)
    assert (status.decision, codes(status)) == ("below", [])
    assert codes(observed(bench, 100, 0.3)) == ["moved"]
    status = observed(bench, 900, 0.3)
    assert (status.decision, codes(status)) == ("undecided", ["moved"])
    assert status.estimate == pytest.approx((20_000 * 0.05 + 300) / 21_000, abs=4 * 0.0017)
    assert status.low < (20_000 * 0.05 + 300) / 21_000 < 0.3 < status.high < 0.3 + 6 * 0.017
    bench.reload()
    assert bench.status.warnings == status.warnings


@pytest.mark.long
def test_a_move_that_is_too_small_to_be_sure_of_leaves_the_share_of_all_items_inside(sized):
    missed = 0
    for seed in range(runs := sized(64, 400)):
        bench, draw = Bench(budget=2000, panel=1, order="arrival"), random.Random(seed).random
        bench.enroll([f"{'yes' if draw() < (0.1 if n < 1000 else 0.17) else 'no'}-{n}" for n in range(2000)]).start()
        status = bench.answer_all(noisy(0, 0))
        missed += not status.low <= 0.135 <= status.high
        assert status.low < status.estimate < status.high
    assert missed <= allowed_misses(runs)


@pytest.mark.parametrize("share", [0.01, 0.5])
def test_a_steady_stream_seldom_seems_to_move_at_any_look(share, sized):
    draw, alarms = random.Random(0).random, 0
    for _ in range(runs := sized(120, 2000)):
        course, moved = Course(), False
        for number in range(2000):
            course.add(answer := float(draw() < share), answer)
            moved = moved or (number % 50 == 0 and course.move() is not None)
        alarms += moved
    assert alarms <= allowed_misses(runs, 0.005, catches=0.06)


def test_what_is_kept_of_a_long_stream_stays_small():
    course = Course()
    for _ in range(100_000):
        course.add(0.0, 0.0)
    assert len(course.checkpoints) < 100
