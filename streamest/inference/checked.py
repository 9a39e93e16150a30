"""Bets on a label that is bought for a random part of the items.

The estimate is augmented inverse probability weighting (Robins, Rotnitzky and Zhao), with the forecast as a control
variate. With chances that follow the forecast's doubt it is active inference (Zrnic and Candès).

An item has a forecast f of its label y, and is checked with a known chance π. A bet λ against the share m
would multiply wealth by c = 1 + λ(y − m) if y were known. Instead it multiplies by a if the item is not
checked, and by (c − (1 − π)·a)/π if it is. That averages c for any a, so it is fair whatever the forecast.
The a that grows wealth fastest if the forecast is right is the smaller root of

    t·a² − [t(c₀ + c₁) + π(f·c₀ + (1 − f)·c₁)]·a + c₀c₁ = 0,   with t = 1 − π,

and it keeps all three payoffs positive.

A graded label, such as a grade's place on its scale, lies anywhere from 0 to 1. Its forecast has a spread: its variance
over that of yes and no with the same mean. To second order, the best a is then that far from a certain label's to the
root above. The payoffs stay positive, as both ends keep them so.
"""

from collections.abc import Iterable, Sequence
from enum import IntEnum
from functools import cache
from math import exp, log, log2
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from streamest.inference.game import Stakes
from streamest.rules.bernstein import Floats

# Forecasts and chances are rounded to levels, which keeps the tally small. They are part of the stored format.
_LOG_ODDS_STEP, _SUREST = 0.4, 16
FORECAST_LEVELS = range(-_SUREST, _SUREST + 1)
_CHANCE_STEPS, _RAREST = 8, 240
_SPREAD_STEPS, NARROWEST = 2, 12
# A label between no and yes is a tie and so many parts in this.
_PARTS = 10**12
# No forecast is taken to have less variance than this. On a rare class the lowest chance of a check limits the
# bet, so all sure items get the same.
DOUBT = 0.025
# A label is so dear that little wealth is kept for early looks. The small bet is for a budget that is raised. It
# hardly ever wins otherwise, which leaves coverage a margin that these bets, unlike a rule's, get from no bias.
STAKES = Stakes((0.4, 2.0, 6.0), (0.11, 0.04, 0.01), patience=0.4)
FINENESS = 1.4
# No single label may cost more than this share of a bet's wealth.
_STAKE = 0.97
# These are the bets to try, as parts of the largest, and the number of shares to try them at.
_TRIED, _ANCHORS = 2 ** np.linspace(-20, 0, 61), 5
_TRIED_FOR_KELLY = 2 ** np.linspace(-12, 0, 145)
# In sizing bets, a forecast counts as this many labels; twice as many if they are graded.
_PRIOR_LABELS = 2.0
# In sizing bets, graded labels are rounded to these.
_GRADES = np.linspace(0, 1, 25)


class Label(IntEnum):
    UNCHECKED = 0
    NO = 1
    # This also stands for any other label between no and yes.
    TIE = 2
    YES = 3
    UNANSWERED = 4
    # The checks had run out, so the item had no chance of one.
    IDLE = 5


# These are the least and the most that each `Label` can mean.
RANGES = np.array([(0, 0), (0, 0), (0.5, 0.5), (1, 1), (0, 1)])


def label_of(value: float) -> tuple[Label, int]:
    """Returns the `Label` for a value from 0 to 1, and the parts by which the value is above a tie."""
    if 0 < value < 1:
        return Label.TIE, round((value - 0.5) * _PARTS)
    return (Label.YES if value else Label.NO), 0


def value_of(label: int, part: int = 0) -> float:
    return float(RANGES[label, 0]) + part / _PARTS


def spread_level(forecast: float, variance: float) -> int:
    """Returns the level of a graded label's spread, from 1. Level 0 is that of yes and no."""
    spread = max(variance, 1e-9) / max(forecast * (1 - forecast), 1e-9)
    return min(max(round(-_SPREAD_STEPS * log2(spread)), 1), NARROWEST)


def spread_at(level: int) -> float:
    return float(2 ** (-level / _SPREAD_STEPS))


