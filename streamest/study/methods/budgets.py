"""The interval that a budget buys, and the budget that an interval takes."""

from collections.abc import Callable
from math import ceil, sqrt

from streamest import limits
from streamest.inference import mixture
from streamest.inference.outlook import expected_half_width, standard_errors
from streamest.rules.analysis import moments
from streamest.rules.known import limit
from streamest.rules.population import Population
from streamest.rules.table import Rule
from streamest.study.methods import method_of, smallest_budget
from streamest.study.methods.method import expected_by, goal_for, pilot_votes
from streamest.study.setup.settings import Settings
from streamest.study.state.phases import Progress

# A rule cannot be designed for a class that never occurs.
RAREST = 1e-5


def width_after(settings: Settings, crowd: Population, spends: list[tuple[Rule, float]]) -> float:
    items = [(rule, votes / moments(rule, crowd).votes) for rule, votes in spends]
    return expected_half_width(items, settings.noise, crowd, settings.confidence)


def limit_at(prevalence: float, noise: float) -> float:
    return limit(min(max(prevalence, RAREST), 1 - RAREST), noise)


def first_guess(settings: Settings, prevalence: float, half_width: float) -> int:
    at_limit = limit_at(prevalence, settings.noise) * (standard_errors(settings.confidence) / half_width) ** 2
    return min(max(ceil(1.3 * at_limit), smallest_budget(settings)), limits.BUDGET)


def rough_budget_for(settings: Settings, crowd: Population, half_width: float) -> int | None:
    """Returns the votes that a study of this crowd would need, from one design, or None if bias forbids the width."""
    expected, method = mixture.rounded(crowd, settings.noise), method_of(settings)
    budget = first_guess(settings, crowd.prevalence, half_width)
    rule = method.rule(settings, goal_for(settings, expected, budget))
    pilot = method.pilot_rule(settings, goal_for(settings, expected_by(settings, Progress(budget)), budget))

    def enough(votes: int) -> bool:
        first = pilot_votes(votes, votes)
        return width_after(settings, crowd, [(pilot, first), (rule, votes - first)]) <= half_width

    return least(enough, budget, smallest_budget(settings))


def least(enough: Callable[[int], bool], guess: int, fewest: int) -> int | None:
    """Returns the smallest budget that is enough, to about 1%, if any is."""
    short, ample = fewest - 1, guess
    while not enough(ample):
        if ample == limits.BUDGET:
            return None
        short, ample = ample, min(ample * max(2, ample // guess), limits.BUDGET)
    while ample > short * 1.01 + 1:
        middle = max(round(sqrt(ample * max(short, ample / 3))), short + 1)
        short, ample = (short, middle) if enough(middle) else (middle, ample)
    return ample
