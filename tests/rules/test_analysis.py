import json
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamest.rules.analysis import curve, endings, moments, prospects, response, worst_bias
from streamest.rules.bernstein import binomial, extremes
from streamest.rules.population import Population
from streamest.rules.table import Rule
from streamest.rules.walk import published_walk
from tests.support.processes import shared

seeds = st.integers(0, 10**6)


def random_rule(seed, depth=6):
    random = np.random.default_rng(seed)
    stop = random.choice([0, 0, 0.3, 0.8, 1], (depth + 1, depth + 1)).astype(float)
    stop[0, 0], stop[-1] = 0, 1
    return Rule(stop, random.uniform(-1, 4, stop.shape), 2)


def by_enumeration(rule, p, start=(0, 0)):
    """Every sequence of votes, walked by hand: (chance, value, votes) of each way to stop."""
    for sequence in product((0, 1), repeat=rule.depth - start[0]):
        chance, (n, k) = np.prod([p if vote else 1 - p for vote in sequence]), start
        for vote in sequence:
            n, k = n + 1, k + vote
            yield chance * rule.stop[n, k], rule.value[n, k], n
            chance *= 1 - rule.stop[n, k]


@given(seeds, st.floats(0, 1))
def test_moments_match_a_walk_down_every_path(seed, p):
    rule = random_rule(seed)
    chance, value, votes = np.array(list(by_enumeration(rule, p))).T
    mean = chance @ value
    expected = (mean, chance @ (value - mean) ** 2, chance @ votes)
    assert moments(rule, Population((p,), (1.0,))) == pytest.approx(expected, abs=1e-10)
    assert response(rule, p) == pytest.approx(mean, abs=1e-10)
    assert endings(rule, Population((p,), (1.0,))).sum() == pytest.approx(1)


@given(seeds)
def test_longest_is_the_deepest_stop_that_can_happen(seed):
    rule = random_rule(seed)
    assert rule.longest[0, 0] == max(votes for chance, _, votes in by_enumeration(rule, 0.5) if chance)


@given(seeds, st.floats(0, 1))
def test_prospects_bound_what_an_unfinished_walk_pays(seed, p):
    rule = random_rule(seed)
    mean = sum(chance * value for chance, value, _ in by_enumeration(rule, p, (3, 2)))
    ahead = prospects(rule, 0.2, 3, 2)
    assert response(rule, p, 3, 2) == pytest.approx(mean, abs=1e-10)
    assert ahead.least - 1e-10 <= mean <= ahead.most + 1e-10


@given(seeds, st.sampled_from([(0, 1), (0, 0.2), (0.65, 1)]))
def test_extremes_are_sure_and_tight(seed, span):
    coefficients = np.random.default_rng(seed).uniform(-4, 4, 26)
    values = binomial(25, np.linspace(*span, 20_001)) @ coefficients
    least, most = extremes(coefficients, *span)
    assert -1e-12 <= values.min() - least < 1e-3
    assert -1e-12 <= most - values.max() < 1e-3


@given(seeds)
def test_a_mirrored_rule_swaps_yes_and_no(seed):
    rule = random_rule(seed)
    assert curve(rule.mirrored()) == pytest.approx(1 - curve(rule)[::-1])
    bias, mirrored = worst_bias(rule, 0.2), worst_bias(rule.mirrored(), 0.2)
    assert (mirrored.no_above, mirrored.below_zero) == pytest.approx((bias.yes_below, bias.above_one), abs=1e-4)


def test_the_published_walk_gives_the_reference_figures():
    for row in json.loads(shared("reference.json").read_text()):
        found = moments(published_walk(row["noise"]), Population.two_point(row["prevalence"], row["noise"]))
        assert found[:2] == pytest.approx((row["walk15_mean"], row["walk15_variance"]), abs=1e-7)
        assert found.votes == pytest.approx(row["walk15_votes_per_item"], abs=1e-6)
