"""Each method as a policy that picks the next phase. This may run a solver, so call it off the event loop."""

from dataclasses import replace
from functools import lru_cache
from math import ceil, log2, sqrt
from statistics import median

from streamest.inference import mixture
from streamest.inference.sequence import best_bet, standard_errors
from streamest.inference.tally import Mean
from streamest.rules.analysis import moments
from streamest.rules.goal import DesignFailed, Goal
from streamest.rules.known import known_rule, limit
from streamest.rules.majority import fixed_overlap_rule, majority_rule
from streamest.rules.population import Population
from streamest.rules.refine import filter_refine, filter_votes_for
from streamest.rules.table import Rule
from streamest.rules.tuned import tuned_rule
from streamest.rules.virtual import flip_noise, on_virtual_flips
from streamest.rules.walk import optimised_walk, plain_walk, published_walk
from streamest.study.phases import Phase, Progress, Role
from streamest.study.settings import Rates, Settings

PRIOR_PREVALENCE = 0.05
_PILOT_SHARE = 0.03
_PILOT_VOTES = 200
_GROWTH = 3.5
# A new rule this late would save less than it costs to design.
_LAST_CHECKPOINT = 0.6


def _coarse(number: float, steps_per_doubling: int = 1) -> float:
    return float(2 ** (round(log2(number) * steps_per_doubling) / steps_per_doubling))


def walk_rule(settings: Settings, prevalence: float = PRIOR_PREVALENCE) -> Rule:
    noise = flip_noise(settings.noise, settings.flip)
    if settings.coefficients == "published":
        rule = published_walk(noise)
    elif settings.coefficients == "plain":
        rule = plain_walk(settings.depth, noise)
    else:
        expected = Population.two_point(prevalence, noise)
        budget = _coarse(settings.budget / settings.flip)
        rule = optimised_walk(Goal(expected, noise, settings.depth, budget, centred=False))
    return on_virtual_flips(rule, settings.flip)


def _filter_refine(settings: Settings, prevalence: float) -> Rule:
    cap = settings.max_votes // settings.flip
    filter_votes = filter_votes_for(prevalence, flip_noise(settings.noise, settings.flip), cap)
    return on_virtual_flips(filter_refine(filter_votes, cap), settings.flip)


@lru_cache(maxsize=64)
def _known(no: Rates, yes: Rates, prevalence: float, depth: int) -> Rule:
    classes = [Population(*zip(*rates, strict=True)) for rates in (no, yes)]
    return known_rule(classes[0], classes[1], prevalence, depth)


def main_rule(settings: Settings, expected: Population, budget: float, votes_per_item: float | None) -> Rule:
    """The rule that a method settles on once it expects this population."""
    goal = Goal(expected, settings.noise, settings.max_votes, _coarse(budget), votes_per_item)
    if settings.method == "majority":
        return majority_rule(settings.overlap, settings.stop_when_decided)
    if settings.observe:
        return fixed_overlap_rule(replace(goal, depth=settings.overlap, votes_per_item=None))
    if settings.method == "tuned":
        return tuned_rule(goal)
    if settings.method == "known":
        return _known(settings.no_rates, settings.yes_rates, expected.prevalence, settings.max_votes)
    if settings.method == "walk":
        return walk_rule(settings, expected.prevalence)
    return _filter_refine(settings, expected.prevalence)


def _fallback(settings: Settings, progress: Progress) -> Rule:
    if progress.phases:
        return progress.phases[-1].rule
    if settings.observe:
        return majority_rule(settings.overlap)
    return plain_walk(settings.longest_walk, settings.noise)


def _expected(settings: Settings, progress: Progress) -> Population:
    if not progress.phases:
        return progress.prior or Population.two_point(PRIOR_PREVALENCE, settings.noise)
    return mixture.rounded(mixture.fit(progress.states, settings.noise), settings.noise)


