"""A convex program over the paid masses u(n, k) = a(n, k) · value(n, k) of a rule.

The response curve is linear in u, so bias bounds are linear constraints. This module holds what
"choose the values" and "choose stopping and values together" share. It is the only one that imports the
solver, which is slow to load.
"""

from dataclasses import dataclass
from math import sqrt

import clarabel
import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from streamest.rules.bernstein import Floats, binomial, elevate
from streamest.rules.goal import DesignFailed, Goal

Indices = NDArray[np.int64]
Term = tuple[Indices, ArrayLike | sparse.sparray]

# The interval reaches about this many standard errors to each side.
_STANDARD_ERRORS = 2.8
# The expected population is a rough fit, so the errors that it predicts, at each rate and in total, count
# at a discount. At full weight the rule buys a sharper step at ½ with more variance than that is worth.
_TRUST_IN_EACH, _TRUST_IN_TOTAL = 0.06, 0.2


@dataclass
class _Rows:
    terms: list[Term]
    bound: Floats


class Program:
    """Minimise cost·x + Σ square·x², under equations, inequalities and three-dimensional cones."""

    def __init__(self) -> None:
        self.cost, self.square = np.zeros(0), np.zeros(0)
        self._equal: list[_Rows] = []
        self._at_most: list[_Rows] = []
        self._cones: list[_Rows] = []

    def variables(self, count: int, cost: ArrayLike = 0.0, square: ArrayLike = 0.0) -> Indices:
        first = len(self.cost)
        self.cost = np.append(self.cost, np.broadcast_to(cost, count))
        self.square = np.append(self.square, np.broadcast_to(square, count))
        return np.arange(first, first + count)

    def equal(self, bound: ArrayLike, *terms: Term) -> None:
        self._equal.append(_Rows(list(terms), np.atleast_1d(bound)))

    def at_most(self, bound: ArrayLike, *terms: Term) -> None:
        self._at_most.append(_Rows(list(terms), np.atleast_1d(bound)))

    def square_within(self, root: Indices, first: Indices, second: Indices) -> None:
        """Requires root² ≤ first · second, element by element."""
        each = sparse.eye_array(len(root))
        shapes = ((first, [1, 1, 0]), (second, [1, -1, 0]), (root, [0, 0, 2]))
        terms: list[Term] = [(where, -sparse.kron(each, np.array([column]).T)) for where, column in shapes]
        self._cones.append(_Rows(terms, np.zeros(3 * len(root))))

    def _matrix(self, groups: list[_Rows]) -> sparse.csc_matrix:
        entries, first = [], 0
        for rows in groups:
            for where, factors in rows.terms:
                block = sparse.coo_array(factors)
                entries.append((block.data, block.row + first, where[block.col]))
            first += len(rows.bound)
        data, row, column = map(np.concatenate, zip(*entries, strict=True))
        return sparse.csc_matrix((data, (row, column)), shape=(first, len(self.cost)))

    def solve(self, scale: float) -> Floats:
        """Returns the best x. `scale` is the objective's expected size, as the solver's tolerances are absolute."""
        groups = self._equal + self._at_most + self._cones
        equal, at_most, cones = (
            sum(len(rows.bound) for rows in kind) for kind in (self._equal, self._at_most, self._cones)
        )
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.direct_solve_method = "qdldl"
        # The rows are already of order one, and the solver's own scaling makes its factorisation fail.
        settings.equilibrate_enable = False
        settings.tol_gap_abs = settings.tol_gap_rel = 1e-6
        # The program is always feasible and bounded, so a proof of the opposite is rounding error.
        settings.tol_infeas_abs = settings.tol_infeas_rel = 0.0
        problem = (
            sparse.csc_matrix(sparse.diags_array(2 * self.square / scale)),
            self.cost / scale,
            self._matrix(groups),
            np.concatenate([rows.bound for rows in groups]),
            [clarabel.ZeroConeT(equal), clarabel.NonnegativeConeT(at_most)]
            + [clarabel.SecondOrderConeT(3)] * (cones // 3),
        )
        for settings.static_regularization_constant in (1e-8, 1e-6):
            try:
                solution = clarabel.DefaultSolver(*problem, settings).solve()
            except Exception as error:  # The solver's errors have no class of their own.
                raise DesignFailed(f"the solver refused the program: {error}") from error
            if str(solution.status) in ("Solved", "AlmostSolved") and np.isfinite(solution.x).all():
                return np.array(solution.x)
        raise DesignFailed(f"the solver ended with {solution.status}")


def _to_curve(depth: int, votes: Indices, yes: Indices) -> Floats:
    """Returns the Bernstein coefficients that one unit of paid mass at each state adds to the response curve."""
    columns = np.zeros((len(votes), 1))
    for n in range(depth + 1):
        if n:
            columns = elevate(columns)
        here = np.flatnonzero(votes == n)
        columns[here, yes[here]] = 1.0
    return columns.T


def price_bias(
    program: Program, paid: Term, states: tuple[Indices, Indices], goal: Goal, items: float, variance: float
) -> None:
    """Charge for bias, in units of variance per item, for a study of `items` items.

    Bias is never forbidden, so a low vote cap widens the interval and leaves the program feasible.
    """
    depth, noise, share = goal.depth, goal.noise, goal.population.prevalence
    coefficients = program.variables(depth + 1)
    to_curve = _to_curve(depth, *states) * np.asarray(paid[1])
    program.equal(np.zeros(depth + 1), (paid[0], to_curve), (coefficients, -np.eye(depth + 1)))

    # Worst-case bias adds to the half-width z·√(variance/items) as it stands.
    slope = sqrt(variance * items) / _STANDARD_ERRORS
    no_above, below_zero = program.variables(2, cost=slope * (1 - share)).reshape(2, 1)
    yes_below, above_one = program.variables(2, cost=slope * share).reshape(2, 1)
    program.at_most(np.zeros(4), (np.concatenate([no_above, below_zero, yes_below, above_one]), -np.eye(4)))

    # Polynomials swing fastest near the ends of a range, so the grid is densest there.
    spread = (1 - np.cos(np.linspace(0, np.pi, depth + 8))) / 2
    no_rates, between = noise * spread, noise + (1 - 2 * noise) * spread[1:-1]
    everywhere = np.concatenate([no_rates, between, 1 - no_rates])
    for rates, sign, limit, slack in (
        (no_rates, 1, 0.0, no_above),
        (1 - no_rates, -1, -1.0, yes_below),
        (everywhere[len(no_rates) :], 1, 1.0, above_one),
        (everywhere[: -len(no_rates)], -1, 0.0, below_zero),
    ):
        grid = sign * binomial(depth, rates)
        program.at_most(np.full(len(rates), limit), (coefficients, grid), (slack, -np.ones((len(rates), 1))))

    rates, weights = np.array(goal.population.rates), np.array(goal.population.weights)
    # Paying less for everything lowers each charge here, and leaves the interval as wide and the estimate too
    # low. So a clear yes must pay 1 on average, at a price that outweighs what those charges could save.
    clear_yes = weights * (rates >= 1 - noise - 1e-9)
    if clear_yes.any():
        outvoted = binomial(depth, noise)[(depth + 1) // 2 :].sum()
        short = program.variables(1, cost=slope + 4 * variance + outvoted * items)
        typical = clear_yes @ binomial(depth, rates) / clear_yes.sum()
        program.at_most([-1.0, 0.0], (coefficients, [-typical, 0 * typical]), (short, [[-1.0], [-1.0]]))
    if goal.centred:
        program.equal(0.5, (coefficients, binomial(depth, [0.5])))

    # The bias that the expected population would really show adds to the squared error.
    settled = np.heaviside(rates - 0.5, 0.5)
    errors = program.variables(len(rates), square=_TRUST_IN_EACH * items * weights**2)
    program.equal(settled, (coefficients, binomial(depth, rates)), (errors, -np.eye(len(rates))))
    total = program.variables(1, square=_TRUST_IN_TOTAL * items)
    program.equal(0.0, (errors, weights[None, :]), (total, [[-1.0]]))
