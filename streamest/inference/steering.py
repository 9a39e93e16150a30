"""What votes show of each band, and where further votes buy the most: Neyman allocation, with costs.

None of this bears on validity.
"""

from collections import Counter
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamest.inference import mixture
from streamest.inference.bands import BANDS, RANKS, Curve, logistic
from streamest.inference.checked import chance_level
from streamest.inference.tally import Tally
from streamest.inference.thinned import BandPlan
from streamest.rules.analysis import moments
from streamest.rules.bernstein import Floats
from streamest.rules.population import Population
from streamest.rules.table import Rule

# Items by (band, votes, yes).
BandStates = Mapping[tuple[int, int, int], int]
# These are each band's items, and the positives among them.
Holdings = tuple[tuple[float, ...], tuple[float, ...]]
# Gives the rule for a band with this share and, if its items are scarce, these votes for each.
RuleFor = Callable[[float, float | None], Rule]

# This share of the votes is spent as if there were no score, so that a wrong one is survivable.
_PLAIN = 0.15
# A band that could use this many times its items gets a deeper rule, of at most this many times the cost.
_SHORT, _DEEPEST = 1.4, 4.0


def band_states(tally: Tally) -> Counter[tuple[int, int, int]]:
    found: Counter[tuple[int, int, int]] = Counter()
    for cell, items in tally.items():
        found[cell.band, cell.votes, cell.yes] += int(items)
    return found


class Learned(NamedTuple):
    shares: Floats
    holdings: Holdings
    # The vote rates of the items that had votes, and each band's share of ambiguous items.
    crowd: Population
    ambiguous: Floats


def _fit_bands(
    bands: NDArray[np.int64], counts: Floats, evidence: Floats, earlier: Holdings | None
) -> tuple[Curve, Holdings]:
    """Fits the bands by expectation maximisation, from each row's log likelihood ratio."""
    items, known = np.array(earlier or np.zeros((2, BANDS)))
    items = items + np.bincount(bands, counts, BANDS)
    curve = Curve.prior()
    for _ in range(60):
        positives = known + np.bincount(bands, counts * logistic(curve.log_odds[bands] + evidence), BANDS)
        before, curve = curve, Curve.fit(items, positives, curve.log_odds)
        if np.abs(curve.log_odds - before.log_odds).max() < 0.01:
            break
    return curve, (tuple(items.tolist()), tuple(positives.tolist()))


def _rows(states: BandStates) -> tuple[NDArray[np.int64], list[tuple[int, int]], Floats]:
    """Returns the bands, states and counts of the walks that have votes."""
    rows = {state: count for state, count in sorted(states.items()) if state[1]}
    return np.array([row[0] for row in rows], np.int64), [row[1:] for row in rows], np.array([*rows.values()], float)


def fit_crowd(states: BandStates, shares: Floats, noise: float) -> Population:
    """Fits the vote rates, taking these to be the bands' shares."""
    bands, ends, counts = _rows(states)
    return mixture.fit_rows(ends, counts, noise, shares[bands]) if ends else mixture.fit({}, noise)


def learn(states: BandStates, crowd: Population, noise: float, earlier: Holdings | None = None) -> Learned:
    """Fits the bands' shares and the two classes' vote rates in turn, starting from those of `crowd`."""
    bands, ends, counts = _rows(states)
    for last in (not ends, True):
        if_no, if_yes = (mixture.likelihoods(ends, side) @ np.array(side.weights) + 1e-300 for side in crowd.classes())
        curve, holdings = _fit_bands(bands, counts, np.log(if_yes / if_no), earlier)
        if last:
            break
        crowd = fit_crowd(states, curve.shares, noise)
    ambiguous = np.zeros(BANDS)
    for band in np.unique(bands) if mixture.ambiguous_share(crowd, noise) else ():
        own = crowd.at(curve.shares[band])
        joint = mixture.likelihoods(ends, own)[bands == band] * own.weights + 1e-300
        inside = joint @ mixture.is_ambiguous(own, noise) / joint.sum(axis=1)
        ambiguous[band] = np.average(inside, weights=counts[bands == band])
    return Learned(curve.shares, holdings, crowd, ambiguous)


def filled(wishes: Floats, costs: Floats, total: float) -> Floats:
    """Returns chances in proportion to `wishes`, but at most 1, whose cost is `total` if that can be spent."""
    scale = 0.0
    for _ in range(BANDS):
        # What the sure ones cannot take goes to the rest.
        sure = scale * wishes >= 1
        scale = max(scale, (total - costs[sure].sum()) / max(costs[~sure] @ wishes[~sure], 1e-12))
    return np.minimum(scale * wishes, 1)


def steer(
    sizes: Floats,
    shares: Floats,
    crowd: Population,
    hidden: float,
    rule_for: RuleFor,
    votes: float,
    *,
    exploring: bool = False,
) -> tuple[BandPlan, ...]:
    """Spends `votes` per item of the queue, each band's chance in proportion to √(variance / cost).

    The interval must also rule out the positives that its own width could hide in a band that seems to have
    none, and the reverse. So each band is planned as if it had that share, `hidden`, more of its rarer class.
    """
    feared = shares + hidden * (1 - 2 * shares)
    # A band that is empty borrows a rule that is needed anyway.
    feared = np.where(sizes > 0, feared, feared[sizes.argmax()])

    def wished(rules: list[Rule]) -> tuple[Floats, Floats]:
        """Returns chances that spend the votes, with no cap, and each band's votes per item."""
        costs = np.array([moments(rule, crowd.at(share)).votes for rule, share in zip(rules, shares, strict=True)])
        variances = [moments(rule, crowd.at(share)).variance for rule, share in zip(rules, feared, strict=True)]
        # The narrow bands at the top would go unseen at first, without a push.
        wishes = np.sqrt(variances / costs / (RANKS if exploring else 1))
        return votes * ((1 - _PLAIN) * wishes / (wishes @ (sizes * costs)) + _PLAIN / (sizes @ costs)), costs

    rules = [rule_for(share, None) for share in feared.tolist()]
    wishes, costs = wished(rules)
    short = np.flatnonzero((wishes > _SHORT) & (sizes > 0))
    if len(short) and not exploring:
        # These have fewer items than they deserve votes, so each of their items gets more.
        for band in short:
            rules[band] = rule_for(float(feared[band]), float(costs[band] * min(wishes[band], _DEEPEST)))
        wishes, costs = wished(rules)
    chances = filled(wishes, sizes * costs, votes)
    return tuple(map(BandPlan, sizes.tolist(), rules, map(chance_level, chances), shares.tolist()))
