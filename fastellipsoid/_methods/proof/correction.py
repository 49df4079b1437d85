"""Correcting a certificate's weights, in rational numbers, until exact rows need no allowance.

Two dependent rows can take vast weights that cancel each other. If each earned an allowance for
rounding, any slope would pass beside them. But rounded weights always leave some slope, so they
are first refined, and what is then left where there is no allowance is cancelled exactly.
"""

import gmpy2
import numpy as np
from gmpy2 import mpq

from fastellipsoid._core.numbers import FLOAT64, Array, Numbers
from fastellipsoid._methods.proof.exact import Sparse, rationals

_REFINEMENTS = 3
_ROUGH = Numbers(64)  # for scales, which may be beyond the range of float64
_STRICTEST = mpq(1, 10**5)  # the share of the widest allowance that stands for none


def cancelling_weights(
    weights: Array, slopes: Sparse, allowances: Sparse, is_objective: Array
) -> Array | None:
    """Weights ≥ 0, near the given ones, for which the slopes cancel to within their allowances.

    All are rationals. Their scale is free, and the heaviest stays as it is. None if none are found.
    """
    for attempt in range(_REFINEMENTS + 2):
        resultant, allowed = slopes.combined(weights), allowances.combined(weights)
        if (abs(resultant) <= allowed).all():
            return weights if (weights >= 0).all() else None
        if not (is_exact := ~allowances.is_used.any(axis=1)).any():
            break
        if attempt < _REFINEMENTS:
            weights = _refined(weights, slopes, resultant, allowed, is_objective)
        elif attempt == _REFINEMENTS:
            weights = _eliminated(weights, slopes.entries, resultant, is_exact, allowed == 0)
    return None


def _refined(
    weights: Array, slopes: Sparse, resultant: Array, allowed: Array, is_objective: Array
) -> Array:
    """A least-squares step in float64, on the exact resultant."""
    with gmpy2.context(precision=_ROUGH.bits):
        sizes = abs(slopes.times(_ROUGH.array(weights)[:, None]))
        terms = slopes.summed(sizes)
        terms = np.where(terms > 0, terms, _ROUGH.scalar(1))
        shares = allowed / terms
        units = terms * (shares / (shares.max() or 1) + _STRICTEST)
        lengths, size = (sizes / units).max(axis=1), abs(resultant / units).max()
        is_free = lengths > 0
        is_free[np.argmax(weights * is_objective if is_objective.any() else lengths)] = False
        scales = np.where(is_free, weights / np.where(is_free, lengths, 1), 0)
        columns = slopes.times(np.outer(scales, 1 / units))[is_free].astype(float).T
        change = np.linalg.lstsq(columns, FLOAT64.array(resultant / units / size), rcond=1e-13)[0]
        factors = np.maximum(1 - rationals(change * (size / lengths[is_free])), 0)
    weights = weights.copy()
    weights[is_free] *= factors
    return weights


def _eliminated(
    weights: Array, slopes: Array, resultant: Array, is_exact: Array, is_bare: Array
) -> Array:
    """Change the weights of exact rows so that the variables with no allowance cancel exactly."""
    exact = np.flatnonzero(is_exact & (weights > 0))
    table = np.column_stack([slopes[exact][:, is_bare].T * weights[exact], resultant[is_bare]])
    table, pivots = table[np.argsort((table != 0).sum(axis=1), kind="stable")], []
    for index, row in enumerate(table):
        if row[:-1].any():
            pivots.append((row, pivot := int(abs(row[:-1]).argmax())))
            later, used = index + 1 + np.flatnonzero(table[index + 1 :, pivot]), np.flatnonzero(row)
            table[np.ix_(later, used)] -= np.outer(table[later, pivot] / row[pivot], row[used])
    shares = np.full(len(exact), mpq(0), object)
    for row, pivot in reversed(pivots):
        shares[pivot] = (row[-1] - row[:-1].dot(shares)) / row[pivot]
    weights = weights.copy()
    weights[exact] *= 1 - shares
    return weights
