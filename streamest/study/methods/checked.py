"""How a study with checks spends its votes: deep enough for a good forecast, on many more items than checks.

It plans by the votes alone, so the crowd never waits for the expert. Only a study that stops once decided goes by
the verdicts too, as `deciding` tells.
"""

from dataclasses import replace
from functools import lru_cache
from math import inf

import numpy as np

from streamest.inference.allocation import Judged, allocate
from streamest.inference.pace import Aim
from streamest.inference.tally import Cell
from streamest.rules.analysis import moments
from streamest.rules.majority import NO_VOTES, lead_rule, majority_rule
from streamest.rules.population import Population
from streamest.rules.table import Rule
from streamest.study.methods.deciding import toward_a_decision
from streamest.study.methods.method import (
    Method,
    aim_at_the_end,
    expected_by,
    next_checkpoint,
    past_repeats,
    with_unlabeled,
)
from streamest.study.setup.settings import Settings
from streamest.study.state.phases import Phase, Progress, Role

_LEADS = (1, 2, 3, 4, 5)
# How often the expert is expected to overrule what the crowd settles on.
_OVERRULED = 0.02
PILOT_PREVALENCE = 0.2
# Once every item of a finite pool has its votes, draws are free, but more than these would gain next to nothing.
_DRAWS_PER_CHECK, _DRAWS_PER_ITEM = 20, 4


def voting_rules(cap: int) -> list[Rule]:
    return [lead_rule(lead, min(2 * lead + 1, cap) if lead > 1 else 1) for lead in _LEADS if lead <= cap]


@lru_cache(maxsize=256)
def _best(expected: Population, cap: int, votes: int, checks: int, items: float) -> Rule:
    settled = np.heaviside(np.array(expected.rates) - 0.5, 0.5)
    judged = Judged(expected, tuple(settled.clip(_OVERRULED, 1 - _OVERRULED)))
    return min(voting_rules(cap), key=lambda rule: allocate(rule, judged, votes, checks, items).variance)


class WithChecks(Method):
    def longest_walk(self, settings: Settings) -> int:
        return max(rule.depth for rule in voting_rules(settings.max_votes))

    def smallest_budget(self, settings: Settings) -> int:
        return 0

    def observer(self) -> Method:
        return _Observed()

    def _voting(self, settings: Settings, progress: Progress, expected: Population, items: float) -> Rule:
        if cap := min(settings.max_votes, progress.budget - progress.spent):
            return _best(expected, cap, progress.budget, progress.check_budget, items)
        return NO_VOTES

    def expected(self, settings: Settings, progress: Progress) -> Population:
        first = Population.two_point(PILOT_PREVALENCE, settings.noise)
        return expected_by(settings, progress) if progress.phases or progress.prior else first

    def foretold(self, cell: Cell) -> float:
        """Returns what a cell's votes said of its label, from 0 to 1."""
        return cell.yes / max(cell.votes, 1)

    def items_per_check(self, settings: Settings) -> float:
        """Returns the items for each check, if every item that needs a check gets one."""
        return 1.0

    def next_phase(self, settings: Settings, progress: Progress) -> Phase:
        expected, per_check = self.expected(settings, progress), self.items_per_check(settings)
        pool = inf if progress.items_left is None else progress.admitted + progress.items_left
        rule = self._voting(settings, progress, expected, pool)
        role = Role.MAIN if progress.phases else Role.PILOT
        aim = replace(self.aim(settings, progress, rule), checks=progress.check_budget)
        items = min(progress.draws_for(per_check * (progress.check_budget - progress.checks)), pool)
        alone = with_unlabeled(
            Aim(aim.votes, items, least_items=items, checks=aim.checks), progress, per_check=per_check
        )
        if rule.depth:
            aim = self._with_votes(settings, progress, aim, moments(rule, expected).votes)
            phase = Phase(rule, aim, expected, role, next_checkpoint(progress, progress.budget))
        else:
            phase = Phase(rule, alone, expected, role)
        if settings.spares_labels and (rule.depth or settings.scored):
            return toward_a_decision(settings, progress, phase, alone, self.foretold)
        return phase

    def _with_votes(self, settings: Settings, progress: Progress, aim: Aim, cost: float) -> Aim:
        aim = past_repeats(aim, progress, cost)
        if settings.finite and progress.repeats:
            most = max(_DRAWS_PER_CHECK * progress.check_budget, _DRAWS_PER_ITEM * progress.repeats.items[-1])
            aim = replace(aim, items=min(aim.items or inf, float(most)))
        # Checks that outnumber the items with votes go to items without.
        return replace(aim, least_items=max(aim.least_items, progress.check_budget))


class WithGivenVotes(WithChecks):
    """Takes the votes that come anyway."""

    def longest_walk(self, settings: Settings) -> int:
        return settings.overlap

    def _voting(self, settings: Settings, progress: Progress, expected: Population, items: float) -> Rule:
        return majority_rule(settings.overlap) if progress.budget - progress.spent >= settings.overlap else NO_VOTES


class _Observed(WithGivenVotes):
    def aim(self, settings: Settings, progress: Progress, rule: Rule) -> Aim:
        return replace(aim_at_the_end(progress, rule), open_ended=progress.items_left is None)
