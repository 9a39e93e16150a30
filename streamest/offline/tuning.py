"""Uses only as much of a file's forecasts as narrows its interval. PPI++ calls this power tuning.

A forecast lowers the variance, but widens the range of the errors, and with few labels the range counts for more.
"""

from collections.abc import Callable

import numpy as np

from streamest.rules.bernstein import Floats
from streamest.study.counting.figures import Figures


def narrowest(figures_with: Callable[[float], Figures], forecasts: Floats) -> Figures:
    """Takes the figures for each part of the forecasts. With none of them, they are those of the labels alone.

    The best part is sought on a parabola, so that it moves smoothly with the data.
    """
    if not np.ptp(forecasts):
        return figures_with(1.0)
    tried = [figures_with(part) for part in (1.0, 0.5, 0.0)]
    whole, half, none = (figures.half_width for figures in tried)
    if (bend := whole - 2 * half + none) > 0 and 0 < (best := 0.5 - (whole - none) / (4 * bend)) < 1:
        tried.append(figures_with(best))
    return min(tried, key=lambda figures: figures.half_width)
