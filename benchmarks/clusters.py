"""The parts of the accuracy benchmark that are about rows in clusters."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.stats import t

from benchmarks.tables import table
from streamest.files.votes.groupings import Grouping
from streamest.files.votes.recorded import Votes
from streamest.offline.asked import Asked
from streamest.offline.comparison import of_files
from streamest.offline.estimate import estimate

SIZES = {
    "8 rows": lambda random, count: np.full(count, 8),
    "1 to 20 rows": lambda random, count: random.integers(1, 21, count),
    "log-normal": lambda random, count: np.ceil(random.lognormal(1.5, 1, count)).astype(int),
}
# Each is a share, and the correlation of two rows in one cluster.
WORLDS = [(0.5, 0.05), (0.5, 0.3), (0.5, 0.8), (0.2, 0.3), (0.05, 0.3)]
_LABELED, _ERRORS = 0.25, 0.1


def answers(random, cluster, share, correlation):
    """Each cluster has a rate of its own, from a beta distribution."""
    strength = 1 / correlation - 1
    rates = random.beta(share * strength, (1 - share) * strength, cluster.max() + 1)
    return random.random(len(cluster)) < rates[cluster]


def file_of(yes, cluster, kind="given", truth=None):
    rows = np.arange(len(yes))
    votes = Votes([*map(str, rows)], rows, yes, ["judge"], np.zeros(len(yes), int), {}, [], truth or {})
    return replace(votes, groupings=[Grouping("chat", kind, cluster.astype(np.int32))] if kind else [])


def robust_width(values, cluster):
    """This is the sandwich estimator with the usual factor for few clusters, and Student's t."""
    count, sums = cluster.max() + 1, np.bincount(cluster, values - values.mean())
    return 2 * t.ppf(0.975, count - 1) * np.sqrt(count / (count - 1) * sums @ sums) / len(values)


def _one_file(random, cluster, share, correlation):
    yes = answers(random, cluster, share, correlation)
    return estimate(file_of(yes, cluster), Asked(panel=1)), share, robust_width(yes * 1.0, cluster)


def _two_files(random, cluster, share, correlation):
    a, b = (answers(random, cluster, share, correlation) for _ in "ab")
    return of_files(file_of(a, cluster), file_of(b, cluster), 0, Asked()), 0.0, robust_width(b - 1.0 * a, cluster)


def _with_true_labels(random, cluster, share, correlation):
    """The baseline is the cluster-robust interval of PPI, with the best weight for the judge."""
    true = answers(random, cluster, share, correlation)
    yes, labeled = true != (random.random(len(true)) < _ERRORS), random.random(len(true)) < _LABELED
    truth = {str(row): bool(true[row]) for row in np.flatnonzero(labeled)}
    weight = np.cov(true, yes)[0, 1] / np.var(yes, ddof=1)
    errors = true - weight * yes
    influence = weight * yes + labeled * (errors - errors[labeled].mean()) / labeled.mean()
    return estimate(file_of(yes, cluster, truth=truth), Asked()), share, robust_width(influence, cluster)


KINDS = {"estimate": _one_file, "compare": _two_files, "estimate, a quarter with true labels": _with_true_labels}


def setting(kind, sizes, share, correlation, runs, clusters=100):
    """Gives how often the interval held, its mean width over the cluster-robust one's, and how often that one held."""
    random, found = np.random.default_rng(0), []
    for _ in range(runs):
        cluster = np.repeat(np.arange(clusters), SIZES[sizes](random, clusters))
        own, truth, robust = KINDS[kind](random, cluster, share, correlation)
        held = own.low <= truth <= own.high, abs(own.estimate - truth) <= robust / 2
        found.append((*held, own.high - own.low, robust))
    ours, theirs, width, robust = np.mean(found, axis=0)
    return ours, width / robust, theirs


def widths(pool, arguments):
    points = [(kind, sizes, *world) for kind in KINDS for sizes in SIZES for world in WORLDS]
    found = dict(zip(points, pool.starmap(partial(setting, runs=int(400 * arguments.scale)), points, 1), strict=True))
    rows = [
        [kind, sizes, *("{1:.2f} ({0:.0%}; {2:.0%})".format(*found[kind, sizes, *world]) for world in WORLDS)]
        for kind in KINDS
        for sizes in SIZES
    ]
    header = ["", "a cluster has", *(f"{share:.0%}; {correlation}" for share, correlation in WORLDS)]
    table(
        "100 clusters, by share and correlation: width over the cluster-robust interval's (ours held; that held)",
        header,
        rows,
    )
    print(
        "\nWhere the large clusters are the positive ones, ours holds in {:.0%}, and the other in {:.0%}.".format(
            *with_large_positives(int(1000 * arguments.scale))
        )
    )


def with_large_positives(runs):
    """A log-normal cluster is all yes with a chance that grows with its size, which is the hardest case."""
    random, held = np.random.default_rng(0), []
    source = SIZES["log-normal"](random, 10**6)
    truth = np.average(np.minimum(source / 200, 1), weights=source)
    for _ in range(runs):
        cluster = np.repeat(np.arange(100), sizes := random.choice(source, 100))
        yes = (random.random(100) < sizes / 200)[cluster]
        own = estimate(file_of(yes, cluster), Asked(panel=1))
        held.append((own.low <= truth <= own.high, abs(own.estimate - truth) <= robust_width(yes * 1.0, cluster) / 2))
    return np.mean(held, axis=0)


def winners(kind, runs):
    """Gives how often one of two equal models is named the better, and how often with no word of clusters."""
    random, cluster, named = np.random.default_rng(0), np.repeat(np.arange(100), 8), []
    for _ in range(runs):
        found = of_files(*(file_of(answers(random, cluster, 0.7, 0.6), cluster, kind) for _ in "ab"), 0, Asked())
        named.append((found.decision != "undecided", found.decision != "undecided" and not found.warnings))
    return np.mean(named, axis=0)


def equal_models(pool, arguments):
    kinds = {"--cluster-column": "given", "named like a cluster": "named", "any other name": "other", "none": None}
    found = pool.map(partial(winners, runs=int(1000 * arguments.scale)), kinds.values(), 1)
    rows = [[name, *(f"{share:.1%}" for share in own)] for name, own in zip(kinds, found, strict=True)]
    table("Two equal models on 100 conversations of 8 turns", ["the column", "a winner", "and no warning"], rows)
