"""What methods share when they take a fixed number of votes per item from a pipeline that they do not steer."""

from dataclasses import replace

from streamest.inference.pace import Aim
from streamest.rules.majority import majority_rule
from streamest.rules.population import Population
from streamest.rules.table import Rule
from streamest.study.methods.method import Method
from streamest.study.setup.settings import Settings
from streamest.study.state.phases import Progress


class Observer(Method):
    """Takes the votes of a pipeline, which may stop long before the budget does unless the pool is closed."""

    def longest_walk(self, settings: Settings) -> int:
        return settings.overlap

    def plain_rule(self, settings: Settings) -> Rule:
        return majority_rule(settings.overlap)

    def horizon(self, settings: Settings, progress: Progress, expected: Population) -> float:
        horizon = super().horizon(settings, progress, expected)
        return min(horizon, max(2000, 6 * progress.spent)) if progress.items_left is None else horizon

    def aim(self, settings: Settings, progress: Progress, rule: Rule) -> Aim:
        open_ended = progress.items_left is None and settings.half_width is None
        return replace(super().aim(settings, progress, rule), open_ended=open_ended)
