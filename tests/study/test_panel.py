from itertools import product

import numpy as np
import pytest

from streamest.inference.checked import Label
from streamest.lab.crowds import leaning
from streamest.lab.memory import simulated
from streamest.lab.splits import by_panel, panel_share
from streamest.study.methods.panel import _sparing
from streamest.study.options.given import Options
from streamest.study.options.resolving import settings_from
from streamest.study.setup.vocabulary import NO, SKIP, YES
from streamest.study.state.phases import Phase
from streamest.study.state.walks import Step, Walk
from streamest.study.targets.panel import Panel
from tests.study.test_assumptions import team_with_a_yes_sayer
from tests.support.memory import Bench, codes, noisy, queue


@pytest.mark.parametrize(("size", "first"), list(product((2, 3, 4, 5), (0, 1))))
def test_every_sequence_of_votes_is_worth_its_majority_on_average(size, first):
    """Exact, so it holds however the voters depend on each other."""
    rule = _sparing(size, first, 6, -4)
    panel = Panel(settings_from(Options(budget=99, panel=size)), [Phase(rule, None, None, None)])
    for votes in product((YES, NO), repeat=size):
        mean, going = 0.0, 1.0
        for n in range(1, size + 1):
            walk = Walk(0, Step.FINISHED, SKIP + "".join(votes[:n]), "a", 0, 0, n, votes[:n].count(YES))
            mean += going * rule.stop[n, walk.yes] * panel.value(panel.cell(walk, 1))
            going *= 1 - rule.stop[n, walk.yes]
        assert mean == pytest.approx(np.heaviside(2 * votes.count(YES) - size, 0.5))


def test_three_colleagues_get_the_width_that_was_planned_or_better(sized):
    settings, judged = settings_from(Options(budget=1500, panel=3)), leaning(0.15, 0.08, 0)
    runs = list(simulated(settings, judged, truth := panel_share(3, judged), sized(12, 200)))
    # A half-width is about two standard errors. Coverage has tests of many runs.
    assert np.mean([run.figures.estimate for run in runs]) == pytest.approx(truth, abs=2 * 0.032 / len(runs) ** 0.5)
    assert np.mean([run.figures.half_width for run in runs]) < by_panel(settings, judged, 1500).half_width < 0.032


@pytest.mark.parametrize("first", [False, True])
def test_a_member_who_always_says_yes_breaks_nothing(first):
    status = Bench(budget=3000, panel=3).enroll(queue(3000, 0.15)).start().answer_all(team_with_a_yes_sayer(0, first))
    assert (status.target, codes(status)) == ("panel", [])
    assert status.estimate == pytest.approx(0.15, abs=status.high - status.low)
    assert status.high - status.low < 0.06


def test_it_spares_most_items_their_second_vote_where_that_pays():
    def spared(share):
        bench = Bench(budget=8000, panel=5).enroll(queue(8000, share)).start()
        bench.answer_all(noisy(0.02 if share < 0.5 else 0.4, 0))
        return sum(n for cell, n in bench.sample.count.tally.items() if cell.label == Label.UNCHECKED) / len(
            bench.counted
        )

    assert spared(0.5) == 0 < 0.5 < spared(0.02)


def test_a_tie_counts_half_and_a_panel_of_one_is_its_voter():
    def estimate(size, votes):
        votes = iter(votes * 99)
        bench = Bench(budget=40, panel=size, max_in_flight=1).enroll(queue(99, 0)).start()
        return bench.answer_all(lambda item: next(votes)).estimate

    assert (estimate(2, "yn"), estimate(1, "ynnn")) == pytest.approx((0.5, 0.25))


def test_skipped_items_widen_the_interval():
    bench, crowd = Bench(budget=3000, panel=3, max_skips=1).enroll(queue(3000, 0.2)).start(), noisy(0.05, 1)
    status = bench.answer_all(lambda item: SKIP if item.startswith("yes") else crowd(item))
    assert status.low < 0.02 < 0.2 < status.high


def test_it_works_with_windows_segments_and_a_wanted_width():
    bench = Bench(budget=9000, panel=3, window="1d", half_width=0.03)
    bench.enroll(queue(9000, 0.3), lambda item: item[:2]).tick(86_400)
    bench.answer_all(noisy(0, 0))
    [window] = bench.windows
    assert (window.stop_reason, window.requests < 3500) == ("half_width", True)
    no, yes = window.segments
    assert no.high < 0.05 < 0.9 < yes.low
