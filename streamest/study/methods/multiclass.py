"""How votes are spent where answers have several labels. Rules then stop by the votes for the label that leads."""

from math import sqrt

import numpy as np

from streamest.inference.checked import forecast_at
from streamest.inference.tally import Cell
from streamest.rules.majority import majority_rule, plurality_rule
from streamest.rules.population import Population
from streamest.rules.table import Rule
from streamest.study.asking.multiclass import labels_for_equal
from streamest.study.methods.checked import PILOT_PREVALENCE, WithChecks
from streamest.study.methods.panel import PanelVotes
from streamest.study.methods.scored import ScoredChecks
from streamest.study.setup.settings import Settings
from streamest.study.state.phases import Phase, Progress

# `--noise` counts as this many items with several votes.
_PRIOR_ITEMS = 10
_NOISIEST = 0.35


def _noise(settings: Settings, progress: Progress) -> float:
    """Returns the noise of yes and no votes that would differ as often as these votes do."""
    states = [(float(yes < votes), items) for (votes, yes), items in progress.states.items() if votes > 1]
    states.append((2 * settings.noise * (1 - settings.noise), _PRIOR_ITEMS))
    differ = sum(share * items for share, items in states) / sum(items for _, items in states)
    return min(max(round((1 - sqrt(max(1 - 2 * differ, 0))) / 2, 2), 0.01), _NOISIEST)


class MulticlassVotes(PanelVotes):
    def expected(self, settings: Settings, progress: Progress) -> Population:
        return Population((1 - _noise(settings, progress),), (1.0,))

    def _next_rule(self, settings: Settings, progress: Progress) -> Rule:
        """Stops once one label has a majority, unless the labels are grades, whose mean needs every vote."""
        return majority_rule(settings.max_votes) if settings.scale else plurality_rule(settings.max_votes)


class MulticlassChecks(WithChecks):
    def expected(self, settings: Settings, progress: Progress) -> Population:
        return Population.two_point(PILOT_PREVALENCE, _noise(settings, progress))

    def foretold(self, cell: Cell) -> float:
        return forecast_at(cell.forecast, cell.spread)

    def items_per_check(self, settings: Settings) -> float:
        return (1 - labels_for_equal(settings)) / settings.different


class ScoredMulticlass(MulticlassChecks, ScoredChecks):
    def next_phase(self, settings: Settings, progress: Progress) -> Phase:
        """Plans every band at an even share, as none leaves so little doubt of every label that it needs no votes."""
        sizes = np.array(progress.sizes)
        return self.bands(settings, progress, sizes, np.full(len(sizes), 0.5), self.expected(settings, progress))
