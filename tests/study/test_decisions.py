"""A threshold, and studies that stop once it is decided, in memory."""

from itertools import takewhile

import numpy as np
import pytest

from streamest.errors import InvalidInput
from streamest.inference.game import Game
from streamest.lab.crowds import leaning
from streamest.lab.decisions import decisions_of, planned
from streamest.lab.memory import simulated
from streamest.study.events import Reason
from streamest.study.options.given import Options
from streamest.study.options.resolving import settings_from, settings_of
from streamest.study.setup.vocabulary import NO, SKIP, YES
from tests.support.memory import Bench, allowed_misses, marked, noisy, queue

DAY = 86_400
TARGETS = [
    {"budget": 6000, "max_votes": 9},
    {"budget": 3000, "panel": 3},
    {"checks": 600},
    {"budget": 2000, "checks": 500},
    {"checks": 500, "scored": True},
    {"budget": 3000, "panel": 3, "scored": True, "weighted": True},
    {"budget": 1500, "checks": 500, "finite": True},
]


def finished(bench, crowd):
    while not bench.sample.ledger.ending:
        if bench.open_checks:
            request, item = bench.open_checks.popleft()
            assert bench.verdict(item, noisy(0, 0)(item), request) is None
        else:
            request, item, _, _ = bench.open.popleft()
            assert bench.vote(item, crowd(item), request) is None
    return bench.status


@pytest.mark.parametrize(("given", "share"), [("5%", 0.05), (" 0.1 % ", 0.001), ("7%", 0.07), ("0.3", 0.3), (0.5, 0.5)])
def test_a_threshold_is_a_share_or_a_percentage(given, share):
    assert settings_of({"checks": 10, "threshold": given}).threshold == share


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        *(({"checks": 9, "threshold": bad}, "such as 0.05 or 5%") for bad in (5, -0.1, "x", "nan", "%", "1e999999%")),
        ({"checks": 9, "threshold": 0}, "exactly 0 or 1"),
        ({"checks": 9, "until_decided": True}, "add --threshold"),
        ({"budget": 900, "finite": True}, "labels that are certain"),
        ({"checks": 9, "finite": True, "order": "arrival"}, "know all items first"),
        ({"panel": 3, "finite": True, "observe": True}, "know all items first"),
    ],
)
def test_what_cannot_be_valid_is_refused_with_its_reason(options, cause):
    with pytest.raises(InvalidInput, match=cause):
        settings_of(options)


@pytest.mark.parametrize("line", [0.00001, 0.003, 0.05, 0.5, 0.99999])
def test_the_threshold_is_an_edge_and_each_slot_keeps_its_alpha(line):
    game = Game.new(0.95, line)
    assert (game.edges[0], game.edges[-1], np.abs(game.edges / line - 1).min()) == pytest.approx((0, 1, 0), abs=1e-10)
    chances = np.exp(game.wealth[:, 0] - game.winning)
    assert chances.sum(axis=0) == pytest.approx(0.05)
    assert chances[1] == pytest.approx(np.where(game.edges[1:] > line * (1 + 1e-9), 0.045, 0.005))


@pytest.mark.parametrize("options", TARGETS[1:5:2], ids=str)
def test_by_itself_a_threshold_leaves_the_interval_as_it_is(options):
    options = options | {"budget": 500}
    plain, held = (
        Bench(**options, threshold=line).enroll(queue(900, 0.1)).start().finish(noisy(0.05, 0)) for line in (None, 0.3)
    )
    assert (plain.low, plain.estimate, plain.high) == (held.low, held.estimate, held.high)
    assert (plain.decision, held.decision, held.decision_text) == (None, "below", "Below the threshold of 30%.")


@pytest.mark.parametrize(("share", "side"), [(0.03, "below"), (0.3, "above")])
@pytest.mark.parametrize("options", TARGETS, ids=str)
def test_a_clear_case_stops_early_and_says_what_it_saved(options, share, side):
    bench = Bench(**options, threshold=0.15, until_decided=True).enroll(marked(3000, share)).start()
    status = finished(bench, noisy(0.03, 0))
    assert (status.state, status.stop_reason, status.decision) == ("done", "decided", side)
    assert status.high <= 0.15 if side == "below" else status.low > 0.15
    assert status.requests + status.checks < 0.35 * (status.budget + status.check_budget)
    assert (status.items_in_flight, status.checks_open, status.items_unresolved) == (0, 0, 0)
    assert status.checks - status.verdicts <= max(2, 0.1 * status.checks)
    assert (
        f"{(status.check_budget - status.checks) or status.budget - status.requests:,} of the" in status.decision_text
    )
    bench.reload()
    assert bench.status.decision_text == status.decision_text


