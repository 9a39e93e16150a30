"""How a panel spends its votes: until the majority is decided, or, at random, no further than the first vote.

Where a first vote nearly always settles the matter, only a part of such items gets the rest. That is a check,
with the decided majority in the expert's place. Stopping once it is decided is curtailed sampling.
"""

from functools import lru_cache
from math import sqrt

from streamest.inference.checked import RANGES, Label, chance_at, chance_level, forecast_at, forecast_level
from streamest.inference.outlook import standard_errors
from streamest.inference.tally import Tally
from streamest.rules.analysis import moments
from streamest.rules.majority import majority_rule
from streamest.rules.population import Population
from streamest.rules.table import Rule
from streamest.study.methods.method import Method, expected_by, next_checkpoint, past_repeats
from streamest.study.methods.observer import Observer
from streamest.study.setup.settings import Settings
from streamest.study.state.phases import Phase, Progress, Role

_LOWEST_CHANCE = 0.15
# Stopping early skews the payoffs, so it must promise to save this share of the votes.
_WORTHWHILE = 0.07


@lru_cache(maxsize=256)
def _sparing(size: int, first: int, chance: int, forecast: int) -> Rule:
    decided = majority_rule(size, True)
    stop, value = decided.stop.copy(), decided.value.copy()
    stop[1, first], value[1, first] = 1 - chance_at(chance), forecast_at(forecast)
    return Rule(stop, value, 1)


def _after(tally: Tally, first: int) -> tuple[float, float, float, float]:
    """Sums up the items with this first vote.

    Returns their number, how many of them were decided, and the labels and later votes of those.
    """
    items = decided = labels = votes = 0.0
    for cell, count in tally.items():
        if cell.votes and cell.first_yes == first:
            items += count
            if Label.NO <= cell.label <= Label.YES:
                decided += count
                labels += count * RANGES[cell.label, 0]
                votes += count * (cell.votes - 1)
    return items, decided, labels, votes


def _rule_for(settings: Settings, tally: Tally, budget: int) -> Rule:
    size = settings.max_votes
    kinds = [_after(tally, first) for first in (0, 1)]
    total = kinds[0][0] + kinds[1][0]
    # An item that was spared has no label for its later draws.
    if size == 1 or total < 30 or settings.reuses_answers:
        return majority_rule(size, True)
    parts = [items / total for items, *_ in kinds]
    means = [(labels + (0.1, 0.9)[first]) / (decided + 1) for first, (_, decided, labels, _) in enumerate(kinds)]
    costs = [(votes + size // 2) / (decided + 1) for _, decided, _, votes in kinds]
    share = parts[0] * means[0] + parts[1] * means[1]
    cost = 1 + parts[0] * costs[0] + parts[1] * costs[1]
    first = 1 if parts[1] > parts[0] else 0
    # The interval must also rule out the surprises that its own width could hide among the spared items.
    hidden = standard_errors(settings.confidence) * sqrt(share * (1 - share) * cost / budget) + 4 * cost / budget
    variance = share * (1 - share) + hidden / 2
    left = parts[first] * means[first] * (1 - means[first]) + hidden / 2

    def votes_needed(level: int) -> float:
        chance = chance_at(level)
        return (variance + left * (1 / chance - 1)) * (cost - parts[first] * costs[first] * (1 - chance))

    best = min(range(chance_level(_LOWEST_CHANCE) + 1), key=votes_needed)
    if votes_needed(best) > (1 - _WORTHWHILE) * votes_needed(0):
        return majority_rule(size, True)
    return _sparing(size, first, best, forecast_level(means[first]))


class PanelVotes(Method):
    def observer(self) -> Method:
        return _Observed()

    def expected(self, settings: Settings, progress: Progress) -> Population:
        return expected_by(settings, progress)

    def _next_rule(self, settings: Settings, progress: Progress) -> Rule:
        return _rule_for(settings, progress.tally, progress.budget)

    def next_phase(self, settings: Settings, progress: Progress) -> Phase:
        rule = self._next_rule(settings, progress)
        role = Role.MAIN if progress.phases else Role.PILOT
        expected = self.expected(settings, progress)
        checkpoint = next_checkpoint(progress, progress.budget)
        aim = past_repeats(self.aim(settings, progress, rule), progress, moments(rule, expected).votes)
        return Phase(rule, aim, expected, role, checkpoint)


class _Observed(Observer, PanelVotes):
    def _next_rule(self, settings: Settings, progress: Progress) -> Rule:
        return majority_rule(settings.overlap)
