"""The best values for a stopping rule that is already fixed: a small quadratic program."""

import numpy as np
from numpy.typing import NDArray

from streamest.rules.analysis import moments
from streamest.rules.goal import Goal
from streamest.rules.table import Rule


def best_values(rule: Rule, goal: Goal, bounds: tuple[float, float], free: NDArray[np.bool_] | None = None) -> Rule:
    """Replace the values at the `free` states (default: all), and pay zero elsewhere."""
    from streamest.rules.program import Program, price_bias

    votes_at, yes_at = np.nonzero((rule.mass > 0) if free is None else (rule.mass > 0) & free)
    states = votes_at, yes_at
    mass = rule.mass[states]
    chance = mass * goal.population.chances(rule.depth)[states]
    share = goal.population.prevalence
    _, variance, votes = moments(rule, goal.population)
    variance = max(variance, share * (1 - share))

    program = Program()
    value = program.variables(len(mass), cost=-2 * share * chance, square=chance)
    each = np.eye(len(mass))
    program.at_most(np.full(len(mass), -bounds[0]), (value, -each))
    program.at_most(np.full(len(mass), bounds[1]), (value, each))
    price_bias(program, (value, mass), states, goal, goal.items(votes), variance)

    table = np.zeros_like(rule.value)
    table[states] = np.clip(program.solve(variance)[value], *bounds)
    return Rule(rule.stop, table, rule.filter_votes)
