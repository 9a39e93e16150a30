import numpy as np
import pytest

from streamest.inference.mixture import ambiguous_share, fit, rounded
from streamest.rules.analysis import endings
from streamest.rules.population import Population
from streamest.rules.walk import plain_walk


def states(population, items, seed=0):
    chance = endings(plain_walk(25, 0.2), population)
    counts = np.random.default_rng(seed).multinomial(items, chance.ravel()).reshape(chance.shape)
    return {(n, k): int(counts[n, k]) for n, k in np.argwhere(counts).tolist()}


@pytest.mark.parametrize("prevalence", [0.01, 0.3, 0.9])
def test_it_finds_the_prevalence_and_no_ambiguity_where_there_is_none(prevalence):
    fitted = fit(states(Population.two_point(prevalence, 0.2), 50_000), 0.2)
    # A walk's variance is below twice the prevalence.
    assert fitted.prevalence == pytest.approx(prevalence, abs=4 * (2 * prevalence / 50_000) ** 0.5)
    assert ambiguous_share(fitted, 0.2) == 0


def test_it_finds_ambiguous_items():
    fitted = fit(states(Population((0.05, 0.5, 0.95), (0.7, 0.2, 0.1)), 200_000), 0.2)
    assert ambiguous_share(fitted, 0.2) == pytest.approx(0.2, abs=0.04)


@pytest.mark.parametrize(
    "seen", [{}, {(0, 0): 5}, {(1, 0): 10**6}, {(25, 25): 10**6}, {(200, 100): 3}, {(5000, 2400): 9}]
)
def test_extreme_data_gives_a_usable_population(seen):
    population = rounded(fit(seen, 0.2), 0.2)
    assert sum(population.weights) == pytest.approx(1)
    assert 0 < population.prevalence < 1


def test_similar_results_round_to_one_population():
    truth = Population.two_point(0.03, 0.2)
    assert len({rounded(fit(states(truth, 50_000, seed), 0.2), 0.2) for seed in range(20)}) <= 2