@pytest.mark.parametrize("options", [{"budget": 2000}, {"scored": True}], ids=str)
def test_a_judge_or_a_score_that_shows_nothing_costs_no_checks(options):
    asked = {"checks": 500, "threshold": 0.05, "until_decided": True}
    alone, helped = (
        finished(Bench(**asked | more).enroll(marked(3000, 0)).start(), noisy(0.3, 0)) for more in ({}, options)
    )
    assert helped.checks <= alone.checks + 1


def test_a_good_judge_passes_its_trial_and_saves_checks():
    def checks(**options):
        settings = settings_from(Options(checks=500, threshold=0.3, until_decided=True, **options))
        return np.mean([run.checks for run in simulated(settings, leaning(0.2, 0.1, 0), 0.2, 6)])

    assert checks(budget=5000) < 0.6 * checks()


def test_a_withdrawn_check_is_late_and_a_raise_buys_nothing_more():
    bench = Bench(checks=500, threshold=0.05, until_decided=True).enroll(queue(3000, 0)).start()
    status = finished(bench, None)
    assert 59 <= status.verdicts < status.checks < 85
    request, item = bench.open_checks.popleft()
    assert bench.verdict(item, YES, request).reason is Reason.LATE
    bench.command("checks", 900)
    assert (bench.status.stop_reason, bench.status.checks, bench.status.high) == ("decided", status.checks, status.high)


@pytest.mark.parametrize(("share", "wrong"), [(0.1, "above"), (0.1 + 1e-9, "below")])
@pytest.mark.long
def test_next_to_the_threshold_few_runs_decide_wrongly(share, wrong, sized):
    settings, runs = settings_from(Options(checks=60, threshold=0.1, until_decided=True)), sized(200, 2000)
    done = [*simulated(settings, leaning(share, 0.1, 0), share, runs)]
    assert round(runs * decisions_of(done, 0.1)[wrong]) <= allowed_misses(runs)
    assert sum(not run.held for run in done) <= allowed_misses(runs)


@pytest.mark.parametrize(("share", "items"), [(0.0, None), (0.2, None), (0.01, 300)])
def test_the_plan_agrees_with_simulation(share, items, sized):
    settings = settings_from(Options(checks=300, threshold=0.05, until_decided=True, finite=bool(items)))
    judged = leaning(share, 0.1, 0)
    checks = [run.checks for run in simulated(settings, judged, share, sized(8, 300), items)]
    noise = 3 * np.std(checks) / len(checks) ** 0.5
    plan = planned(settings, judged, 0.05, items).checks
    assert np.mean(checks) == pytest.approx(plan, abs=0.15 * plan + noise)


def test_undecided_it_names_a_number_of_checks_that_then_settles_it():
    def every_tenth(bench):
        return bench.check_all(lambda item: NO if len(bench.counted) % 10 else YES)

    bench = Bench(checks=100, threshold=0.15, pool_size=5000).enroll(queue(5000, 0)).start()
    status = every_tenth(bench)
    assert status.decision == "undecided"
    assert f"about {status.labels_to_decide:,} more checks" in status.decision_text
    assert 150 < status.labels_to_decide < 600
    bench.command("checks", 100 + status.labels_to_decide)
    assert every_tenth(bench).decision == "below"


def test_no_number_of_checks_is_promised_where_skips_could_tip_it():
    bench = Bench(checks=300, threshold=0.05).enroll(queue(3000, 0.1)).start()
    status = bench.check_all(lambda item: SKIP if item.startswith("yes") else NO)
    assert (status.estimate, status.decision, status.labels_to_decide) == (0, "undecided", None)
    assert "unlikely to settle" in status.decision_text


def test_each_segment_and_each_window_has_its_decision():
    bench = Bench(checks=150, threshold=0.3, window="1d")
    for day, share in enumerate((0.1, 0.6)):
        bench.enroll((f"{item}-{day}" for item in queue(1500, share)), lambda item: item[0]).tick(DAY)
        bench.check_all()
        bench.tick()
    assert [window.decision for window in bench.windows] == ["below", "above"]
    assert {part.segment: part.decision for part in bench.windows[1].segments} == {"n": "below", "y": "above"}


def test_an_observer_stops_once_decided():
    bench = Bench(observe=True, panel=1, threshold=0.3, until_decided=True).enroll(queue(2000, 0.05)).start()
    assert bench.status.items_admitted == 2000
    for walk in takewhile(lambda walk: not walk.withdrawn, [*bench.sample.line.walks]):
        assert bench.vote(walk.item, noisy(0, 0)(walk.item)) is None
    assert bench.status.votes < 60
    assert (bench.status.decision, bench.status.stop_reason) == ("below", "decided")
