"""The accuracy, precision and recall of each item's first vote against the expert.

They need no tally of their own. Each is a view of the questions' tallies, with a game on the same checks and chances.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from math import fsum
from operator import attrgetter
from typing import Any

import numpy as np
from msgspec import structs

from streamest.inference.checked import Checked, Label, Usual
from streamest.inference.game import Payoffs
from streamest.inference.ratio import Ratio
from streamest.inference.tally import Cell, Tally
from streamest.study.counting.count import Count
from streamest.study.counting.figures import NOTHING, Figures
from streamest.study.counting.games import Games, Placed, Stretch
from streamest.study.setup.settings import Settings
from streamest.study.state.phases import Phase
from streamest.study.targets.census import WHOLE
from streamest.study.targets.expert import Expert
from streamest.study.targets.target import Outcome

# Bets stand for up to this many of the count's stretches, which keeps a status quick. It is part of the stored format.
_STRETCHES = 10
# Sums of shares are this exact.
_ROUNDING = 1e-9
_OPPOSITE: dict[int, int] = {Label.NO: Label.YES, Label.YES: Label.NO}
_marks = attrgetter("rated", "phase", "unresolved", "forecast", "chance", "label", "first_yes", "kept")
# Gives what a rating makes of a cell that has a first vote.
View = Callable[[Cell], Cell | None]


class _Share(Expert):
    """Every draw is bet on, whether its label was known or not."""

    credits_labels = False

    def __init__(self, settings: Settings, phases: list[Phase]) -> None:
        # Its cells are plain yes and no, whatever the labels are.
        super().__init__(structs.replace(settings, labels=(), scale=None, positive=(), paired=False), phases)

    def usual(self, phase: Phase, earlier: Sequence[Tally]) -> Usual:
        """Uses no earlier stretch until one has had an item of this rating, as the first may come late."""
        return super().usual(phase, earlier if any(map(self.by_outcome, earlier)) else ())

    def rate(self, tally: Tally) -> float | None:
        return self.mean(tally, self.worths(tally))

    def bears_on(self, cell: Cell) -> bool:
        return cell.label in (Label.NO, Label.YES)

    def is_hit(self, cell: Cell) -> bool:
        return cell.label == Label.YES


class _Part(_Share):
    def __init__(self, settings: Settings, phases: list[Phase], first_yes: bool) -> None:
        super().__init__(settings, phases)
        self._first_yes = first_yes

    def outcome(self, cell: Cell) -> Outcome | None:
        return super().outcome(cell) if cell.first_yes == self._first_yes else None


class _Recall(_Share):
    def __init__(self, settings: Settings, phases: list[Phase]) -> None:
        super().__init__(settings, phases)
        self._parts = [_Part(settings, phases, first_yes) for first_yes in (True, False)]
        # The items of each part after each number of stretches, with one to begin.
        self._items = [(1.0, 1.0)]

    def outcome(self, cell: Cell) -> Outcome | None:
        """Puts a mark for a miss before the outcome, so that the hits sort first."""
        outcome = super().outcome(cell)
        return None if outcome is None else (not cell.first_yes, *outcome)

    def payoffs(self, phase: Phase, outcomes: Sequence[Outcome], earlier: Sequence[Tally], whole: bool) -> Payoffs:
        for cells in earlier[len(self._items) - 1 :]:
            hits, misses = (sum(part.by_outcome(cells).values()) for part in self._parts)
            self._items.append((self._items[-1][0] + hits, self._items[-1][1] + misses))
        items, parts = self._items[len(earlier)], []
        for miss, part in enumerate(self._parts):
            usual = part.usual(phase, earlier)
            usual = usual._replace(share=usual.share * items[miss] / sum(items))
            parts.append(Checked.of([outcome[1:] for outcome in outcomes if outcome[0] == miss], usual))
        return Ratio(*parts)

    def rate(self, tally: Tally) -> float | None:
        parts = ({cell: n for cell, n in tally.items() if cell.first_yes == first} for first in (True, False))
        hits, misses = (sum(own.values()) * max(_Share.rate(self, own) or 0.0, 0.0) if own else 0.0 for own in parts)
        return hits / (hits + misses) if hits + misses else None

    def bears_on(self, cell: Cell) -> bool:
        return cell.label == Label.YES

    def is_hit(self, cell: Cell) -> bool:
        return cell.first_yes


class Rating:
    def __init__(
        self, target: _Share, counts: Sequence[Count], view: View, games: Mapping[int, Placed], question: int
    ) -> None:
        self._target, self._counts, self._view = target, counts, view
        # A stretch of the rating spans several of the count's, and `_starts` has the first of each.
        self._stretches: list[Stretch] = []
        self._starts: list[int] = []
        self._follow()
        self.games = Games(target, self._stretches, games, question)

    def _seen(self, tallies: Sequence[Tally]) -> dict[Cell, int]:
        # Cells differ mostly in what a rating has no use for, so they are merged before the slower work.
        merged: dict[tuple[Any, ...], Any] = defaultdict(int)
        for tally in tallies:
            for cell, items in tally.items():
                merged[_marks(cell)] += items
        found: dict[Cell, Any] = defaultdict(int)
        for (rated, phase, unresolved, forecast, chance, label, first_yes, kept), items in merged.items():
            # Once the votes are spent, only items that were drawn before have one, and those are no fair sample.
            if rated and label != Label.IDLE and self._target.phases[phase].rule.depth:
                cell = Cell(phase, 0, 0, 1, 0, unresolved, 0, forecast, chance, label, first_yes=first_yes, kept=kept)
                if own := self._view(cell):
                    found[own] += items
        return found

    def _follow(self) -> None:
        theirs, starts = self._counts[0].stretches, self._starts
        changed = max(len(starts) - 1, 0)
        for number in range(starts[-1] + 1 if starts else 0, len(theirs)):
            own = theirs[number]
            if (
                not starts
                or number - starts[-1] >= min(2 * len(starts), _STRETCHES)
                or own.phase != theirs[starts[-1]].phase
            ):
                starts.append(number)
                self._stretches.append(replace(own, cells={}))
        for place in range(changed, len(starts)):
            stretch = self._stretches[place]
            numbers = slice(starts[place], starts[place + 1] if place + 1 < len(starts) else None)
            stretch.cells = self._seen([own.cells for count in self._counts for own in count.stretches[numbers]])
            # A stretch's phase is known by its cells.
            stretch.cells[Cell(stretch.phase, 0, 0, 0, 0, False, label=Label.IDLE)] = 0

    def _possible(self) -> tuple[float, float]:
        """Gives the least and the most that the items with both a vote and a label leave possible."""
        censuses = [count.target.census for count in self._counts]
        # Only one side of each pair is rated.
        if not censuses[0].sizes or self._counts[0].settings.paired:
            return 0.0, 1.0
        known = [{c: share for c, share in own.cells.items() if c.rated and not c.unresolved} for own in censuses]
        seen = [(own, share) for cells in known for cell, share in cells.items() if (own := self._view(cell))]
        bearing = [(self._target.is_hit(cell), share) for cell, share in seen if self._target.bears_on(cell)]
        hits, unknown = fsum(share for hit, share in bearing if hit), max(1 - fsum(known[0].values()), 0.0)
        unknown = unknown if unknown > _ROUNDING else 0.0
        total = fsum(share for _, share in bearing) + unknown
        return (hits / total, (hits + unknown) / total) if total else (0.0, 1.0)

    def figures(self) -> Figures:
        target, weighed = self._target, self._seen([count.every_draw for count in self._counts])
        totals = self._seen([count.totals for count in self._counts])
        labels = {cell: n for cell, n in totals.items() if target.bears_on(cell)}
        raw = target.rate(weighed) if labels else None
        if raw is None:
            return NOTHING
        self._follow()
        bounds = self.games.bounds()
        # The items may come in random order, but a judge can change.
        bounds = self.games.in_hindsight(WHOLE) if bounds.crossed else self.games.up_to_date(WHOLE, raw, bounds)
        # As for any share, no bound may claim more than so many labels could show.
        unseen = target.unseen(labels)
        hits = {target.is_hit(cell) for cell in labels}
        low, high = min(bounds.low, 1 - unseen), max(bounds.high, unseen)
        least, most = self._possible()
        ends = raw, low if True in hits else 0.0, high if False in hits else 1.0
        return Figures.around(*np.clip(ends, least, most).tolist())


def _where_yes(cell: Cell) -> Cell | None:
    return cell if cell.first_yes else None


def _as_agreement(cell: Cell) -> Cell:
    if cell.first_yes:
        return cell
    return cell._replace(forecast=-cell.forecast, label=_OPPOSITE.get(cell.label, cell.label))


def why_unrated(settings: Settings, phases: Sequence[Phase]) -> str | None:
    """Says why the items that got votes are no fair sample of all, if they are not."""
    if settings.equal:
        return "pairs of equal answers get no votes"
    if any(phase.rule.depth and band.size and not band.rule.depth for phase in phases for band in phase.bands):
        return "items whose score leaves no doubt get no votes; to rate the votes, leave out the score"
    return None


def ratings_of(by_question: Sequence[Count], games: Mapping[int, Placed]) -> dict[str, Rating]:
    """Returns the ratings by name. A mean grade has no positive label, and so only an accuracy."""
    settings, phases, choices = by_question[0].settings, by_question[0].phases, by_question[0].target.choices
    if not settings.checks:
        return {}
    rated = [by_question[number] for number in choices.sides or (0,) if not by_question[number].target.graded]
    # A vote is right if the class that it names is the expert's.
    classes = [by_question[number] for number in choices.classes]
    ratings = {
        "accuracy": (_Share, classes or rated, _where_yes if classes else _as_agreement),
        "precision": (_Share, rated, _where_yes),
        "recall": (_Recall, rated, lambda cell: cell),
    }
    return {
        name: Rating(kind(settings, phases), counts, view, games, -number)
        for number, (name, (kind, counts, view)) in enumerate(ratings.items(), 1)
        if counts
    }
