import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamest.inference import steering
from streamest.inference.bands import BANDS, NO_SCORE, bands_of
from streamest.inference.checked import chance_at
from streamest.inference.thinned import BandPlan, Plan, thinned, votes_per_item
from streamest.rules.analysis import endings
from streamest.rules.majority import majority_rule
from streamest.rules.population import Population
from streamest.rules.walk import plain_walk, published_walk
from tests.support.memory import gains_of

RULES = [majority_rule(1), majority_rule(3, True), published_walk(0.2), plain_walk(6, 0.2).mirrored()]
CROWD = Population.two_point(0.1, 0.2)
# How the plan treats a band, and then the band's true share and the vote rates of its two classes.
bands = st.tuples(
    st.tuples(st.floats(0.01, 1), st.sampled_from(RULES), st.integers(0, 60), st.floats(1e-4, 1 - 1e-4)),
    st.tuples(st.floats(0, 1), st.floats(0, 0.2), st.floats(0.8, 1)),
)


@given(given_bands=st.lists(bands, min_size=1, max_size=4), centred=st.booleans())
def test_no_bet_against_the_true_share_gains_whatever_the_plan_expects(given_bands, centred):
    """Exact."""
    total = sum(plan[0] for plan, _ in given_bands)
    plan = Plan(tuple(BandPlan(size / total, *rest) for (size, *rest), _ in given_bands), CROWD, 0.2, centred)
    outcomes, chances, truth = [], [], 0.0
    for number, (band, (_, (share, no, yes))) in enumerate(zip(plan.bands, given_bands, strict=True)):
        table = chance_at(band.chance) * endings(band.rule, Population((no, yes), (1 - share, share)))
        table[0, 0] = 1 - chance_at(band.chance)
        outcomes += [(number, *state, 0) for state in np.argwhere(table > 0).tolist()]
        chances += list(band.size * table[table > 0])
        truth += band.size * share
    payoffs = thinned(plan, outcomes)
    for upper, edge in ((False, truth), (True, 1 - truth)):
        paid = np.exp(gains_of(payoffs, np.array([edge]), np.geomspace(1e-3, 1e3, 7)[:, None], upper))[:, 0]
        assert paid.min() > 0
        assert (paid @ chances).max() <= 1 + 1e-8
        assert payoffs.variance(np.array([edge]), upper) > 0


def test_an_unresolved_walk_counts_against_both_bounds():
    plan = Plan((BandPlan(1.0, majority_rule(3), 8, 0.1),), CROWD, 0.2, False)
    payoffs = thinned(plan, [(0, 0, 0, 1), (0, 3, 0, 0), (0, 3, 3, 0)])
    assert (payoffs.least[0], payoffs.most[0]) == pytest.approx((payoffs.least[1], payoffs.most[2]))


@given(scores=st.lists(st.integers(-40, 40) | st.just(np.nan), min_size=1, max_size=60))
def test_only_ranks_decide_the_bands(scores):
    scores = np.array(scores, float)
    found, known = bands_of(scores), ~np.isnan(scores)
    assert (found == bands_of(np.exp(scores) * 1e200)).all()
    assert ((found == NO_SCORE) == ~known).all()
    for score, band in zip(scores[known], found[known], strict=True):
        assert (found[scores >= score] <= band).all()


def test_bands_with_different_rules_show_no_ambiguity_that_is_not_there():
    """A fit that ignored the bands would see the deep rule only on positive items, and make up a middle."""
    states, shares = {}, {2: 0.95, 8: 0.3, 16: 0.002}
    for (band, share), rule in zip(shares.items(), (RULES[3], RULES[1], RULES[2]), strict=True):
        table = (20_000 * endings(rule, CROWD.at(share))).round().astype(int)
        states |= {(band, *state): table[*state] for state in np.argwhere(table).tolist()}
    found = steering.learn(states, Population.two_point(0.5, 0.1), 0.2)
    assert not found.ambiguous.any()
    assert found.shares[[*shares]] == pytest.approx([*shares.values()], rel=0.25, abs=0.002)


@pytest.mark.parametrize("votes", [0.05, 0.5, 1.2])
def test_the_chances_spend_the_votes_and_leave_no_band_out(votes):
    sizes, shares = np.full(BANDS, 1 / BANDS), np.geomspace(0.5, 1e-6, BANDS)
    found = steering.steer(sizes, shares, CROWD, 0.0, lambda share, most: published_walk(0.2), votes)
    # Chances are rounded to steps of 9%.
    assert votes_per_item(found, CROWD) == pytest.approx(votes, rel=0.05)
    assert chance_at(found[0].chance) > chance_at(found[-1].chance) > 0.1 * votes / 5
