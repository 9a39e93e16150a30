"""`optimal`: the paper's Algorithm 5. The paper leaves its constants open; docs/how-it-works.md gives these."""

from collections.abc import Callable
from math import ceil, inf, sqrt
from statistics import median

from streamest.inference.pace import Aim
from streamest.inference.tally import Mean
from streamest.rules.analysis import moments
from streamest.rules.goal import Goal
from streamest.rules.table import Rule
from streamest.study.methods.filter_refine import FilterRefine, refining_rule
from streamest.study.methods.method import aim_at_the_end, expected_by
from streamest.study.methods.walk import walk_rule
from streamest.study.setup.settings import Settings
from streamest.study.state.phases import Phase, Progress, Role


def _filled(phase: Phase, mean: Mean | None) -> bool:
    return mean is not None and mean.items == phase.items


class Optimal(FilterRefine):
    options = (*FilterRefine.options, "repeats")

    def usual_depth(self, cap: int) -> int:
        return cap

    def smallest_budget(self, settings: Settings) -> int:
        # Each step gets a quarter of a repeat's share, which must hold a few walks.
        return 16 * settings.repeats * self.longest_walk(settings)

    def planned(self, settings: Settings, goal: Goal, budget: int) -> tuple[Rule, float]:
        walk = walk_rule(settings)
        spend = moments(walk, goal.population).votes * (budget // (8 * settings.flip))
        return (walk, spend) if spend <= budget / 4 else (self.rule(settings, goal), budget / 2)

    def own_estimate(self, phases: list[Phase], means: Callable[[], dict[int, Mean]]) -> float | None:
        """Returns the median over the repeats that gave an answer."""
        answers = [
            mean.value
            for index, mean in means().items()
            if phases[index].role is Role.FINAL or (phases[index].role is Role.ATTEMPT and _filled(phases[index], mean))
        ]
        return median(answers) if answers else None

    def next_phase(self, settings: Settings, progress: Progress) -> Phase | None:
        share = progress.budget // settings.repeats
        role, items, allowed = Role.ATTEMPT, share // (8 * settings.flip), share // 4
        unbegun = settings.repeats - sum(phase.role is Role.ATTEMPT for phase in progress.phases)
        result = progress.means.get(len(progress.phases) - 1)
        if progress.phases:
            last = progress.phases[-1]
            if last.role is Role.ATTEMPT and not _filled(last, result):
                role, items = Role.ROUGH, ceil(min(4 * sqrt(share / settings.flip), allowed / settings.max_votes))
            elif last.role is Role.ROUGH and _filled(last, result):
                role, items, allowed = Role.FINAL, share, share // 2
            elif unbegun <= 0:
                return None

        def design() -> Rule:
            if role is Role.FINAL and result is not None:
                return refining_rule(settings, max(result.value, 1 / result.items))
            return walk_rule(settings)

        rule, failure = self.designed(settings, progress, design)
        expected = expected_by(settings, progress)
        votes = moments(rule, expected).votes
        # Aim at the end that comes if every later repeat goes as this one is expected to.
        aim = aim_at_the_end(progress, rule)
        if role is Role.ATTEMPT and votes * items <= allowed:
            aim = Aim(aim.votes, min(progress.admitted + items * unbegun, aim.items or inf))
        else:
            steps = {Role.ATTEMPT: 0.0, Role.ROUGH: votes * items + share / 2, Role.FINAL: allowed}[role]
            aim = Aim(min(progress.spent + steps + unbegun * share * 3 / 4, aim.votes), aim.items)
        return Phase(rule, aim, expected, role, items=items, spend_limit=progress.spent + allowed, failure=failure)