# The surer a forecast, the finer its levels.
_STEPS: list[float] = [_LOG_ODDS_STEP * spread_at(level) ** 0.5 for level in range(NARROWEST + 1)]


def forecast_level(forecast: float, spread: int = 0) -> int:
    forecast = min(max(forecast, 1e-9), 1 - 1e-9)
    surest = _SUREST * _LOG_ODDS_STEP
    return round(min(max(log(forecast / (1 - forecast)), -surest), surest) / _STEPS[spread])


@cache
def forecast_at(level: int, spread: int = 0) -> float:
    return 1 / (1 + exp(-_STEPS[spread] * level))


def chance_level(chance: float) -> int:
    return min(max(round(-_CHANCE_STEPS * log2(max(chance, 1e-12))), 0), _RAREST)


@cache
def chance_at(level: int) -> float:
    return float(2 ** (-level / _CHANCE_STEPS))


def doubt(forecast: float) -> float:
    """Returns the forecast's deviation, with a floor. Checks buy the most when their chance is in proportion to it."""
    return float(max(forecast * (1 - forecast), DOUBT) ** 0.5)


def worth(forecast: int, chance: int, label: int, spread: int = 0, part: int = 0) -> float:
    """Returns f + (y − f)/π, which averages y. Without an answer it is f."""
    expected = forecast_at(forecast, spread)
    if label not in (Label.NO, Label.TIE, Label.YES):
        return expected
    return expected + (value_of(label, part) - expected) / chance_at(chance)


def multipliers(
    bets: Floats, shares: Floats, forecast: Floats, chance: Floats, spread: Floats | None = None
) -> tuple[Floats, Floats, Floats]:
    """Returns what wealth is multiplied by if the item is unchecked, if it is a no, and if it is a yes."""
    no, yes, spared = 1 - bets * shares, 1 + bets * (1 - shares), 1 - chance
    middle = spared * (no + yes) + chance * (forecast * no + (1 - forecast) * yes)
    unchecked = 2 * no * yes / (middle + np.sqrt(np.maximum(middle**2 - 4 * spared * no * yes, 0)))
    if spread is not None:
        certain = np.minimum(no + forecast * bets, no / np.maximum(spared, 1e-12))
        unchecked += (1 - spread) * (certain - unchecked)
    return unchecked, np.maximum(no - spared * unchecked, 1e-300) / chance, (yes - spared * unchecked) / chance


class Expected(Protocol):
    """The outcomes that a bet must be ready for."""

    @property
    def outcomes(self) -> Floats: ...

    def logs(self, bets: Floats, shares: Floats) -> Floats: ...

    def variance(self, shares: Floats) -> Floats: ...


