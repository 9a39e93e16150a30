"""Plans a phase of a study that spreads its labels over the segments. The method sees only the draws that are kept."""

from collections.abc import Callable
from dataclasses import replace
from math import ceil, sqrt

import numpy as np

from streamest.inference.tilt import Mix, tilt_of, wanted_chances
from streamest.study.drawing.order import DRAWS_PER_CHECK, DRAWS_PER_VOTE
from streamest.study.state.phases import Phase, Progress

# A forecast or a score keeps at least this many items to choose among for each label, as far as the pool has them.
_ITEMS_PER_LABEL = 3
# Those items are given up for passing over at most this many draws for each one that is kept.
_SPARSEST = 8


def _items_for(phase: Phase, progress: Progress, draws: float) -> float:
    """Returns how many items to keep of these draws: what the method would use, if that leaves enough to pass over."""
    wanted = max(phase.aim.to_come(progress.spent, progress.admitted, phase.cost), 1.0)
    labels = progress.check_budget - progress.checks if progress.check_budget else wanted / phase.sparseness
    return min(wanted, max(draws, _ITEMS_PER_LABEL * labels))


def spread(plan: Callable[[Progress], Phase | None], progress: Progress, mix: Mix) -> Phase | None:
    sizes, left = mix.sizes, progress.items_left
    if np.count_nonzero(sizes) < 2 or not left:
        return plan(progress)
    # Each segment has its own side of the threshold, so no one decision is aimed at.
    progress = replace(progress, deciding=None)
    if (plain := plan(progress)) is None:
        return None
    wanted = wanted_chances(sizes, progress.decided)
    # A pool that could hold more is not used up, which leaves room to raise the budgets.
    labels = progress.budget - progress.spent, progress.check_budget - progress.checks
    draws = max(min(left, DRAWS_PER_VOTE * labels[0] + DRAWS_PER_CHECK * labels[1]), 1)
    items = _items_for(plain, progress, draws * max(float(wanted @ sizes), 1 / _SPARSEST))
    # A few spare items keep bad luck from ending the pool before the labels.
    tilt = tilt_of(sizes, wanted, (1.03 * items + 3 * sqrt(items)) / draws)
    phase = plan(
        replace(
            progress,
            items_left=ceil(left * tilt.kept),
            sizes=progress.sizes and mix.band_sizes(tilt),
            repeats=progress.repeats and mix.repeats(tilt),
        )
    )
    # The bands' sizes are those among the kept draws, and so not the queue's.
    return phase and replace(phase, tilt=tilt, exact=False)
