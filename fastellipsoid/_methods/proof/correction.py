"""Correcting a certificate's weights, in rational numbers, until exact rows need no allowance.

Two dependent rows can take vast weights that cancel each other. If each earned an allowance for
rounding, any slope would pass beside them. But rounded weights always leave some slope, so they
are first refined, and what is then left where there is no allowance is cancelled exactly.
"""

import numpy as np
from gmpy2 import mpfr, mpq

from fastellipsoid._core.numbers import FLOAT64, Array
from fastellipsoid._methods.proof.exact import rationals

_REFINEMENTS = 3
_STRICTEST = mpq(1, 10**5)  # the share of the widest allowance that stands for none


def cancelling_weights(
    weights: Array, slopes: Array, allowances: Array, is_objective: Array
) -> Array | None:
    """Weights ≥ 0, near the given ones, for which the slopes cancel to within their allowances.

    All are rationals, and the objective's weights keep their sum. None if none are found.
    """

    def cancel(weights: Array) -> bool:
        return bool((abs(weights.dot(slopes)) <= weights.dot(allowances)).all())

    if cancel(weights):
        return weights
    if allowances.any(axis=1).all():
        return None
    for _ in range(_REFINEMENTS):
        weights = _refined(weights, slopes, allowances, is_objective)
        if cancel(weights):
            return weights
    weights = _eliminated(weights, slopes, allowances)
    return weights if (weights >= 0).all() and cancel(weights) else None


def _refined(weights: Array, slopes: Array, allowances: Array, is_objective: Array) -> Array:
    """A least-squares step in float64, on the exact resultant."""
    weighted = slopes * weights[:, None]
    terms = abs(weighted).sum(axis=0)
    weighted, is_used = weighted[:, terms > 0], terms > 0
    shares = weights.dot(allowances)[is_used] / terms[is_used]
    weighted = weighted / (terms[is_used] * (shares / (shares.max() or 1) + _STRICTEST))
    if not (size := abs(resultant := weighted.sum(axis=0)).max()):
        return weights
    lengths = abs(weighted).max(axis=1)
    is_free = lengths > 0
    is_free[np.argmax(weights * is_objective if is_objective.any() else lengths)] = False
    columns = FLOAT64.array(weighted[is_free] / lengths[is_free, None]).T
    change = np.linalg.lstsq(columns, FLOAT64.array(resultant / size), rcond=1e-13)[0]
    weights = weights.copy()
    # Unrounded, each weight would have its own denominator, and a sum the product of them all.
    scales = np.array([mpq(mpfr(size / length, 64)) for length in lengths[is_free]], object)
    weights[is_free] *= np.maximum(1 - rationals(change) * scales, 0)
    return weights / (weights[is_objective].sum() or 1)


def _eliminated(weights: Array, slopes: Array, allowances: Array) -> Array:
    """Change the weights of exact rows so that the variables with no allowance cancel exactly."""
    exact, bare = np.flatnonzero(~allowances.any(axis=1)), weights.dot(allowances) == 0
    exact = exact[weights[exact] > 0]
    table = np.column_stack([slopes[exact][:, bare].T * weights[exact], weights.dot(slopes)[bare]])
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
