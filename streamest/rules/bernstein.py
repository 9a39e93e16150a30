"""Polynomials in the vote rate p, written as Σ c[k] · Binomial(k; n, p).

Everything that a rule does on average is such a polynomial, and the polynomial never leaves the range
of its coefficients. That gives bounds that hold between grid points too.
"""

from functools import cache
from math import comb

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]

# Each halving cuts the gap between a polynomial and its coefficients by four.
_HALVINGS = 9


@cache
def _choose(n: int) -> Floats:
    return np.array([float(comb(n, k)) for k in range(n + 1)])


def binomial(n: int, rates: ArrayLike) -> Floats:
    """Returns Binomial(k; n, p), with k along a new last axis."""
    p = np.asarray(rates, dtype=np.float64)[..., None]
    k = np.arange(n + 1)
    return np.asarray(_choose(n) * p**k * (1 - p) ** (n - k))


def elevate(coefficients: Floats) -> Floats:
    """Raises a polynomial's degree by one, along the last axis. Mass flows down one row of a rule the same way."""
    n = coefficients.shape[-1]
    up = np.arange(1, n + 1) / n
    result = np.zeros((*coefficients.shape[:-1], n + 1))
    result[..., 1:] += coefficients * up
    result[..., :-1] += coefficients * up[::-1]
    return result


def _left_part(degree: int, cut: float) -> Floats:
    part = np.zeros((degree + 1, degree + 1))
    for n in range(degree + 1):
        part[: n + 1, n] = binomial(n, cut)
    return part


def extremes(coefficients: Floats, low: float = 0.0, high: float = 1.0) -> tuple[float, float]:
    """Returns a sure lower and upper bound of the polynomial on [low, high], by de Casteljau's subdivision."""
    degree = len(coefficients) - 1
    pieces = coefficients @ _left_part(degree, high)
    pieces = (pieces @ _left_part(degree, 1 - low / high)[::-1, ::-1])[None, :]
    left = _left_part(degree, 0.5)
    least, most = float(pieces[0, 0]), float(pieces[0, 0])
    for _ in range(_HALVINGS):
        pieces = np.concatenate([pieces @ left, pieces @ left[::-1, ::-1]])
        # End coefficients are values of the polynomial, so a piece within them holds no extreme.
        ends = pieces[:, [0, -1]]
        least, most = min(least, float(ends.min())), max(most, float(ends.max()))
        pieces = pieces[(pieces.min(axis=1) < least) | (pieces.max(axis=1) > most)]
        if not len(pieces):
            break
    return float(pieces.min(initial=least)), float(pieces.max(initial=most))
