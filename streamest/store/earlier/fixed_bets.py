"""Format 1: wealth is a mixture over eleven multiples of a bet that is fixed for a phase.

It falls as the share rises, so each bound is where it crosses 2/α. The game that takes its place has its slots
between those bounds. A slot's gamblers get the wealth at its edges, which is at most that of any share within.
"""

from math import log

import numpy as np

from streamest.inference.game import Bets, Game
from streamest.inference.tally import Tally, split
from streamest.inference.values import Valued, valued
from streamest.rules.bernstein import Floats
from streamest.study.counting.games import Placed
from streamest.study.targets.census import WHOLE
from streamest.study.targets.target import Target

_MULTIPLES = np.array([1, 0.35, 0.6, 1.7, 3, 5.5, 10, 20, 40, 100, 300])[:, None]
# Of the wealth, for the whole and for a segment.
_FOCUSED, _FLAT = np.log([0.75] + [0.025] * 10), np.log(np.full(11, 1 / 11))
_STAKE, _BISECTIONS, _SLOTS = 0.9, 26, 256


def _sizes(payoffs: Valued, bet: float, shares: Floats, upper: bool) -> Floats:
    floor = 1 - payoffs.value_range[1] if upper else payoffs.value_range[0]
    return np.asarray(np.minimum(_MULTIPLES * bet, _STAKE / np.maximum(payoffs.means(shares, upper) - floor, 1e-9)))


def placed(target: Target, tally: Tally, bets: list[float], game: int) -> Placed:
    """On the last phase that has items, which is the last stretch."""
    needed, phases = log(2 / (1 - target.settings.confidence)), []
    for index, cells in sorted(split(tally, "phase").items()):
        phase = target.phases[index]
        counts = target.by_outcome({cell: items for cell, items in cells.items() if game in (WHOLE, cell.segment)})
        payoffs = valued(phase.rule, target.settings.noise, phase.expected, [*counts])
        phases.append((payoffs, bets[index], np.array([*counts.values()], float)))

    def wealth(shares: Floats, upper: bool, until: int) -> Floats:
        found = (_FOCUSED if game == WHOLE else _FLAT)[:, None] + np.zeros(len(shares))
        for payoffs, bet, counts in phases[:until]:
            found += payoffs.gains(shares, _sizes(payoffs, bet, shares, upper), upper) @ counts
        return found

    def bound(upper: bool) -> float:
        def rejects(share: float) -> bool:
            return bool(np.logaddexp.reduce(wealth(np.array([share]), upper, len(phases))[:, 0]) >= needed)

        rejected, kept = 0.0, 1.0
        for _ in range(_BISECTIONS if rejects(0.0) else 0):
            middle = (rejected + kept) / 2
            rejected, kept = (middle, kept) if rejects(middle) else (rejected, middle)
        return rejected

    low, high = bound(False), 1 - bound(True)
    first, last = np.arcsin(np.sqrt(sorted((low, high)))) / (np.pi / 2)
    angles = np.linspace(first, last, _SLOTS + 1)
    edges = np.sin(angles * (np.pi / 2)) ** 2
    sides = ((edges[1:], False), (1 - edges[:-1], True))
    before = np.array([wealth(shares, upper, len(phases) - 1) for shares, upper in sides])
    sizes = np.array([_sizes(*phases[-1][:2], *side) for side in sides])
    made = Game(needed, angles, before, np.zeros((2, _SLOTS), bool), crossed=low > high)
    return Placed(len(phases), float(sum(counts.sum() for *_, counts in phases[:-1])), Bets(made, sizes), 0.0)
