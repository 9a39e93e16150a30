"""The share by true labels, from votes or scores on many items and true labels on a random few.

This is the difference estimator, or prediction-powered inference. With u the share of the items that have no label,
it is the mean of y − u·f over the labeled items plus that of u·f over the others. Each mean gets Gaffke's interval,
and their distances to the bounds add in squares (Newcombe's method). With every item labeled, or a forecast that
tells nothing, that is the exact interval of the labels.

For the file's own items the forecasts' mean is known, and that of y − f has the finite population correction, √u.
"""

from math import sqrt

import numpy as np

from streamest.files.votes.recorded import Votes
from streamest.inference.gaffke import mean_bounds
from streamest.offline.forecasts import Signs
from streamest.offline.panel import exact_interval, finite_interval
from streamest.offline.selection import seems_chosen
from streamest.offline.tuning import narrowest
from streamest.rules.bernstein import Floats
from streamest.study.counting.figures import Doubt, Figures


def _reach(values: Floats, least: float, most: float, confidence: float) -> Floats:
    """Gives the distances from their mean down to its lower bound, and up to its upper one."""
    return np.asarray(np.abs(np.subtract(mean_bounds(values, least, most, confidence), values.mean())))


def expert_figures(recorded: Votes, labels: Floats, confidence: float, finite: bool = False) -> Figures:
    """`labels` are NaN where unknown."""
    labeled = ~np.isnan(labels)
    labels = labels[labeled]
    items, known, positive = len(labeled), len(labels), int(labels.sum())

    def exact(yes: int, among: int) -> tuple[float, float]:
        return finite_interval(yes, among, items, confidence) if finite else exact_interval(yes, among, confidence)

    alone = Figures.around(positive / known, *exact(positive, known))
    if known == items:
        return alone
    signs, unlabeled = Signs(recorded), 1 - known / items
    fitted = signs.forecasts(labeled, labels)
    # Whichever items were chosen, these hold for all of them together.
    worst = exact(positive, items)[0], exact(items - known + positive, items)[1]

    def share_by(forecasts: Floats) -> float:
        moved = unlabeled * float(forecasts[~labeled].mean() - forecasts[labeled].mean())
        return positive / known + (moved if 0 < positive < known else 0.0)

    def with_forecasts(part: float) -> Figures:
        if not part:
            return alone
        share = share_by(forecasts := part * fitted)
        if finite:
            errors = labels - forecasts[labeled]
            down, up = (sqrt(unlabeled) * _reach(errors, -forecasts.max(), 1 - forecasts.min(), confidence)).tolist()
            share = min(max(share, worst[0]), worst[1])
            return Figures.around(share, max(share - down, worst[0]), min(share + up, worst[1]))
        least, most = (forecasts := forecasts * unlabeled).min(), forecasts.max()
        down, up = np.hypot(
            _reach(labels - forecasts[labeled], -most, 1 - least, confidence),
            _reach(forecasts[~labeled], least, most, confidence),
        ).tolist()
        return Figures.around(share, max(share - down, 0.0), min(share + up, 1.0))

    if seems_chosen(recorded, labeled, signs):
        return Figures.around(share_by(fitted), *worst, Doubt.HOPELESS)
    if positive in (0, known) or np.ptp(signs.expected) == 0:
        # Nothing shows what the votes or scores mean.
        return alone
    return narrowest(with_forecasts, fitted)
