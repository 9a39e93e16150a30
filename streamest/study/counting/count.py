"""The counted items of a sample: their tally, cut into stretches, and the figures that come of it.

Items are added in admission order. A stretch's length and aim follow from the stretches before it and from the
phase that admitted its items, so its bets are predictable: no item has a say in the bet on itself.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from math import isclose, nextafter
from typing import NamedTuple

import numpy as np

from streamest.inference.course import Course, Sums
from streamest.inference.game import Bounds
from streamest.inference.pace import stretch_length, until_narrow
from streamest.inference.tally import Cell, Mean, Tally, Worth, mean, split, walked
from streamest.inference.tilt import Tilted
from streamest.study.counting.figures import HOPELESS, NOTHING, Doubt, Figures, reconciled
from streamest.study.counting.games import Games, Placed, Stretch
from streamest.study.drawing.deck import kind_of
from streamest.study.state.ledger import Shown
from streamest.study.state.walks import Walk
from streamest.study.targets.census import WHOLE
from streamest.study.targets.target import Target

# A new phase begins a new leg if the last one had at most this share left, and this many times as much is to come now.
_NEARLY_OVER, _PUT_OFF = 0.05, 4.0


class Run(NamedTuple):
    """These are the figures of a run of items by themselves."""

    items: int
    figures: Figures


class Count:
    def __init__(
        self, target: Target, tally: Mapping[Cell, int] | None = None, games: Mapping[int, Placed] | None = None
    ) -> None:
        """The target's phases may grow later."""
        self.target, self.settings, self.phases = target, target.settings, target.phases
        self._tally: dict[Cell, int] = {}
        self._changed: set[Cell] = set()
        self.stretches: list[Stretch] = []
        # Items that the last stretch can still take.
        self.room = 0
        # These five leave out the last stretch. The first two are by phase.
        self._items: Counter[int] = Counter()
        self._votes: Counter[int] = Counter()
        self._paid = 0.0
        self._closed: Counter[Cell] = Counter()
        self._weighed: dict[Cell, float] = {}
        self.shown: Shown | None = None
        self.course: Course | None = None
        # Draws of the last stretch that were passed over. They are many, so they join the tally in bulk.
        self._passed: list[str] = []
        for cell, items in sorted((tally or {}).items(), key=lambda entry: entry[0].stretch):
            self.add(cell, items)
        self.games = Games(target, self.stretches, games or {}, target.question)
        # The headline's count holds the counts of the other questions.
        self.others: Sequence[Count] = ()

    def _last(self) -> dict[Cell, int]:
        """Returns the cells of the last stretch, once the draws that were passed over have joined them."""
        letters = Counter("".join(self._passed))
        self._passed = []
        for letter, items in letters.items():
            cell = self.target.passed(self.stretches[-1].phase, *kind_of(letter), len(self.stretches))
            self._tally[cell] = self.stretches[-1].cells[cell] = self._tally.get(cell, 0) + items
            self._changed.add(cell)
        return self.stretches[-1].cells if self.stretches else {}

    @property
    def tally(self) -> dict[Cell, int]:
        self._last()
        return self._tally

    @property
    def totals(self) -> dict[Cell, int]:
        """Returns the tally without its stretches."""
        found = self._closed.copy()
        for cell, count in self._last().items():
            found[cell.anywhere()] += count
        return found

    def _weigh(self, found: dict[Cell, float]) -> dict[Cell, float]:
        """Adds the last stretch's cells to `found`, weighed by its precision."""
        if cells := self._last():
            last = self.stretches[-1]
            unlabeled = self.target.certain(WHOLE, len(self.stretches)).unlabeled
            # An item tells of the unlabeled part only, and so the more of the whole the smaller that is.
            precision = self.target.precision([each.cells for each in self.stretches]) / unlabeled
            precision /= self.phases[last.phase].design_effect
            last.precision, last.weight = precision, 0.0
            for cell, count in sorted(cells.items()):
                if self.target.outcome(cell) is not None:
                    key, weight = cell.anywhere(), precision * self.target.weight(cell) * count
                    found[key] = found.get(key, 0.0) + weight
                    last.weight += weight / unlabeled
        return found

    @property
    def weighed(self) -> dict[Cell, float]:
        """Returns the totals that the estimate rests on, with each stretch weighed by its precision."""
        return self._weigh(dict(self._weighed))

    @property
    def every_draw(self) -> dict[Cell, float]:
        """Returns the same with the draws that were settled. Items with a high chance of a label are settled first."""
        if not self.target.census.sizes:
            return self.weighed
        found: dict[Cell, float] = defaultdict(float)
        for cell, items in sorted(self.tally.items()):
            # The later a draw, the likelier is its label known, and so the more does it tell.
            unlabeled = self.target.census.certain(WHOLE, cell.stretch).unlabeled
            found[cell.anywhere()] += items * self.target.weight(cell) / (1 + unlabeled)
        return found

    def by_precision(self) -> list[tuple[float, Tally]]:
        """Returns, for each stretch, the weight of one of its items and its cells."""
        self._weigh({})
        return [(stretch.precision, stretch.cells) for stretch in self.stretches]

    def take_changed(self) -> dict[Cell, int]:
        """Returns the cells that walks have added to since the last call."""
        # Reading the tally may add to the changed cells, so that comes first.
        tally = self.tally
        changed, self._changed = self._changed, set()
        return {cell: tally[cell] for cell in changed}

    def stretch_for(self, phase: int) -> int:
        """Returns the stretch of the next item, which this phase admitted."""
        if self.room <= 0 or phase != self.stretches[-1].phase:
            self._open(phase)
        return len(self.stretches)

    def add(self, cell: Cell, items: int = 1) -> None:
        if cell.stretch != len(self.stretches):
            self._open(cell.phase)
        cells = self.stretches[-1].cells
        self._tally[cell] = cells[cell] = cells.get(cell, 0) + items
        self.room -= items

    def take(self, walk: Walk) -> Cell:
        """Counts an ended walk, and returns its cell.

        This runs for every item, so it repeats `add` and saves the call.
        """
        stretch = self.stretch_for(walk.phase)
        # The others go first, so that what stays written on the walk is the headline's.
        for other in self.others:
            other.take(walk)
        if walk.share:
            walk.stretch = stretch
            walk.settled = self.target.credits_labels and self.target.census.settles(walk.item, stretch)
        cell = self.target.cell(walk, stretch)
        if tilt := self.phases[walk.phase].tilt:
            cell = cell._replace(kept=tilt.chances[walk.segment])
        if walk.share:
            self.target.note(walk, cell)
        cells = self.stretches[-1].cells
        self._tally[cell] = cells[cell] = cells.get(cell, 0) + 1
        self._changed.add(cell)
        self.room -= 1
        if walk.passed:
            self._passed.append(walk.passed)
            self.room -= len(walk.passed)
        return cell

    def _open(self, phase: int) -> None:
        for cell, count in sorted(self._last().items()):
            self._closed[cell.anywhere()] += count
            self._items[cell.phase] += count
            self._votes[cell.phase] += count * cell.votes
            self._paid += count * self.target.value(cell)
        self._weigh(self._weighed)
        counted = self._items.total()
        to_come = max(self._to_come(phase, counted), 1.0)
        before_leg = self._before_leg(phase, counted, to_come)
        self.room = stretch_length(counted - before_leg, to_come, self.target.fineness, self.settings.until_decided)
        self.stretches.append(Stretch(phase, counted, to_come, before_leg, self.room))

    def _before_leg(self, phase: int, counted: int, to_come: float) -> int:
        if not self.stretches:
            return 0
        last = self.stretches[-1]
        left = last.counted + last.to_come - counted
        was_over = left < _NEARLY_OVER * (counted - last.before_leg)
        return counted if phase != last.phase and was_over and to_come > _PUT_OFF * max(left, 1.0) else last.before_leg

    def _to_come(self, index: int, counted: int) -> float:
        phase, wanted = self.phases[index], self.settings.half_width
        different = self.settings.different
        prior = self.target.prior_items * phase.sparseness / different
        cost = (self._votes[index] + prior * phase.cost * different) / (self._items[index] + prior)
        to_come = phase.aim.to_come(self._votes.total(), counted, cost)
        to_come = self.target.to_come(phase, len(self.stretches) + 1, to_come, self._closed)
        share = (self._paid + prior * phase.expected.prevalence) / (counted + prior)
        reach = 0.0 if wanted is None else wanted - self.target.bias(phase, share)
        if reach <= 0:
            return to_come
        earlier = [stretch.cells for stretch in self.stretches]
        payoffs = self.target.payoffs(phase, [], earlier, True)
        payoffs = Tilted(phase.tilt, payoffs) if phase.tilt else payoffs
        sparseness = self.target.sparseness(phase, earlier)
        return min(to_come, until_narrow(payoffs, sparseness, share, counted, reach, self.settings.confidence))

    def sparseness(self) -> float:
        return self.target.sparseness(
            self.phases[self.stretches[-1].phase], [each.cells for each in self.stretches[:-1]]
        )

    def bounds(self) -> Bounds:
        self._last()
        return self.games.bounds()

    def overall(self, game: int, mean: float | None) -> float | None:
        """Returns a game's share of positives, from the mean worth of its draws that were not settled."""
        if mean is None or not self.target.certain(game, len(self.stretches)).asked:
            return mean
        by_stretch = [self.target.certain(game, number) for number in range(1, len(self.stretches) + 1)]
        shares = [certain.yes + certain.unlabeled * mean for certain in by_stretch]
        return float(np.average(shares, weights=[stretch.weight for stretch in self.stretches]))

    def moved(self) -> tuple[Run, Run] | None:
        """Gives the items before the share moved and those after, if it surely has."""
        if not (self.course and self.stretches and (move := self.course.move())):
            return None

        def run(sums: Sums) -> Run:
            share = min(max(sums.values / sums.items, 0.0), 1.0)
            evidence = sums.evidence(max(self.sparseness(), 1.0), self.target.bias(self.phases[-1], share))
            low, high = evidence.bounds(self.settings.confidence)
            return Run(sums.items, Figures.around(share, max(low, 0.0), min(high, 1.0)))

        return run(move[0]), run(move[1])

    def _figures(self, game: int, cells: Tally, raw: float, bounds: Bounds, widening: float) -> Figures:
        unlucky = bounds.crossed and self.settings.in_random_order
        if unlucky:
            bounds = self.games.in_hindsight(game)
        elif not (bounds.crossed or self.settings.in_random_order):
            bounds = self.games.up_to_date(game, raw, bounds)
        # Without a yes, a lower bound could rest only on forecasts or on items that were passed over.
        yes, no = map(any, zip(*map(self.target.said, cells), strict=True))
        # A gambler can also win by the luck of which items were checked, and so claim more than any labels could show.
        certain = self.target.census.certain(game)
        unseen = certain.unlabeled * self.target.unseen(cells)
        low, high = min(bounds.low, 1 - certain.no - unseen), max(bounds.high, certain.yes + unseen)
        bounds = bounds._replace(low=max(low, 0.0) if yes else 0.0, high=min(high, 1.0) if no else 1.0)
        if threshold := self.games.deciding:
            # The threshold is an edge, but for rounding. A lower bound is itself ruled out.
            low, high = (threshold if isclose(bound, threshold, rel_tol=1e-9) else bound for bound in bounds[:2])
            bounds = bounds._replace(low=nextafter(low, 1) if low == threshold else low, high=high)
        raw, bounds = self.target.census.narrowed(game, raw, bounds)
        if self.shown and self.shown.counted == walked(self._tally) and widening < HOPELESS:
            raw = self.shown.estimates.get(game, raw)
        return Figures.within(raw, bounds, widening, unlucky and yes and no)

    def _across(self, moved: tuple[Run, Run] | None, whole: Figures, own: Figures) -> Figures:
        """Widens figures by as far as the whole's share is from its estimate since its move."""
        if not moved or whole.estimate is None or own.estimate is None or own.doubt is Doubt.HOPELESS:
            return own
        down, up = whole.estimate - moved[1].figures.low, moved[1].figures.high - whole.estimate
        low, high = max(min(own.low, own.estimate - down), 0.0), min(max(own.high, own.estimate + up), 1.0)
        return own._replace(low=low, high=high, doubt=own.doubt or Doubt.MOVED)

    def _mean_within(self, cells: Tally, worth: Worth) -> Mean:
        """Returns a segment's weighed items and its mean. A tilt's weights serve the whole, and would only blur it."""
        plain = {
            cell: n * self.phases[cell.phase].design_effect / self.target.weight(cell) for cell, n in cells.items()
        }
        return Mean(sum(cells.values()), mean(plain, worth).value)

    def with_segments(self, *, segments: bool = True) -> tuple[Figures, dict[int, tuple[Figures, int]]]:
        """Returns the whole's figures, and each segment's figures and items if any item has a segment.

        A doubt about the whole bears on each segment.
        """
        if not (weighed := self.weighed):
            return NOTHING, {}
        target, tally, bounds = self.target, self.totals, self.bounds()
        widening = target.widening(tally, bounds)
        worth = target.plain_worths(weighed) if widening >= HOPELESS else target.worths(weighed)
        raw = self.overall(WHOLE, target.estimate(weighed, worth))
        moved = self.moved()
        whole = NOTHING
        if raw is not None:
            whole = self._figures(WHOLE, tally, raw, self.games.in_hindsight(WHOLE) if moved else bounds, widening)
        parts = split(tally, "segment") if segments else {}
        if not segments or set(parts) == {0}:
            return self._across(moved, whole, whole), {}
        found = dict.fromkeys(parts, NOTHING)
        means = {segment: self._mean_within(cells, worth) for segment, cells in split(weighed, "segment").items()}
        sizes = target.census.sizes
        means = {n: Mean(sizes.get(n, items), self.overall(n, own) or 0.0) for n, (items, own) in means.items()}
        if whole.raw is None:
            shares = {}
        elif any(phase.tilt for phase in self.phases):
            # The whole then has the luck of which draws were kept, and a segment must not be made to pay for that.
            shares = {segment: own.value for segment, own in means.items()}
        else:
            shares = reconciled(means, whole.raw)
        for segment, share in shares.items():
            if moved:
                own = self.games.in_hindsight(segment)
            else:
                own = bounds if whole.doubt is Doubt.CROSSED else self.games.bounds(segment)
            found[segment] = self._across(moved, whole, self._figures(segment, parts[segment], share, own, widening))
        return self._across(moved, whole, whole), {
            segment: (found[segment], walked(cells)) for segment, cells in parts.items()
        }

    def allowed(self) -> tuple[float, float]:
        """Returns the estimate if every unresolved item were a no, and if a yes."""
        weighed = self.weighed
        means = (self.target.estimate(weighed, self.target.worths(weighed, label)) for label in (0.0, 1.0))
        least, most = (self.overall(WHOLE, each) for each in means)
        return min(max(least or 0.0, 0.0), 1.0), 1.0 if most is None else min(max(most, 0.0), 1.0)

    def figures(self) -> Figures:
        return self.with_segments(segments=False)[0]
