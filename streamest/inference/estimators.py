"""What each counted item adds to the estimate, where only some have a label. None of this enters the interval.

Each is a regression estimator: an item is worth a prediction, and a labeled one also its error over its chance of a
label. The prediction is fitted so that those errors add up to nothing. So the worths' mean over any part of the items
estimates that part's share, even where the prediction is blind, and the parts add up to the whole.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable

import numpy as np

from streamest.inference.checked import chance_at, forecast_at
from streamest.inference.tally import Cell, Tally, Worth

# Gives a cell's label, or its value under a rule, or None if it has neither.
KnownLabel = Callable[[Cell], float | None]
# Forecasts are meant to have a slope of 1. One far above it is the luck of a few labels.
_STEEPEST = 1.25


def _forecast(cell: Cell) -> float:
    return forecast_at(cell.forecast, cell.spread)


def regression(tally: Tally, known: KnownLabel) -> Worth:
    """Fits the generalised regression estimator (Särndal) on the forecast.

    If all labels are alike, every item is worth that label.
    """
    rows = [(n / chance_at(c.chance), _forecast(c), y) for c, n in tally.items() if (y := known(c)) is not None]
    if not rows:
        return _forecast
    weights, forecasts, labels = np.array(sorted(rows)).T
    centre, level = (float(np.average(each, weights=weights)) for each in (forecasts, labels))
    apart = forecasts - centre
    slope = float(np.clip(weights @ (apart * (labels - level)) / (weights @ apart**2 + 1e-9), 0, _STEEPEST))

    def worth(cell: Cell) -> float:
        predicted = level + slope * (_forecast(cell) - centre)
        label = known(cell)
        return predicted if label is None else predicted + (label - predicted) / chance_at(cell.chance)

    return worth


def stratified(tally: Tally, stratum: Callable[[Cell], Hashable], known: KnownLabel, otherwise: Worth) -> Worth:
    """Post-stratifies: the prediction is the stratum's mean label, or `otherwise` where it has none."""
    items, labeled, sums = (defaultdict[Hashable, float](float) for _ in range(3))
    labels = {cell: label for cell in sorted(tally) if (label := known(cell)) is not None}
    for cell, count in tally.items():
        items[stratum(cell)] += count
    for cell, label in labels.items():
        labeled[stratum(cell)] += tally[cell]
        sums[stratum(cell)] += tally[cell] * label

    def worth(cell: Cell) -> float:
        own = stratum(cell)
        if not labeled[own]:
            return otherwise(cell)
        predicted = sums[own] / labeled[own]
        return predicted + (labels.get(cell, predicted) - predicted) * items[own] / labeled[own]

    return worth
