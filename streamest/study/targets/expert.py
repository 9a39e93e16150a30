"""`expert`: an item is positive if the expert says yes."""

from collections.abc import Sequence
from itertools import chain, takewhile
from math import log

import numpy as np

from streamest.inference.checked import STAKES, Label, Usual, chance_at
from streamest.inference.estimators import regression
from streamest.inference.game import Stakes
from streamest.inference.tally import Cell, Tally, Worth
from streamest.study.asking.desk import ExpertDesk
from streamest.study.setup.vocabulary import NO, YES
from streamest.study.state.phases import Phase
from streamest.study.state.walks import Check, Walk
from streamest.study.targets.labeled import Labeled, alike, known

_LABELS = {"": Label.UNCHECKED, NO: Label.NO, YES: Label.YES}
_UNKNOWN_CHANCE = 0.005
# A stretch's precision follows from this many items, and from this share of a label's variance being left to checks.
_RECENT, _UNEXPLAINED = 30, 0.6
# With a score far fewer draws are checked, and few graded labels are far from their forecast. The payoffs are lumpier
# then, which leaves coverage its margin anyway.
_LUMPY_STAKES = STAKES._replace(parts=(0.03, 0.03, 0.01))
# A few checks are often a first look, and are raised after their end. So more of their wealth is kept for that.
_FEW_AND_MANY, _KEPT_OF_FEW = (60, 300), 0.3


class Expert(Labeled):
    desk = ExpertDesk

    def stakes_in(self, phase: Phase) -> Stakes:
        stakes = _LUMPY_STAKES if self.settings.scored or self.graded else self.stakes
        if self.settings.window:
            # A window that has ended cannot be raised.
            return stakes
        checks = phase.aim.checks or self.settings.checks or 1
        kept = float(np.interp(log(checks), np.log(_FEW_AND_MANY), (_KEPT_OF_FEW, stakes.parts[0])))
        return stakes._replace(parts=(kept, *stakes.parts[1:]))

    def _phase_of(self, stretch: Tally) -> Phase:
        return self.phases[next(iter(stretch)).phase]

    def usual(self, phase: Phase, earlier: Sequence[Tally]) -> Usual:
        last = self._phase_of(earlier[-1]) if earlier else None
        if last is not None and alike(phase, last):
            usual = super().usual(phase, earlier)
            sparser = phase.cost < last.cost and not phase.checks_all
            # With fewer votes on each, the same checks must last for more items.
            return usual._replace(chance=usual.chance * (phase.cost / last.cost if sparser else 1))
        usual = super().usual(phase, ())
        # A bet that is sized for too high a chance can lose nearly all, so the first few items get a small one.
        sure = phase.checks_all and not (self.question and self.settings.equal)
        return usual if sure else usual._replace(chance=np.array([_UNKNOWN_CHANCE]))

    def to_come(self, phase: Phase, stretch: int, planned: float, counted: Tally) -> float:
        """Returns the draws to come.

        Where every new item is checked, the checks that are left say more than a count of draws that luck sets.
        """
        if not phase.checks_all or phase.aim.unlabeled == 1 or not self.census.sizes:
            return planned
        certain = self.census.certain(before=stretch)
        factor = certain.shrinkage(phase.aim.unlabeled)
        unasked = phase.aim.checks / self.settings.different - certain.asked
        return unasked * log(factor) / (certain.unlabeled * (1 - 1 / factor))

    def precision(self, stretches: Sequence[Tally]) -> float:
        """Weighs the last stretch by the chances of the items just before it.

        Its own chances follow its forecasts, and so its labels.
        """
        phase = self._phase_of(stretches[-1])
        items = sparseness = 0.0
        before = takewhile(lambda cells: alike(phase, self._phase_of(cells)), reversed(stretches[:-1]))
        for cells in chain(before, stretches[-1:]):
            if items >= _RECENT or (items and cells is stretches[-1]):
                break
            for (_, chance, *_), count in self.by_outcome(cells).items():
                items += count
                sparseness += count / chance_at(chance)
        return 1 / (1 + _UNEXPLAINED * (sparseness / items - 1)) if items else 1.0

    def worths(self, tally: Tally, unresolved: float | None = None) -> Worth:
        return regression(tally, known(unresolved))

    def cell(self, walk: Walk, stretch: int) -> Cell:
        check = walk.check or Check(None)
        answer = walk.recalled or check.answers[-1:]
        label = Label.IDLE if check.chance is None else _LABELS.get(answer, Label.UNANSWERED)
        unanswered = label is Label.UNANSWERED
        found = check.forecast, check.chance or 0, int(label), walk.band
        state = walk.votes, walk.yes, unanswered
        marks = check.first == YES, bool(walk.recalled), walk.settled, bool(check.first)
        return Cell(walk.phase, walk.segment, 0, *state, stretch, *found, False, *marks)
