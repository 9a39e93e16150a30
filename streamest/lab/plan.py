"""Exact cost and precision of a method, before any vote is bought."""

from collections.abc import Callable
from dataclasses import replace
from math import log, sqrt

from msgspec import Struct, structs

from streamest.errors import InvalidInput
from streamest.rules.analysis import moments, worst_bias
from streamest.rules.goal import DesignFailed
from streamest.rules.population import Population
from streamest.rules.table import Rule
from streamest.study.methods import METHODS, method_of, smallest_budget
from streamest.study.methods.budgets import RAREST, first_guess, least, limit_at, width_after
from streamest.study.methods.method import goal_for
from streamest.study.options.given import Options
from streamest.study.options.resolving import settings_from
from streamest.study.setup.settings import Settings


class Forecast(Struct):
    """What a method would give if it knew the prevalence from the start."""

    method: str
    budget: int
    half_width: float
    rmse: float
    votes_per_item: float
    items: int
    bias_no: float
    bias_yes: float
    # Budget × mean squared error over the limit.
    above_limit: float


# By method; None where no budget gives the wanted width.
Compared = dict[str, tuple[Forecast, Rule] | None]


def forecast(settings: Settings, prevalence: float, budget: int) -> tuple[Forecast, Rule]:
    settings = structs.replace(settings, budget=budget)
    truth = Population.two_point(prevalence, settings.noise)
    expected = Population.two_point(min(max(prevalence, RAREST), 1 - RAREST), settings.noise)
    rule, spend = method_of(settings).planned(settings, goal_for(settings, expected, budget), budget)
    mean, variance, votes = moments(rule, truth)
    items = max(spend / votes, 1.0)
    squared_error, bias = variance / items + (mean - prevalence) ** 2, worst_bias(rule, settings.noise)
    found = Forecast(
        method=settings.method,
        budget=budget,
        half_width=width_after(settings, truth, [(rule, spend)]),
        rmse=sqrt(squared_error),
        votes_per_item=votes,
        items=round(items),
        bias_no=bias.no,
        bias_yes=bias.yes,
        above_limit=budget * squared_error / limit_at(prevalence, settings.noise),
    )
    return found, rule


def budget_for(settings: Settings, prevalence: float, half_width: float) -> int | None:
    """The smallest budget, to about 1%, for this half-width. None if bias forbids it."""

    def enough(budget: int) -> bool:
        return forecast(settings, prevalence, budget)[0].half_width <= half_width

    return least(enough, first_guess(settings, prevalence, half_width), smallest_budget(settings))


def compare(
    methods: list[Settings], prevalence: float, half_width: float | None, progress: Callable[[float], None]
) -> Compared:
    """Each method at its budget, or at the budget that it needs for `half_width`, if there is one."""
    found: Compared = {}
    for settings in methods:
        try:
            budget = settings.budget if half_width is None else budget_for(settings, prevalence, half_width)
            found[settings.method] = None if budget is None else forecast(settings, prevalence, budget)
        except DesignFailed as error:
            raise InvalidInput(f"no {settings.method} rule could be designed ({error}); try other options.") from None
        progress(len(found) / len(methods))
    return found


def rivals(options: Options) -> list[Settings]:
    """The other methods at their defaults, where those fit the budget and the vote cap."""
    found = []
    shared = Options(
        budget=options.budget, noise=options.noise, confidence=options.confidence, max_votes=options.max_votes
    )
    for method in METHODS:
        if method != options.method:
            try:
                found.append(settings_from(replace(shared, method=method)))
            except InvalidInput:
                continue
    return found


def paper_bounds(prevalence: float, noise: float, half_width: float, confidence: float) -> dict[str, float]:
    """The paper's orders of growth in votes, with every unknown constant set to 1."""
    rare = max(min(prevalence, 1 - prevalence), RAREST)
    base, sureness = 1 / (half_width * (0.5 - noise)) ** 2, log(1 / (1 - confidence))
    return {
        "adaptive": rare * base * sureness,
        "non_adaptive_lower": rare * base * log(1 / rare),
        "non_adaptive_upper": min(1, rare * log(1 / half_width)) * base * sureness,
    }
