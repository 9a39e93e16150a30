"""Uses only as much of a file's forecasts as narrows its interval. PPI++ calls this power tuning.

A forecast lowers the variance, but widens the range of the errors, and with few labels the range counts for more.
"""

from collections.abc import Callable

import numpy as np

from streamest.rules.bernstein import Floats
from streamest.study.counting.figures import Figures

_PARTS = (0.7, 0.4)


def narrowest(figures_with: Callable[[float], Figures], forecasts: Floats) -> Figures:
    """Takes the figures for each part of the forecasts. With none of them, they are those of the labels alone."""
    best = figures_with(1.0)
    if not np.ptp(forecasts):
        return best
    for part in _PARTS:
        if (found := figures_with(part)).half_width >= best.half_width:
            break
        best = found
    return min(best, figures_with(0.0), key=lambda figures: figures.half_width)
