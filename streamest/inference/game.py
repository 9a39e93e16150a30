"""The interval: a confidence sequence by betting, with aimed bets.

Wealth is a test supermartingale, or e-process (Waudby-Smith and Ramdas, "Estimating means of bounded random
variables by betting"). The aim is after Voráček and Orabona, "STaR-Bets".

The rules:

1. The shares from 0 to 1 are cut into slots. Each slot has two gamblers, who start with a wealth of 1. One
   bets that the share is above the slot, the other that it is below. Where that is false, no bet gains on
   average, so by Ville's inequality wealth ever reaches 2/α with chance at most α/2.
2. Items come in stretches. A stretch's bets and slots follow from earlier stretches alone.
3. A gambler whose wealth has reached 2/α has won for good. Wealth is not monotone in the share, so only
   the unbroken run of won slots at either end is cut off. The rest is the interval.
4. When few slots are left, each is halved, and both halves keep its gamblers' wealth.
5. Most wealth is on one bet, aimed to reach 2/α just as the items end. The rest is on fixed bets, for
   early looks and for an end that is put off.
6. A game that is played for a decision has the threshold as an edge. Only the true share's slot can miss, so each
   slot gives most of its α to the gambler who bets toward the threshold. And the main bet is at least Kelly's. A
   `strict` decision must rule out the threshold itself from either side, so there the gamblers share α evenly.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from math import asin, ceil, erfc, log, pi, sqrt
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from streamest.rules.bernstein import Floats

_SLOTS = 256
# Slots this narrow are finer than any budget can tell apart.
_FINEST = 2.0**-40
_ROUNDING = 1e-9
# When the expected end has moved out by this factor, the wealth is pooled and shared out anew.
_PUT_OFF = 1.25
# For a decision, this part of a slot's α goes to the gambler who can decide.
_FAVOURED = 0.9
# A side is named by whether it is the upper one.
_SIDES = (False, True)


class Payoffs(Protocol):
    """What each outcome of a stretch pays. The upper side swaps yes and no, so there a share m means 1 − m."""

    def variance(self, shares: Floats, upper: bool) -> Floats:
        """Returns about the variance of one item's worth at each share. It bears on the width only."""

    def tempered(self, shares: Floats, bets: Floats, upper: bool) -> Floats:
        """Returns the bets to make, as [bet, share], in place of `bets`, which suit normal payoffs and may ruin."""

    def gains(self, shares: Floats, bets: Floats, upper: bool) -> Floats:
        """Returns the log of what wealth is multiplied by, as [bet, share, outcome].

        Stored bets are settled by this.
        """


class Stakes(NamedTuple):
    """The fixed bets, as multiples of the one that is best at the end, and their parts of the wealth."""

    multiples: tuple[float, ...]
    parts: tuple[float, ...]
    # This moves the aimed bet from the one that tends to win early, at 0, to the one that is likeliest to have won by
    # the end, at 1.
    patience: float = 0.0


WATCHED = Stakes((0.4, 1.6, 3.0, 8.0, 25.0), (0.02, 0.07, 0.03, 0.02, 0.01))
OPEN_ENDED = Stakes((2.5, 7.0, 20.0, 55.0, 150.0), (0.11,) * 5)
DECIDING = Stakes((0.4,), (0.03,))
# These serve a figure whose study may end at any time, as another figure is decided.
BESIDE_A_DECISION = Stakes((1.7, 3.2, 7.0), (0.25, 0.3, 0.2))

# On normal values, wealth that is Φ(x) of the winning wealth is best bet at φ(x)/Φ(x) per standard error to come.
_X = np.linspace(6, -10, 161)
_SHORT = -np.log([erfc(-x / sqrt(2)) / 2 for x in _X])
_PATIENT = np.exp(_SHORT - _X**2 / 2) / sqrt(2 * np.pi)


class Kelly(NamedTuple):
    """Sizes Kelly's bet: at a share m, an item should gain slope × (share − m), and `lead` deviations more."""

    share: float
    slope: float
    lead: float
    # No bet is larger than this, for the lower side and the upper.
    boldest: tuple[float, float]
    # Where a bet was chosen with the chances of a check, this is it, and the highest share that it is made against.
    chosen: float = 0.0
    up_to: float = 0.0


