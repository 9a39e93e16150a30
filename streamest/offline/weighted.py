"""The share of the weight, from every item's weight and true labels on a random few.

The labeled items were not drawn by weight, so a heavy item may well lack a label. The heaviest are therefore set
aside: each counts with its label, or without one against both bounds. For the rest, weight × label is a bounded
value, whose mean gets Gaffke's interval. Where to cut depends on no label.
"""

import numpy as np

from streamest.files.votes.recorded import Votes
from streamest.inference.gaffke import mean_bounds
from streamest.inference.outlook import standard_errors
from streamest.offline.forecasts import Signs
from streamest.offline.selection import seems_chosen
from streamest.rules.bernstein import Floats
from streamest.study.counting.figures import Doubt, Figures

# The share of positives that the cut is chosen for.
_SUPPOSED = 0.2


def _best_cut(weights: Floats, known: Floats, confidence: float) -> int:
    """Gives how many of these weights, which run from the heaviest down, to set aside."""
    items, labels, squares = (np.cumsum(part[::-1])[::-1] for part in (np.ones(len(known)), known, weights**2))
    labels, errors = np.maximum(labels, 1e-9), standard_errors(confidence)
    light = errors * np.sqrt(_SUPPOSED * squares * items / labels) + errors * weights * items / labels
    widths = np.append(light, 0) + np.append(0, np.cumsum(weights * (1 - known))) / 2
    # Never between equal weights, or their order would have a say.
    widths[1:-1][weights[1:] == weights[:-1]] = np.inf
    return int(np.argmin(widths))


def weighted_figures(recorded: Votes, truth: Floats, weights: Floats, confidence: float) -> Figures:
    """`truth` is NaN where unknown."""
    order = sorted(np.flatnonzero(weights).tolist(), key=lambda row: -weights[row])
    labels = np.nan_to_num(truth[order], nan=-1).astype(np.int64)
    weights, known = weights[order] / weights.sum(), labels >= 0
    low, high = float(weights[labels == 1].sum()), float(weights[labels != 0].sum())
    cut = _best_cut(weights, known.astype(float), confidence)
    heavy, unknown = float(weights[:cut] @ (labels[:cut] == 1)), float(weights[:cut] @ ~known[:cut])
    light, sampled = weights[cut:], known[cut:]
    if (
        doubt := Doubt.HOPELESS if seems_chosen(recorded, ~np.isnan(truth), Signs(recorded)) else None
    ) or not sampled.any():
        # All that is sure is the labels that are known.
        return Figures.around(low / max(float(weights[known].sum()), 1e-300), low, min(high, 1.0), doubt)
    values = light[sampled] * labels[cut:][sampled] / light[0]
    least, most = mean_bounds(values, 0.0, 1.0, confidence)
    scale, share = float(light[0]) * len(light), float(np.average(labels[cut:][sampled], weights=light[sampled]))
    low, high = max(low, heavy + least * scale), min(high, heavy + unknown + most * scale, 1.0)
    return Figures.around(heavy + share * (unknown + float(light.sum())), low, high)
