import numpy as np
import pytest
from scipy.stats import chisquare

from streamest.study.drawing.deck import Deck, Kept, uniforms
from streamest.study.drawing.order import order_of
from streamest.study.events import Item
from streamest.study.options.given import Options
from streamest.study.options.resolving import settings_from
from streamest.study.state.pool import Pool


def dealt(weights, length, seed):
    """The numbers of the items drawn, through a pool with room for `length`."""
    order, pool = order_of(settings_from(Options(budget=100, weighted=True, seed=seed))), Pool(0, length)
    keys = order.keys(pool, [Item(str(number), weight=weight) for number, weight in enumerate(weights)])
    kept, _ = pool.merge({number: key for number, key in enumerate(keys) if pool.could_keep(key)}, {})
    numbers = np.array(sorted(kept, key=kept.get))
    deck = Deck(
        Kept(str, np.array(keys)[numbers], None, np.array(weights)[numbers]), length, pool.cutoff, str(seed), int
    )
    return numbers[deck.ranks], deck


@pytest.mark.parametrize("length", [3, 8], ids=["some items dropped", "all items kept"])
def test_draws_are_independent_and_in_proportion_to_weight(length):
    weights, pairs = np.array([5.0, 2.0, 1.5, 1.0, 0.5, 0.0]), np.zeros((6, 6))
    for seed in range(2000):
        pairs[*dealt(weights, length, seed)[0][-2:]] += 1
    assert pairs[:5, :5].sum() == 2000
    assert chisquare(pairs[:5, :5].ravel(), 20 * np.outer(weights[:5], weights[:5]).ravel()).pvalue > 0.001


def test_a_longer_deck_begins_with_the_same_draws_and_marks_its_repeats():
    weights = np.random.default_rng(0).lognormal(0, 2, 300)
    (short, _), (long, deck) = dealt(weights, 400, 1), dealt(weights, 5000, 1)
    assert (long[:400] == short).all()
    assert deck.again.tolist() == [item in long[:place] for place, item in enumerate(long)]
    assert deck.repeats.draws_for(0, len(set(short))) == pytest.approx(400, rel=0.3)


def test_the_extremes_of_weight_make_a_deck():
    assert set(dealt([1e100, 1e-100, 1.0], 50, 0)[0]) == {0}
    assert set(dealt([1e-100, 1e-100], 50, 0)[0]) == {0, 1}


def test_the_coins_are_uniform_and_differ_by_salt():
    first, second = uniforms("a", 40_000), uniforms("b", 40_000)
    for left, right in ((first, second), (first[1:], first[:-1])):
        assert chisquare(np.histogram2d(left, right, 10, [(0, 1)] * 2)[0].ravel()).pvalue > 0.001
