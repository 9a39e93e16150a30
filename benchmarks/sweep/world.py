"""A case's items, drawn independently from a source, and what its voters and its expert say of them."""

import numpy as np
from scipy.stats import binom

from streamest.study.events import Item
from streamest.study.setup.choices import choices_of, scale_of
from streamest.study.state.walks import EQUAL

_SCORES = {
    "good": lambda yes, random: random.normal(3 * yes),
    "weak": lambda yes, random: random.normal(1 * yes),
    "useless": lambda yes, random: random.random(len(yes)),
    "upside down": lambda yes, random: random.normal(-3 * yes),
    "hiding a third": lambda yes, random: random.normal(yes * random.choice([4, 4, -2], len(yes))),
    "often missing": lambda yes, random: np.where(random.random(len(yes)) < 0.3, np.nan, random.normal(3 * yes)),
}
_WEIGHTS = {
    "log-normal": lambda yes, random: random.lognormal(0, 1.5, len(yes)),
    "heavy positives": lambda yes, random: random.lognormal(1.5 * yes, 1),
    "one heavy": lambda yes, random: np.append(0.4 * len(yes), np.ones(len(yes) - 1)),
    "equal": lambda yes, random: np.ones(len(yes)),
}
# An item's rate of yes votes, from the honest rate, its label, and whether it is one of a marked third.
_HABITS = {
    "honest": lambda rate, yes, marked: rate,
    "lean": lambda rate, yes, marked: np.where(yes & marked, 1 - rate, rate),
    "always yes": lambda rate, yes, marked: np.ones_like(rate),
    "colluding": lambda rate, yes, marked: 1.0 * (yes != marked),
}
_MARKED, _SKIPPED = 1 / 3, 0.03
# With four labels, an item's is its yes or no and a shade that every voter sees. In a pair the shade is A's answer.
_SHADED = 0.4


def majority_chance(rates, size):
    return binom.sf(size // 2, size, rates) + binom.pmf(size / 2, size, rates) / 2


class World:
    def __init__(self, case):
        self.case, size = case, case.items
        self.random = random = np.random.default_rng([*case.luck, 1])
        # Fresh ids, as the seed of most studies is the default.
        self.names = [f"{prefix}-{n}" for prefix in [random.integers(10**9)] for n in range(size)]
        self.positive, marked = random.random(size) < case.share, random.random(size) < _MARKED
        self.rates = self._rates(self.positive, marked)
        self.scores = _SCORES[case.score](self.positive, random) if case.score else None
        self.weights = _WEIGHTS[case.weight](self.positive, random) if case.weight else None
        self.segments = random.integers(case.segments or 1, size=size)
        if case.score and case.segments:
            # The classifier is blind on one segment.
            self.scores = np.where(self.segments == 0, random.permutation(self.scores), self.scores)
        skipped = {None: 0, "at random": _SKIPPED, "half the positives": self.positive / 2}[case.skips]
        self.skipped = random.random(size) < skipped
        self.panel = case.options.get("panel") if case.target == "panel" else None
        self.cast = random.random((size, self.panel or 0)) < self.rates[:, None]
        self._asked = np.zeros(size, int)
        self.shades, self.equal = random.random(size) < _SHADED, random.random(size) < (case.equal or 0)
        self.names = [name + EQUAL * equal for name, equal in zip(self.names, self.equal.tolist(), strict=True)]
        labels, scale, positive = (case.options.get(name) for name in ("labels", "scale", "positive"))
        self.choices = choices_of(labels or (), scale_of(scale), positive or (), case.equal is not None)
        self._averaged = self.choices.questions[0].graded and not self.choices.sides

    def label(self, yes, number):
        """Its place among the choices."""
        if self.choices.sides:
            return 2 * np.where(self.equal[number], yes, self.shades[number]) + yes
        return 2 * yes + self.shades[number] if self.choices.multiclass else 1 * yes

    def _value(self, yes, shades, equal):
        """The headline's, which is linear in each of these."""
        if self.choices.sides:
            return 0.5 + (1 - 1.0 * equal) * (yes - shades) / 2
        return (2 * yes + shades) / 3 if self._averaged else yes

    def _by_panel(self, rates):
        return rates if self._averaged else majority_chance(rates, self.panel)

    def _rates(self, positive, marked):
        honest = np.where(positive, 1 - self.case.noise, self.case.noise)
        return _HABITS[self.case.habit](honest, positive, marked)

    @property
    def labels(self):
        """Each item's, by the target."""
        yes = self.positive * 1.0
        if self.panel:
            yes = (
                self.cast.mean(axis=1) if self._averaged else np.heaviside(2 * self.cast.sum(axis=1) - self.panel, 0.5)
            )
        return self._value(yes, self.shades, self.equal)

    def kinds(self):
        """The chance and the vote rate of each kind of item in the source."""
        positive, marked = np.array([[0, 0, 1, 1], [0, 1, 0, 1]], bool)
        share = self.case.share
        chances = np.where(positive, share, 1 - share) * np.where(marked, _MARKED, 1 - _MARKED)
        return chances, self._rates(positive, marked)

    def truth(self, of_the_queue, segment=None):
        """The share among these items, or in their source."""
        if not of_the_queue:
            chances, rates = self.kinds()
            yes = float(chances @ self._by_panel(rates)) if self.panel else self.case.share
            return self._value(yes, _SHADED, self.case.equal)
        own = slice(None) if segment is None else self.segments == segment
        # Only a weighted or finite panel is about the votes that were cast.
        by_chance = self.panel and self.weights is None and not self.case.options.get("finite")
        labels = self._value(self._by_panel(self.rates), self.shades, self.equal) if by_chance else self.labels
        return float(np.average(labels[own], weights=None if self.weights is None else self.weights[own]))

    def items(self):
        for number, name in enumerate(self.names):
            score = None if self.scores is None or np.isnan(self.scores[number]) else float(self.scores[number])
            yield Item(name, score=score, weight=None if self.weights is None else float(self.weights[number]))

    def is_skipped(self, number):
        """By the voters."""
        return self.case.target != "expert" and self.skipped[number]

    def vote(self, number):
        if self.is_skipped(number):
            return None
        if not self.panel:
            return bool(self.random.random() < self.rates[number])
        self._asked[number] += 1
        return bool(self.cast[number, self._asked[number] - 1])

    def verdict(self, number):
        return None if self.skipped[number] else bool(self.positive[number])
