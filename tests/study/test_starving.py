"""Who is waited for, and what a lowered cap and a request that is given up do to a study."""

import pytest

from streamest.study.asking.presence import PATIENCE
from streamest.study.methods import METHODS
from streamest.study.setup.vocabulary import EXPIRED, NO
from tests.support.memory import Bench, allowed_misses, marked, noisy, queue


def work(bench, team, crowd=lambda item: NO, pause=0.0, most=10**9):
    """Each answers whatever they may, until nobody can."""
    while most and (choice := next(((r, name) for r in bench.open for name in team if name not in r[3]), None)):
        (request, item, _, _), name = choice
        bench.open.remove(choice[0])
        bench.now, most = bench.now + pause, most - 1
        if bench.vote(item, crowd(item), request, name) is None:
            bench.sample.asking.heard_from([name], bench.now)
    return bench


def starved(bench, seconds):
    return [each.cap for each in bench.sample.starving() if each.at <= bench.now + seconds]


def started(**options):
    return Bench(**options).enroll(queue(3000, 0.2)).start()


def test_a_team_that_has_answered_everything_is_starved_after_a_wait():
    bench = work(started(budget=2000), "abc", noisy(0.1, 0))
    assert (starved(bench, PATIENCE - 1), starved(bench, PATIENCE)) == ([], [3] * 20)


@pytest.mark.parametrize("options", [{"panel": 5}, {"method": "optimal", "noise": 0.35}], ids=str)
def test_no_cap_is_named_that_the_study_would_refuse(options):
    bench = work(started(budget=2000, **options), "ab")
    assert set(starved(bench, PATIENCE)) == {0}
    assert bench.command("cap", 2) is not None


@pytest.mark.parametrize("team", ["abc", [""]])
def test_a_team_that_stops_together_or_has_no_names_is_not(team):
    bench = work(started(budget=900, panel=3), team, noisy(0.2, 0), most=330)
    assert starved(bench, 10**6) == []


def test_one_who_has_left_is_waited_for_as_long_as_their_pace_suggests():
    for pause, least in ((0, PATIENCE), (20, 3 * PATIENCE)):
        bench = work(started(budget=900, panel=3, max_in_flight=2), "abc", noisy(0.3, 0), pause, most=60)
        work(bench, "ab", noisy(0.3, 1))
        assert (starved(bench, least / 2), starved(bench, 20 * least)) == ([], [2, 2])


@pytest.mark.parametrize(
    "options",
    [{"method": name} for name in METHODS] + [{"scored": True}, {"weighted": True}, {"checks": 40}, {"panel": 5}],
    ids=str,
)
@pytest.mark.sampled(4)
def test_a_lowered_cap_holds_for_every_method_and_keeps_the_votes(options):
    bench = work(Bench(budget=900, **options).enroll(marked(1500, 0.2)).start(), "abc", noisy(0.1, 0))
    assert bench.command("cap", 3) is None
    bench.reload()
    for _ in range(10):
        work(bench, "abc", noisy(0.1, 1)).check_all()
    status = bench.status
    assert (status.state, status.vote_cap) == ("done", 3)
    assert max(walk.votes for walk in bench.counted) <= 3
    assert sum(walk.votes for walk in bench.counted) == status.votes
    assert status.low < 0.2 < status.high


@pytest.mark.long
def test_the_interval_holds_after_the_cap_is_lowered(sized):
    def held(seed):
        bench = work(started(budget=1200, seed=seed, method="walk"), "abcde", crowd := noisy(0.2, seed))
        bench.command("cap", 5)
        status = work(bench, "abcde", crowd).status
        return status.low <= 0.2 <= status.high and status.state == "done"

    runs = sized(100, 200)
    assert runs - sum(map(held, range(runs))) <= allowed_misses(runs)


@pytest.mark.parametrize(
    ("options", "cap"), [({"panel": 5}, 2), ({}, 26), ({}, 0), ({"observe": True, "overlap": 3}, 2)]
)
def test_a_cap_that_cannot_work_is_refused(options, cap):
    assert Bench(budget=900, **options).command("cap", cap).reason == "malformed"


def test_a_request_or_check_that_is_given_up_costs_no_more():
    bench = Bench(budget=9, checks=1, panel=1).enroll("a").start()
    assert bench.vote("a", EXPIRED, "r0.1") is None
    assert bench.verdict("a", EXPIRED, "c0.1") is None
    status = bench.status
    assert (status.state, status.requests, status.checks, status.items_unresolved) == ("done", 1, 1, 1)