class Bounds(NamedTuple):
    low: float
    high: float
    # No share is left, which under the assumptions is as rare as a miss.
    crossed: bool = False


def log_winning_wealth(confidence: float) -> float:
    return log(2 / (1 - confidence))


@dataclass(frozen=True)
class Game:
    # A gambler wins at this log wealth, which is log(2/α).
    winning: float
    # The slots' edges, evenly spaced in arcsin √share, where a standard error is about the same everywhere.
    angles: Floats
    # The log wealth is as [side, bet, slot], with the aimed bet first. Who has won is as [side, slot].
    wealth: Floats
    won: NDArray[np.bool_]
    # The fewest items in all that were expected since the wealth was last shared out.
    total: float = 0.0
    crossed: bool = False

    @classmethod
    def new(cls, confidence: float, deciding: float | None = None, strict: bool = False) -> "Game":
        angles, wealth = np.linspace(0, 1, _SLOTS + 1), np.zeros((2, 1, _SLOTS))
        if deciding is not None:
            edge = asin(sqrt(deciding)) * 2 / pi
            under = ceil(edge * _SLOTS)
            slots = ceil(under / edge)
            angles = np.linspace(0, slots * edge / under, slots + 1)
            favoured = np.arange(slots) < under
            wealth = np.array([[favoured], [~favoured]]) * log(_FAVOURED / (1 - _FAVOURED)) + log(2 - 2 * _FAVOURED)
            if strict:
                wealth *= 0.0
        return cls(log_winning_wealth(confidence), angles, wealth, np.zeros((2, len(angles) - 1), bool))

    @cached_property
    def edges(self) -> Floats:
        return np.asarray(np.sin(np.minimum(self.angles, 1) * (np.pi / 2)) ** 2)

    @property
    def bounds(self) -> Bounds:
        return Bounds(float(self.edges[0]), float(self.edges[-1]), self.crossed)

    def against(self, upper: bool) -> Floats:
        """Returns the share that each gambler of a side bets against: the slot's edge that is hardest to beat."""
        return 1 - self.edges[:-1] if upper else self.edges[1:]

    def _aimed(self, patience: float) -> Floats:
        """Returns the aimed bets, per standard error of the items to come."""
        fixed = np.exp(np.minimum(self.wealth[:, 1:] - self.winning, 0)).sum(axis=1)
        # The log of the factor by which the aimed wealth must still grow. The limits keep it finite.
        short = (self.winning + np.log(np.maximum(1 - fixed, 1e-9)) - self.wealth[:, 0]).clip(0, 50)
        aimed: Floats = np.sqrt(2 * short)
        if patience:
            aimed += patience * (np.interp(short, _SHORT, _PATIENT) - aimed)
        return aimed

    def place(
        self,
        payoffs: Payoffs,
        stakes: Stakes,
        to_come: float,
        total: float,
        anew: bool = False,
        kelly: Kelly | None = None,
    ) -> "Bets":
        """Places the bets on a stretch, given the items expected from its start to the end, and in all.

        With `anew`, the wealth is shared out again in any case.
        """
        game = self
        parts = np.log([1 - sum(stakes.parts), *stakes.parts])[:, None]
        # A new game has one heap of wealth, and one from another release may have any number.
        if anew or total > _PUT_OFF * self.total or self.wealth.shape[1] != len(parts):
            game = replace(self, wealth=np.logaddexp.reduce(self.wealth, axis=1, keepdims=True) + parts, total=total)
        elif total < self.total:
            game = replace(self, total=total)
        sizes = np.empty_like(game.wealth)
        sizes[:, 0] = game._aimed(stakes.patience) / sqrt(to_come)
        sizes[:, 1:] = np.array(stakes.multiples)[:, None] * sqrt(2 * self.winning / total)
        for upper, side in zip(_SIDES, sizes, strict=True):
            shares = self.against(upper)
            deviations = np.sqrt(payoffs.variance(shares, upper))
            if kelly:
                gain = kelly.slope * ((1 - kelly.share if upper else kelly.share) - shares)
                side[0] = np.maximum(side[0], gain / deviations + kelly.lead)
            side[:] = payoffs.tempered(shares, side / deviations, upper)
            if kelly:
                np.minimum(side, kelly.boldest[1 if upper else 0], out=side)
                if not upper:
                    side[0, shares <= kelly.up_to * (1 + _ROUNDING)] = kelly.chosen
        return Bets(game, sizes)

    def cut(self, wealth: Floats, won: NDArray[np.bool_]) -> "Game":
        """Returns the game with this wealth, and without the slots that are won at either end."""
        first, last = int(won[0].argmin()), won.shape[1] - int(won[1, ::-1].argmin())
        if won[0, first] or won[1, last - 1] or first >= last:
            return replace(self, crossed=True)
        left, halves = last - first, 1
        while left * halves < _SLOTS and self.angles[1] - self.angles[0] > _FINEST * halves:
            halves *= 2
        angles, wealth, won = self.angles[first : last + 1], wealth[..., first:last], won[:, first:last]
        if halves > 1:
            angles = np.linspace(angles[0], angles[-1], left * halves + 1)
            wealth, won = wealth.repeat(halves, axis=-1), won.repeat(halves, axis=-1)
        return Game(self.winning, angles, wealth, won, self.total)

    def within(self, least: float, most: float) -> "Game":
        """Returns the game without the slots that are known to be impossible, where no bet could be sized."""
        impossible = np.array([self.edges[1:] < least - _ROUNDING, self.edges[:-1] > most + _ROUNDING])
        return self.cut(self.wealth, self.won | impossible) if impossible.any() and not self.crossed else self

    def short_of(self, share: float, upper: bool) -> float:
        """Returns how far log wealth must still grow to rule out this share, and those just past it."""
        slot = int(self.edges.searchsorted(share * (1 + 1e-9 if upper else 1 - 1e-9))) - 1
        wealth = self.wealth[1 if upper else 0, :, min(max(slot, 0), self.won.shape[1] - 1)]
        return self.winning - float(np.logaddexp.reduce(wealth))

    def reached(self, wealth: Floats) -> NDArray[np.bool_]:
        """Returns whether log wealth, as [side, bet, anything], adds up over the bets to the winning wealth."""
        return np.asarray(np.exp(np.minimum(wealth - self.winning, 1)).sum(axis=1) >= 1)


