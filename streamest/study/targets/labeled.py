"""What the targets share whose label is bought for a random part of the items, with no assumption on the voters."""

from collections.abc import Sequence

import numpy as np

from streamest.inference import checked
from streamest.inference.checked import Checked, Label, Seen, Usual, label_of, value_of
from streamest.inference.estimators import KnownLabel
from streamest.inference.game import Payoffs
from streamest.inference.outlook import expected_bounds
from streamest.inference.tally import Cell, Tally, Worth
from streamest.study.setup.settings import Settings
from streamest.study.state.phases import Phase
from streamest.study.state.walks import Walk
from streamest.study.targets.target import Outcome, Target

# What a new phase leaves of the memory that sizes the bets, and what a short one does.
_FADING, _FADING_IF_SHORT = 0.3, 0.85
# A budget of checks that changes by this factor leaves nothing of it.
_RAISED = 1.25


def alike(one: Phase, other: Phase) -> bool:
    """Returns whether the items of one phase tell what to expect of the other's.

    Items without votes are nothing like those with, and nor are those with a very different chance of a check.
    """
    fewer, more = sorted((one.aim.checks, other.aim.checks))
    same_kind = len({(bool(phase.rule.depth), phase.checks_all, not phase.focus) for phase in (one, other)}) == 1
    return same_kind and (one.checks_all or not 0 < _RAISED * fewer < more)


def known(unresolved: float | None) -> KnownLabel:
    def label(cell: Cell) -> float | None:
        if Label.NO <= cell.label <= Label.YES:
            return value_of(cell.label, cell.part)
        return unresolved if cell.unresolved else None

    return label


class Labeled(Target):
    stakes = checked.STAKES
    fineness = checked.FINENESS
    prior_items = 5

    def __init__(self, settings: Settings, phases: list[Phase], question: int = 0) -> None:
        super().__init__(settings, phases, question)
        self._seen = Seen(self.graded)
        # These are what to expect after each number of stretches, and the phase of the last stretch that was learned
        # from.
        self._usual, self._phase = [self._seen.usual()], 0

    def outcome(self, cell: Cell) -> Outcome | None:
        return None if cell.label == Label.IDLE or cell.settled else (cell.forecast, cell.chance, cell.label)

    def note(self, walk: Walk, cell: Cell) -> None:
        if Label.NO <= cell.label <= Label.UNANSWERED and not walk.recalled:
            self.census.add(walk, known(None)(cell))
            self.census.cells[cell.anywhere()] += walk.share

    def _usual_after(self, earlier: Sequence[Tally]) -> Usual:
        for cells in earlier[len(self._usual) - 1 :]:
            phase = next(iter(cells)).phase
            if phase != self._phase:
                new, old = self.phases[phase], self.phases[self._phase]
                self._seen.fade((_FADING_IF_SHORT if new.items else _FADING) if alike(new, old) else 0.0)
                self._phase = phase
            self._seen.add(self.by_outcome(cells).items())
            self._usual.append(self._seen.usual())
        return self._usual[len(earlier)]

    def usual(self, phase: Phase, earlier: Sequence[Tally]) -> Usual:
        return self._usual_after(earlier)

    def payoffs(self, phase: Phase, outcomes: Sequence[Outcome], earlier: Sequence[Tally], whole: bool) -> Payoffs:
        return Checked.of(outcomes, self.usual(phase, earlier))

    def sparseness(self, phase: Phase, earlier: Sequence[Tally]) -> float:
        return self.usual(phase, earlier).sparseness

    def label_variance(self, phase: Phase, earlier: Sequence[Tally], share: float) -> float:
        return float(self.usual(phase, earlier).label_variance(np.array([share]))[0])

    def boldest(self, phase: Phase, earlier: Sequence[Tally], share: float) -> tuple[float, float]:
        usual = self.usual(phase, earlier)
        return usual.boldest(max(share, 1e-9)), usual.mirrored().boldest(max(1 - share, 1e-9))

    def labeled(self, tally: Tally) -> int:
        asked = (
            items for cell, items in tally.items() if Label.NO <= cell.label <= Label.UNANSWERED and not cell.reused
        )
        return int(sum(asked))

    def unseen(self, tally: Tally) -> float:
        labels = sum(n for cell, n in tally.items() if Label.NO <= cell.label <= Label.UNANSWERED and not cell.settled)
        return float(1 - (1 - self.settings.confidence) ** (1 / labels)) if labels else 1.0

    def value(self, cell: Cell) -> float:
        return checked.worth(cell.forecast, cell.chance, cell.label, cell.spread, cell.part)

    def fair_values(self, tally: Tally, unresolved: float | None, whole: bool) -> Worth:
        def value(cell: Cell) -> float:
            if not cell.unresolved:
                return self.value(cell)
            label, part = label_of(min(max(likely(cell), 0.0), 1.0) if unresolved is None else unresolved)
            return self.value(cell._replace(label=label, part=part))

        # The worths take an unresolved item to be like the rest.
        likely = self.worths(tally)
        return value

    def said(self, cell: Cell) -> tuple[bool, bool]:
        return cell.label in (Label.TIE, Label.YES), cell.label in (Label.NO, Label.TIE)

    def estimate(self, tally: Tally, worth: Worth) -> float | None:
        # Before any vote or verdict, the forecasts are only a prior.
        return super().estimate(tally, worth) if any(cell.votes or any(self.said(cell)) for cell in tally) else None

    def expected_half_width(self, tally: Tally, items: float) -> float:
        seen, found = Seen(self.graded), self.by_outcome(tally)
        seen.add(found.items())
        payoffs, counts = Checked.of([*found], seen.usual()), np.array([*found.values()])
        low, high = expected_bounds(payoffs, counts / max(counts.sum(), 1), items, self.settings.confidence)
        return (high - low) / 2
