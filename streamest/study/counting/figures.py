"""An estimate with its interval."""

from collections.abc import Mapping, Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from streamest.inference.game import Bounds
from streamest.inference.tally import Mean

# An interval this wide comes with its reason.
NEARLY_ALL = 0.7
# When dependent votes would widen each side by this much, nothing of the interval is kept.
HOPELESS = 0.25
_STEEPEST_TILT = 40.0


class Doubt(Enum):
    # No mixture of vote rates gives the states seen.
    MISFIT = auto()
    # No mixture gives anything near the states seen.
    HOPELESS = auto()
    # Earlier and later items leave no share that fits both, and their order may be why.
    CROSSED = auto()
    # The bounds have crossed in a random order. They are then those of all items at once.
    UNLUCKY = auto()
    # The share has surely moved along the items, and the bounds take in what it has been since.
    MOVED = auto()


class Figures(NamedTuple):
    estimate: float | None
    low: float
    high: float
    # This is the estimate before it is clipped to [0, 1].
    raw: float | None
    doubt: Doubt | None = None

    @classmethod
    def around(cls, raw: float, low: float, high: float, doubt: Doubt | None = None) -> "Figures":
        estimate = min(max(raw, 0.0), 1.0)
        # Bets weigh items unequally, so the estimate could fall outside. Widening is always safe.
        return cls(estimate, min(low, estimate), max(high, estimate), raw, doubt)

    @classmethod
    def within(cls, raw: float, bounds: Bounds, widening: float = 0.0, unlucky: bool = False) -> "Figures":
        if widening >= HOPELESS:
            return cls.around(raw, 0.0, 1.0, Doubt.HOPELESS)
        if bounds.crossed:
            return cls.around(raw, 0.0, 1.0, Doubt.CROSSED)
        low, high = max(bounds.low - widening, 0.0), min(bounds.high + widening, 1.0)
        if widening:
            return cls.around(raw, low, high, Doubt.MISFIT)
        return cls.around(raw, low, high, Doubt.UNLUCKY if unlucky else None)

    @property
    def half_width(self) -> float:
        return (self.high - self.low) / 2


NOTHING = Figures(None, 0.0, 1.0, None)


def reconciled(parts: Mapping[int, Mean], whole: float) -> dict[int, float]:
    """Shifts all parts alike, so that once they are clipped to [0, 1] they add up to the whole.

    Clipping alone would raise every part that is near zero, and never lower one.
    """
    items, values = np.array([*parts.values()], float).reshape(-1, 2).T
    # A part whose labels are all alike stays as it is.
    free = np.abs(values * (1 - values)) > 1e-12

    def excess(shift: float) -> float:
        return float(items @ ((values + shift * free).clip(0, 1) - min(max(whole, 0.0), 1.0)))

    if abs(excess(0.0)) > 1e-9 * items.sum():
        # The sum is linear between the shifts at which a part reaches 0 or 1.
        shifts = np.sort(np.concatenate([-values, 1 - values]))
        values = values + free * np.interp(0.0, [*map(excess, shifts)], shifts)
    return dict(zip(parts, values.tolist(), strict=True))


def raked(shares: Sequence[float], values: Sequence[float], mean: float) -> list[float]:
    """Tilts the classes' shares as little as can be, until they add up to 1 and their values have this mean."""
    found, apart = np.clip(shares, 0, None), np.array(values) - mean
    least, most = -_STEEPEST_TILT, _STEEPEST_TILT
    while most - least > 1e-12:
        tilt = (least + most) / 2
        tilted = found * np.exp(tilt * apart)
        least, most = (tilt, most) if tilted @ apart < 0 else (least, tilt)
    return [float(share) for share in tilted / (tilted.sum() or 1)]
