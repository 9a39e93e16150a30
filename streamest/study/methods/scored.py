"""How votes are spent where items have scores: each band gets a rule, and a chance of not being passed over.

The chances are set so that the votes last for a stated number of draws. The top bands are then taken whole,
and still last to the end.
"""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import partial
from math import sqrt

import numpy as np

from streamest.inference import mixture, steering
from streamest.inference.checked import DOUBT
from streamest.inference.outlook import standard_errors
from streamest.inference.thinned import BandPlan, votes_per_item
from streamest.rules.analysis import moments
from streamest.rules.bernstein import Floats
from streamest.rules.goal import DesignFailed
from streamest.rules.known import limit
from streamest.rules.majority import NO_VOTES, majority_rule
from streamest.rules.population import Population
from streamest.rules.table import Rule
from streamest.rules.tuned import tuned_rule
from streamest.study.drawing.order import DRAWS_PER_CHECK, DRAWS_PER_VOTE
from streamest.study.methods.checked import WithChecks
from streamest.study.methods.method import Method, aim_at_the_end, coarse, expected_by, goal_for, next_checkpoint
from streamest.study.methods.tuned import Tuned
from streamest.study.setup.settings import Settings
from streamest.study.state.phases import Phase, Progress, Role

# Passing over multiplies a value, and the largest one limits the bets, so a band's values stay modest.
_VALUES = (-0.5, 2.5)
_SPARE = 1.15


def _deepest(bands: tuple[BandPlan, ...]) -> Rule:
    return max((band.rule for band in bands), key=lambda rule: int(rule.longest[0, 0]))


def _exploring(progress: Progress) -> bool:
    return not (progress.phases or progress.holdings)


def _banded(settings: Settings, progress: Progress) -> tuple[Floats, Floats, Population]:
    """Returns each band's size and share of positives, and the queue's vote rates."""
    noise, sizes = settings.noise, np.array(progress.sizes)
    before = progress.phases[-1].expected if progress.phases else expected_by(settings, progress)
    found = steering.learn(progress.band_states, before, noise, progress.holdings)
    crowd = mixture.rounded(found.crowd, noise) if progress.phases else before
    return sizes, found.shares, crowd.at(float(sizes @ found.shares))


class Banded(Method, ABC):
    @abstractmethod
    def bands(self, settings: Settings, progress: Progress, sizes: Floats, shares: Floats, crowd: Population) -> Phase:
        """Returns the phase for bands that are taken to hold these shares."""

    def next_phase(self, settings: Settings, progress: Progress) -> Phase:
        return self.bands(settings, progress, *_banded(settings, progress))


class ScoredVotes(Banded):
    """Steers a panel's votes by band. A subclass gives the bands other rules for the crowd."""

    def rules(self, settings: Settings, progress: Progress, crowd: Population) -> steering.RuleFor:
        return lambda share, votes: majority_rule(settings.max_votes, True)

    def bands(self, settings: Settings, progress: Progress, sizes: Floats, shares: Floats, crowd: Population) -> Phase:
        horizon = self.horizon(settings, progress, crowd)
        left = max(progress.budget - progress.spent, 1)
        draws = max(progress.items_left or 1, 1)
        # Where most draws are passed over, a few spare ones cost little, and keep the pool from ending first.
        votes = max(1 / DRAWS_PER_VOTE, left / draws * (_SPARE if draws > 2 * left else 1))
        if progress.repeats and progress.budget >= settings.max_votes * round(progress.repeats.items[-1]):
            # Every item can have its label.
            votes = settings.max_votes
        # This is about the half-width to come.
        hidden = standard_errors(settings.confidence) * sqrt(limit(crowd.prevalence, settings.noise) / horizon)
        steer = partial(steering.steer, sizes, shares, crowd, min(hidden, 0.25), votes=votes)
        exploring, failure = _exploring(progress), None
        try:
            bands = steer(self.rules(settings, progress, crowd), exploring=exploring)
        except DesignFailed as error:
            plain, failure = self.plain_rule(settings), str(error)
            bands = steer(lambda share, votes: plain, exploring=exploring)
        rule = _deepest(bands)
        role = Role.MAIN if progress.phases else Role.PILOT
        horizon = min(horizon, progress.spent + (progress.items_left or 0) * votes_per_item(bands, crowd))
        checkpoint, aim = next_checkpoint(progress, horizon), aim_at_the_end(progress, rule)
        return Phase(rule, aim, crowd, role, checkpoint, failure=failure, bands=bands, exact=progress.whole_pool)


class ScoredTuned(ScoredVotes, Tuned):
    def rules(self, settings: Settings, progress: Progress, crowd: Population) -> steering.RuleFor:
        horizon = self.horizon(settings, progress, crowd)

        def rule_for(share: float, votes: float | None) -> Rule:
            # Designs take time, so they are few.
            expected = crowd.at(mixture.round_odds(share, 2.0 if _exploring(progress) else 1.0))
            goal = replace(goal_for(settings, expected, horizon, coarse(votes, 2) if votes else None), values=_VALUES)
            return self.wary_rule(settings, goal) if progress.misfit else tuned_rule(goal)

        return rule_for


class ScoredChecks(Banded, WithChecks):
    """Votes only feed a forecast, so no item is passed over. Bands whose score leaves little doubt get none."""

    def bands(self, settings: Settings, progress: Progress, sizes: Floats, shares: Floats, crowd: Population) -> Phase:
        phase = WithChecks.next_phase(self, settings, progress)
        left = progress.items_left or 0
        votes, checks = progress.budget - progress.spent, progress.check_budget - progress.checks
        voted = np.full(len(sizes), bool(phase.rule.depth))
        if not (phase.rule.depth or phase.aim.checks_all):
            items = progress.admitted + min(DRAWS_PER_CHECK * checks, left)
            phase = replace(phase, aim=replace(phase.aim, items=items, least_items=items))
        elif not (_exploring(progress) or phase.aim.checks_all):
            draws = min(DRAWS_PER_CHECK * progress.check_budget * votes / progress.budget, left)
            costs = sizes * [moments(phase.rule, crowd.at(share)).votes for share in shares]
            order = np.argsort(-shares * (1 - shares), kind="stable")
            voted[order] = (np.cumsum(costs[order]) - costs[order]) * draws < votes
            voted |= shares * (1 - shares) > DOUBT
        bands = tuple(
            BandPlan(float(size), phase.rule if gets_votes else NO_VOTES, 0, float(share))
            for size, gets_votes, share in zip(sizes, voted, shares, strict=True)
        )
        return replace(phase, expected=crowd, bands=bands)
