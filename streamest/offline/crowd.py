"""The crowd's share, from votes that were already bought, with any number of them per item.

Items with the same number of votes share a table of values, designed for a coarse fit of the file's vote rates. The
interval is Gaffke's for the mean of those values, with each table's worst bias inside.
"""

from collections import Counter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamest import limits
from streamest.files.votes.encoded import Codes
from streamest.inference import gaffke, misfit, mixture
from streamest.inference.values import Valued, spread_of
from streamest.offline.panel import counted_figures, majorities
from streamest.offline.tallied import Counts, Tallied
from streamest.rules.analysis import worst_bias
from streamest.rules.bernstein import Floats, elevate
from streamest.rules.goal import DesignFailed, Goal
from streamest.rules.majority import fixed_overlap_rule, majority_rule
from streamest.rules.population import Population
from streamest.rules.table import Rule
from streamest.study.counting.figures import Doubt, Figures

# Past this many votes the bias is gone, so more of them only average the values.
_DEEPEST = 40
# Only items with several votes show how often votes are wrong. At this many, half of that is believed of the rest.
_TELLING = 30
# The chance of a false warning that the number of votes depends on the answers.
_FALSE_ALARM = 0.001


def _rule(expected: Population, noise: float, votes: int, items: int) -> Rule:
    try:
        return fixed_overlap_rule(Goal(expected, noise, votes, budget=votes * items))
    except DesignFailed:
        return majority_rule(votes)


def _values(rule: Rule, votes: int, yes: Counts) -> Floats:
    """An item with more votes than the table takes gets its mean value over all ways to pick that many."""
    row = rule.value[-1]
    if votes > 25 * _DEEPEST:
        from scipy.stats import hypergeom

        return np.asarray(hypergeom.pmf(np.arange(len(row)), votes, yes[:, None], rule.depth) @ row)
    while len(row) <= votes:
        row = elevate(row)
    return np.asarray(row[yes])


def _tables(tallied: Tallied, noise: float) -> list[Valued]:
    """Gives a table for each number of votes, from the fewest."""
    tables, items = [], int(tallied.items.sum())
    expected = mixture.rounded(mixture.fit(tallied.states(), noise), noise)
    for votes in np.unique(tallied.votes).tolist():
        rule = _rule(expected, noise, min(votes, _DEEPEST), items)
        values = _values(rule, votes, tallied.yes[tallied.votes == votes])
        tables.append(Valued(values, values, rule.value_range, worst_bias(rule, noise), spread_of(rule, expected)))
    return tables


class _Clusters(NamedTuple):
    """Each item's place in the tally, and its cluster."""

    places: Codes
    cluster: Codes


def _bound(tables: list[Valued], items: Counts, clusters: _Clusters | None, upper: bool, confidence: float) -> float:
    """The upper one is the lower one with yes and no swapped."""

    def excess(share: float) -> Floats:
        each, least = [], 0.0
        for table in tables:
            values, floor = (1 - table.most, 1 - table.value_range[1]) if upper else (table.least, table.value_range[0])
            each.append(values - (mean := table.means(np.array([share]), upper)))
            least = min(least, floor - float(mean[0]))
        return np.concatenate([*each, [least]])

    if clusters is None:
        return gaffke.lower_bound(excess, items.astype(float), confidence)
    sizes = np.bincount(clusters.cluster).astype(float)

    def by_cluster(share: float) -> Floats:
        own = excess(share)
        return np.append(np.bincount(clusters.cluster, own[clusters.places]) / gaffke.size_biased(sizes), own[-1])

    return gaffke.lower_bound(by_cluster, np.ones(len(sizes)), confidence)


def _lone_votes(tallied: Tallied, noise: float) -> Floats:
    """The values of a single no and a single yes: Rogan and Gladen's correction, as far as the file bears it out."""
    others = Counter({state: items for state, items in tallied.states().items() if state[0] > 1})
    if_no, if_yes = (float(np.dot(side.rates, side.weights)) for side in mixture.fit(others, noise).classes())
    plain, trust = np.array([0.0, 1.0]), others.total() ** 2 / (others.total() ** 2 + _TELLING**2)
    return np.asarray(plain + trust * ((plain - if_no) / max(if_yes - if_no, 1 - 2 * noise) - plain))


def _estimate(tallied: Tallied, tables: list[Valued], noise: float) -> float:
    values, lone = np.concatenate([table.least for table in tables]), tallied.votes == 1
    if ((tallied.yes == 0) | (tallied.yes == tallied.votes)).all():
        # No two votes on an item differ, so nothing shows an error to correct.
        return float(np.average(tallied.yes > 0, weights=tallied.items))
    if lone.any():
        values[lone] = _lone_votes(tallied, noise)[tallied.yes[lone]]
    # The solver's last digits would spoil an even half.
    return round(float(np.average(values, weights=tallied.items)), 6)


def _misfits(tallied: Tallied, half_width: float) -> bool:
    """Each number of votes by itself: whether that number follows the answers is another question."""
    groups: dict[int, Counter[tuple[int, int]]] = {}
    for state, items in tallied.states().items():
        groups.setdefault(state[0], Counter())[state] = items
    return any(
        misfit.pull(majority_rule(votes), states, 0, half_width * tallied.items.sum() / states.total())
        for votes, states in groups.items()
        if 1 < votes <= limits.VOTE_CAP
    )


def crowd_figures(votes: Counts, yes: Counts, cluster: Codes | None, noise: float, confidence: float) -> Figures:
    """Where the votes are no independent draws, it gives the plain majority's figures, with a doubt."""
    tallied = Tallied.of(votes, yes)
    tables = _tables(tallied, noise)
    clusters = None if cluster is None else _Clusters(tallied.places(votes, yes), cluster[: len(votes)])
    low = _bound(tables, tallied.items, clusters, False, confidence)
    high = 1 - _bound(tables, tallied.items, clusters, True, confidence)
    if low > high or _misfits(tallied, (high - low) / 2):
        return counted_figures(majorities(votes, yes), cluster, confidence)._replace(doubt=Doubt.MISFIT)
    return Figures.around(_estimate(tallied, tables, noise), low, high)


def count_follows_answers(item: NDArray[np.int32], yes: NDArray[np.bool_]) -> bool:
    """Whether items with different numbers of votes differ in their first vote, or in how the first two agree."""
    votes = np.bincount(item)
    if votes.min() == votes.max():
        return False
    from scipy.special import chdtrc

    ordered = yes[np.argsort(item, kind="stable")]
    starts, repeated = np.cumsum(votes) - votes, votes > 1
    first = ordered[starts]
    for groups, marks in ((votes, first), (votes[repeated], first[repeated] != ordered[starts[repeated] + 1])):
        rate = float(marks.mean()) if len(marks) else 0.0
        sizes, marked = Counter(groups.tolist()), Counter(groups[marks].tolist())
        # Pearson's test needs a few expected cases in each group.
        usable = [n for n, size in sizes.items() if size * min(rate, 1 - rate) >= 3]
        statistic = sum((marked[n] - sizes[n] * rate) ** 2 / (sizes[n] * rate * (1 - rate)) for n in usable)
        if len(usable) > 1 and chdtrc(len(usable), statistic) < _FALSE_ALARM / 2:
            return True
    return False
