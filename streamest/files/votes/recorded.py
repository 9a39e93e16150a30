"""What a file has recorded of its items, whatever its shape was."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from streamest.files.cells.labels import Labels, Meaning
from streamest.files.votes.encoded import Codes
from streamest.files.votes.groupings import Grouping
from streamest.files.votes.scoring import Scoring
from streamest.rules.bernstein import Floats
from streamest.study.setup.choices import Choices, choices_of


@dataclass(frozen=True)
class Votes:
    """Vote i is `yes[i]`, on `items[item[i]]` and by `voters[voter[i]]`, in the file's order. A name may be empty."""

    items: list[str]
    item: Codes
    yes: NDArray[np.bool_]
    voters: list[str]
    voter: Codes
    # Rows that are no vote, by reason.
    left_out: dict[str, int]
    # How the file was understood.
    notes: list[str]
    # The true labels that are known, by item, as places among the choices.
    truth: dict[str, int] = field(default_factory=dict)
    # As `items`. A missing score is NaN.
    scores: Floats | None = None
    weights: Floats | None = None
    # How often each label was counted as "yes", as "no" and as "neither".
    labels: dict[str, dict[str, int]] = field(default_factory=dict)
    # In a file of several classes: those, the distinct cells, and each vote's place among them.
    classes: list[str] = field(default_factory=list)
    cells: list[str] = field(default_factory=list)
    cell: Codes | None = None
    # Items whose rows are all empty or skipped, and their true labels, scores and weights. A skipped label is None.
    unanswered: list[str] = field(default_factory=list)
    unanswered_truth: dict[str, int | None] = field(default_factory=dict)
    unanswered_marks: dict[str, tuple[float | None, float | None]] = field(default_factory=dict)
    # For each vote that was asked for and is missing on an item that has others, this has that item.
    lacking: Codes = field(default_factory=lambda: np.empty(0, np.int32))
    # Those of `items` whose true label was skipped.
    skipped: list[str] = field(default_factory=list)
    # The columns that group the items, and the clusters that the interval goes by. Both go on to the unanswered items.
    groupings: list[Grouping] = field(default_factory=list)
    cluster: Codes | None = None
    # With --segment-column: that of each item that has a row.
    segments: dict[str, str] = field(default_factory=dict)
    # If the labels are no simple random sample: the chance of one, for each item that has one and any that had it.
    chances: dict[str, float] = field(default_factory=dict)
    # Whether they come from a study that stopped once decided.
    labels_stopped: bool = False
    # With several labels, each vote's place among them.
    choices: Choices = field(default_factory=choices_of)
    chosen: Codes | None = None
    # Doubts about the reading: of the columns and rows, and of single labels.
    warnings: list[str] = field(default_factory=list)
    label_warnings: list[str] = field(default_factory=list)
    # Whether nothing shows that an item's votes come from different voters.
    may_be_tries: bool = True
    # For an evaluation log: each vote's value if some have part credit, and the noes that ended in an error.
    tries: bool = False
    credit: Floats | None = None
    errors: int = 0
    # For a log that tells of its run.
    scoring: Scoring | None = None

    @property
    def given(self) -> Codes:
        """Each vote's place among the choices."""
        return self.yes.astype(np.int32) if self.chosen is None else self.chosen

    def values(self, question: int = 0) -> Floats:
        """Gives each vote's value, from 0 to 1."""
        return np.asarray(np.array(self.choices.questions[question].values)[self.given])

    def true_values(self, question: int = 0) -> Floats:
        """As `items`. NaN where there is no true label."""
        values = np.array([*self.choices.questions[question].values, np.nan])
        return values[self.true_places]

    @property
    def true_places(self) -> Codes:
        """As `items`, and −1 where there is no true label."""
        return np.array([self.truth.get(item, -1) for item in self.items], np.int32)

    def as_yes_or_no(self, question: int = 0) -> "Votes":
        """For a mean, yes is the upper half."""
        if not self.choices.multiclass:
            return self
        yes = np.array(self.choices.questions[question].values) > 0.5
        truth: dict[str, int] = {item: bool(yes[label]) for item, label in self.truth.items()}
        return replace(self, yes=yes[self.given], truth=truth, choices=choices_of(), chosen=None)

    @property
    def unanswered_share(self) -> float:
        if self.weights is None:
            return len(self.unanswered) / (len(self.unanswered) + len(self.items))
        lost = sum(weight or 0.0 for _, weight in self.unanswered_marks.values())
        return lost / (lost + float(self.weights.sum()))

    @property
    def is_skipped(self) -> NDArray[np.bool_]:
        """Marks those of `items` whose true label was skipped."""
        skipped = set(self.skipped)
        return np.array([item in skipped for item in self.items])

    @property
    def has_unequal_chances(self) -> bool:
        return len(set(self.chances.values())) > 1

    def against_rest(self, label: str) -> "Votes":
        meaning = Labels([label]).meaning
        return replace(self, yes=np.array([meaning(text) is Meaning.YES for text in self.cells])[self.cell])

    def ballots(self) -> Callable[[int], list[tuple[str, int]]]:
        """Gives an item's votes, in the file's order."""
        order, ends, given = np.argsort(self.item, kind="stable"), np.cumsum(self.per_item()[0]), self.given

        def ballot(item: int) -> list[tuple[str, int]]:
            rows = order[ends[item - 1] if item else 0 : ends[item]]
            return [
                (self.voters[v], own) for v, own in zip(self.voter[rows].tolist(), given[rows].tolist(), strict=True)
            ]

        return ballot

    def per_item(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Each item's votes and yes votes."""
        size = len(self.items)
        return np.bincount(self.item, minlength=size), np.bincount(self.item[self.yes], minlength=size)

    def mean_per_item(self, of_votes: Floats) -> Floats:
        """Gives each item the mean of its votes' values, and NaN if it has no vote."""
        size = len(self.items)
        votes = np.bincount(self.item, minlength=size)
        return np.where(votes > 0, np.bincount(self.item, of_votes, size) / votes.clip(1), np.nan)

    @property
    def consensus(self) -> float:
        return consensus_of(*self.per_item(), self.weights)

    @property
    def true_share(self) -> float | None:
        """Among the items that have a true label."""
        labels = self.true_values()
        weights = ~np.isnan(labels) * (1.0 if self.weights is None else self.weights)
        return float(np.nan_to_num(labels) @ weights / weights.sum()) if weights.any() else None


def consensus_of(votes: NDArray[np.int64], yes: NDArray[np.int64], weights: Floats | None = None) -> float:
    """The share of items whose votes are mostly yes, a tie counting half."""
    return float(np.average(np.heaviside(2 * yes - votes, 0.5), weights=weights))
