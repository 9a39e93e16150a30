"""`crowd`: an item is positive if endless independent votes would mostly say yes."""

from collections.abc import Iterator, Sequence

import numpy as np

from streamest.inference import misfit, mixture
from streamest.inference import tally as tallies
from streamest.inference.game import WATCHED, Bounds, Payoffs
from streamest.inference.outlook import expected_half_width
from streamest.inference.tally import Cell, Mean, Tally, Worth
from streamest.inference.values import valued
from streamest.rules.analysis import worst_bias
from streamest.rules.table import Rule
from streamest.study.methods import method_of
from streamest.study.state.phases import Phase
from streamest.study.state.walks import Step, Walk
from streamest.study.targets.target import Outcome, Target

# For each item that no mixture explains, the interval allows for this many that are wrong and do not show.
UNSEEN = 5.0
_UNRESOLVED = Step.UNRESOLVED


def majority(cell: Cell) -> float:
    return float(np.heaviside(2 * cell.yes - cell.votes, 0.5))


def _phase_means(tally: Tally, worth: Worth) -> dict[int, Mean]:
    return {index: tallies.mean(cells, worth) for index, cells in tallies.split(tally, "phase").items()}


class Crowd(Target):
    stakes = WATCHED

    def cell(self, walk: Walk, stretch: int) -> Cell:
        group = walk.index % self.settings.groups
        return Cell(walk.phase, walk.segment, group, walk.votes, walk.yes, walk.step is _UNRESOLVED, stretch)

    def outcome(self, cell: Cell) -> Outcome:
        return cell.votes, cell.yes, cell.unresolved

    def payoffs(self, phase: Phase, outcomes: Sequence[Outcome], earlier: Sequence[Tally], whole: bool) -> Payoffs:
        return valued(phase.rule, self.settings.noise, phase.expected, outcomes)

    def value(self, cell: Cell) -> float:
        return float(self.phases[cell.phase].rule.value[cell.votes, cell.yes])

    def bias(self, phase: Phase, share: float) -> float:
        return worst_bias(phase.rule, self.settings.noise).at(share)

    def phase_means(self, tally: Tally) -> dict[int, Mean]:
        return _phase_means(tally, self.worths(tally))

    def _by_phase(self, tally: Tally) -> Iterator[tuple[Rule, mixture.States, float]]:
        """Gives each phase's rule, states and unresolved items.

        Each phase is tested by itself, as a crowd that only gets more or less noisy breaks no assumption.
        """
        for index, cells in tallies.split(tally, "phase").items():
            if states := tallies.states({cell: items for cell, items in cells.items() if not cell.unresolved}):
                yield self.phases[index].rule, states, sum(cells.values()) - states.total()

    def widening(self, tally: Tally, bounds: Bounds) -> float:
        half_width = 0.0 if bounds.crossed else (bounds.high - bounds.low) / 2
        return UNSEEN * max((misfit.pull(*phase, half_width) for phase in self._by_phase(tally)), default=0.0)

    def looks_dependent(self, tally: Tally) -> bool:
        # A rule designed from such votes could hide them for good.
        latest = {cell: items for cell, items in tally.items() if cell.phase >= len(self.phases) - 2}
        return any(misfit.suspect(*phase) for phase in self._by_phase(latest))

    def worths(self, tally: Tally, unresolved: float | None = None) -> Worth:
        return tallies.valuer(tally, self.phases, self.settings.noise, unresolved)

    def plain_worths(self, tally: Tally) -> Worth:
        return majority

    def said(self, cell: Cell) -> tuple[bool, bool]:
        return cell.yes > 0, cell.yes < cell.votes

    def estimate(self, tally: Tally, worth: Worth) -> float | None:
        own = method_of(self.settings).own_estimate(self.phases, lambda: _phase_means(tally, worth))
        return tallies.median_of_means(tally, worth) if own is None else own

    def ambiguous_share(self, tally: Tally) -> float:
        return mixture.ambiguous_share(mixture.fit(tallies.states(tally), self.settings.noise), self.settings.noise)

    def expected_half_width(self, tally: Tally, items: float) -> float:
        noise = self.settings.noise
        unresolved = tallies.mean(tally, lambda cell: cell.unresolved).value
        crowd = mixture.fit(tallies.states(tally), noise)
        resolved = expected_half_width([(self.phases[-1].rule, items)], noise, crowd, self.settings.confidence)
        return resolved + unresolved / 2
