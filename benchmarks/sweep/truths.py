"""The true value of every figure that a result prints beside its headline, and whether each holds."""

from typing import NamedTuple

import numpy as np

from benchmarks.sweep.world import majority_chance

_ROUNDING = 1e-9


class Judged(NamedTuple):
    """One printed figure."""

    kind: str
    missed: bool


def judged(kind, figure, truth):
    """Gives nothing for a figure that is withheld, or whose truth is not defined."""
    if figure is None or figure.estimate is None or np.isnan(truth):
        return []
    return [Judged(kind, not figure.low - _ROUNDING <= truth <= figure.high + _ROUNDING)]


def wrong_decision(kind, decision, threshold, truth):
    """A gate passes or fails by the decision, so this judges `--expect` too."""
    if decision is None:
        return []
    wrong = "below" if truth > threshold + _ROUNDING else "above"
    return [Judged(kind, decision == wrong)]


class Truths:
    """Of a world's queue or of its source. Both are tables of kinds of item, with a mass for each."""

    def __init__(self, world, of_the_queue):
        self._world, self._choices = world, world.choices
        self._table = table = world.queue() if of_the_queue else world.source()
        self._labels = [world.label_of(yes, table.shade, table.equal) for yes in (0, 1)]

    def _yes(self, graded):
        """Gives each kind's chance of a yes from the target."""
        table, size = self._table, self._world.panel
        if not size:
            return table.positive * 1.0
        if table.cast is not None:
            yes = table.cast.sum(axis=1)
            return yes / size if graded else np.heaviside(2 * yes - size, 0.5)
        return table.rate if graded else majority_chance(table.rate, size)

    def _values(self, question, yes):
        values = np.array(self._choices.questions[question].values)
        return (1 - yes) * values[self._labels[0]] + yes * values[self._labels[1]]

    def mean(self, question):
        graded = self._choices.questions[question].graded and not self._choices.sides
        return float(np.average(self._values(question, self._yes(graded)), weights=self._table.mass))

    def quality(self):
        """Gives the accuracy, precision and recall of a first vote. In a pair it is about either side."""
        table, questions = self._table, self._choices.sides or (0,)
        mass = np.tile(table.mass, len(questions))
        said, true = (
            np.concatenate([self._values(q, yes) for q in questions]) for yes in (table.first, table.positive)
        )
        right = said * true + (1 - said) * (1 - true)
        if self._choices.classes:
            right = np.where(table.positive, table.first, 1 - table.first)
        with np.errstate(invalid="ignore"):
            return mass @ right / mass.sum(), mass @ (said * true) / (mass @ said), mass @ (said * true) / (mass @ true)

    def beside(self, found):
        """Judges the classes, the mean, the sides and the quality of a status, a window or an estimate."""
        choices, figures = self._choices, []
        for each, question in zip(found.classes, choices.classes, strict=True):
            figures += judged("class", each, self.mean(question))
        if choices.mean is not None:
            least, most = choices.scale
            figures += judged("mean grade", found.mean, least + (most - least) * self.mean(choices.mean))
        if found.quality:
            rates = found.quality.accuracy, found.quality.precision, found.quality.recall
            for kind, figure, truth in zip(("accuracy", "precision", "recall"), rates, self.quality(), strict=True):
                figures += judged(kind, figure, truth)
        return figures

    def sides(self, found):
        return [
            each
            for side, q in zip((found.a, found.b), self._choices.sides, strict=False)
            for each in judged("side", side, self.mean(q))
        ]


class _Agreement(NamedTuple):
    estimate: float | None
    low: float
    high: float


def judged_voters(roster, right, weights=None):
    """`right` has, for each voter, whether each of the votes was what the expert would say."""
    figures = []
    for voter in roster.listed():
        own = _Agreement(voter.expert_agreement, voter.expert_agreement_low, voter.expert_agreement_high)
        figures += judged(
            "voter", own, np.average(right[voter.voter] or [np.nan], weights=(weights or {}).get(voter.voter))
        )
    return figures
