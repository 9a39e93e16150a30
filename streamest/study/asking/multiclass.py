"""The desks of a study with several labels.

Two equal answers cannot differ, so the difference needs no label for such a pair. Each side's own share does, and so a
few equal pairs are asked about, at random. With an expert they get no votes.
"""

from collections import deque
from functools import partial

import numpy as np

from streamest.inference.checked import DOUBT, chance_at, chance_level, forecast_level, spread_level
from streamest.inference.forecaster import Forecast
from streamest.inference.multiclass_forecaster import MulticlassForecaster
from streamest.rules.bernstein import Floats
from streamest.study.asking.desk import ExpertDesk, PanelDesk
from streamest.study.setup.settings import Settings
from streamest.study.state.ledger import Ledger, SampleLedger
from streamest.study.state.phases import Phase
from streamest.study.state.walks import Check, Walk, check_draw

# In steering the checks, all classes together count this much beside a headline that was chosen.
_CLASSES = 0.3
# This is `DOUBT` for a graded headline, as a share of the squared distance to the farthest label.
_GRADED_DOUBT = 0.035
# Equal pairs get at most this share of the labels that others could use, and at most this part of their own share.
_FOR_EQUAL, _OF_THEIR_SHARE = 0.1, 0.25
_FEWEST_DIFFERENT = 0.02


def labels_for_equal(settings: Settings) -> float:
    return min(_FOR_EQUAL, _OF_THEIR_SHARE * settings.equal)


def _chance_of_equal(settings: Settings, labels_per_pair: float, all_others: bool) -> int:
    """Returns an equal pair's chance of a label, as a level.

    Equal pairs also get the labels that no other pair is left for, unless a decision is all that is wanted.
    """
    different = max(settings.different, _FEWEST_DIFFERENT)
    few = labels_for_equal(settings) * (different if all_others else min(labels_per_pair, different))
    spare = 0.0 if settings.until_decided else labels_per_pair - settings.different
    return chance_level(max(few, spare) / settings.equal)


def panel_chance(settings: Settings, walk: Walk) -> int:
    """Returns the chance that the walk's item gets the panel's votes, as a level.

    Where answers are reused it always does, as a spared item would have no label for its later draws.
    """
    if not (settings.equal and walk.is_equal_pair) or settings.reuses_answers:
        return 0
    return _chance_of_equal(settings, settings.budget / settings.max_votes / settings.pool_size, True)


class MulticlassPanelDesk(PanelDesk):
    def spares(self, walk: Walk) -> bool:
        chance = panel_chance(self._settings, walk)
        if not chance:
            return False
        return check_draw(self._settings.seed, self._ledger.pool.number, walk.name) >= chance_at(chance)

    def remember(self, walk: Walk) -> bool:
        return super().remember(walk) or self.spares(walk)


class MulticlassExpertDesk(ExpertDesk):
    def __init__(
        self, settings: Settings, study_ledger: Ledger, ledger: SampleLedger, phases: list[Phase], line: deque[Walk]
    ) -> None:
        super().__init__(settings, study_ledger, ledger, phases, line)
        self._choices = choices = settings.choices
        self._values = np.array([question.values for question in choices.questions])
        self._steering = np.zeros(len(choices.questions))
        if not settings.until_decided:
            self._steering[[*choices.classes]] = _CLASSES / len(choices.labels)
        if choices.questions[0].graded or settings.positive or settings.threshold:
            self._steering[0] += 1
        self._steering /= self._steering.sum()
        graded = [question.values for question in choices.questions if question.graded or choices.sides]
        new = partial(MulticlassForecaster.new, len(choices.labels), graded)
        self._checks.by_label = self._checks.by_label or (new(), new())

    def spares(self, walk: Walk) -> bool:
        return bool(self._settings.equal) and walk.is_equal_pair

    def remember(self, walk: Walk) -> bool:
        return super().remember(walk) or self.spares(walk)

    def _moments(self, forecast: Forecast) -> tuple[Floats, Floats]:
        """Returns each question's mean and variance."""
        chances = np.array(forecast)
        means = self._values @ chances
        return means, self._values**2 @ chances - means**2

    def _doubt(self, forecast: Forecast) -> float:
        means, variances = self._moments(forecast)
        least = _GRADED_DOUBT * max(means[0], 1 - means[0]) ** 2 if self._choices.questions[0].graded else DOUBT
        return float(max(self._steering @ variances, least) ** 0.5)

    def _chance(self, walk: Walk) -> int:
        if not self.spares(walk):
            return super()._chance(walk)
        if walk.item in self._asked:
            return 0
        rate = self._left / max(self._to_come(walk), 1.0)
        # Where all others are checked, the checks end the study before the items do.
        return _chance_of_equal(self._settings, rate, self._phases[walk.phase].checks_all)

    def _record(self, check: Check, forecast: Forecast, verdict: int | None) -> None:
        means, variances = self._moments(forecast)
        levels = []
        for question, mean, variance in zip(self._choices.questions, means.tolist(), variances.tolist(), strict=True):
            spread = spread_level(mean, variance) if question.graded else 0
            levels.append((forecast_level(mean, spread), spread))
        check.forecasts = tuple(levels)

    @property
    def _verdicts_counted(self) -> float:
        return self._checks.by_label[0].verdicts if self._checks.by_label else 0
