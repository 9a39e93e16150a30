"""Chooses a bet and the chances of a check together, to show with few checks that a share is above a threshold.

Say that wealth can grow by g for each check. A forecast f is then best taken for the b below it with KL(f‖b) = g, and
checked in proportion to b(1 − b)/(f − b). As g goes to 0 this becomes √(f(1 − f)), the rule that serves the width. For
a large g, items that are unlikely to be positive have a b of nearly 0: they count as negative, and need no checks.

To show that a share is below, every kind of item must be checked much as for the width, so there is no focus for that.
"""

from typing import NamedTuple

import numpy as np

from streamest.inference.checked import FORECAST_LEVELS, Usual, chance_at, chance_level, doubt, forecast_at
from streamest.inference.decision import divergence
from streamest.rules.bernstein import Floats

# These are the growths to try.
_GROWTHS = np.geomspace(0.005, 1.3, 9)[:, None]
# A likely negative keeps this part of its chance for the width, so that a judge's blind spot is still found.
_FLOOR = 0.15
# A focus rests on forecasts from few labels, and loses where a judge is only fair. So it must promise this many times
# the growth of checks that serve the width, and this many times that of plain checks.
_OVER_THE_WIDTH, _OVER_PLAIN = 1.5, 4.0
# For the same reason, it bets this part of Kelly's bet.
_CAUTION = 0.6
# This is about the growth of log wealth that a decision takes, and a focus must promise it within so many checks.
_TO_DECIDE, _MOST_CHECKS = 3.0, 300
_FORECASTS = np.array([*map(forecast_at, FORECAST_LEVELS)])
_DOUBTS = np.array([*map(doubt, _FORECASTS)])


def _interests() -> Floats:
    """Returns what the chances are in proportion to, as [growth, level of the forecast]."""
    f = _FORECASTS
    low, high = 0 * _GROWTHS * f, f + 0 * _GROWTHS
    for _ in range(40):
        b = (low + high) / 2
        too_low = f * np.log(f / b) + (1 - f) * np.log((1 - f) / (1 - b)) > _GROWTHS
        low, high = np.where(too_low, b, low), np.where(too_low, high, b)
    aimed = np.sqrt(2 * _GROWTHS) * b * (1 - b) / (f - b)
    return np.asarray(np.maximum(aimed, _DOUBTS * np.where(f > 0.5, 1, _FLOOR)))


_INTERESTS = _interests()


class Kind(NamedTuple):
    """Describes items to expect by their share of all, the level of their forecast, and their mean label."""

    share: float
    forecast: int
    yes: float


class Focus(NamedTuple):
    # This has the level of the chance for each level of the forecast.
    chances: tuple[int, ...]
    bet: float
    # The checks to expect for each item.
    rate: float

    def chance(self, forecast: int) -> int:
        return self.chances[FORECAST_LEVELS.index(forecast)]


def focus_on(threshold: float, kinds: list[Kind], rate: float, checks: float) -> Focus | None:
    """Returns the focus, if one is worth its while and can decide with so many checks, at `rate` for each item."""
    share, levels, yes = map(np.array, zip(*kinds, strict=True))
    places, mean = levels - FORECAST_LEVELS[0], float(share @ yes)
    if mean <= threshold or checks <= 0:
        return None

    def tried(interests: Floats) -> tuple[float, Focus]:
        chances = tuple(map(chance_level, (rate * interests / (share @ interests[places])).tolist()))
        usual = Usual(share, _FORECASTS[places], np.array([chance_at(chances[place]) for place in places]), yes)
        focus = Focus(chances, _CAUTION * usual.kelly(threshold), float(share @ usual.chance))
        return float(usual.logs(np.array([focus.bet]), np.array([threshold]))[0] @ usual.outcomes) / focus.rate, focus

    growth, best = max(map(tried, _INTERESTS))
    otherwise = _OVER_THE_WIDTH * tried(_DOUBTS)[0], _OVER_PLAIN * divergence(mean, threshold)
    return best if growth > max(*otherwise, _TO_DECIDE / min(checks, _MOST_CHECKS)) else None