def corrected(expected: Expected, bets: Floats, shares: Floats) -> Floats:
    """Corrects bets that would suit normal payoffs for the skew of these.

    A bet λ with λ²σ²/2 = c stands for the wish to gain c per item. The bet likeliest to do so maximises
    (mean − c)/deviation of the log payoff. Each tried bet is that maximum for one c, and the rest is
    interpolation.
    """
    parts = [part for part in np.array_split(np.arange(len(shares)), _ANCHORS) if len(part)]
    anchors = np.array([shares[part[len(part) // 2]] for part in parts]).clip(1e-6, None)[:, None]
    tried = _STAKE / anchors * _TRIED
    logs, chances = expected.logs(tried, anchors), expected.outcomes
    mean = logs @ chances
    deviation = np.sqrt((logs - mean[..., None]) ** 2 @ chances)
    wishes = mean[:, 1:] - np.diff(mean) * deviation[:, 1:] / np.maximum(np.diff(deviation), 1e-300)
    normal = np.sqrt(2 * np.maximum.accumulate(wishes.clip(0, 1e9), axis=1) / expected.variance(anchors))
    found = np.empty(np.broadcast_shapes(bets.shape, shares.shape))
    for part, wanted, best in zip(parts, normal, np.sqrt(tried[:, 1:] * tried[:, :-1]), strict=True):
        found[:, part] = np.interp(bets[:, part], wanted, np.append(best[:-1], 2 * best[-1]))
    return np.minimum(found, _STAKE / np.maximum(shares, 1e-9))


class Grades(NamedTuple):
    """Describes graded labels by each kind's spread, the labels to expect, and their chances as [label, kind]."""

    spread: Floats
    values: Floats
    chances: Floats


class Usual(NamedTuple):
    """The kinds of items to expect: their share, forecast, chance of a check, and real mean label."""

    share: Floats
    forecast: Floats
    chance: Floats
    yes: Floats
    grades: Grades | None = None
    # Whether all labels so far have been the same.
    unanimous: bool = False

    @property
    def _squares(self) -> Floats:
        return self.yes if self.grades is None else self.grades.values**2 @ self.grades.chances

    def label_variance(self, shares: Floats) -> Floats:
        """Returns the variance of one label at each share. Graded labels keep the spread that they have."""
        if self.grades is None:
            return shares * (1 - shares)
        mean = float(self.share @ self.yes)
        spread = (float(self.share @ self._squares) - mean * mean) / (mean * (1 - mean))
        return np.asarray(shares * (1 - shares) * spread)

    def variance(self, shares: Floats) -> Floats:
        missed = self._squares - self.yes**2 + (self.yes - self.forecast) ** 2
        unchecked: float = float(self.share @ (missed * (1 / self.chance - 1)))
        return self.label_variance(shares) + unchecked + 1e-9

    @property
    def outcomes(self) -> Floats:
        """Returns the chances of each kind unchecked, then of each with a no, and so on to a yes."""
        labels = np.array([1 - self.yes, self.yes]) if self.grades is None else self.grades.chances
        return np.ravel(self.share * [1 - self.chance, *self.chance * labels])

    def mirrored(self) -> "Usual":
        grades = self.grades._replace(values=1 - self.grades.values) if self.grades else None
        return self._replace(forecast=1 - self.forecast, yes=1 - self.yes, grades=grades)

    @property
    def sparseness(self) -> float:
        return float(self.share @ (1 / self.chance))

    def logs(self, bets: Floats, shares: Floats) -> Floats:
        """Returns the log payoff of each of `outcomes`."""
        grades = self.grades
        spread = grades.spread if grades else None
        unchecked, no, yes = multipliers(bets[..., None], shares[..., None], self.forecast, self.chance, spread)
        labels = (no, yes) if grades is None else (no + value * (yes - no) for value in grades.values)
        return np.asarray(np.log(np.concatenate([unchecked, *labels], -1)))

    def without_luck(self, shares: Floats) -> Floats:
        """Returns the largest bets that make wealth hardly depend on which items are checked."""
        return _STAKE / np.maximum(shares, 1e-9) / self.sparseness

    def kelly(self, share: float) -> float:
        """Returns the bet against this share that grows wealth fastest."""
        tried = _STAKE / share * _TRIED_FOR_KELLY
        return float(tried[(self.logs(tried, np.array([share])) @ self.outcomes).argmax()])

    def boldest(self, share: float) -> float:
        """Returns the bet past which one gambles on the luck of the checks, and loses on average."""
        return max(self.kelly(share), float(self.without_luck(np.array(share))))


class Checked(NamedTuple):
    """Gives the payoffs of bets, with an entry for each outcome. A check without an answer counts against each side."""

    forecast: Floats
    chance: Floats
    label: NDArray[np.int64]
    usual: Usual
    spread: Floats | None = None
    part: Floats | float = 0.0

    @classmethod
    def of(cls, outcomes: Sequence[tuple[int, ...]], usual: Usual) -> "Checked":
        """Takes outcomes as (forecast level, chance level, label).

        With several labels, the spread's level and the parts follow.
        """
        rows = np.array([(*outcome, 0, 0)[:5] for outcome in outcomes], np.int64).reshape(-1, 5)
        forecast, chance, label, spread, part = rows.T.tolist()
        forecasts, chances = np.array([*map(forecast_at, forecast, spread)]), np.array([*map(chance_at, chance)])
        spreads = np.array([*map(spread_at, spread)]) if any(spread) else None
        return cls(forecasts, chances, np.array(label, np.int64), usual, spreads, np.array(part) / _PARTS)

    def variance(self, shares: Floats, upper: bool) -> Floats:
        return self.usual.variance(shares)

    def tempered(self, shares: Floats, bets: Floats, upper: bool) -> Floats:
        found = corrected(self.usual.mirrored() if upper else self.usual, bets, shares)
        # While the labels are all alike, a larger bet could only gamble on which items are checked.
        return np.minimum(found, self.usual.without_luck(shares)) if self.usual.unanimous else found

    def gains(self, shares: Floats, bets: Floats, upper: bool) -> Floats:
        least, most = RANGES[self.label].T + self.part
        forecast, label = (1 - self.forecast, 1 - most) if upper else (self.forecast, least)
        unchecked, no, yes = multipliers(bets[..., None], shares[:, None], forecast, self.chance, self.spread)
        return np.log(np.where(self.label == Label.UNCHECKED, unchecked, no + label * (yes - no)))


class Seen:
    """Learns the `Usual` from outcomes."""

    def __init__(self, graded: bool = False) -> None:
        # Each kind has its items, the sums of their forecasts and spreads, and the labels that are known, by grade.
        self._kinds: dict[tuple[int, bool, int], Floats] = {}
        # Chances drift with the pacing, so only the latest count.
        self._chances: dict[tuple[int, bool, int], float] = {}
        self._graded = graded
        self._grades = _GRADES if graded else np.array([0.0, 1.0])

    def _as_grades(self, value: float, out: Floats, weight: float) -> None:
        """Adds a label to `out`, shared between the two nearest grades so that the mean stays."""
        below, above = divmod(min(value, 1 - 1e-15) * (len(self._grades) - 1), 1)
        out[int(below)] += weight * (1 - above)
        out[int(below) + 1] += weight * above

    def add(self, outcomes: Iterable[tuple[tuple[int, ...], float]]) -> None:
        """Learns from a stretch's outcomes, each with its number of items."""
        latest: dict[tuple[int, bool, int], Floats] = {}
        for outcome, items in outcomes:
            forecast, chance, label, spread, part = (*outcome, 0, 0)[:5]
            kind = forecast // (4 if self._graded else 2), chance == 0, spread // 2
            if (row := latest.get(kind)) is None:
                row = latest[kind] = np.zeros(4 + len(self._grades))
            row[:4] += (
                items / chance_at(chance),
                items,
                items * forecast_at(forecast, spread),
                items * spread_at(spread),
            )
            if Label.NO <= label <= Label.YES:
                self._as_grades(value_of(label, part), row[4:], items)
        for kind, row in latest.items():
            self._kinds[kind] = self._kinds.get(kind, 0) + row[1:]
            self._chances[kind] = row[1] / row[0]

    def fade(self, factor: float) -> None:
        self._kinds = {kind: row * factor for kind, row in self._kinds.items() if factor}

    def usual(self) -> Usual:
        rows = [(self._chances[kind], *self._kinds[kind]) for kind in sorted(self._kinds)]
        if not rows:
            rows = [(1, 1, 0.5, 0.4 if self._graded else 1.0, *self._grades * 0)]
        table = np.array(rows, float).T
        chance, items = table[:2]
        forecast, spread = table[2:4] / items
        labels = table[4:]
        unanimous = not self._graded and not labels.any(axis=1).all()
        # The prior has the forecast's mean and spread: a label is no, yes, or else the forecast itself.
        prior = 2 * _PRIOR_LABELS if self._graded else _PRIOR_LABELS
        labels[[0, -1]] += prior * spread * [1 - forecast, forecast]
        if self._graded:
            for kind in range(len(items)):
                self._as_grades(forecast[kind], labels[:, kind], prior * (1 - spread[kind]))
        labels /= labels.sum(axis=0)
        held = labels.max(axis=1) > 1e-9
        grades = Grades(spread, self._grades[held], labels[held]) if self._graded else None
        return Usual(items / items.sum(), forecast, chance, self._grades @ labels, grades, unanimous)
