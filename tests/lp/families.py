"""Seeded random programs, as the arguments of `linprog`."""

from math import inf

import gmpy2
import numpy as np
import scipy.sparse

_BOUNDS = [(0, inf), (0, inf), (-inf, inf), (0, 3), (-inf, 4), (-2, 2)]


def degenerate(rng, n):
    """Half of the inequalities pass through one feasible point."""
    x = rng.integers(0, 3, n)
    A = rng.integers(-3, 4, (rng.integers(0, 3 * n + 1), n))
    E = rng.integers(-2, 3, (rng.integers(0, n // 2 + 1), n))
    bounds = [_BOUNDS[k] for k in rng.integers(0, len(_BOUNDS), n)]
    return rng.integers(-3, 4, n), A, A @ x + rng.integers(0, 2, len(A)), E, E @ x, bounds


def rank_deficient(rng, n):
    """Equalities that repeat one another, and a column that repeats."""
    c, A, b, E, d, bounds = degenerate(rng, n)
    mix = rng.integers(-2, 3, (len(E) + 2, len(E)))
    twin = np.hstack([np.eye(n, dtype=int), np.eye(n, 1, dtype=int)])
    return c @ twin, A @ twin, b, mix @ E @ twin, mix @ d, [*bounds, (-inf, inf)]


def no_interior(rng, n, excess=0):
    """Three inequalities that add up to 0 <= -excess."""
    c, _, _, E, _, bounds = degenerate(rng, n)
    x, A = rng.integers(0, 3, n), rng.integers(-3, 4, (n + 2, n))
    A = np.vstack([-A[0] - 2 * A[1], A])
    slack = np.concatenate([[-excess, 0, 0], rng.integers(0, 3, n)])
    return c, A, A @ x + slack, E, E @ x, bounds


def infeasible(rng, n):
    return no_interior(rng, n, excess=1)


def unbounded(rng, n):
    """Nothing stops x from growing along (1, ..., 1)."""
    A = rng.integers(-3, 4, (2 * n, n))
    A *= np.where(A.sum(axis=1) > 0, -1, 1)[:, None]
    c = rng.integers(-3, 4, n)
    c[0] -= c.sum() + 1
    return c, A, rng.integers(0, 5, 2 * n), np.zeros((0, n)), np.zeros(0), [(0, inf)] * n


def wide(rng, n):
    """Far more boxed columns than rows, so that the dual is solved."""
    x = rng.integers(0, 3, 8 * n)
    A, E = rng.integers(-5, 6, (n, 8 * n)), rng.integers(-5, 6, (1, 8 * n))
    bounds = [(0, 3) if rng.random() < 0.9 else (0, inf) for _ in x]
    return rng.integers(-3, 6, 8 * n), A, A @ x + rng.integers(0, 2, n), E, E @ x, bounds


def spread(rng, n):
    """Each coefficient has its own order of magnitude, out of twenty."""
    *arrays, bounds = degenerate(rng, n)
    return *(each * 10.0 ** rng.integers(-10, 11, each.shape) for each in arrays), bounds


def dense(rng, n):
    """Bounded and feasible, with floats in every entry."""
    A, E, x = rng.normal(size=(2 * n, n)), rng.normal(size=(n // 4, n)), rng.random(n)
    return rng.normal(size=n), A, A @ x + rng.random(2 * n), E, E @ x, [(-5, 5)] * n


def elastic(rng, n):
    """Each row also has up to three columns of its own."""
    c, A, b, E, d, bounds = degenerate(rng, n)
    m = len(A) + len(E)
    own = np.repeat(np.eye(m, dtype=int), rng.integers(0, 4, m), axis=1)
    count = own.shape[1]
    rows = np.hstack([np.vstack([A, E]), own * rng.choice([-2, -1, 1, 3], count)])
    bounds += [_BOUNDS[k] for k in rng.integers(0, len(_BOUNDS), count)]
    return [*c, *rng.integers(-1, 5, count)], rows[: len(A)], b, rows[len(A) :], d, bounds


def quantile(rng, points, features):
    """The regression of the 0.3 quantile, with each residual as the difference of two columns."""
    X, one = rng.normal(size=(points, features)), scipy.sparse.eye_array(points)
    y = X @ rng.normal(size=features) + rng.standard_t(3, points)
    c = np.repeat([0, 0.3, 0.7], [features, points, points])
    bounds = [(-inf, inf)] * features + [(0, inf)] * (2 * points)
    return c, None, None, scipy.sparse.hstack([X, one, -one]), y, bounds


WELL_SCALED = [degenerate, rank_deficient, no_interior, infeasible, unbounded, wide, dense, elastic]


def minimax(degree, points, grid="even"):
    """The powers and the values for a polynomial fit to exp, on [0, 1] or at Chebyshev's points."""
    with gmpy2.context(precision=200):
        shares = [gmpy2.mpq(k, points - 1) for k in range(points)]
        t = shares if grid == "even" else [gmpy2.cos(gmpy2.const_pi() * u) for u in shares]
        powers = np.array([[gmpy2.mpq(u**j) for j in range(degree + 1)] for u in t])
        return powers, np.array([gmpy2.mpq(gmpy2.exp(u)) for u in t])


def largest_residual(A, b):
    """The arguments of `linprog` for the least ‖Ax − b‖∞, which is the last variable."""
    ones = np.ones((len(A), 1), int)
    rows, limits = np.block([[A, -ones], [-A, -ones]]), np.concatenate([b, -b])
    return {"c": [0] * A.shape[1] + [1], "A_ub": rows, "b_ub": limits, "bounds": (None, None)}
