"""The games of a sample: one for the whole, and one for each segment.

A game is played only when its bounds are wanted, and is stored with every status that shows them. What is stored is
the game at the start of a stretch, with that stretch's bets. So a later release settles the stretch as it was
placed, and goes on from the wealth with bets of its own. That is valid, as a bet need only be chosen before its items.
"""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from functools import partial
from math import isclose, sqrt
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamest.inference.game import BESIDE_A_DECISION, DECIDING, OPEN_ENDED, Bets, Bounds, Game, Kelly, Payoffs
from streamest.inference.hindsight import hindsight, rejects
from streamest.inference.remaining import Remaining
from streamest.inference.tally import Cell, Tally, split
from streamest.inference.tilt import Tilted
from streamest.rules.bernstein import Floats
from streamest.study.targets.census import WHOLE
from streamest.study.targets.target import Target

# Beside the whole's game and the segments', this key keeps the last game of the whole that another release placed.
INHERITED = -2
# The games of all questions are stored together, each question's this far from the last one's.
_PER_QUESTION = 1000
# A bound is near the estimate within this share of the interval's width.
_NEAR = 1 / 3
# Kelly's bet begins as if it had seen this many labels of the rarer kind at the threshold, and this many more,
# which were so many standard errors past each slot.
_PRIOR_RARE, _PRIOR_LABELS, _PRIOR_LEAD = 2.0, 15.0, 1.25


@dataclass
class Stretch:
    phase: int
    # These are the items before it, and those expected from its start on.
    counted: int
    to_come: float
    # The items before its leg. A leg is a run of stretches up to one end, and an end that is put off begins another.
    before_leg: int = 0
    # This is the number of items that it was to take.
    length: int = 1
    cells: dict[Cell, int] = field(default_factory=dict)
    # These are the weight in the estimate of each of its items, and of all together.
    precision: float = 0.0
    weight: float = 0.0


class Placed(NamedTuple):
    """A game's bets on a stretch."""

    # Stretches count from 1.
    stretch: int
    # The game had this many items before the stretch.
    items: float
    bets: Bets
    # The mean bets of all its stretches, added up. A replay that comes to the same sum has made the same bets.
    staked: float
    # If the game is played for a decision, these are how many plain labels those items amount to, and the sum of those
    # labels.
    seen: tuple[float, float] = (0.0, 0.0)


class Audit(NamedTuple):
    # The stored games that their own bets do not lead to.
    wrong: list[int]
    # The stretches whose bets were another release's, so that the replay had to begin from a stored game.
    inherited: int


def _alike(one: Bets, other: Bets) -> bool:
    """Returns whether two bets are the same, to within what differs between processors."""
    arrays = [
        (bets.sizes, bets.game.wealth, bets.game.angles, bets.game.won, bets.game.crossed) for bets in (one, other)
    ]
    return all(np.shape(a) == np.shape(b) and np.allclose(a, b, 1e-6, 1e-9) for a, b in zip(*arrays, strict=True))


