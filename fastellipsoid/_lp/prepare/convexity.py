"""Deciding, without error and within the time limit, whether a sparse Q is convex."""

import numpy as np
from gmpy2 import mpq

from fastellipsoid._core.numbers import FLOAT64
from fastellipsoid._lp.clock import Clock
from fastellipsoid._lp.finish.factor import subtract
from fastellipsoid._lp.model import ZERO, Row
from fastellipsoid._problem.functions.semidefinite import is_nearly_semidefinite, is_semidefinite

_LONG_ROW = 16  # entries, from which exact elimination is the slower test


def is_positive_semidefinite(matrix: dict[int, Row], clock: Clock) -> bool:
    """Whether a symmetric matrix, given by its rows that are not zero, has no negative value.

    Short rows are eliminated exactly, and the dense test decides what is left. If that is nearly
    singular, the dense test would be long and could not be stopped, so the elimination goes on.
    """
    rows = {j: dict(row) for j, row in matrix.items()}
    is_sparse = True
    while rows:
        j = min(rows, key=lambda j: len(rows[j]))
        if is_sparse and len(rows[j]) >= _LONG_ROW:
            is_sparse = False
            if _is_plainly_definite(rows):
                return True
        row = rows.pop(j)
        pivot = row.pop(j, 0)
        if pivot < 0 or (row and not pivot):
            return False
        for k in row:
            clock.check()
            subtract(rows[k], rows[k].pop(j) / pivot, row)
    return True


def _is_plainly_definite(rows: dict[int, Row]) -> bool:
    n = len(rows)
    dense = np.array([[row.get(j, ZERO) for j in rows] for row in rows.values()], dtype=object)
    lowered = dense.copy()
    np.fill_diagonal(lowered, dense.diagonal() * mpq(1 - 32 * n * (n + 4) * FLOAT64.eps))
    return is_nearly_semidefinite(lowered) and is_semidefinite(dense)
