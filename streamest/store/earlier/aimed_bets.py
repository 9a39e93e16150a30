"""Format 2: aimed bets, which follow from the tally's stretches and the phases' aims."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import erfc, inf, log, sqrt
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from streamest.inference.game import Bets, Game, Payoffs
from streamest.inference.tally import Tally, split
from streamest.rules.bernstein import Floats
from streamest.store.earlier.aimed_sizing import Sizing, Sizings
from streamest.study.counting.games import Placed
from streamest.study.state.phases import Phase
from streamest.study.targets.census import WHOLE
from streamest.study.targets.target import Target

_SLOTS = 256
_X = np.linspace(6, -10, 161)
_SHORT = -np.log([erfc(-x / sqrt(2)) / 2 for x in _X])
_PATIENT = np.exp(_SHORT - _X**2 / 2) / sqrt(2 * np.pi)


class _Stretch(NamedTuple):
    phase: Phase
    cells: Tally
    counted: float
    to_come: float
    of_whole: Sizing
    of_segment: Sizing


def _stakes(target: Target) -> tuple[tuple[float, ...], tuple[float, ...], float]:
    """The fixed bets' multiples and parts of the wealth, and the aimed one's patience."""
    if target.phases[0].aim.open_ended:
        return (2.5, 7.0, 20.0, 55.0, 150.0), (0.11,) * 5, 0.0
    if target.settings.target == "crowd":
        return (0.4, 1.6, 3.0, 8.0, 25.0), (0.02, 0.07, 0.03, 0.02, 0.01), 0.0
    lumpy = target.settings.target == "expert" and target.settings.scored
    return (0.4, 2.0, 6.0), (0.03, 0.03, 0.01) if lumpy else (0.11, 0.04, 0.01), 0.4


def _stretches(target: Target, tally: Tally) -> Iterator[_Stretch]:
    settings, sizings, paid = target.settings, Sizings(target), 0.0
    items: Counter[int] = Counter()
    votes: Counter[int] = Counter()
    for _, cells in sorted(split(tally, "stretch").items()):
        phase, counted = target.phases[index := next(iter(cells)).phase], items.total()
        aim, sizing = phase.aim, sizings.of(phase, whole=True)
        prior = (30 if settings.target == "crowd" else 5) * phase.sparseness
        cost = (votes[index] + prior * phase.cost) / (items[index] + prior)
        by_votes = max((aim.votes - votes.total()) / max(cost, 1e-9), aim.least_items - counted)
        to_come = min(by_votes, (aim.items or inf) - counted)
        share = (paid + prior * phase.expected.prevalence) / (counted + prior)
        if settings.half_width is not None and (reach := settings.half_width - target.bias(phase, share)) > 0:
            low, high = np.clip([[share - reach], [share + reach]], 0, 1)
            deviation = float(np.sqrt(sizing.variance(low, False)[0]) + np.sqrt(sizing.variance(1 - high, True)[0])) / 2
            errors = NormalDist().inv_cdf((1 + settings.confidence) / 2) + 0.45
            to_come = min(to_come, max((errors * deviation / reach) ** 2 - counted, 0.12 * counted))
        yield _Stretch(phase, cells, counted, max(to_come, 1.0), sizing, sizings.of(phase, whole=False))
        sizings.learn(index, cells)
        for cell, count in sorted(cells.items()):
            items[index] += int(count)
            votes[index] += int(count) * cell.votes
            paid += count * target.value(cell)


def _sides(game: Game) -> tuple[tuple[Floats, bool], ...]:
    return (game.edges[1:], False), (1 - game.edges[:-1], True)


def _place(game: Game, target: Target, sizing: Sizing, to_come: float, total: float) -> Bets:
    multiples, parts, patience = _stakes(target)
    if total > 1.25 * game.total:
        shared = np.logaddexp.reduce(game.wealth, axis=1, keepdims=True) + np.log([1 - sum(parts), *parts])[:, None]
        game = replace(game, wealth=shared, total=total)
    fixed = np.exp(np.minimum(game.wealth[:, 1:] - game.winning, 0)).sum(axis=1)
    short = (game.winning + np.log(np.maximum(1 - fixed, 1e-9)) - game.wealth[:, 0]).clip(0, 50)
    aimed, sizes = np.sqrt(2 * short), np.empty_like(game.wealth)
    sizes[:, 0] = (aimed + patience * (np.interp(short, _SHORT, _PATIENT) - aimed)) / sqrt(to_come)
    sizes[:, 1:] = np.array(multiples)[:, None] * sqrt(2 * game.winning / total)
    for side, (shares, upper) in zip(sizes, _sides(game), strict=True):
        side[:] = sizing.tempered(shares, side / np.sqrt(sizing.variance(shares, upper)), upper)
    return Bets(game, sizes)


def _settle(bets: Bets, payoffs: Payoffs, counts: Floats) -> Game:
    if (game := bets.game).crossed:
        return game
    sides = zip(bets.sizes, _sides(game), strict=True)
    wealth = game.wealth + np.array([payoffs.gains(shares, side, upper) @ counts for side, (shares, upper) in sides])
    won = game.won | (np.exp(np.minimum(wealth - game.winning, 1)).sum(axis=1) >= 1)
    kept = slice(int(won[0].argmin()), won.shape[1] - int(won[1, ::-1].argmin()))
    if won[0].all() or won[1].all() or (left := kept.stop - kept.start) <= 0:
        return replace(game, crossed=True)
    halves = 1
    while left * halves < _SLOTS and game.angles[1] - game.angles[0] > 2.0**-40 * halves:
        halves *= 2
    angles = np.linspace(game.angles[kept.start], game.angles[kept.stop], left * halves + 1)
    return Game(game.winning, angles, wealth[..., kept].repeat(halves, -1), won[:, kept].repeat(halves, -1), game.total)


def _played(target: Target, stretches: Sequence[_Stretch], name: int) -> Placed:
    needed, items, whole = log(2 / (1 - target.settings.confidence)), 0.0, name == WHOLE
    game = Game(needed, np.linspace(0, 1, _SLOTS + 1), np.zeros((2, 1, _SLOTS)), np.zeros((2, _SLOTS), bool))
    for stretch in stretches:
        to_come = max(stretch.to_come * (items + 1) / (stretch.counted + 1), 1.0)
        bets = _place(game, target, stretch.of_whole if whole else stretch.of_segment, to_come, items + to_come)
        if stretch is not stretches[-1]:
            counts = target.by_outcome({cell: n for cell, n in stretch.cells.items() if whole or cell.segment == name})
            payoffs = target.payoffs(stretch.phase, [*counts], (), whole)
            game, items = _settle(bets, payoffs, np.array([*counts.values()], float)), items + sum(counts.values())
    return Placed(len(stretches), items, bets, 0.0)


def placed(target: Target, tally: Tally, games: Sequence[int]) -> dict[int, Placed]:
    """On the last stretch."""
    stretches = list(_stretches(target, tally))
    return {game: _played(target, stretches, game) for game in games}
