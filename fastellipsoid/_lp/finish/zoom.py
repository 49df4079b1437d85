"""A guide for dense programs whose vertices float64 cannot tell apart, such as a minimax fit.

The variables are changed so that the columns are orthonormal, and dual simplex steps in float64
are repeated on an ever more magnified neighbourhood of their point (iterative refinement). Only
the change of variables and the point have many digits.
"""

import contextlib
import math

import gmpy2
import numpy as np

from fastellipsoid._core.numbers import Array, Numbers
from fastellipsoid._lp.clock import Clock
from fastellipsoid._lp.finish.basis import System
from fastellipsoid._lp.finish.walk import FLOAT_TOLERANCE, Budget, OverBudget, Walk
from fastellipsoid._lp.model import Program
from fastellipsoid._lp.prepare.scaling import Scaling

_NUMBERS = Numbers(448)
_DEPENDENT = 2.0**-200  # of a column's length
_STEP, _MOST_STEPS = 2.0**-27, 10  # each zoom stays above the tolerance of the one before it
_CLEAR = 1e-6  # a slack that no further zoom can close
_BALANCED, _MOST_BALANCINGS = 1e-4, 8  # the shortest row over the longest
_FAR = 1e9  # the box whose corner is the first vertex
_EXCHANGES_PER_VARIABLE = 30


def pivots_before_zoom(program: Program) -> float:
    """How many exact pivots cost about as much as a zoom. Those of a sparse program are cheap."""
    m, n = program.shape
    is_dense = not program.quadratic and m > n and 2 * sum(map(len, program.rows)) > m * n
    return n * n // 400 if is_dense else math.inf


def zoom(exact: System, x: Array, scaling: Scaling, budget: Budget) -> Walk | None:
    """An exact walk that stands at the best vertex, as far as magnifying about `x` can tell."""
    n, inside = len(x), exact.j < len(x)
    forms = np.vstack([np.eye(n), _NUMBERS.zeros((len(exact.defined), n))])
    forms[n + exact.i[inside], exact.j[inside]] = exact.entries[inside]
    # Each finite limit is a row of signs·forms·x ≤ signs·limits.
    limits = np.concatenate([exact.upper, exact.lower])
    finite = np.flatnonzero((limits > -np.inf) & (limits < np.inf))
    variables, signs = finite % exact.primal, np.where(finite < exact.primal, 1, -1)
    with _NUMBERS.context(), contextlib.suppress(OverBudget, np.linalg.LinAlgError):
        rows = _NUMBERS.array(forms[variables] * signs[:, None])
        slacks = _NUMBERS.array(signs * limits[finite]) - rows.dot(_NUMBERS.array(x))
        columns, cost = rows.T, _NUMBERS.array(exact.cost[:n])
        # The rows begin in their user's units, since tiny entries mislead the scaling.
        lengths = 1 / gmpy2.mpfr(2) ** np.append(scaling.columns, scaling.rows)[variables]
        for _ in range(_MOST_BALANCINGS):
            columns, cost = _orthonormal(columns / lengths, cost, budget.clock)
            slacks /= lengths
            lengths = np.where(columns.any(axis=0), abs(columns).max(axis=0), 1)
            if lengths.min() > _BALANCED * lengths.max():
                break
        tight = _best_rows(columns, cost, slacks, budget.clock)
        vertex = exact.zeros(exact.primal)
        vertex[variables[tight]] = limits[finite[tight]]
        basic = np.setdiff1d(np.arange(exact.primal), variables[tight])
        return Walk(exact, basic, vertex, budget)
    return None


def _orthonormal(columns: Array, cost: Array, clock: Clock) -> tuple[Array, Array]:
    """Gram–Schmidt on the columns, and the cost in the variables that this gives."""
    both = np.column_stack([columns, cost])
    for j in range(len(both)):
        clock.check()
        before = both[j, :-1].dot(both[j, :-1])
        both[j] -= both[:j, :-1].dot(both[j, :-1]).dot(both[:j])
        if not (square := both[j, :-1].dot(both[j, :-1])) > _DEPENDENT**2 * before:
            raise np.linalg.LinAlgError("dependent columns")
        both[j] /= gmpy2.sqrt(square)
    return both[:, :-1], both[:, -1]


def _best_rows(columns: Array, cost: Array, slacks: Array, clock: Clock) -> Array:
    """Those that meet where cost·z is least, subject to z·columns ≤ slacks."""
    n, m = columns.shape
    cost = (cost / (max(abs(cost)) or 1)).astype(float)
    cost += FLOAT_TOLERANCE * np.random.default_rng(0).uniform(-1, 1, n)  # so that none cycles
    rows = np.vstack([columns.T.astype(float), np.diag(np.where(cost > 0, -1.0, 1.0))])
    tight, slacks = m + np.arange(n), slacks / (max(abs(slacks)) or 1)
    for _ in range(_MOST_STEPS):
        room = np.append(np.clip(slacks.astype(float), -1e300, 1e300), np.full(n, _FAR))
        z = _exchange(rows, room, cost, tight, clock)
        size = max(1, abs(z).max())
        if (np.delete(room - rows @ z, tight)[: m - n] > _CLEAR * size).all():
            break
        slacks = (slacks - z.dot(columns)) / (size * _STEP)
    if tight.max() >= m:
        raise OverBudget
    return tight


def _exchange(rows: Array, room: Array, cost: Array, tight: Array, clock: Clock) -> Array:
    """The dual simplex method: the most violated row joins `tight`. Return the last vertex."""
    for _ in range(_EXCHANGES_PER_VARIABLE * len(tight)):
        clock.check()
        inverse = np.linalg.inv(rows[tight])
        z = inverse @ room[tight]
        excesses = (rows @ z - room)[: -len(tight)]
        if not excesses.max() > FLOAT_TOLERANCE * max(1, abs(z).max()):
            return z
        prices, rates = np.maximum(-cost @ inverse, 0), rows[excesses.argmax()] @ inverse
        if not (falls := rates > FLOAT_TOLERANCE * abs(rates).max()).any():
            break
        tight[np.where(falls, prices / rates, np.inf).argmin()] = excesses.argmax()
    raise OverBudget
