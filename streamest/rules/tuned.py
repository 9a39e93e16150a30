"""The default rule: stopping and values chosen together, as a second-order cone program.

The variables at each state are the mass a that stops there, the mass that goes on, and u = a · value.
Flow down the triangle, cost and the response curve are linear in them, and the second moment Σ h·u²/a is
convex. The objective is variance + price · cost + the charge for bias. With the price at variance / cost,
its optimum also minimises variance · cost, which is the squared error per unit of budget.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from streamest.rules.analysis import Moments, filter_length, moments
from streamest.rules.bernstein import elevate
from streamest.rules.goal import Goal
from streamest.rules.known import two_point_rule
from streamest.rules.table import Rule
from streamest.rules.values import best_values

# Votes left over by a small pool still cost money, so they keep this share of their price.
_SPARE_VOTE_PRICE = 0.02
# Stopping probabilities this close to 0 or 1 are solver noise.
_SNAP = 0.01
_PASSES = 3


def _solve(goal: Goal, guess: Moments, scarce: bool) -> Rule:
    from scipy import sparse

    from streamest.rules.program import Program, price_bias

    votes, yes = states = np.tril_indices(goal.depth + 1)
    count, inner = len(votes), int((votes < goal.depth).sum())
    chance = goal.population.chances(goal.depth)[states]
    price = guess.variance / guess.votes * (_SPARE_VOTE_PRICE if scarce else 1.0)

    program = Program()
    going = program.variables(inner, cost=price * chance[:inner])
    # The first state never stops, so it has none of the three below.
    stopping = program.variables(count - 1)
    paid = program.variables(count - 1, cost=-2 * goal.population.prevalence * chance[1:])
    second_moment = program.variables(count - 1, cost=chance[1:])

    each = sparse.eye_array(count - 1)
    flow = sparse.block_diag([elevate(np.eye(n + 1)).T for n in range(goal.depth)])
    program.equal(1.0, (going[:1], [[1.0]]))
    program.equal(np.zeros(count - 1), (stopping, each), (going, sparse.eye_array(count - 1, inner, k=1) - flow))
    program.at_most(np.zeros(inner), (going, -sparse.eye_array(inner)))
    # (value − least)(value − most) ≤ 0 bounds the values, and the second moment of rare states with them.
    least, most = goal.values
    program.at_most(
        np.zeros(count - 1), (second_moment, each), (paid, -(least + most) * each), (stopping, least * most * each)
    )
    program.square_within(paid, second_moment, stopping)
    if scarce and goal.votes_per_item:
        program.at_most(goal.votes_per_item, (going, chance[None, :inner]))
    price_bias(program, (paid, 1.0), (votes[1:], yes[1:]), goal, goal.items(guess.votes), guess.variance)
    solution = program.solve(guess.variance)

    stopped, went_on, value = (np.zeros((goal.depth + 1, goal.depth + 1)) for _ in range(3))
    stopped[votes[1:], yes[1:]] = np.maximum(solution[stopping], 1e-12)
    went_on[votes[:inner], yes[:inner]] = np.maximum(solution[going], 0)
    value[votes[1:], yes[1:]] = np.clip(solution[paid] / stopped[votes[1:], yes[1:]], *goal.values)
    reach = stopped + went_on
    stop = np.divide(stopped, reach, out=np.ones_like(reach), where=reach > 1e-8)
    return Rule(np.where(stop < _SNAP, 0.0, np.where(stop > 1 - _SNAP, 1.0, stop)), value, 0)


@lru_cache(maxsize=256)
def tuned_rule(goal: Goal) -> Rule:
    """Designs the rule for a goal. Raises `DesignFailed` when the solver fails."""
    share = goal.population.prevalence
    if share > 0.5 + 1e-9:
        return tuned_rule(replace(goal, population=goal.population.mirrored())).mirrored()

    # The rule for known rates is nearly free to find, and its price is usually close enough.
    rates = np.array(goal.population.rates)
    typical_noise = max(0.01, float(np.minimum(rates, 1 - rates) @ goal.population.weights))
    guess = moments(two_point_rule(share, typical_noise, goal.depth), goal.population)
    for _ in range(_PASSES):
        scarce = goal.votes_per_item is not None and goal.votes_per_item > guess.votes * 0.99
        rule = _solve(goal, guess, scarce)
        found = moments(rule, goal.population)
        change = (found.variance / found.votes) / (guess.variance / guess.votes)
        guess = found._replace(variance=max(found.variance, share * (1 - share) / 2))
        if 0.75 < change < 1.33:
            break
    # Snapping moved the response curve a little; new values move it back.
    rule = best_values(rule, goal, goal.values)
    return Rule(rule.stop, rule.value, filter_length(rule, goal.noise))
