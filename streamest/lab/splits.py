"""What a panel, a score, or votes with checks would give, and how to split money between votes and checks."""

from dataclasses import replace
from math import sqrt

import numpy as np
from msgspec import Struct, structs

from streamest import limits
from streamest.inference import thinned
from streamest.inference.allocation import Allocation, Judged, allocate, kinds, spread_checks
from streamest.inference.outlook import expected_bounds
from streamest.inference.values import labeled
from streamest.rules.analysis import endings, moments
from streamest.rules.majority import NO_VOTES, majority_rule
from streamest.rules.population import Population
from streamest.study.drawing.order import order_of
from streamest.study.methods import SCORED
from streamest.study.methods.budgets import least
from streamest.study.methods.checked import voting_rules
from streamest.study.setup.settings import Settings, TargetName
from streamest.study.state.phases import Progress

# Votes count as a help if they narrow the interval by this share.
WORTHWHILE = 0.03
_VOTES_SHARES = np.linspace(0.05, 0.95, 19)


class Split(Struct):
    target: TargetName
    budget: int
    checks: int
    half_width: float
    rmse: float
    items: int
    votes_per_item: float
    # The share that the interval would be about.
    share: float


def panel_share(size: int, judged: Judged) -> float:
    return moments(majority_rule(size, True), judged.crowd).mean


def by_score(settings: Settings, judged: Judged, budget: int, checks: int) -> Split:
    """Returns what a study with scores would give, if what each band holds were known from the start."""
    sizes, parts = np.array([size for size, _ in judged.bands]), [part for _, part in judged.bands]
    shares = np.array([part.crowd.prevalence for part in parts]).clip(1e-6, 1 - 1e-6)
    known = Progress(budget, items_left=order_of(settings).room(budget, checks), check_budget=checks, holdings=((), ()))
    crowd = Population.two_point(float(sizes @ shares), settings.noise)
    phase = SCORED[settings.target].bands(settings, known, sizes, shares, crowd)
    draws = max(min(budget / phase.cost if budget else phase.aim.least_items, known.items_left or 0), checks, 1.0)
    if settings.target == "crowd":
        plan = thinned.Plan(phase.bands, crowd, settings.noise, centred=False)
        half_width = thinned.expected_half_width(plan, draws, settings.confidence)
        share, variance = judged.crowd.prevalence, thinned.variance(plan) / draws
    else:
        if checks:
            each = [kinds(band.rule, part) for band, part in zip(phase.bands, parts, strict=True)]
            chances = np.concatenate([size * chance for size, (chance, _) in zip(sizes, each, strict=True)])
            yes = np.concatenate([yes for _, yes in each])
            found, share = spread_checks(chances[chances > 0], yes[chances > 0], draws, checks), judged.share
        else:
            labels = (panel_share(settings.max_votes, part) for part in parts)
            bands = [replace(band, forecast=label) for band, label in zip(phase.bands, labels, strict=True)]
            found, share = Allocation(draws, thinned.usual(bands)), panel_share(settings.max_votes, judged)
        half_width, variance = found.half_width(settings.confidence), found.variance
    items = draws / phase.sparseness
    return Split(settings.target, budget, checks, half_width, sqrt(variance), round(items), budget / items, share)


def by_panel(settings: Settings, judged: Judged, budget: int) -> Split:
    """Returns what a panel would give without the early stops, which a study adds where they pay."""
    rule = majority_rule(settings.max_votes, True)
    chances, (share, variance, votes) = endings(rule, judged.crowd), moments(rule, judged.crowd)
    labels, items = rule.value[chances > 0], max(budget / votes, 1.0)
    low, high = expected_bounds(labeled(labels, labels), chances[chances > 0], items, settings.confidence)
    return Split("panel", budget, 0, (high - low) / 2, sqrt(variance / items), round(items), votes, share)


def by_expert(settings: Settings, judged: Judged, budget: int, checks: int) -> Split:
    if settings.scored:
        return by_score(settings, judged, budget, checks)
    rules = voting_rules(settings.max_votes) if budget else [NO_VOTES]
    found = min((allocate(rule, judged, budget, checks) for rule in rules), key=lambda each: each.variance)
    half_width, items = found.half_width(settings.confidence), found.items
    return Split("expert", budget, checks, half_width, sqrt(found.variance), round(items), budget / items, judged.share)


def by_target(settings: Settings, judged: Judged, budget: int, checks: int) -> Split:
    if checks:
        return by_expert(settings, judged, budget, checks)
    return by_score(settings, judged, budget, 0) if settings.scored else by_panel(settings, judged, budget)


def of_a_pool(found: Split, items: int | None) -> Split:
    """Applies the finite population correction for a pool of this many items."""
    if items is None:
        return found
    factor = sqrt(max(1 - (found.checks or found.items) / items, 0.0))
    return structs.replace(found, half_width=factor * found.half_width, rmse=factor * found.rmse)


def best_split(settings: Settings, judged: Judged, prices: tuple[float, float], money: float) -> Split:
    """Returns the split of the money with the narrowest interval. It has no votes unless they help."""

    def spending(on_votes: float) -> Split:
        checks = max(int(money * (1 - on_votes) / prices[1]), 1)
        votes = int(max(money - checks * prices[1], 0) / prices[0]) if on_votes else 0
        return by_expert(settings, judged, min(votes, limits.BUDGET), min(checks, limits.CHECKS))

    alone, mixed = spending(0.0), min(map(spending, _VOTES_SHARES), key=lambda split: split.half_width)
    return mixed if mixed.half_width < (1 - WORTHWHILE) * alone.half_width else alone


def cheapest_split(settings: Settings, judged: Judged, prices: tuple[float, float], half_width: float) -> Split | None:
    def with_(checks: int) -> Split:
        """Returns the best split of the money that this many checks cost."""
        return best_split(settings, judged, prices, checks * prices[1])

    guess = max(round(4 * judged.share * (1 - judged.share) / half_width**2), 10)
    enough = least(lambda checks: with_(checks).half_width <= half_width, min(guess, limits.BUDGET), 1)
    return None if enough is None else with_(enough)
