"""The phases of a study with checks that stops once decided, and has votes or scores to forecast them.

Each is short, and of one of three kinds. While the forecasts promise a quick "above", the checks are focused on that.
Otherwise the forecasts are on trial, and every item is checked. Once they have passed it, the checks serve the width.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from math import ceil, inf

import numpy as np

from streamest.inference.bands import RANKS
from streamest.inference.checked import Label, forecast_level, value_of
from streamest.inference.focus import Focus, Kind, focus_on
from streamest.inference.forecaster import Forecaster
from streamest.inference.pace import Aim
from streamest.inference.tally import Cell
from streamest.rules.bernstein import Floats
from streamest.study.drawing.order import DRAWS_PER_CHECK
from streamest.study.setup.settings import Settings
from streamest.study.state.phases import Phase, Progress

# A trial is passed with this many verdicts, this many that are not the commonest, and this much variance explained.
_TRIAL_VERDICTS, _TRIAL_RARE, _EXPLAINED = 15, 3, 0.25
# Each kind of phase lasts for at least so many checks, and for this share of those so far.
_FOCUSED, _ON_TRIAL, _FOR_THE_WIDTH = (5, 0.125), (8, 0.2), (10, 0.25)
# Beside the verdicts on its kind of item, a forecast counts as this many.
_PRIOR_LABELS = 4.0
# A focus expects to end early, so it goes through the votes this many times as fast as they would last.
_HASTE = 3

# Gives what a cell's votes said of its label, from 0 to 1.
Foretold = Callable[[Cell], float]


def _on_trial(progress: Progress, foretold: Foretold) -> bool:
    """Returns whether the votes and scores have yet to show that they foretell the expert.

    Checking only some items costs a little even where forecasts are useless, and a decision may take few checks.
    """
    if progress.phases and not (progress.phases[-1].checks_all or progress.phases[-1].focus):
        return False
    rows = [
        (items, value_of(cell.label, cell.part), foretold(cell), -np.log(RANKS[cell.band]))
        for cell, items in sorted(progress.tally.items())
        if Label.NO <= cell.label <= Label.YES and not cell.reused
    ]
    items, *columns = np.array(rows, float).reshape(-1, 4).T
    commonest = max((items @ (columns[0] == label) for label in set(columns[0])), default=0.0)
    if items.sum() < _TRIAL_VERDICTS or items.sum() - commonest < _TRIAL_RARE:
        return True
    covariance = np.cov(columns, aweights=items)
    return not (covariance[0, 1:] ** 2 > _EXPLAINED * covariance[0, 0] * covariance.diagonal()[1:] + 1e-12).any()


def _kinds(progress: Progress, forecaster: Forecaster) -> list[Kind]:
    """Tells items apart by band and votes. The forecasts in the tally are stale, so they are made anew."""
    # By band and then by votes, these are the items, their verdicts, and how many of those were a yes.
    seen: dict[int, dict[tuple[int, int], Floats]] = defaultdict(lambda: defaultdict(lambda: np.zeros(3)))
    for cell, items in sorted(progress.tally.items()):
        judged = cell.label in (Label.NO, Label.YES) and not cell.reused
        seen[cell.band][cell.votes, cell.yes] += items, items * judged, items * (judged and cell.label == Label.YES)
    kinds = []
    for band, size in enumerate(progress.sizes or [1.0]):
        states = seen[band] or {(0, 0): np.array([1.0, 0.0, 0.0])}
        total = sum(own[0] for own in states.values())
        for (votes, yes), (items, verdicts, positive) in states.items() if size else ():
            forecast = forecaster.forecast([("", int(vote < yes)) for vote in range(votes)], band)[1]
            mean = (positive + _PRIOR_LABELS * forecast) / (verdicts + _PRIOR_LABELS)
            kinds.append(Kind(size * items / total, forecast_level(forecast), mean))
    return kinds


def _focus(progress: Progress, rate: float) -> Focus | None:
    # Before the first yes, the forecasts are only a prior.
    if not (progress.deciding and progress.forecaster and any(cell.label == Label.YES for cell in progress.tally)):
        return None
    rate = max(rate / _HASTE, min(rate, 1 / DRAWS_PER_CHECK))
    checks = progress.check_budget - progress.checks
    return focus_on(progress.deciding, _kinds(progress, progress.forecaster), rate, checks)


def toward_a_decision(settings: Settings, progress: Progress, usual: Phase, alone: Aim, foretold: Foretold) -> Phase:
    """Returns the next phase. `usual` is the one for the width, and `alone` the aim if every item is checked."""

    def short(length: tuple[int, float], rate: float) -> Phase:
        checks = max(length[0], length[1] * progress.checks, progress.at_once)
        return replace(usual, checkpoint=None, items=ceil(checks / rate), spend_limit=progress.budget)

    checks = max(progress.check_budget - progress.checks, 1)
    items = (progress.budget - progress.spent) / usual.cost if usual.rule.depth else DRAWS_PER_CHECK * checks
    rate = checks / max(min(items, progress.items_left or inf), checks)
    can_focus = progress.deciding and not settings.choices.multiclass and rate < 1
    if can_focus and (focus := _focus(progress, rate)):
        return replace(short(_FOCUSED, focus.rate), focus=focus)
    if _on_trial(progress, foretold):
        return replace(short(_ON_TRIAL, 1.0), aim=replace(alone, checks_all=True))
    return short(_FOR_THE_WIDTH, rate) if can_focus else usual