class Bets(NamedTuple):
    game: Game
    # The sizes are as [side, bet, slot], like the game's wealth.
    sizes: Floats

    def _gains(self, payoffs: Payoffs, slots: slice = slice(None)) -> list[Floats]:
        """Returns each side's log payoffs, as [bet, slot, outcome]."""
        sides = zip(_SIDES, self.sizes, strict=True)
        return [payoffs.gains(self.game.against(upper)[slots], sizes[:, slots], upper) for upper, sizes in sides]

    def settle(self, payoffs: Payoffs, counts: Floats) -> Game:
        """Returns the game after this many items of each outcome."""
        game = self.game
        if game.crossed:
            return game
        wealth = game.wealth + np.array([side @ counts for side in self._gains(payoffs)])
        return game.cut(wealth, game.won | game.reached(wealth))

    def beat(self, payoffs: Payoffs, share: float, outcomes: NDArray[np.int64]) -> bool:
        """Returns whether a gambler wins against this share's slot at any of these items, taken in their order.

        Every miss of the interval is such a win, so a simulation need follow only the true share.
        """
        game = self.game
        if game.crossed or not game.edges[0] <= share <= game.edges[-1]:
            return True
        slot = max(int(game.edges.searchsorted(share)) - 1, 0)
        gains = np.array(self._gains(payoffs, slice(slot, slot + 1)))[:, :, 0].take(outcomes, axis=2)
        return bool(game.reached(game.wealth[:, :, slot, None] + gains.cumsum(axis=2)).any())
