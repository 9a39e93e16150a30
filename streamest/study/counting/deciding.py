"""How far a sample is from a decision, and whether a segment's is sure enough for an alarm."""

from math import inf

import numpy as np

from streamest.inference.decision import divergence
from streamest.study.counting.count import Count
from streamest.study.setup.parsing import DAY

# This is the chance that any segment of a study, or of a day's windows, rings the alarm though none is above.
_FALSE_ALARM = 1 / 40


def rings(count: Count, segment: int, segments: int, threshold: float) -> bool:
    """Tests a segment that is above again, with Bonferroni's correction for so many segments, and for the windows."""
    level = _FALSE_ALARM * min((count.settings.window or DAY) / DAY, 1.0) / segments
    return count.games.is_above(segment, threshold, level)


def growth_to_decide(count: Count, estimate: float, threshold: float) -> float:
    """Returns about how many times the draws so far are still needed, if the share is the estimate.

    The queue is taken to be endless.
    """
    game, payoffs = count.games.now()
    target, phase = count.target, count.phases[-1]
    upper = estimate < threshold
    # Where labels are reused, bets are on the unlabeled rest. So both become shares of that rest.
    share, against = target.census.certain().rest(np.array([estimate, threshold])).tolist()
    # Bias takes its part of the distance first.
    share += min(target.bias(phase, estimate), abs(against - share)) * (1 if upper else -1)
    variance = float(payoffs.variance(np.array([1 - threshold if upper else threshold]), upper)[0])
    gain = divergence(share, against) * (against * (1 - against) / variance if 0 < against < 1 else 1)
    if sparseness := count.sparseness():
        # No bet can be much larger than the chance of a label.
        gain = min(gain, abs(share - against) / max(1 - against if upper else against, 1e-9) / sparseness)
    drawn = sum(target.by_outcome(count.totals).values())
    return max(game.short_of(threshold, upper), 0.1) / (gain * drawn) if gain > 1e-12 and drawn else inf
