"""`panel`: an item is positive if most of a fixed number of votes say yes, a tie counting half."""

from streamest.inference.checked import Label, chance_level, forecast_level
from streamest.inference.estimators import stratified
from streamest.inference.tally import Cell, Tally, Worth
from streamest.study.asking.desk import PanelDesk
from streamest.study.setup.vocabulary import EXPIRED, NO, SKIP, YES
from streamest.study.state.walks import Step, Walk
from streamest.study.targets.labeled import Labeled, known


class Panel(Labeled):
    desk = PanelDesk

    def worths(self, tally: Tally, unresolved: float | None = None) -> Worth:
        """Stratifies by the first vote, which is all that tells who gets the rest."""
        overall = stratified(tally, lambda cell: 0, known(unresolved), lambda cell: 0.5)
        return stratified(tally, lambda cell: (cell.votes > 0, cell.first_yes), known(unresolved), overall)

    def labeled(self, tally: Tally) -> int:
        """Leaves out the draws that reuse their votes, which have none of their own."""
        return super().labeled({cell: items for cell, items in tally.items() if cell.votes})

    def cell(self, walk: Walk, stretch: int) -> Cell:
        rule, size = self.phases[walk.phase].rule, self.settings.max_votes
        answers = walk.recalled or walk.answers
        yes, no = answers.count(YES), answers.count(NO)
        first = int(walk.answers.lstrip(SKIP + EXPIRED).startswith(YES))
        forecast = chance = 0
        if walk.votes and 0 < rule.stop[1, first] < 1:
            forecast, chance = forecast_level(rule.value[1, first]), chance_level(1 - rule.stop[1, first])
        if 2 * max(yes, no) > size:
            label = Label.YES if yes > no else Label.NO
        elif yes + no == size:
            label = Label.TIE
        else:
            label = Label.UNANSWERED if walk.again or walk.step is Step.UNRESOLVED else Label.UNCHECKED
        state = walk.votes, walk.yes, label is Label.UNANSWERED
        found = forecast, chance, int(label)
        return Cell(walk.phase, walk.segment, 0, *state, stretch, *found, first_yes=bool(first), settled=walk.settled)
