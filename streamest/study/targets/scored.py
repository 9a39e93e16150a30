"""The crowd's and the panel's share where items have scores, and most are passed over."""

from collections.abc import Iterator, Sequence
from math import fsum

import numpy as np

from streamest.inference import misfit, mixture, steering, thinned
from streamest.inference import tally as tallies
from streamest.inference.checked import Usual, chance_at, forecast_level
from streamest.inference.estimators import KnownLabel, stratified
from streamest.inference.game import Bounds, Payoffs
from streamest.inference.tally import Cell, Mean, Tally, Worth
from streamest.rules.analysis import worst_bias
from streamest.rules.bernstein import Floats
from streamest.rules.table import Rule
from streamest.study.state.phases import Phase
from streamest.study.state.walks import Step, Walk
from streamest.study.targets.crowd import UNSEEN, Crowd, majority
from streamest.study.targets.labeled import known
from streamest.study.targets.panel import Panel
from streamest.study.targets.target import Outcome, Target

_UNRESOLVED = Step.UNRESOLVED


class _ByBand(Target):
    """Estimates by stratifying on the band.

    The mean of what the bets are on would do, but early phases' draws vary far more.
    """

    def _by_band(self, tally: Tally, value: KnownLabel) -> Worth:
        unseen = self._unseen(tally, value)
        return stratified(tally, lambda cell: cell.band, value, lambda cell: float(unseen[cell.band]))

    def _unseen(self, tally: Tally, value: KnownLabel) -> Floats:
        """Predicts the bands without a label by their forecasts, with the odds moved as far as the others' were off."""
        forecasts = np.array([band.forecast for band in self.phases[-1].bands])
        rows = [(n, own, forecasts[cell.band]) for cell, n in sorted(tally.items()) if (own := value(cell)) is not None]
        items, *columns = np.array(rows, float).reshape(-1, 3).T
        found, foreseen = ((np.clip(items @ each, 0, items.sum()) + 0.5) / (items.sum() + 1) for each in columns)
        yes = forecasts * found / foreseen
        return np.asarray(yes / (yes + (1 - forecasts) * (1 - found) / (1 - foreseen)))

    def _centred(self, value: Worth, whole: bool) -> Worth:
        """Takes out the luck of which bands come up, where their sizes are known."""
        means = [sum(band.size * band.forecast for band in phase.bands) for phase in self.phases]

        def centred(cell: Cell) -> float:
            phase = self.phases[cell.phase]
            luck = phase.bands[cell.band].forecast - means[cell.phase] if whole and phase.exact else 0.0
            return value(cell) - luck

        return centred

    def parts(self, tally: Tally, worth: Worth) -> dict[int, float]:
        last = self.phases[-1]
        if not last.exact:
            return super().parts(tally, worth)
        means = {band: tallies.mean(cells, worth).value for band, cells in tallies.split(tally, "band").items()}
        return {
            number: band.size * (means[number] if number in means else worth(self.passed(0, 0, number, 0)))
            for number, band in enumerate(last.bands)
        }

    def mean(self, tally: Tally, worth: Worth) -> float:
        return fsum(self.parts(tally, worth).values())

    def estimate(self, tally: Tally, worth: Worth) -> float | None:
        return self.mean(tally, worth)


