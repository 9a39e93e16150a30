"""What every method has, and the usual way to run one: design a rule, and again at each checkpoint."""

from collections.abc import Callable
from dataclasses import replace
from math import ceil, log, log2

from streamest import limits
from streamest.inference import mixture
from streamest.inference.pace import Aim
from streamest.inference.tally import Mean
from streamest.rules.analysis import moments
from streamest.rules.goal import DesignFailed, Goal
from streamest.rules.known import limit
from streamest.rules.majority import majority_rule
from streamest.rules.population import Population
from streamest.rules.table import Rule
from streamest.rules.walk import PUBLISHED_DEPTH, plain_walk
from streamest.study.setup.settings import Settings
from streamest.study.state.phases import Phase, Progress, Role

PRIOR_PREVALENCE = 0.05
_PILOT_SHARE = 0.03
# A pilot takes at least the first of these, in votes, unless that is more than the second, of the budget.
_PILOT_VOTES, _LONGEST_PILOT = 200, 0.08
_GROWTH = 3.5
# A new rule this late would save less than it costs to design.
_LAST_CHECKPOINT = 0.6
# Skips are forecast as if this many answered requests had come first.
_PRIOR_ANSWERS = 20
# The share of the expected new items that the votes will surely last for.
_SURELY = 0.95


def coarse(number: float, steps_per_doubling: int = 1) -> float:
    """Rounds a number on a log scale, so that similar studies share one cached rule."""
    return float(2 ** (round(log2(number) * steps_per_doubling) / steps_per_doubling))


def goal_for(settings: Settings, expected: Population, budget: float, votes_per_item: float | None = None) -> Goal:
    return Goal(expected, settings.noise, settings.max_votes, coarse(budget), votes_per_item)


def expected_by(settings: Settings, progress: Progress) -> Population:
    if not progress.phases:
        return progress.prior or Population.two_point(PRIOR_PREVALENCE, settings.noise)
    return mixture.rounded(mixture.fit(progress.states, settings.noise), settings.noise)


def pilot_votes(budget: int, horizon: float) -> float:
    return max(min(_PILOT_VOTES, _LONGEST_PILOT * budget), _PILOT_SHARE * horizon)


def next_checkpoint(progress: Progress, horizon: float) -> int | None:
    checkpoint = ceil(max(pilot_votes(progress.budget, horizon), _GROWTH * progress.spent))
    return None if checkpoint > _LAST_CHECKPOINT * progress.budget else checkpoint


def aim_at_the_end(progress: Progress, rule: Rule) -> Aim:
    # Only answered requests end in the tally. The last item is admitted while a whole walk still fits.
    answers = progress.spent - progress.missed
    left = max(progress.budget - progress.spent - int(rule.longest[0, 0]) + 1, 0)
    votes = answers + left * (answers + _PRIOR_ANSWERS) / (progress.spent + _PRIOR_ANSWERS)
    return Aim(votes, None if progress.items_left is None else progress.admitted + progress.items_left)


def past_repeats(aim: Aim, progress: Progress, cost: float) -> Aim:
    """Moves the aim out where answers are reused.

    Ever more draws are repeats, which cost nothing, so the votes last longer than their pace so far suggests.
    """
    if progress.repeats is None:
        return aim
    new = (progress.budget - progress.spent) / cost
    unlabeled = progress.repeats.unseen_after(progress.repeats.items_in(progress.admitted) + new)
    return with_unlabeled(replace(aim, least_items=progress.draws_for(_SURELY * new)), progress, unlabeled)


def with_unlabeled(aim: Aim, progress: Progress, by_votes: float = 1.0, per_check: float = 1.0) -> Aim:
    if progress.repeats is None or not progress.whole_pool:
        return aim
    return replace(aim, unlabeled=progress.repeats.unseen_after(per_check * aim.checks) if aim.checks else by_votes)