class Games:
    def __init__(
        self, target: Target, stretches: list[Stretch], stored: Mapping[int, Placed], question: int = 0
    ) -> None:
        """The list of `stretches` is shared: it may grow later, and so may the last one's cells."""
        self._target, self._stretches, self._offset = target, stretches, question * _PER_QUESTION
        self.placed = {key - self._offset: own for key, own in stored.items() if round(key / _PER_QUESTION) == question}
        if any(not 0 < placed.stretch <= len(stretches) for placed in self.placed.values()):
            raise ValueError("a game is ahead of the tally")
        self._loaded = self.placed.get(WHOLE)
        # The threshold that the games are played for, if they are played for a decision.
        self.deciding = target.settings.threshold if target.settings.until_decided and not question else None
        self._changed: set[int] = set()

    def aim_at(self, threshold: float | None) -> None:
        """Takes the threshold that a command has put in the place of the settings' one, if any has."""
        if self.deciding and threshold:
            self.deciding = threshold

    def stored(self) -> dict[int, Placed]:
        return {self._offset + game: placed for game, placed in self.placed.items()}

    def take_changed(self) -> dict[int, Placed]:
        changed, self._changed = self._changed, set()
        return {self._offset + game: self.placed[game] for game in changed}

    def _items_per_label(self, stretch: int, payoffs: Payoffs, share: float) -> float:
        """Returns the design effect: how many items tell as much as one plain label."""
        phase = self._stretches[stretch - 1].phase
        earlier = [each.cells for each in self._stretches[: stretch - 1]]
        plain = self._target.label_variance(self._target.phases[phase], earlier, share)
        return max(float(payoffs.variance(np.array([share]), False)[0]) / plain, 1.0)

    def _own(self, game: int, cells: Tally) -> Tally:
        return cells if game == WHOLE else {cell: items for cell, items in cells.items() if cell.segment == game}

    def _payoffs(self, game: int, cells: Tally, phase: int, after: int) -> tuple[Payoffs, Floats]:
        """Returns the payoffs as known `after` so many stretches, and the game's items in `cells` by outcome."""
        target = self._target
        earlier = [stretch.cells for stretch in self._stretches[:after]]
        payoffs_of = partial(target.payoffs, target.phases[phase], earlier=earlier, whole=game == WHOLE)
        payoffs: Payoffs
        if game == WHOLE and (tilt := target.phases[phase].tilt):
            parts = {kept: target.by_outcome(own) for kept, own in sorted(split(cells, "kept").items())}
            payoffs = Tilted(tilt, payoffs_of([]), [(kept, payoffs_of([*own])) for kept, own in parts.items()])
            counts = [items for own in parts.values() for items in own.values()]
        else:
            outcomes = target.by_outcome(self._own(game, cells))
            payoffs, counts = payoffs_of([*outcomes]), [*outcomes.values()]
        certain = target.certain(game, after + 1)
        if certain.asked:
            payoffs = Remaining(payoffs, certain)
        return payoffs, np.array(counts, float)

    def _items(self, game: int, stretch: int) -> tuple[Payoffs, Floats]:
        own = self._stretches[stretch - 1]
        return self._payoffs(game, own.cells, own.phase, stretch - 1)

    def _seen_after(self, game: int, placed: Placed, payoffs: Payoffs, threshold: float) -> tuple[float, float]:
        target = self._target
        labels, yes = placed.seen
        weight = 1 / self._items_per_label(placed.stretch, payoffs, threshold)
        for cell, items in sorted(self._own(game, self._stretches[placed.stretch - 1].cells).items()):
            if target.outcome(cell) is not None:
                own = weight * items * (target.weight(cell) if game == WHOLE else 1.0)
                labels += own
                yes += own * target.value(cell)
        return labels, yes

    def _kelly(self, game: int, stretch: int, payoffs: Payoffs, seen: tuple[float, float], threshold: float) -> Kelly:
        """Sizes Kelly's bet by the share so far, shrunk toward one a little past each slot, as in Stark's ALPHA."""
        certain = self._target.certain(game, stretch)
        earlier = [each.cells for each in self._stretches[: stretch - 1]]
        phase = self._target.phases[self._stretches[stretch - 1].phase]
        labels, yes = seen
        prior = _PRIOR_RARE / min(threshold, 1 - threshold) + _PRIOR_LABELS
        rest = float(certain.rest(np.array([threshold]))[0])
        kelly = Kelly(
            share=certain.yes + certain.unlabeled * yes / max(labels, 1e-9),
            slope=labels / (labels + prior) / certain.unlabeled,
            lead=_PRIOR_LEAD * sqrt(prior / self._items_per_label(stretch, payoffs, threshold)) / (labels + prior),
            boldest=self._target.boldest(phase, earlier, rest),
        )
        if phase.focus and game == WHOLE:
            # Where labels are reused, the bet is on the rest of the queue, and must stake no more for that.
            return kelly._replace(chosen=phase.focus.bet * min(threshold / rest, 1.0), up_to=threshold)
        return kelly

    def _place(
        self, game: int, stretch: int, before: Game, items: float, staked: float, seen: tuple[float, float]
    ) -> Placed:
        own, target = self._stretches[stretch - 1], self._target
        phase = target.phases[own.phase]
        payoffs, _ = self._payoffs(game, {}, own.phase, stretch - 1)
        # A segment is expected to keep the share of the items that it has had.
        to_come = max(own.to_come * (items + 1) / (own.counted + 1), 1.0)
        size = target.census.sizes.get(game, 1.0)
        if phase.tilt and game != WHOLE:
            size = phase.tilt.share(game)
            to_come = max(own.to_come * size, 1.0)
        total = to_come + items * (1 - own.before_leg / max(own.counted, 1))
        anew = 0 < own.before_leg == own.counted
        if target.credits_labels and target.census.sizes and phase.aim.unlabeled < 1:
            worth = target.certain(WHOLE, stretch).worth_of_a_draw(phase.aim.unlabeled)
            to_come = max(own.to_come * size * worth, 1.0)
        stakes = OPEN_ENDED if target.phases[0].aim.open_ended else target.stakes_in(phase)
        kelly = None
        if self.deciding:
            stakes, kelly = DECIDING, self._kelly(game, stretch, payoffs, seen, self.deciding)
        elif target.settings.until_decided:
            stakes = BESIDE_A_DECISION
        certain = target.certain(game, stretch)
        bets = before.within(certain.yes, 1 - certain.no).place(payoffs, stakes, to_come, total, anew, kelly)
        return Placed(stretch, items, bets, staked + float(bets.sizes.mean()), seen)

    def _played(self, game: int, start: Placed | None, until: int) -> Placed:
        settings, deciding = self._target.settings, self.deciding
        new = partial(Game.new, settings.confidence, deciding, settings.paired)
        placed = start or self._place(game, 1, new(), 0.0, 0.0, (0.0, 0.0))
        while placed.stretch < until:
            payoffs, counts = self._items(game, placed.stretch)
            after = placed.bets.settle(payoffs, counts)
            items = placed.items + float(counts.sum())
            seen = self._seen_after(game, placed, payoffs, deciding) if deciding else placed.seen
            placed = self._place(game, placed.stretch + 1, after, items, placed.staked, seen)
        return placed

    def _keep(self, game: int, placed: Placed) -> None:
        self.placed[game] = placed
        self._changed.add(game)

    def _on_the_last(self, game: int) -> tuple[Bets, Payoffs, Floats]:
        before, last = self.placed.get(game), len(self._stretches)
        if before is None or before.stretch < last:
            if before and before is self._loaded:
                ours = self._place(game, before.stretch, before.bets.game, before.items, 0.0, before.seen)
                if not _alike(ours.bets, before.bets):
                    self._keep(INHERITED, before)
                self._loaded = None
            self._keep(game, self._played(game, before, last))
        return self.placed[game].bets, *self._items(game, last)

    def now(self, game: int = WHOLE) -> tuple[Game, Payoffs]:
        bets, payoffs, counts = self._on_the_last(game)
        return bets.settle(payoffs, counts), payoffs

    def bounds(self, game: int = WHOLE) -> Bounds:
        return self.now(game)[0].bounds

    def _all_at_once(self, game: int) -> list[tuple[Payoffs, Floats]]:
        runs: dict[Hashable, list[int]] = {}
        for number, stretch in enumerate(self._stretches, 1):
            runs.setdefault((stretch.phase, self._target.certain(game, number)), []).append(number)
        parts = []
        for run in runs.values():
            cells = {cell: items for number in run for cell, items in self._stretches[number - 1].cells.items()}
            parts.append(self._payoffs(game, cells, self._stretches[run[0] - 1].phase, run[-1] - 1))
        return parts

    def in_hindsight(self, game: int) -> Bounds:
        return hindsight(self._all_at_once(game), self._target.settings.confidence)

    def up_to_date(self, game: int, estimate: float, bounds: Bounds) -> Bounds:
        """A bound that early items have set stays put while the share drifts, so one near the estimate is renewed."""
        near = _NEAR * (bounds.high - bounds.low)
        stale_low = bounds.low > 0 and estimate - bounds.low < near
        stale_high = bounds.high < 1 and bounds.high - estimate < near
        if not (stale_low or stale_high):
            return bounds
        renewed = self.in_hindsight(game)
        low, high = min(bounds.low, renewed.low), max(bounds.high, renewed.high)
        return bounds._replace(low=low if stale_low else bounds.low, high=high if stale_high else bounds.high)

    def is_above(self, game: int, share: float, level: float) -> bool:
        """Returns whether all items at once rule out this share from below, in a test at this level."""
        return bool(rejects(self._all_at_once(game), 1 - 2 * level, False, np.array([share]))[0])

    def beaten(self, share: float, order: NDArray[np.int64]) -> bool:
        """Returns whether a bet won against this share in the last stretch.

        `order` has the stretch's items in turn, each as the rank of its outcome.
        """
        bets, payoffs, _ = self._on_the_last(WHOLE)
        return bets.beat(payoffs, share, order)

    def audit(self) -> Audit:
        """Plays each game again, from as early as this release's bets are the ones that were made."""
        wrong, inherited = [], 0
        for game, stored in sorted(self.placed.items()):
            if game == INHERITED:
                continue
            starts = (None, self.placed.get(INHERITED, stored), stored) if game == WHOLE else (None, stored)
            for start in starts:
                again = self._played(game, start, stored.stretch)
                if isclose(again.staked, stored.staked, rel_tol=1e-7):
                    if again.items != stored.items or not _alike(again.bets, stored.bets):
                        wrong.append(game)
                    if start and game == WHOLE:
                        inherited = start.stretch
                    break
        return Audit(wrong, inherited)
