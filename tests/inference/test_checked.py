import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamest.inference.binary_forecaster import MOST_VOTERS, BinaryForecaster
from streamest.inference.checked import NARROWEST, Checked, Label, Seen, chance_at, label_of, worth
from streamest.inference.ratio import Ratio
from streamest.inference.roster import Roster
from streamest.inference.voters import Voters
from tests.support.memory import gains_of

kinds = st.tuples(st.integers(-16, 16), st.integers(0, 120))


@given(
    kind=kinds, earlier=st.lists(st.tuples(kinds, st.sampled_from(Label).filter(lambda x: x < Label.IDLE)), max_size=5)
)
def test_an_item_pays_on_average_what_its_label_would_whatever_the_forecast(kind, earlier):
    """Exact. The mean payoff is 1 + λ(y − m) with one λ ≥ 0 for every label, so no bet against the truth gains."""
    seen, chance, shares = Seen(), chance_at(kind[1]), np.linspace(0.001, 0.999, 23)
    seen.add(((*other, label), 7) for other, label in earlier)
    payoffs = Checked.of([(*kind, label) for label in range(5)], seen.usual())
    for upper in (False, True):
        gains = gains_of(payoffs, shares, np.geomspace(1e-4, 1e3, 8)[:, None] + 0 * shares, upper)
        assert np.isfinite(gains).all()
        unchecked, no, tie, yes, unanswered = np.moveaxis(np.exp(gains), -1, 0)
        worst, middle, best = ((1 - chance) * unchecked + chance * paid for paid in ((no, tie, yes)[:: 1 - 2 * upper]))
        assert (best >= worst).all()
        np.testing.assert_allclose(shares * best + (1 - shares) * worst, 1, atol=1e-9)
        np.testing.assert_allclose(middle, (best + worst) / 2, atol=1e-9)
        np.testing.assert_allclose(unanswered, np.minimum(no, yes), rtol=1e-9)


@given(kind=kinds)
def test_an_items_worth_averages_its_label(kind):
    chance = chance_at(kind[1])
    for label, meant in ((Label.NO, 0), (Label.TIE, 0.5), (Label.YES, 1)):
        assert (1 - chance) * worth(*kind, Label.UNCHECKED) + chance * worth(*kind, label) == pytest.approx(
            meant, abs=1e-9
        )


def team(draw, truth):
    """Two careful voters, one who misses half of the positives, one who says yes to all, and one who guesses."""
    return [
        ("careful-1", truth != (draw() < 0.05)),
        ("careful-2", truth != (draw() < 0.05)),
        ("strict", truth and draw() < 0.5),
        ("yes", True),
        ("coin", draw() < 0.5),
    ]


def test_forecasts_learn_who_is_reliable_and_which_way_they_lean():
    learner, chance = BinaryForecaster(), random.Random(0)
    for _ in range(3000):
        truth = chance.random() < 0.3
        learner.learn(chance.sample(team(chance.random, truth), 3), truth if chance.random() < 0.1 else None)

    def against_two(voter, vote):
        return learner.forecast([(voter, vote), ("yes", True), ("coin", not vote)])[1]

    assert against_two("careful-1", False) < 0.15 < 0.7 < against_two("careful-1", True)
    assert against_two("careful-1", False) < against_two("strict", False)


def test_forecasts_turn_round_for_voters_who_are_always_wrong():
    learner, draw = BinaryForecaster(), random.Random(0).random
    for _ in range(300):
        truth = draw() < 0.3
        learner.learn([("a", not truth), ("b", not truth)], truth if draw() < 0.3 else None)
    after_yes, after_no = (learner.forecast([("a", vote), ("b", vote)])[1] for vote in (True, False))
    assert after_yes < 0.1 < 0.9 < after_no


def test_memory_is_bounded_and_keeps_the_busy_voters():
    learner, watch = BinaryForecaster(), Voters(100)
    for number in range(5000):
        ballot = [("busy", True), (f"once-{number}", False)]
        learner.learn(ballot, None)
        watch.add(ballot, None)
    assert "busy" in learner.voters
    assert (len(learner.voters) <= MOST_VOTERS, len(watch.records) <= 100) == (True, True)
    assert watch.records["busy"].votes == 5000


def test_those_who_always_say_yes_or_guess_are_marked_and_no_others():
    found, chance = Roster(), random.Random(1)
    for _ in range(1500):
        truth = chance.random() < 0.3
        found.add(chance.sample(team(chance.random, truth), 5), truth if chance.random() < 0.1 else None)
    listed = {voter.voter: voter for voter in found.listed()}
    assert {name: voter.reason for name, voter in listed.items() if voter.suspect} == {
        "yes": "always yes",
        "coin": "guesses",
    }
    assert listed["careful-1"].expert_agreement == pytest.approx(0.95, abs=4 * (0.05 / 150) ** 0.5)


def test_a_flawless_voter_on_a_rare_class_is_not_marked():
    found, chance = Voters(), random.Random(2)
    for _ in range(5000):
        truth = chance.random() < 0.006
        found.add([*[(name, truth != (chance.random() < 0.1)) for name in "abc"], ("flawless", truth)], None)
    assert found.marks() == []


@given(kind=kinds, spread=st.integers(1, NARROWEST), grades=st.lists(st.floats(0, 1), min_size=1, max_size=4))
def test_a_graded_label_is_paid_fairly_too(kind, spread, grades):
    """Exact. The mean payoff is 1 + λ(y − m), and no payoff ruins."""
    labels, seen, shares = [label_of(grade) for grade in grades], Seen(True), np.linspace(0.001, 0.999, 9)
    outcomes = [(*kind, label, spread, part) for label, part in ((Label.UNCHECKED, 0), *labels)]
    seen.add((outcome, 5) for outcome in outcomes)
    payoffs, chance = Checked.of(outcomes, seen.usual()), chance_at(kind[1])
    for upper in (False, True):
        bets = payoffs.tempered(shares, np.geomspace(1e-3, 1e3, 4)[:, None] + 0 * shares, upper)
        gains = payoffs.gains(shares, bets, upper)
        assert np.isfinite(gains).all()
        mean = (1 - chance) * np.exp(gains[..., :1]) + chance * np.exp(gains[..., 1:])
        apart = (1 - np.array(grades) if upper else np.array(grades)) - shares[:, None]
        np.testing.assert_allclose(mean, 1 + bets[..., None] * apart, atol=1e-7)


@given(hit=kinds, miss=kinds, positives=st.tuples(st.floats(0.01, 1), st.floats(0.01, 1)))
def test_no_bet_on_a_ratio_gains_at_its_true_value(hit, miss, positives):
    """Exact, for as many hits as misses, with these shares of yes among them."""
    parts = [Checked.of([(*kind, label) for label in (0, Label.NO, Label.YES)], Seen().usual()) for kind in (hit, miss)]
    checked = zip((chance_at(hit[1]), chance_at(miss[1])), positives, strict=True)
    chances = np.ravel([(1 - chance, chance * (1 - yes), chance * yes) for chance, yes in checked]) / 2
    for upper in (False, True):
        truth = np.array([positives[upper] / sum(positives)])
        gains = gains_of(Ratio(*parts), np.append(truth, truth / 2), np.full((1, 2), 0.5), upper)
        at_the_truth, under_it = np.exp(gains[0]) @ chances
        assert at_the_truth == pytest.approx(1, abs=1e-9)
        assert under_it > 1
