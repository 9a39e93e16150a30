import json
from itertools import product
from math import comb

import numpy as np
import pytest
from scipy.optimize import linprog

from streamest.rules.analysis import moments, response, worst_bias
from streamest.rules.bernstein import binomial
from streamest.rules.goal import Goal
from streamest.rules.known import known_rule, limit
from streamest.rules.majority import majority_rule
from streamest.rules.population import Population
from streamest.rules.refine import filter_refine, refined_levels, survival, target
from streamest.rules.virtual import flip_noise, flip_size, on_virtual_flips
from streamest.rules.walk import optimised_walk, plain_walk
from tests.support.processes import shared

RATES = np.linspace(0, 1, 11)


def at(rule, p):
    return moments(rule, Population((p,), (1.0,)))


def test_the_walk_stops_on_a_tie_and_pays_the_inverse_of_the_ballot_theorem():
    rule = plain_walk(16, 0.2)
    assert (rule.stop[2, 1], rule.value[2, 1]) == (1, 0)
    assert rule.mass[16, 9:] == pytest.approx((2 * np.arange(9, 17) - 16) / 16)
    assert (rule.mass * rule.value)[16, 10:] == pytest.approx(1)
    assert rule.value[16, 9] == 4


@pytest.mark.parametrize(("depth", "noise"), [(9, 0.1), (15, 0.2), (24, 0.25)])
def test_optimised_coefficients_have_less_bias_than_plain_ones(depth, noise):
    def total(rule):
        return 0.95 * worst_bias(rule, noise).no + 0.05 * worst_bias(rule, noise).yes

    goal = Goal(Population.two_point(0.05, noise), noise, depth, 10**6, centred=False)
    assert total(optimised_walk(goal)) < 0.8 * total(plain_walk(depth, noise))


@pytest.mark.parametrize("most", [1, 2, 8, 25, 64])
def test_refined_sampling_telescopes_to_its_deepest_level(most):
    def f(rates):
        return np.sin(3 * rates) + rates**2

    levels = refined_levels(f, most)
    mean = sum(chance * binomial(size, RATES) @ values for size, chance, values in levels)
    deepest = levels[-1][0]
    assert sum(chance for _, chance, _ in levels) == pytest.approx(1)
    assert mean == pytest.approx(binomial(deepest, RATES) @ f(np.linspace(0, 1, deepest + 1)), abs=1e-12)


def test_refined_values_are_the_papers_formula():
    size, chance, values = refined_levels(np.exp, 8)[-1]
    for k in range(size + 1):
        halves = sum(np.exp(i / 4) * comb(4, i) * comb(4, k - i) / comb(8, k) for i in range(min(k, 4) + 1))
        assert values[k] == pytest.approx((np.exp(k / 8) - halves) / chance)


@pytest.mark.parametrize("filter_votes", [0, 1, 4, 5])
@pytest.mark.parametrize("p", [0.2, 0.5, 0.9])
def test_the_filter_refine_table_keeps_the_procedures_mean_and_cost(filter_votes, p):
    passed = cost = 0.0
    for sequence in product((0, 1), repeat=filter_votes):
        chance = p ** sum(sequence) * (1 - p) ** (filter_votes - sum(sequence))
        stop = next((n for n in range(1, filter_votes + 1) if 2 * sum(sequence[:n]) <= n), None)
        passed, cost = passed + chance * (stop is None), cost + chance * (stop or filter_votes)
    levels = refined_levels(lambda rates: target(filter_votes, rates), 8)
    mean, second = (passed * sum(c * binomial(m, p) @ v**power for m, c, v in levels) for power in (1, 2))

    found = at(filter_refine(filter_votes, filter_votes + 8), p)
    assert survival(filter_votes, np.array(p)) == pytest.approx(passed)
    assert (found.mean, found.votes) == pytest.approx((mean, cost + passed * sum(m * c for m, c, _ in levels)))
    assert found.variance <= second - mean**2 + 1e-9


def test_the_target_undoes_the_filter_on_positive_items_only():
    assert target(6, RATES[8:]) * survival(6, RATES[8:]) == pytest.approx(1)
    assert not target(6, RATES[:3]).any()


@pytest.mark.parametrize(
    ("rule", "size"), [(plain_walk(15, 0.25), 5), (filter_refine(4, 12), 3), (plain_walk(18, 0.25), 11)]
)
def test_virtual_flips_behave_as_the_rule_on_majorities(rule, size):
    real = on_virtual_flips(rule, size)
    for p in RATES:
        flips = at(rule, flip_noise(p, size))
        assert (at(real, p).mean, at(real, p).votes) == pytest.approx((flips.mean, flips.votes * size), abs=1e-6)


def test_virtual_flips_are_only_for_noise_above_a_quarter():
    assert [flip_size(noise, 200) for noise in (0.1, 0.25, 0.3, 0.35, 0.49)] == [1, 1, 3, 5, None]


@pytest.mark.parametrize("overlap", [1, 4, 5])
def test_stopping_once_decided_changes_the_cost_and_not_the_majority(overlap):
    full, early = majority_rule(overlap), majority_rule(overlap, True)
    expected = binomial(overlap, RATES) @ np.heaviside(2 * np.arange(overlap + 1) - overlap, 0.5)
    assert response(full, RATES) == pytest.approx(expected)
    assert response(early, RATES) == pytest.approx(expected)
    assert (at(full, 0).votes, at(early, 0).votes) == (overlap, overlap // 2 + 1)


def test_the_known_rule_is_unbiased_and_solves_the_papers_linear_program():
    no, yes, share, depth = Population((0.05, 0.3), (0.7, 0.3)), Population((0.6, 0.9), (0.4, 0.6)), 0.07, 10
    states = list(zip(*np.tril_indices(depth + 1), strict=True))
    plus, minus = (
        np.array(
            [sum(w * p**k * (1 - p) ** (n - k) for p, w in zip(c.rates, c.weights, strict=True)) for n, k in states]
        )
        for c in (yes, no)
    )
    mixed, size = share * plus + (1 - share) * minus, len(states)
    # The variables are α, then β − α.
    flow = np.zeros((size - 1, 2 * size))
    for row, (n, k) in enumerate(states[1:]):
        flow[row, [row + 1, size + row + 1]] = 1
        for parent in {(n - 1, k), (n - 1, k - 1)} & set(states):
            flow[row, size + states.index(parent)] = -1
    best = linprog(
        np.append(-((plus - minus) ** 2) / mixed, np.zeros(size)),
        A_ub=[np.append([n for n, _ in states] * mixed, np.zeros(size))],
        b_ub=[1],
        A_eq=flow,
        b_eq=np.zeros(size - 1),
        bounds=[(0, None)] * size + [(0, 0 if n == depth else None) for n, _ in states],
    )

    rule = known_rule(no, yes, share, depth)
    found = moments(rule, Population.mix(no, yes, share))
    assert (moments(rule, no).mean, moments(rule, yes).mean) == pytest.approx((0, 1), abs=1e-12)
    assert found.variance * found.votes == pytest.approx(-1 / best.fun, rel=1e-6)


def test_the_limit_is_the_reference_limit():
    for row in json.loads(shared("reference.json").read_text()):
        assert limit(row["prevalence"], row["noise"]) == pytest.approx(row["limit"], abs=1e-6)
