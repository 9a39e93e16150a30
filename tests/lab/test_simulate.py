import numpy as np
import pytest

from streamest.lab.crowds import SimulatedCrowd, leaning
from streamest.lab.plan import budget_for, forecast
from streamest.lab.simulate import Trial, drawing, repeat, summarise, trials
from streamest.rules.analysis import response
from streamest.rules.population import Population
from streamest.store.claims import Request
from streamest.study.methods import METHODS, method_of
from streamest.study.methods.method import goal_for
from streamest.study.options.given import Options
from streamest.study.options.resolving import settings_from
from tests.support.memory import Bench, allowed_misses, noisy, queue


@pytest.mark.parametrize(
    "options", [{"method": m} for m in METHODS] + [{"method": "walk", "groups": 5}, {"method": "optimal", "repeats": 3}]
)
def test_a_simulated_run_is_the_machines_run(options):
    bench = Bench(budget=4000, max_in_flight=1, order="arrival", **options)
    items = queue(4000, 0.2)
    np.random.default_rng(0).shuffle(items)
    bench.enroll(items).tick()
    status = bench.answer_all(noisy(0.2, 1))

    def same_walks(rule, admitted, count):
        return np.array([walk.votes * (rule.depth + 1) + walk.yes for walk in bench.counted[admitted:][:count]])

    run = Trial(bench.settings, same_walks, 0.2).run()
    assert run.votes == status.votes
    assert run.figures[:4] == pytest.approx((status.estimate, status.low, status.high, status.raw_estimate))


@pytest.mark.parametrize("truth", [0.1, 0.16, 0.2, 0.26, 0.4])
def test_held_means_that_the_interval_held_after_every_item(truth):
    bench = Bench(budget=700, method="walk", confidence=0.6, max_in_flight=1, order="arrival")
    items = queue(700, 0.2)
    np.random.default_rng(1).shuffle(items)
    bench.enroll(items).tick()
    crowd, held = noisy(0.2, 2), True
    while bench.open:
        request, item, _, _ = bench.open.pop()
        bench.vote(item, crowd(item), request)
        if bench.sample.count.tally and not bench.sample.line.find(item):
            found = bench.sample.count.figures()
            held &= found.low <= truth <= found.high

    def same_walks(rule, admitted, count):
        return np.array([walk.votes * (rule.depth + 1) + walk.yes for walk in bench.counted[admitted:][:count]])

    assert Trial(bench.settings, same_walks, truth).run().held == held


def test_the_machine_stops_walks_as_the_table_says():
    bench = Bench(budget=60_000, method="filter-refine").enroll(queue(60_000, 0.3)).start()
    bench.answer_all(noisy(0.2, 3))
    last = len(bench.sample.phases) - 1
    rule, walks = bench.sample.phases[last].rule, [walk for walk in bench.counted if walk.phase == last]
    drawn = drawing(Population.two_point(0.3, 0.2), np.random.default_rng(0))(rule, 0, 10**6) // (rule.depth + 1)
    expected = np.bincount(drawn) / len(drawn) * len(walks)
    assert (np.abs(np.bincount([walk.votes for walk in walks]) - expected) <= 4 * np.sqrt(expected)).all()


def worst_rates(settings, sign):
    goal = goal_for(settings, Population.two_point(0.1, 0.2), settings.budget)
    rule, rates = method_of(settings).rule(settings, goal), np.linspace(0, 0.2, 81)
    no, yes = (side[np.argmax(sign * response(rule, side))] for side in (rates, 1 - rates))
    return Population((no, yes), (0.9, 0.1))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.long
@pytest.mark.longest
def test_coverage_holds_for_spread_rates_and_where_the_bias_is_worst(method, sized):
    settings = settings_from(Options(budget=5000, method=method))
    spread = Population(tuple(np.linspace(0, 0.2, 5)), (0.2,) * 5)
    crowds = [Population.mix(spread, spread.mirrored(), 0.1), worst_rates(settings, 1), worst_rates(settings, -1)]
    runs = sized(70, 300)
    misses = [sum(not run.held for run in repeat(settings, crowd, runs)) for crowd in crowds]
    assert max(misses) <= allowed_misses(runs)
    assert sum(misses) <= allowed_misses(3 * runs)


