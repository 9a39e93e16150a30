"""How many labels a decision takes, and how likely it is: by a formula for `plan`, and from runs for `simulate`."""

from collections import Counter
from collections.abc import Sequence
from statistics import NormalDist
from typing import get_args

import numpy as np
from msgspec import Struct

from streamest import limits
from streamest.inference.allocation import Judged, allocate
from streamest.inference.decision import Decision, decision_of, divergence
from streamest.inference.outlook import standard_errors
from streamest.lab import splits
from streamest.lab.crowds import leaning
from streamest.lab.plan import forecast
from streamest.lab.simulate import Run
from streamest.rules.majority import NO_VOTES
from streamest.study.methods.budgets import least
from streamest.study.setup.settings import Settings

# The shares to show, by their odds over the threshold's.
_ODDS = (0.0, 0.2, 0.4, 0.7, 1.4, 2.0, 4.0)
# In standard errors beyond a one-sided look, what it takes to have decided on the way, and by the end. Measured; a
# test holds both to simulation.
_ON_THE_WAY, _BY_THE_END = 0.85, 0.35
_STEPS = 200
_NORMAL = NormalDist()


class Prospect(Struct):
    """Holds the mean spending and the chance of each decision, at one true share of the target."""

    share: float
    votes: float
    checks: float
    decisions: dict[str, float]


def _rounded(share: float) -> float:
    return float(f"{share:.2g}") if share <= 0.5 else round(1 - _rounded(1 - share), 12)


def shares_around(threshold: float) -> list[float]:
    odds = (factor ** (1 if threshold <= 0.5 else -1) if factor else 0.0 for factor in _ODDS)
    shares = [_rounded(each * threshold / (1 - threshold + each * threshold)) for each in odds]
    return sorted({*shares[1:], float(threshold > 0.5)})


def _half_width(settings: Settings, judged: Judged) -> tuple[float, float, float]:
    """Returns the half-width from an endless queue, the target's share, and the items that get a label."""
    if settings.target == "crowd" and not settings.scored:
        share = judged.crowd.prevalence
        return forecast(settings, share, settings.budget)[0].half_width, share, 0
    found = splits.by_target(settings, judged, settings.budget, settings.checks or 0)
    return found.half_width, found.share, found.checks or found.items


def planned(settings: Settings, judged: Judged, threshold: float, items: int | None) -> Prospect:
    """Forecasts the spending and the decision by a formula.

    The budget is worth as many plain labels as give the same width, and each of those gives the divergence as evidence.
    """
    half_width, share, labeled = _half_width(settings, judged)
    plain = leaning(share, settings.noise, 0)

    def enough(labels: int) -> bool:
        return allocate(NO_VOTES, plain, 0, labels).half_width(settings.confidence) <= half_width * 1.001

    worth = least(enough, max(settings.checks or 0, 100), 1) or limits.BUDGET
    most = min(items / labeled, 1.0) if items else 1.0
    parts = most * (np.arange(_STEPS + 1) / _STEPS)
    left = np.maximum(1 - parts * labeled / items, 1e-9) if items else 1.0
    errors = np.sqrt(2 * divergence(share, threshold) * worth * parts / left)
    one_sided, spent = _NORMAL.inv_cdf(settings.confidence), most
    needed = one_sided + _BY_THE_END if settings.until_decided else standard_errors(settings.confidence)
    if settings.until_decided:
        spent *= float(np.mean([_NORMAL.cdf(one_sided + _ON_THE_WAY - each) for each in errors]))
    right, wrong = (_NORMAL.cdf(sign * errors[-1] - needed) for sign in (1, -1))
    below, above = (right, wrong) if share <= threshold else (wrong, right)
    decisions = {"below": below, "above": above, "undecided": 1 - below - above}
    return Prospect(share, spent * settings.budget, spent * (settings.checks or 0), decisions)


def decisions_of(runs: Sequence[Run], threshold: float) -> dict[str, float]:
    found = Counter(decision_of(run.figures.low, run.figures.high, threshold) for run in runs)
    return {side: found[side] / len(runs) for side in get_args(Decision)}
