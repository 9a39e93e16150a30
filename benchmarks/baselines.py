"""Other ways to estimate the share, each with a fixed number of votes per item."""

import numpy as np

from streamest.rules.analysis import moments
from streamest.rules.majority import majority_rule


def majority_error(population, budget, overlap, stop_when_decided=False):
    """The exact root mean squared error."""
    mean, variance, votes = moments(majority_rule(overlap, stop_when_decided), population)
    return (variance * votes / budget + (mean - population.prevalence) ** 2) ** 0.5


def best_majority_error(population, budget):
    """Told the truth to choose its overlap, and stopping once decided: no majority vote can do better."""
    return min(majority_error(population, budget, overlap, True) for overlap in range(1, 62, 2))


def dawid_skene(votes, voters):
    """By crowd-kit's Dawid-Skene: the share labeled yes, and the mean posterior. Both arguments have a row per item."""
    import pandas
    from crowdkit.aggregation import DawidSkene

    items = np.repeat(np.arange(len(votes)), votes.shape[1])
    table = pandas.DataFrame({"task": items, "worker": voters.ravel(), "label": votes.ravel().astype(int)})
    posterior = DawidSkene(n_iter=100).fit_predict_proba(table)[1]
    return float((posterior > 0.5).mean()), float(posterior.mean())


def switch(votes):
    """SWITCH (Chung, Krishnan and Kraska), as their code defines it. Votes come a column at a time."""
    items, overlap = votes.shape
    lead = np.cumsum(np.where(votes, 1, -1), axis=1)
    # Column j is the running majority after j votes. It starts at no, and a tie flips it.
    majority = np.zeros((items, overlap + 1), bool)
    for j in range(overlap):
        majority[:, j + 1] = np.where(lead[:, j] == 0, ~majority[:, j], lead[:, j] > 0)

    def count_after(share):
        rounds, rest = divmod(int(share * votes.size), items)
        return majority[:rest, rounds + 1].sum() + majority[rest:, rounds].sum()

    def remaining(to_yes):
        switched = (majority[:, 1:] == to_yes) & (majority[:, :-1] != to_yes)
        ever = switched.any(axis=1)
        d, f, n = ever.sum(), switched[:, -1].sum(), (overlap - switched[ever].argmax(axis=1)).sum()
        return d / (1 - f / n) - d if f < n else 0.0

    count = majority[:, -1].sum()
    rising = all(count >= count_after(share) for share in (0.25, 0.5, 0.75))
    return float(count + remaining(True) if rising else count - remaining(False)) / items