class ScoredCrowd(_ByBand, Crowd):
    def _plan(self, phase: Phase, whole: bool) -> thinned.Plan:
        """Returns the phase's plan. Only the whole's can be centred, as a segment's bands have other sizes."""
        return thinned.Plan(phase.bands, phase.expected, self.settings.noise, phase.exact and whole)

    def cell(self, walk: Walk, stretch: int) -> Cell:
        unresolved = walk.step is _UNRESOLVED
        return Cell(walk.phase, walk.segment, 0, walk.votes, walk.yes, unresolved, stretch, 0, 0, 0, walk.band)

    def outcome(self, cell: Cell) -> Outcome:
        return cell.band, cell.votes, cell.yes, cell.unresolved

    def payoffs(self, phase: Phase, outcomes: Sequence[Outcome], earlier: Sequence[Tally], whole: bool) -> Payoffs:
        return thinned.thinned(self._plan(phase, whole), outcomes)

    def value(self, cell: Cell) -> float:
        plan = self._plan(self.phases[cell.phase], False)
        band = plan.bands[cell.band]
        return band.forecast if cell.passed else float(thinned.worth(plan, band, band.rule.value[cell.votes, cell.yes]))

    def _walked(self, tally: Tally, unresolved: float | None) -> Worth:
        """Gives the value that each walk's own rule pays."""
        walks = tallies.split({cell: items for cell, items in tally.items() if not cell.passed}, "band")
        valuers = {
            band: tallies.valuer(cells, [phase.bands[band] for phase in self.phases], self.settings.noise, unresolved)
            for band, cells in walks.items()
        }
        return lambda cell: valuers[cell.band](cell)

    def worths(self, tally: Tally, unresolved: float | None = None) -> Worth:
        walked = self._walked(tally, unresolved)
        return self._by_band(tally, lambda cell: None if cell.passed else walked(cell))

    def fair_values(self, tally: Tally, unresolved: float | None, whole: bool) -> Worth:
        walked = self._walked(tally, unresolved)

        def value(cell: Cell) -> float:
            band = self.phases[cell.phase].bands[cell.band]
            return (
                band.forecast
                if cell.passed
                else band.forecast + (walked(cell) - band.forecast) / chance_at(band.chance)
            )

        return self._centred(value, whole)

    def plain_worths(self, tally: Tally) -> Worth:
        return self._by_band(tally, lambda cell: None if cell.passed else majority(cell))

    def bias(self, phase: Phase, share: float) -> float:
        noise = self.settings.noise
        return sum(band.size * worst_bias(band.rule, noise).at(band.forecast) for band in phase.bands)

    def phase_means(self, tally: Tally) -> dict[int, Mean]:
        return {}

    def _by_rule(self, tally: Tally) -> Iterator[tuple[int, float, Rule, mixture.States, float]]:
        """Groups each phase's walks by their band's rule.

        Gives the phase, those bands' share of the queue, the rule, the walks' states and the unresolved items.
        """
        groups: dict[tuple[int, Rule], dict[Cell, float]] = {}
        for cell, items in tally.items():
            if not cell.passed:
                groups.setdefault((cell.phase, self.phases[cell.phase].bands[cell.band].rule), {})[cell] = items
        for (index, rule), cells in groups.items():
            if states := tallies.states({cell: items for cell, items in cells.items() if not cell.unresolved}):
                size = sum(band.size for band in self.phases[index].bands if band.rule is rule)
                yield index, size, rule, states, sum(cells.values()) - states.total()

    def _by_phase(self, tally: Tally) -> Iterator[tuple[Rule, mixture.States, float]]:
        return (group[2:] for group in self._by_rule(tally))

    def widening(self, tally: Tally, bounds: Bounds) -> float:
        half_width = 0.0 if bounds.crossed else (bounds.high - bounds.low) / 2
        pulls: dict[int, float] = {}
        for phase, size, rule, states, unresolved in self._by_rule(tally):
            pulls[phase] = pulls.get(phase, 0.0) + size * misfit.pull(rule, states, unresolved, half_width)
        return UNSEEN * max(pulls.values(), default=0.0)

    def ambiguous_share(self, tally: Tally) -> float:
        phase, states, noise = self.phases[-1], steering.band_states(tally), self.settings.noise
        # The plan's own shares nearly always show that there is none, at a quarter of the cost.
        planned = steering.fit_crowd(states, np.array([band.forecast for band in phase.bands]), noise)
        if not mixture.ambiguous_share(planned, noise):
            return 0.0
        return float(steering.learn(states, phase.expected, noise).ambiguous @ [band.size for band in phase.bands])

    def expected_half_width(self, tally: Tally, items: float) -> float:
        return thinned.expected_half_width(self._plan(self.phases[-1], True), items, self.settings.confidence)


class ScoredPanel(_ByBand, Panel):
    """An item that is passed over is one that is not checked, with the decided majority in the expert's place."""

    # Nothing says whether a draw that was passed over had a label.
    credits_labels = False

    def _odds(self, cell: Cell) -> Cell:
        band = self.phases[cell.phase].bands[cell.band]
        return cell._replace(forecast=forecast_level(band.forecast), chance=band.chance)

    def usual(self, phase: Phase, earlier: Sequence[Tally]) -> Usual:
        return thinned.usual(phase.bands)

    def cell(self, walk: Walk, stretch: int) -> Cell:
        return self._odds(super().cell(walk, stretch)._replace(first_yes=False, band=walk.band))

    def passed(self, phase: int, segment: int, band: int, stretch: int) -> Cell:
        return self._odds(super().passed(phase, segment, band, stretch))

    def worths(self, tally: Tally, unresolved: float | None = None) -> Worth:
        return self._by_band(tally, known(unresolved))

    def fair_values(self, tally: Tally, unresolved: float | None, whole: bool) -> Worth:
        return self._centred(super().fair_values(tally, unresolved, whole), whole)
