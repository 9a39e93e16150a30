import numpy as np
import pytest

from streamest.rules.analysis import moments, response, worst_bias
from streamest.rules.goal import Goal
from streamest.rules.known import limit
from streamest.rules.population import Population
from streamest.rules.tuned import tuned_rule


def design(prevalence, noise, depth=25, budget=100_000, **more):
    population = Population.two_point(prevalence, noise)
    rule = tuned_rule(Goal(population, noise, depth, budget, **more))
    return rule, moments(rule, population)


@pytest.mark.parametrize("noise", [0.1, 0.2])
@pytest.mark.parametrize("prevalence", [0.005, 0.01, 0.03, 0.1, 0.9, 0.99])
def test_its_exact_error_is_within_a_quarter_of_the_limit(prevalence, noise):
    _, found = design(prevalence, noise)
    error = found.variance * found.votes + 100_000 * (found.mean - prevalence) ** 2
    assert 0.95 < error / limit(prevalence, noise) < 1.25


@pytest.mark.parametrize(
    ("prevalence", "noise", "depth"), [(0.01, 0.2, 25), (0.5, 0.35, 25), (0.8, 0.3, 12), (0.05, 0.2, 3)]
)
def test_the_stated_bias_bounds_the_whole_curve(prevalence, noise, depth):
    rule, _ = design(prevalence, noise, depth)
    bias, rates = worst_bias(rule, noise), np.linspace(0, 1, 10_001)
    curve = response(rule, rates)
    assert curve[rates <= noise].max() <= bias.no_above + 1e-12
    assert curve[rates >= 1 - noise].min() >= 1 - bias.yes_below - 1e-12
    assert -bias.below_zero - 1e-12 <= curve.min() < curve.max() <= 1 + bias.above_one + 1e-12
    assert response(rule, 0.5) == pytest.approx(0.5, abs=1e-4)


def test_a_lower_vote_cap_gives_more_bias_and_never_fails():
    biases = [worst_bias(design(0.05, 0.2, depth)[0], 0.2).no for depth in (1, 3, 9, 25)]
    assert biases == sorted(biases, reverse=True)
    assert biases[-1] < 0.001 < 0.1 < biases[0]


def test_scarce_items_get_more_votes_and_less_variance():
    (_, plenty), (_, scarce) = design(0.05, 0.2), design(0.05, 0.2, votes_per_item=5.0)
    assert 2 * plenty.votes < scarce.votes < 5.1
    assert scarce.variance < 0.75 * plenty.variance