class Method:
    # The options that have an effect on it, beyond those that all methods take.
    options: tuple[str, ...] = ()
    vote_cap = limits.VOTE_CAP
    # Whether it runs on majorities of several votes where the noise is above ¼.
    virtual_flips = False

    def rule(self, settings: Settings, goal: Goal) -> Rule:
        """Returns the rule that the method settles on once it expects the goal's population.

        This may raise `DesignFailed`.
        """
        return majority_rule(settings.max_votes, True)

    def pilot_rule(self, settings: Settings, goal: Goal) -> Rule:
        return self.rule(settings, goal)

    def wary_rule(self, settings: Settings, goal: Goal) -> Rule:
        """Returns the rule for votes that seem not to be independent draws."""
        return self.rule(settings, goal)

    def plain_rule(self, settings: Settings) -> Rule:
        """Returns a rule that needs no solver."""
        return plain_walk(self.longest_walk(settings), settings.noise)

    def planned(self, settings: Settings, goal: Goal, budget: int) -> tuple[Rule, float]:
        """Returns the rule that gives the method's answer for a known population, and the votes that go to it."""
        return self.rule(settings, goal), budget

    def observer(self) -> "Method | None":
        """Returns the form of the method that takes the votes which come anyway, if it has one."""
        return None

    def usual_depth(self, cap: int) -> int:
        return PUBLISHED_DEPTH

    def longest_walk(self, settings: Settings) -> int:
        return settings.max_votes

    def smallest_budget(self, settings: Settings) -> int:
        return self.longest_walk(settings)

    def own_estimate(self, phases: list[Phase], means: Callable[[], dict[int, Mean]]) -> float | None:
        """Returns the method's estimate from each phase's mean, or None if it uses the mean of all items."""
        return None

    def designed(self, settings: Settings, progress: Progress, design: Callable[[], Rule]) -> tuple[Rule, str | None]:
        """Returns the designed rule and None.

        If the solver fails, it returns the last rule or a plain one, and the reason.
        """
        try:
            return design(), None
        except DesignFailed as error:
            rule = progress.phases[-1].rule if progress.phases else self.plain_rule(settings)
            return rule, str(error)

    def horizon(self, settings: Settings, progress: Progress, expected: Population) -> float:
        """Returns the votes that the sample will probably spend in all."""
        horizon = float(progress.budget)
        if settings.half_width is not None:
            per_error = 1.2 * limit(expected.prevalence, settings.noise)
            # The squared standard errors are those of a bet that is not aimed, which errs on the long side.
            needed = per_error * 2 * log(2 / (1 - settings.confidence) / 0.75) / settings.half_width**2
            horizon = min(horizon, max(needed, 1.5 * progress.spent, _PILOT_VOTES))
        if progress.items_left is not None:
            return min(horizon, progress.spent + progress.items_left * self.longest_walk(settings))
        return horizon

    def aim(self, settings: Settings, progress: Progress, rule: Rule) -> Aim:
        return aim_at_the_end(progress, rule)

    def next_phase(self, settings: Settings, progress: Progress) -> Phase | None:
        expected = expected_by(settings, progress)
        horizon = self.horizon(settings, progress, expected)
        spare = max(horizon - progress.spent, 1) / progress.items_left if progress.items_left else 0.0
        goal = goal_for(settings, expected, horizon, coarse(spare, 8) if spare > 1.1 else None)
        role = Role.MAIN if progress.phases else Role.PILOT
        design = self.rule if progress.phases else self.pilot_rule
        if progress.misfit:
            design = self.wary_rule
        rule, failure = self.designed(settings, progress, lambda: design(settings, goal))

        if progress.items_left is not None:
            horizon = min(horizon, progress.spent + progress.items_left * moments(rule, expected).votes)
        aim = self.aim(settings, progress, rule)
        checkpoint = next_checkpoint(progress, horizon)
        return Phase(rule, aim, expected, role, checkpoint=checkpoint, failure=failure)
