"""Counts of final states, which are all that the estimate and the interval need."""

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from statistics import median
from typing import Literal, NamedTuple, Protocol

import numpy as np

from streamest.rules.analysis import prospects
from streamest.rules.table import Rule


class Cell(NamedTuple):
    """Items that the estimate and the interval need not tell apart."""

    phase: int
    segment: int
    # Groups serve a median of means.
    group: int
    votes: int
    yes: int
    unresolved: bool
    # Stretches count from 1. This is 0 where they are added up.
    stretch: int = 0
    # For a label that is bought at random, these are the levels of `checked`, and its `Label`.
    forecast: int = 0
    chance: int = 0
    label: int = 0
    # With scores, these say the band, and whether the items were passed over.
    band: int = 0
    passed: bool = False
    # These say whether the first vote was a yes, and for the expert whether the label is known without a check of this
    # draw.
    first_yes: bool = False
    reused: bool = False
    # Whether the item had its label before this stretch, so that the draw tells nothing.
    settled: bool = False
    # For the expert, this says whether there is a first vote to hold against the label.
    rated: bool = False
    # With several labels, these are the question's number, and the spread's level and the label's parts, as in
    # `checked`.
    question: int = 0
    spread: int = 0
    part: int = 0
    # Where the labels are spread, this is the level of the chance with which the draw was kept.
    kept: int = 0

    def anywhere(self) -> "Cell":
        return tuple.__new__(Cell, (*self[:_STRETCH], 0, *self[_STRETCH + 1 :]))


_STRETCH = Cell._fields.index("stretch")
Tally = Mapping[Cell, float]
# What an item adds to the estimate.
Worth = Callable[[Cell], float]


class Ruled(Protocol):
    """What inference needs to know of a phase."""

    @property
    def rule(self) -> Rule: ...


class Mean(NamedTuple):
    items: float
    value: float


def split(
    tally: Tally, by: Literal["phase", "segment", "group", "band", "stretch", "kept"]
) -> dict[int, dict[Cell, float]]:
    parts: dict[int, dict[Cell, float]] = defaultdict(dict)
    for cell, count in tally.items():
        parts[getattr(cell, by)][cell] = count
    return dict(parts)


def states(tally: Tally) -> Counter[tuple[int, int]]:
    found: Counter[tuple[int, int]] = Counter()
    for cell, count in tally.items():
        if not cell.passed:
            found[cell.votes, cell.yes] += int(count)
    return found


def walked(tally: Tally) -> int:
    """Counts the items that were not passed over."""
    return int(sum(count for cell, count in tally.items() if not cell.passed))


def valuer(tally: Tally, phases: Sequence[Ruled], noise: float, unresolved: float | None = None) -> Worth:
    """Gives each cell's value. An unresolved item is positive with this chance, or as its votes suggest here."""
    resolved = {cell: count for cell, count in tally.items() if not cell.unresolved}
    total = sum(count * phases[cell.phase].rule.value[cell.votes, cell.yes] for cell, count in resolved.items())
    share = min(max((total + 0.5) / (sum(resolved.values()) + 1), 1e-6), 1 - 1e-6)

    def value(cell: Cell) -> float:
        rule, votes, yes = phases[cell.phase].rule, cell.votes, cell.yes
        if not cell.unresolved:
            return float(rule.value[votes, yes])
        lead = (2 * yes - votes) * np.log((1 - noise) / noise) + np.log(share / (1 - share))
        positive = (1 + np.tanh(lead / 2)) / 2 if unresolved is None else unresolved
        ahead = prospects(rule, noise, votes, yes)
        return float(positive * ahead.if_yes + (1 - positive) * ahead.if_no)

    return value


def mean(tally: Tally, value: Worth) -> Mean:
    items = sum(tally.values())
    return Mean(items, sum(count * value(cell) for cell, count in sorted(tally.items())) / items)


def median_of_means(tally: Tally, value: Worth) -> float:
    """Returns the point estimate of the paper's Algorithm 2. With one group it is the mean."""
    return median(mean(group, value).value for group in split(tally, "group").values())
