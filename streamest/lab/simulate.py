"""Repeat whole studies fast, by drawing each item's final state from the rule's exact distribution.

A run here is what the state machine does with one item in flight and no skips. It uses the same methods
and the same count, and a test holds the two to each other.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from streamest.inference import tally as tallies
from streamest.inference.tally import Cell
from streamest.rules.analysis import endings
from streamest.rules.bernstein import Floats
from streamest.rules.population import Population
from streamest.rules.table import Rule
from streamest.study.counting.count import Count
from streamest.study.counting.figures import Figures
from streamest.study.methods import next_phase
from streamest.study.setup.settings import Settings
from streamest.study.state.phases import Phase, Progress
from streamest.study.targets.crowd import Crowd

Integers = NDArray[np.int64]
# Gives the final states of the next items under a rule, as votes · (depth + 1) + yes. The arguments are
# the rule, the number of items admitted so far, and how many are wanted.
Draw = Callable[[Rule, int, int], Integers]


@dataclass(frozen=True)
class Run:
    figures: Figures
    votes: int
    # Whether the bets left the truth standing after every single item. The interval then held it throughout.
    held: bool
    checks: int = 0


class Summary(Struct):
    runs: int
    rmse: float
    bias: float
    mean_half_width: float
    coverage: float
    final_coverage: float
    mean_votes: float
    mean_checks: float


def drawing(population: Population, random: np.random.Generator) -> Draw:
    chances: dict[Rule, Floats] = {}

    def draw(rule: Rule, _admitted: int, count: int) -> Integers:
        if rule not in chances:
            chances[rule] = endings(rule, population).ravel()
        chance = chances[rule]
        states = np.repeat(np.arange(len(chance)), random.multinomial(count, chance / chance.sum()))
        return random.permutation(states)

    return draw


class Trial:
    """One study. `items` is the size of its pool, if that has an end."""

    def __init__(self, settings: Settings, draw: Draw, truth: float, items: int | None = None) -> None:
        self._settings, self._draw, self._truth, self._items = settings, draw, truth, items
        self._phases: list[Phase] = []
        self.count = Count(Crowd(settings, self._phases))
        self.admitted = self.spent = 0
        self.held = self._watched = True

    def _next_phase(self, budget: int) -> Phase | None:
        tally = self.count.totals
        left = None if self._items is None else self._items - self.admitted
        means = self.count.target.phase_means(tally)
        progress = Progress(budget, self.spent, left, tallies.states(tally), tuple(self._phases), means)
        misfit = self.count.target.looks_dependent(tally)
        return next_phase(self._settings, replace(progress, admitted=self.admitted, misfit=misfit))

    def _add(self, states: Integers, stretch: int) -> None:
        index, groups = len(self._phases) - 1, self._settings.groups
        size = self._phases[index].rule.depth + 1
        counts = np.bincount(states * groups + (self.admitted + np.arange(len(states))) % groups)
        for key in np.flatnonzero(counts).tolist():
            state, group = divmod(key, groups)
            self.count.add(Cell(index, 0, group, *divmod(state, size), False, stretch), int(counts[key]))
        self.admitted += len(states)

    def _stretches(self, phase: Phase, budget: int) -> Iterator[None]:
        # The last spend at which the machine still admits an item.
        last = min(budget, phase.spend_limit or budget) - int(phase.rule.longest[0, 0])
        if phase.checkpoint is not None:
            last = min(last, phase.checkpoint - 1)
        end = min(self.admitted + (budget if phase.items is None else phase.items), self._items or budget)
        while self.spent <= last and self.admitted < end:
            stretch = self.count.stretch_for(len(self._phases) - 1)
            states = self._draw(phase.rule, self.admitted, min(self.count.room, end - self.admitted))
            after = self.spent + np.cumsum(states // (phase.rule.depth + 1))
            states = states[: int(np.searchsorted(after, last, side="right")) + 1]
            self._add(states, stretch)
            self.spent = int(after[len(states) - 1])
            if self.held and self._watched:
                outcomes = (np.cumsum(np.bincount(states) > 0) - 1)[states]
                self.held = not self.count.games.beaten(self._truth, outcomes)
            yield

    def spend(self, budget: int) -> Iterator[None]:
        """Runs up to this budget, and stops by after each stretch. Call it again to raise the budget."""
        phases, wanted = self._phases, self._settings.half_width
        while self.admitted != self._items and (not phases or self.spent + phases[-1].rule.longest[0, 0] <= budget):
            if (phase := self._next_phase(budget)) is None:
                return
            phases.append(phase)
            for _ in self._stretches(phase, budget):
                yield
                if wanted is not None:
                    bounds = self.count.bounds()
                    if bounds.high - bounds.low <= 2 * wanted:
                        return

    def estimate(self) -> float:
        """Runs it for its estimate alone, which is several times faster."""
        self._watched = False
        for _ in self.spend(self._settings.budget):
            pass
        target, tally = self.count.target, self.count.totals
        return min(max(target.estimate(tally, target.worths(tally)) or 0.0, 0.0), 1.0)

    def run(self, *budgets: int) -> Run:
        for budget in budgets or [self._settings.budget]:
            for _ in self.spend(budget):
                pass
        return Run(self.count.figures(), self.spent, self.held)


def trials(settings: Settings, population: Population, runs: int, items: int | None = None) -> Iterator[Trial]:
    """Gives a trial for each run. The method is told nothing of `population`."""
    for number in range(runs):
        random = np.random.default_rng([settings.seed, number])
        yield Trial(settings, drawing(population, random), population.prevalence, items)


def repeat(settings: Settings, population: Population, runs: int) -> Iterator[Run]:
    return (trial.run() for trial in trials(settings, population, runs))


def summarise(runs: Sequence[Run], truth: float) -> Summary:
    errors = np.array([(run.figures.estimate or 0.0) - truth for run in runs])
    return Summary(
        runs=len(runs),
        rmse=float(np.sqrt(np.mean(errors**2))),
        bias=float(errors.mean()),
        mean_half_width=float(np.mean([run.figures.half_width for run in runs])),
        coverage=float(np.mean([run.held for run in runs])),
        final_coverage=float(np.mean([run.figures.low <= truth <= run.figures.high for run in runs])),
        mean_votes=float(np.mean([run.votes for run in runs])),
        mean_checks=float(np.mean([run.checks for run in runs])),
    )
