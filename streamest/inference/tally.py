"""Counts of final states, which are all that the estimate and the interval need."""

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from statistics import median
from typing import NamedTuple, Protocol

import numpy as np

from streamest.inference.sequence import Evidence
from streamest.rules.analysis import prospects, worst_bias
from streamest.rules.table import Rule

# (phase, segment, group, votes, yes, unresolved). A plain tuple, as one is built for every item.
Cell = tuple[int, int, int, int, int, bool]
Tally = Mapping[Cell, float]
PHASE, SEGMENT, GROUP = 0, 1, 2


class Wager(Protocol):
    """What inference needs to know of a phase."""

    @property
    def rule(self) -> Rule: ...
    @property
    def bet(self) -> float: ...


class Mean(NamedTuple):
    items: float
    value: float


def split(tally: Tally, by: int) -> dict[int, dict[Cell, float]]:
    parts: dict[int, dict[Cell, float]] = defaultdict(dict)
    for cell, count in tally.items():
        parts[cell[by]][cell] = count
    return dict(parts)


def states(tally: Tally) -> Counter[tuple[int, int]]:
    found: Counter[tuple[int, int]] = Counter()
    for (_, _, _, votes, yes, _), count in tally.items():
        found[votes, yes] += int(count)
    return found


def evidence(tally: Tally, phases: Sequence[Wager], noise: float) -> list[Evidence]:
    """An unresolved item enters each bound with the least favourable value that it could be expected to pay."""
    found = []
    for index, cells in sorted(split(tally, PHASE).items()):
        rule = phases[index].rule
        merged: dict[tuple[int, int, bool], float] = defaultdict(float)
        for cell, count in cells.items():
            merged[cell[3:]] += count
        rows = [
            (count, *(prospects(rule, noise, n, k)[:2] if unresolved else [rule.value[n, k]] * 2))
            for (n, k, unresolved), count in sorted(merged.items())
        ]
        counts, least, most = np.array(rows).T
        found.append(Evidence(counts, least, most, rule.value_range, worst_bias(rule, noise), phases[index].bet))
    return found


def valuer(tally: Tally, phases: Sequence[Wager], noise: float) -> Callable[[Cell], float]:
    """Gives each cell's value. An unresolved item gets what its votes suggest, in a queue like the rest."""
    resolved = {cell: count for cell, count in tally.items() if not cell[5]}
    total = sum(count * phases[cell[0]].rule.value[cell[3:5]] for cell, count in resolved.items())
    share = min(max((total + 0.5) / (sum(resolved.values()) + 1), 1e-6), 1 - 1e-6)

    def value(cell: Cell) -> float:
        phase, _, _, votes, yes, unresolved = cell
        if not unresolved:
            return float(phases[phase].rule.value[votes, yes])
        lead = (2 * yes - votes) * np.log((1 - noise) / noise) + np.log(share / (1 - share))
        positive = (1 + np.tanh(lead / 2)) / 2
        ahead = prospects(phases[phase].rule, noise, votes, yes)
        return float(positive * ahead.if_yes + (1 - positive) * ahead.if_no)

    return value


def mean(tally: Tally, value: Callable[[Cell], float]) -> Mean:
    items = sum(tally.values())
    return Mean(items, sum(count * value(cell) for cell, count in sorted(tally.items())) / items)


def median_of_means(tally: Tally, value: Callable[[Cell], float]) -> float:
    """Algorithm 2's point estimate. With one group it is the mean."""
    return median(mean(group, value).value for group in split(tally, GROUP).values())
