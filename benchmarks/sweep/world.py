"""A case's items, drawn independently from a source, and what its voters and its expert say of them."""

from typing import NamedTuple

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


_SIZES = {
    "of 8": lambda size, random: np.full(size, 8),
    "of 1 to 20": lambda size, random: random.integers(1, 21, size),
    "log-normal": lambda size, random: np.ceil(random.lognormal(1.5, 1, size)).astype(int),
}


class Kinds(NamedTuple):
    """Kinds of item. `rate` is the chance that a vote is yes, and `first` the same for the first vote."""

    mass: np.ndarray
    positive: np.ndarray
    rate: np.ndarray
    first: np.ndarray
    shade: np.ndarray
    equal: np.ndarray
    cast: np.ndarray | None = None


def majority_chance(rates, size):
    return binom.sf(size // 2, size, rates) + binom.pmf(size / 2, size, rates) / 2


class World:
    def __init__(self, case):
        self.case, size = case, case.items
        self.random = random = np.random.default_rng([*case.luck, 1])
        # Fresh ids, as the seed of most studies is the default.
        self.names = [f"{prefix}-{n}" for prefix in [random.integers(10**9)] for n in range(size)]
        self.cluster = self._clusters()
        self.positive, marked = self._draws(case.share), self._draws(_MARKED)
        self.rates = self._rates(self.positive, marked)
        self.scores = _SCORES[case.score](self.positive, random) if case.score else None
        self.weights = _WEIGHTS[case.weight](self.positive, random) if case.weight else None
        self.vote_scores = _SCORES[case.vote_score](self.positive, random) if case.vote_score else None
        self.segments = random.integers(case.segment_count or 1, size=size)
        self._of_negatives = np.arange(1, (case.segment_count or 1) + 1) ** (-2.0 * case.lopsided)
        self._of_negatives /= self._of_negatives.sum()
        if case.lopsided:
            of_negatives = random.choice(case.segment_count, size, p=self._of_negatives)
            self.segments = np.where(self.positive, self.segments, of_negatives)
        if case.score and case.segment_count:
            # The classifier is blind on one segment.
            self.scores = np.where(self.segments == 0, random.permutation(self.scores), self.scores)
        skipped = {None: 0, "at random": _SKIPPED, "half the positives": self.positive / 2}[case.skips]
        self.skipped = random.random(size) < skipped
        self.panel = case.options.get("panel") if case.target == "panel" else None
        self.cast = random.random((size, self.panel or 0)) < self.rates[:, None]
        self._asked = np.zeros(size, int)
        self.shades, self.equal = self._draws(_SHADED), random.random(size) < (case.equal or 0)
        self.names = [name + EQUAL * equal for name, equal in zip(self.names, self.equal.tolist(), strict=True)]
        labels, scale, positive = (case.options.get(name) for name in ("labels", "scale", "positive"))
        self.choices = choices_of(labels or (), scale_of(scale), positive or (), case.equal is not None)
        self._averaged = self.choices.questions[0].graded and not self.choices.sides
        # The first vote on each item is drawn in advance, as its quality may be about the votes that were cast.
        self.first = self.cast[:, 0] if self.panel else random.random(size) < self.rates

    def _clusters(self):
        size, clusters = self.case.items, self.case.clusters
        if not clusters:
            return None
        sizes = _SIZES[clusters](size, self.random)
        return np.repeat(np.arange(size), sizes)[:size]

    def _draws(self, chance):
        """Draws yes or no for each item. In a cluster, some items take the answer that the cluster has drawn."""
        own = self.random.random(self.case.items) < chance
        if self.cluster is None:
            return own
        shared = (self.random.random(self.case.items) < chance)[self.cluster]
        return np.where(self.random.random(self.case.items) < self.case.together, shared, own)

    def number(self, name):
        return int(name.partition("-")[2].removesuffix(EQUAL))

    def label(self, yes, number):
        """Gives its place among the choices."""
        return self.label_of(yes, self.shades[number], self.equal[number])

    def label_of(self, yes, shade, equal):
        if self.choices.sides:
            return 2 * np.where(equal, yes, shade) + yes
        return 2 * yes + shade if self.choices.multiclass else yes + 0 * shade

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

    def part(self, segment):
        """A segment's part of the source."""
        return self.case.share / self.case.segment_count + (1 - self.case.share) * self._of_negatives[segment]

    def _share(self, segment):
        return self.case.share / (1 if segment is None else self.case.segment_count * self.part(segment))

    def kinds(self, segment=None):
        """The chance and the vote rate of each kind of item in the source."""
        positive, marked = np.array([[0, 0, 1, 1], [0, 1, 0, 1]], bool)
        share = self._share(segment)
        chances = np.where(positive, share, 1 - share) * np.where(marked, _MARKED, 1 - _MARKED)
        return chances, self._rates(positive, marked)

    def source(self):
        positive, marked, shade, equal = np.indices((2, 2, 2, 2)).reshape(4, -1) > 0
        marks = zip(
            (positive, marked, shade, equal), (self.case.share, _MARKED, _SHADED, self.case.equal or 0), strict=True
        )
        mass, rate = (
            np.prod([np.where(own, chance, 1 - chance) for own, chance in marks], axis=0),
            self._rates(positive, marked),
        )
        return Kinds(mass, positive, rate, rate, shade, equal)

    def queue(self):
        """Only with weights, or for a finite batch, is a figure about the votes that were cast."""
        mass = np.ones(self.case.items) if self.weights is None else self.weights
        kinds = Kinds(mass, self.positive, self.rates, self.rates, self.shades, self.equal)
        if self.weights is None and not self.case.options.get("finite"):
            return kinds
        return kinds._replace(first=self.first * 1.0, cast=self.cast if self.panel else None)

    def truth(self, of_the_queue, segment=None):
        """The share among these items, or in their source."""
        if not of_the_queue:
            chances, rates = self.kinds(segment)
            yes = float(chances @ self._by_panel(rates)) if self.panel else self._share(segment)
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
        self._asked[number] += 1
        if not self.panel:
            return bool(self.first[number] if self._asked[number] == 1 else self.random.random() < self.rates[number])
        return bool(self.cast[number, self._asked[number] - 1])

    def vote_score(self, number):
        return (
            None if self.vote_scores is None or np.isnan(self.vote_scores[number]) else self.vote_scores[number].item()
        )

    def verdict(self, number):
        return None if self.skipped[number] else bool(self.positive[number])