def walked(runs, budgets, items=None):
    settings, crowd = settings_from(Options(budget=1000, method="walk")), Population.two_point(0.1, 0.2)
    return [trial.run(*budgets) for trial in trials(settings, crowd, runs, items)]


@pytest.mark.parametrize(("budgets", "items"), [([1000, 10_000], None), ([10**6], 460)], ids=["raised", "running out"])
@pytest.mark.long
def test_a_raised_budget_and_a_pool_that_runs_out_keep_the_coverage(budgets, items, sized):
    runs = walked(sized(100, 400), budgets, items)
    assert sum(not run.held for run in runs) <= allowed_misses(len(runs))


def test_a_raised_budget_and_a_pool_that_runs_out_narrow_the_interval(sized):
    def width(runs):
        return np.mean([run.figures.half_width for run in runs])

    first, raised, at_once = (width(walked(sized(8, 200), budgets)) for budgets in ([1000], [1000, 10_000], [10_000]))
    assert at_once < raised < 0.55 * first
    # About 1,000 votes' worth of items, under a far larger budget.
    assert width(walked(sized(15, 200), [10**6], items=460)) < 1.1 * first


def to_a_wanted_width(runs):
    """Also the budget that is planned to give that width."""
    settings = settings_from(Options(budget=10**8, half_width=0.02, method="walk"))
    return list(repeat(settings, Population.two_point(0.1, 0.2), runs)), budget_for(settings, 0.1, 0.02)


@pytest.mark.long
def test_a_study_that_stops_at_a_wanted_width_holds_and_mostly_ends_near_its_plan():
    runs, planned = to_a_wanted_width(100)
    assert sum(not run.held for run in runs) <= allowed_misses(len(runs))
    # The median of so many has a standard error of 3%, and lies about a tenth past the plan.
    assert np.median([run.votes for run in runs]) == pytest.approx(planned, rel=0.1 + 4 * 0.03)


@pytest.mark.long
@pytest.mark.xfail(strict=True, raises=AssertionError, reason="one study in twenty takes twice the plan or more")
@pytest.mark.longest
def test_a_wanted_width_is_reached_for_about_the_votes_of_a_budget_that_gives_it():
    """The votes have a long tail, so fewer runs can pass by luck."""
    runs, planned = to_a_wanted_width(400)
    assert np.mean([run.votes for run in runs]) == pytest.approx(planned, rel=0.15)


@pytest.mark.parametrize("cap", [1, 2, 3, 5, 9])
@pytest.mark.parametrize(("budget", "prevalence"), [(300, 0.01), (1500, 0.1), (1500, 0.5), (30_000, 0.005)])
def test_the_default_plans_no_wider_than_walk_or_majority(cap, budget, prevalence):
    tuned, *others = (
        forecast(settings_from(Options(budget=budget, max_votes=cap, method=method)), prevalence, budget)[0].half_width
        for method in ("tuned", "walk", "majority")
    )
    assert tuned <= 1.03 * min(others)
    assert others[0] < 0.25


@pytest.mark.long
def test_a_plan_predicts_what_simulation_finds(sized):
    settings, runs = settings_from(Options(budget=20_000, method="walk")), sized(60, 600)
    planned, _ = forecast(settings, 0.05, 20_000)
    found = summarise(list(repeat(settings, Population.two_point(0.05, 0.2), runs)), 0.05)
    assert found.rmse == pytest.approx(planned.rmse, rel=4 / (2 * runs) ** 0.5)
    assert found.mean_half_width == pytest.approx(planned.half_width, rel=0.03)


def test_the_budget_for_a_half_width_is_just_enough_or_none():
    settings = settings_from(Options(budget=10**9))
    budget = budget_for(settings, 0.02, 0.004)
    assert (
        forecast(settings, 0.02, budget)[0].half_width
        <= 0.004
        < forecast(settings, 0.02, int(0.9 * budget))[0].half_width
    )
    assert budget_for(settings_from(Options(budget=10**9, method="majority")), 0.02, 0.004) is None


def test_an_item_that_is_drawn_again_gets_new_votes_whoever_set_the_weights():
    crowd = SimulatedCrowd(1, leaning(0.5, 0.4, 0), 0)
    crowd.weights = np.ones(1)
    assert {crowd.answer(Request(f"r{draw}.1", crowd.name(0), ""))[0] for draw in range(40)} == {True, False}
