"""The expert's and the panel's figures where answers have several labels. Each question has a target of its own."""

from streamest.inference.checked import NARROWEST, Label, label_of
from streamest.inference.estimators import stratified
from streamest.inference.tally import Cell, Tally, Worth
from streamest.study.asking.multiclass import MulticlassExpertDesk, MulticlassPanelDesk, labels_for_equal, panel_chance
from streamest.study.setup.settings import Settings
from streamest.study.setup.vocabulary import MISSED
from streamest.study.state.phases import Phase
from streamest.study.state.walks import Check, Step, Walk, b_goes_first
from streamest.study.targets.expert import Expert
from streamest.study.targets.labeled import Labeled, known
from streamest.study.targets.panel import Panel
from streamest.study.targets.target import Outcome, Target

# The level of the spread that a panel's graded label is at first expected to have.
_PANEL_SPREAD = 3


class _Multiclass(Labeled):
    def __init__(self, settings: Settings, phases: list[Phase], question: int = 0) -> None:
        super().__init__(settings, phases, question)
        if settings.equal:
            # The share of equal pairs is known, and a run of them must not put the end far off.
            self.prior_items = Target.prior_items

    def outcome(self, cell: Cell) -> Outcome | None:
        outcome = super().outcome(cell)
        return None if outcome is None else (*outcome, cell.spread, cell.part)

    def _is_free(self, walk: Walk) -> bool:
        """Returns whether the walk's value is known without asking."""
        return bool(self.settings.equal) and not self.question and walk.is_equal_pair

    def note(self, walk: Walk, cell: Cell) -> None:
        if not (walk.again and self._is_free(walk)):
            super().note(walk, cell)

    def _cell(self, walk: Walk, stretch: int, label: Label, part: int = 0) -> Cell:
        """Returns a walk's cell.

        Only the headline's has its segment, band and state, as only that is broken down and plans the votes.
        """
        state = (0, 0, min(walk.votes, 1), 0) if self.question else (walk.segment, 0, walk.votes, walk.yes)
        cell = Cell(walk.phase, *state, label is Label.UNANSWERED, stretch, label=int(label), settled=walk.settled)
        return cell._replace(question=self.question, part=part, band=0 if self.question else walk.band)

    def _free(self, walk: Walk, stretch: int) -> Cell:
        return self._cell(walk, stretch, Label.TIE)._replace(spread=NARROWEST, reused=True)


class MulticlassExpert(_Multiclass, Expert):
    desk = MulticlassExpertDesk

    def to_come(self, phase: Phase, stretch: int, planned: float, counted: Tally) -> float:
        """Returns the draws to come.

        It goes by the checks left, as luck sets how many equal pairs come between them.
        """
        settings = self.settings
        items = phase.aim.checks * (1 - labels_for_equal(settings)) / settings.different
        if settings.equal and phase.checks_all and not settings.reuses_answers and (phase.aim.items or 0) > items - 1:
            return items - self.labeled(counted) / settings.different
        return super().to_come(phase, stretch, planned, counted)

    def _rates(self, walk: Walk) -> bool:
        """Returns whether this question rates the walk's first vote.

        A pair's is the one on the side that was asked first.
        """
        if self.graded:
            return False
        if not self.choices.sides:
            return True
        a, b = self.choices.sides
        return self.question == (b if b_goes_first(self.settings.seed, walk.item) else a)

    def cell(self, walk: Walk, stretch: int) -> Cell:
        check, letters = walk.check or Check(None), self.choices.letters
        if check.chance is None or not check.forecasts:
            return self._cell(walk, stretch, Label.IDLE)
        if self._is_free(walk):
            return self._free(walk, stretch)
        values = self.choices.questions[self.question].values
        answer = walk.recalled or check.answers[-1:]
        missing = Label.UNANSWERED if answer else Label.UNCHECKED
        label = label_of(values[letters.index(answer)]) if answer.strip(MISSED) else (missing, 0)
        forecast, spread = check.forecasts[self.question]
        rated = bool(check.first) and self._rates(walk)
        return self._cell(walk, stretch, *label)._replace(
            forecast=forecast,
            spread=spread,
            chance=check.chance,
            reused=bool(walk.recalled),
            rated=rated,
            first_yes=rated and values[letters.index(check.first)] > 0,
        )


class MulticlassPanel(_Multiclass, Panel):
    desk = MulticlassPanelDesk

    def worths(self, tally: Tally, unresolved: float | None = None) -> Worth:
        overall = stratified(tally, lambda cell: 0, known(unresolved), lambda cell: 0.5)
        return stratified(tally, lambda cell: (cell.chance, cell.reused), known(unresolved), overall)

    def cell(self, walk: Walk, stretch: int) -> Cell:
        if self._is_free(walk):
            return self._free(walk, stretch)
        choices, size = self.choices, self.settings.max_votes
        votes = [choices.letters.index(letter) for letter in walk.recalled or walk.answers if letter not in MISSED]
        if len(votes) == size or (votes and not choices.scale and 2 * max(map(votes.count, votes)) > size):
            label = label_of(choices.of_panel(votes)[self.question])
        else:
            label = (Label.UNANSWERED if walk.again or walk.step is Step.UNRESOLVED else Label.UNCHECKED), 0
        chance = panel_chance(self.settings, walk)
        return self._cell(walk, stretch, *label)._replace(chance=chance, spread=_PANEL_SPREAD if self.graded else 0)
