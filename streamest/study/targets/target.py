"""What an ended walk is worth: its cell in the tally, what bets on that cell pay, and the figures of a tally."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from math import inf

from streamest.inference.game import Bounds, Payoffs, Stakes
from streamest.inference.remaining import Certain
from streamest.inference.tally import Cell, Mean, Tally, Worth, mean, split
from streamest.study.asking.desk import Desk
from streamest.study.setup.settings import Settings
from streamest.study.state.phases import Phase
from streamest.study.state.walks import Walk
from streamest.study.targets.census import Census

# What tells cells apart for a bet.
Outcome = tuple[int, ...]


class Target(ABC):
    stakes: Stakes
    desk: type[Desk] = Desk
    # Stretches are this many times shorter than usual.
    fineness = 1.0
    # The expected votes per item count as this many items beside those seen.
    prior_items = 30
    # Whether bets are only on the items without a label, where labels are reused.
    credits_labels = True

    def __init__(self, settings: Settings, phases: list[Phase], question: int = 0) -> None:
        self.settings, self.phases, self.question, self.choices = settings, phases, question, settings.choices
        self.graded = self.choices.questions[question].graded
        panel = settings.max_votes if settings.target == "panel" else 1
        self.census = Census(0 if settings.weighted else self.choices.steps(question, panel))
        # The headline's target holds the targets of the other questions.
        numbers = () if question else range(1, len(self.choices.questions))
        self.others: list[Target] = [type(self)(settings, phases, number) for number in numbers]

    @abstractmethod
    def cell(self, walk: Walk, stretch: int) -> Cell: ...

    @abstractmethod
    def outcome(self, cell: Cell) -> Outcome | None:
        """Returns the part of the cell that payoffs depend on, or None for items that no bet is on."""

    @abstractmethod
    def payoffs(self, phase: Phase, outcomes: Sequence[Outcome], earlier: Sequence[Tally], whole: bool) -> Payoffs:
        """Returns what bets on these outcomes pay.

        `earlier` has the cells of the stretches before this one. Unless `whole`, the bets are a segment's.
        """

    @abstractmethod
    def value(self, cell: Cell) -> float:
        """Returns what a resolved item was worth when it was counted. That averages its label."""

    @abstractmethod
    def worths(self, tally: Tally, unresolved: float | None = None) -> Worth:
        """Gives each cell's worth, with all that the tally shows.

        An unresolved item is taken to be like the rest, or to have the label `unresolved`.
        """

    def fair_values(self, tally: Tally, unresolved: float | None, whole: bool) -> Worth:
        """Gives worths that each average the item's label, and were not fitted to the labels.

        An unresolved item has this label, or is taken to be like the rest. Unless `whole`, they are for a segment.
        """
        return self.worths(tally, unresolved)

    @abstractmethod
    def said(self, cell: Cell) -> tuple[bool, bool]:
        """Returns whether those who define the target gave these items a yes, and whether a no."""

    @abstractmethod
    def expected_half_width(self, tally: Tally, items: float) -> float:
        """Returns the half-width to expect from this many items like those in the tally."""

    def note(self, walk: Walk, cell: Cell) -> None:
        """Tells the census what a counted walk has made certain."""
        return

    def recall(self, sizes: dict[int, float], counted: Sequence[Walk]) -> None:
        """Rebuilds the census."""
        for target in (self, *self.others):
            target.census.sizes = sizes
            for walk in (walk for walk in counted if walk.stretch):
                target.note(walk, target.cell(walk, walk.stretch))

    def certain(self, part: int, before: int) -> Certain:
        """Returns what the bets on this stretch take as known of the whole, or of a segment."""
        return self.census.certain(part, before) if self.credits_labels else Certain()

    def to_come(self, phase: Phase, stretch: int, planned: float, counted: Tally) -> float:
        """Returns the draws from this stretch on: as `planned`, unless the target knows better than the phase's aim."""
        return planned

    def passed(self, phase: int, segment: int, band: int, stretch: int) -> Cell:
        """Returns the cell of draws that were passed over."""
        kept = self.phases[phase].kept_with(segment)
        return Cell(phase, segment, 0, 0, 0, False, stretch, band=band, passed=True, kept=kept)

    def weight(self, cell: Cell) -> float:
        """Returns what each of a cell's draws counts for in a figure of the whole."""
        tilt = self.phases[cell.phase].tilt
        return tilt.weight(cell.kept) if tilt else 1.0

    def by_outcome(self, cells: Tally) -> dict[Outcome, float]:
        """Counts the items by outcome. They are sorted, so that sums round alike after a reload."""
        merged: dict[Outcome, float] = {}
        for cell, items in cells.items():
            if (outcome := self.outcome(cell)) is not None:
                merged[outcome] = merged.get(outcome, 0) + items
        return dict(sorted(merged.items()))

    def mean(self, tally: Tally, worth: Worth) -> float:
        """Returns the mean worth of the whole, with no lean that would add up over many samples."""
        return mean(tally, worth).value

    def estimate(self, tally: Tally, worth: Worth) -> float | None:
        """Returns the estimate that is shown."""
        return self.mean(tally, worth) if tally else None

    def plain_worths(self, tally: Tally) -> Worth:
        """Gives each cell's worth where the votes break the target's assumptions beyond repair."""
        return self.worths(tally)

    def precision(self, stretches: Sequence[Tally]) -> float:
        """Returns the weight in the estimate of the last of these stretches."""
        return 1.0

    def parts(self, tally: Tally, worth: Worth) -> dict[int, float]:
        """Returns what each band adds to the estimate."""
        means = {band: mean(cells, worth) for band, cells in split(tally, "band").items()}
        items = sum(tally.values())
        return {band: own.value * own.items / items for band, own in means.items()}

    def stakes_in(self, phase: Phase) -> Stakes:
        return self.stakes

    def sparseness(self, phase: Phase, earlier: Sequence[Tally]) -> float:
        """Returns the items for each label that a bet can count on."""
        return 0.0

    def label_variance(self, phase: Phase, earlier: Sequence[Tally], share: float) -> float:
        """Returns the variance of one certain label, were this share the labels' mean."""
        return share * (1 - share)

    def boldest(self, phase: Phase, earlier: Sequence[Tally], share: float) -> tuple[float, float]:
        """Returns the largest bets that are wise on the share's being above this one, and below."""
        return inf, inf

    def bias(self, phase: Phase, share: float) -> float:
        """Returns the part of the half-width that more items do not remove."""
        return 0.0

    def unseen(self, tally: Tally) -> float:
        """Returns the share of a class that the labels in the tally could all have missed."""
        return 0.0

    def widening(self, tally: Tally, bounds: Bounds) -> float:
        """Returns what to add to each side, for votes that break the target's assumptions."""
        return 0.0

    def looks_dependent(self, tally: Tally) -> bool:
        """Returns whether the latest votes seem far from what the target assumes."""
        return False

    def labeled(self, tally: Tally) -> int:
        """Counts the different items whose label was asked for."""
        return 0

    def ambiguous_share(self, tally: Tally) -> float | None:
        return None

    def phase_means(self, tally: Tally) -> dict[int, Mean]:
        """Returns each phase's mean, for methods that plan by them."""
        return {}