def _horizon(settings: Settings, progress: Progress, expected: Population) -> float:
    """The votes that the sample will probably spend in all."""
    horizon = float(progress.budget)
    if settings.half_width is not None:
        per_error = 1.2 * limit(expected.prevalence, settings.noise)
        needed = per_error * (standard_errors(settings.confidence) / settings.half_width) ** 2
        horizon = min(horizon, max(needed, 1.5 * progress.spent, _PILOT_VOTES))
    if progress.items_left is not None:
        return min(horizon, progress.spent + progress.items_left * settings.longest_walk)
    # An observed pipeline may stop long before the budget does.
    return min(horizon, max(2000, 6 * progress.spent)) if settings.observe else horizon


def _at_checkpoints(settings: Settings, progress: Progress) -> Phase:
    expected = _expected(settings, progress)
    horizon = _horizon(settings, progress, expected)
    spare = max(horizon - progress.spent, 1) / progress.items_left if progress.items_left else 0.0
    votes_per_item = _coarse(spare, 8) if spare > 1.1 else None
    role = Role.MAIN if progress.phases else Role.PILOT
    failure = None
    try:
        if role is Role.PILOT and settings.method == "filter-refine":
            rule = walk_rule(settings)
        else:
            rule = main_rule(settings, expected, horizon, votes_per_item)
    except DesignFailed as error:
        rule, failure = _fallback(settings, progress), str(error)

    _, variance, votes = moments(rule, expected)
    if progress.items_left is not None:
        horizon = min(horizon, progress.spent + progress.items_left * votes)
    checkpoint = ceil(max(_PILOT_VOTES, _PILOT_SHARE * horizon, _GROWTH * progress.spent))
    last = checkpoint > _LAST_CHECKPOINT * progress.budget
    bet = best_bet(variance, horizon / votes, settings.confidence)
    return Phase(rule, bet, expected, role, checkpoint=None if last else checkpoint, failure=failure)


def _filled(phase: Phase, mean: Mean | None) -> bool:
    return mean is not None and mean.items == phase.items


def _optimal(settings: Settings, progress: Progress) -> Phase | None:
    """Algorithm 5. The paper leaves its constants open; docs/methods.md gives these."""
    share = progress.budget // settings.repeats
    role, items, allowed = Role.ATTEMPT, share // (8 * settings.flip), share // 4
    if progress.phases:
        last, result = progress.phases[-1], progress.means.get(len(progress.phases) - 1)
        if last.role is Role.ATTEMPT and not _filled(last, result):
            role, items = Role.ROUGH, ceil(min(4 * sqrt(share / settings.flip), allowed / settings.max_votes))
        elif last.role is Role.ROUGH and _filled(last, result):
            role, items, allowed = Role.FINAL, share, share // 2
        elif sum(phase.role is Role.ATTEMPT for phase in progress.phases) >= settings.repeats:
            return None
    failure = None
    try:
        if role is Role.FINAL and result is not None:
            rule = _filter_refine(settings, max(result.value, 1 / result.items))
        else:
            rule = walk_rule(settings)
    except DesignFailed as error:
        rule, failure = _fallback(settings, progress), str(error)
    expected = _expected(settings, progress)
    _, variance, votes = moments(rule, expected)
    bet = best_bet(variance, progress.budget / 2 / votes, settings.confidence)
    return Phase(rule, bet, expected, role, items=items, spend_limit=progress.spent + allowed, failure=failure)


def next_phase(settings: Settings, progress: Progress) -> Phase | None:
    """None means that the method has its answer."""
    return _optimal(settings, progress) if settings.method == "optimal" else _at_checkpoints(settings, progress)


def median_of_repeats(phases: list[Phase], means: dict[int, Mean]) -> float | None:
    """Algorithm 5's answer: the median over the repeats that gave one."""
    answers = [
        mean.value
        for index, mean in means.items()
        if phases[index].role is Role.FINAL or (phases[index].role is Role.ATTEMPT and _filled(phases[index], mean))
    ]
    return median(answers) if answers else None
