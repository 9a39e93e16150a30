"""The best unbiased rule for known distributions of vote rates (Lee and Valiant, Theorem "QPUpper").

With h⁺ and h⁻ the chance of a state for a positive and a negative item, and h = ρh⁺ + (1 − ρ)h⁻, the
paper's linear program maximises information per vote, Σ a·(h⁺ − h⁻)²/h over Σ a·h·n, where everything
that reaches the last row stops. The values are then ρ + (h⁺ − h⁻)/(h · information).

At a fixed price per vote that program is an optimal stopping problem, which backward induction solves
exactly. Resetting the price to the ratio found (Dinkelbach's method) reaches the optimum in a few passes.
"""

import numpy as np

from streamest.rules.analysis import filter_length, moments
from streamest.rules.bernstein import Floats
from streamest.rules.population import Population
from streamest.rules.table import Rule


def _best_stops(gain: Floats, chance: Floats, price: float) -> Floats:
    depth = len(gain) - 1
    stop = np.ones_like(gain)
    worth = gain[depth] - price * depth * chance[depth]
    for n in reversed(range(1, depth)):
        up = np.arange(1, n + 2) / (n + 1)
        going_on = worth[1:] * up + worth[:-1] * up[::-1]
        stopping = gain[n, : n + 1] - price * n * chance[n, : n + 1]
        stop[n, : n + 1] = stopping >= going_on
        worth = np.maximum(stopping, going_on)
    stop[0, 0] = 0.0
    return stop


def known_rule(no: Population, yes: Population, prevalence: float, depth: int) -> Rule:
    if_no, if_yes = no.chances(depth), yes.chances(depth)
    chance = prevalence * if_yes + (1 - prevalence) * if_no
    score = np.divide(if_yes - if_no, chance, out=np.zeros_like(chance), where=chance > 0)
    gain = score**2 * chance
    price = 0.0
    while True:
        stop = _best_stops(gain, chance, price)
        mass = Rule(stop, score, 0).mass
        information = float((mass * gain).sum())
        ratio = information / float((mass * chance).sum(axis=1) @ np.arange(depth + 1))
        if ratio <= price * (1 + 1e-12):
            break
        price = ratio
    rule = Rule(stop, prevalence + score / information, 0)
    return Rule(stop, rule.value, filter_length(rule, float(np.dot(no.rates, no.weights))))


def two_point_rule(prevalence: float, noise: float, depth: int) -> Rule:
    return known_rule(Population((noise,), (1.0,)), Population((1 - noise,), (1.0,)), prevalence, depth)


def limit(prevalence: float, noise: float, depth: int = 31) -> float:
    """Returns variance × votes per item of the two-point rule.

    With B votes, no unbiased rule's error is below √(limit/B).
    """
    rule = two_point_rule(prevalence, noise, depth)
    _, variance, votes = moments(rule, Population.two_point(prevalence, noise))
    return variance * votes
