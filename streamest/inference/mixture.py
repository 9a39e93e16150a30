"""A nonparametric maximum-likelihood fit (Kiefer and Wolfowitz) of the vote rates behind walks' states.

However a walk came to stop at (n, k), its likelihood is pᵏ(1 − p)ⁿ⁻ᵏ times a factor free of p, so states
from different rules, and walks still under way, pool into one fit. The fit steers cost and warnings. It
never enters the interval.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from streamest.rules.bernstein import Floats
from streamest.rules.population import Population

States = Mapping[tuple[int, int], float]

_MOST_VOTES = 300
_CLEAR = np.array([0.0, 0.25, 0.5, 0.75, 1.0])
_BETWEEN = np.array([1, 2, 3, 4, 5]) / 6
# Rates just past the noise limit look much like rates just short of it. So ambiguous items are believed
# only when they raise the log likelihood by this much, which chance alone rarely does.
_EVIDENCE_FOR_AMBIGUITY = 5.0


def _maximise(likelihood: Floats, counts: Floats, prior: Floats) -> Floats:
    """Maximises Σ counts·log(likelihood·w) + Σ prior·log w − total·Σ w by Newton's method. The best w sums to 1."""
    total = counts.sum() + prior.sum()
    weights = np.full(len(prior), 1 / len(prior))
    for _ in range(200):
        # In relative steps the system stays well conditioned while weights differ by orders of magnitude.
        shares = likelihood * weights / (likelihood @ weights)[:, None]
        gradient = counts @ shares + prior - total * weights
        step = np.linalg.solve((shares.T * counts) @ shares + np.diag(prior), gradient)
        if gradient @ step < 1e-6:
            break
        weights *= 1 + step * min(1.0, 0.8 / max(-step.min(), 1e-12))
    return np.asarray(weights / weights.sum())


def _at_rates(states: Sequence[tuple[int, ...]], rates: Floats) -> Floats:
    votes, yes = np.array(states, dtype=float).reshape(-1, 2).T[:, :, None]
    # The likelihood of thousands of votes underflows, and a few hundred tell the rate as well.
    votes, yes = (count * _MOST_VOTES / np.maximum(votes, _MOST_VOTES) for count in (votes, yes))
    return np.asarray(rates**yes * (1 - rates) ** (votes - yes))


def likelihoods(states: Sequence[tuple[int, ...]], population: Population) -> Floats:
    """Returns the likelihood of each state at each of the population's rates."""
    return _at_rates(states, np.array(population.rates))


def fit_rates(states: States, rates: Floats) -> Population:
    """Returns the likeliest mixture of these rates, with next to no prior."""
    likelihood, counts = _at_rates([*states], rates), np.array([*states.values()], float)
    weights = _maximise(likelihood, counts, np.full(len(rates), 0.3 / len(rates)))
    return Population(tuple(rates.tolist()), tuple(weights.tolist()))


def fit(states: States, noise: float) -> Population:
    return fit_rows([*states] or [(0, 0)], np.array([*states.values()] or [0], float), noise)


def fit_rows(
    states: Sequence[tuple[int, ...]], counts: Floats, noise: float, shares: Floats | None = None
) -> Population:
    """Fits the vote rates to states and their counts.

    `shares` is each row's chance of a positive item. It is needed where the rule was chosen by that chance.
    """
    clear = np.concatenate([noise * _CLEAR, 1 - noise * _CLEAR])
    # Half an item at each noise limit keeps an unseen class in the plan, at its most costly.
    clear_prior = np.tile(np.where(_CLEAR == 1, 0.5, 0.03), 2)
    fits = []
    for rates, prior in (
        (clear, clear_prior),
        (np.append(clear, noise + (1 - 2 * noise) * _BETWEEN), np.append(clear_prior, [0.03] * len(_BETWEEN))),
    ):
        likelihood = _at_rates(states, rates)
        if shares is not None:
            usual = float(np.average(shares, weights=counts))
            positive = np.heaviside(rates - 0.5, 0.5)
            likelihood *= np.outer(shares / usual, positive) + np.outer((1 - shares) / (1 - usual), 1 - positive)
        weights = _maximise(likelihood, counts, prior)
        fits.append((float(counts @ np.log(likelihood @ weights)), rates, weights))
    without, with_ambiguous = fits
    _, rates, weights = with_ambiguous if with_ambiguous[0] - without[0] > _EVIDENCE_FOR_AMBIGUITY else without
    return Population(tuple(rates.tolist()), tuple(weights.tolist()))


def is_ambiguous(population: Population, noise: float) -> NDArray[np.bool_]:
    return np.asarray(np.abs(np.array(population.rates) - 0.5) < 0.5 - noise - 1e-9)


def ambiguous_share(population: Population, noise: float) -> float:
    return float(np.dot(population.weights, is_ambiguous(population, noise)))


def round_odds(share: float, step: float) -> float:
    share = min(max(share, 1e-5), 1 - 1e-5)
    return float(1 / (1 + np.exp(-step * round(np.log(share / (1 - share)) / step))))


def rounded(population: Population, noise: float) -> Population:
    """Returns a coarse summary of a fit, so that similar studies share one cached rule."""
    rates, weights = np.array(population.rates), np.array(population.weights)
    prevalence = round_odds(population.prevalence, 0.5)
    sides = []
    for wrong in (rates, 1 - rates):
        clear = weights * (wrong <= noise + 1e-9)
        unclear = float(weights @ np.heaviside(0.5 - wrong, 0.5)) - clear.sum()
        level = round(4 * float(clear @ wrong) / clear.sum() / noise) / 4
        rate = noise * max(level, 0.125)
        if unclear < 1e-9:
            sides.append(Population((rate,), (1.0,)))
            continue
        share = round_odds(unclear / (unclear + clear.sum()), 1.0)
        spread = noise + (0.5 - noise) * np.array([1, 2, 3, 4]) / 5
        sides.append(Population((rate, *spread.tolist()), (1 - share, *[share / 4] * 4)))
    return Population.mix(sides[0], sides[1].mirrored(), prevalence)
