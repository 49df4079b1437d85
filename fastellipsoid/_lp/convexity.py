"""Deciding, without error, whether a quadratic objective is convex."""

import numpy as np
from gmpy2 import mpq

from fastellipsoid._lp.clock import Clock
from fastellipsoid._lp.factor import subtract
from fastellipsoid._lp.model import Row
from fastellipsoid._lp.scaling import dense


def is_positive_semidefinite(matrix: dict[int, Row], clock: Clock) -> bool:
    """Whether a symmetric matrix, given by its rows that are not zero, has no negative value."""
    if any(row.get(j, 0) <= 0 for j, row in matrix.items()):
        return False
    return _is_plainly_definite(matrix) or _eliminates(matrix, clock)


def _is_plainly_definite(matrix: dict[int, Row]) -> bool:
    """Whether Cholesky's method succeeds with a shift that outweighs all its rounding.

    With a unit diagonal, the computed factor is exact for a matrix within n(n + 1)·eps/2.
    """
    n = len(matrix)
    places = {j: k for k, j in enumerate(matrix)}
    rounded = dense([{places[j]: a for j, a in row.items()} for row in matrix.values()], n)
    if any(not mpq(1, 10**90) < abs(a) < 10**90 for row in matrix.values() for a in row.values()):
        return False
    roots = np.sqrt(np.diag(rounded))
    shift = 4 * n * (n + 4) * np.finfo(float).eps
    try:
        factor = np.linalg.cholesky(rounded / np.outer(roots, roots) - shift * np.eye(n))
    except np.linalg.LinAlgError:
        return False
    return bool(np.isfinite(factor).all())


def _eliminates(matrix: dict[int, Row], clock: Clock) -> bool:
    """Whether exact symmetric elimination finds every pivot positive, or its whole row zero."""
    rows = {j: dict(row) for j, row in matrix.items()}
    while rows:
        j = min(rows, key=lambda j: len(rows[j]))
        row = rows.pop(j)
        pivot = row.pop(j, 0)
        if pivot < 0 or (row and not pivot):
            return False
        for k in row:
            clock.check()
            subtract(rows[k], rows[k].pop(j) / pivot, row)
    return True
