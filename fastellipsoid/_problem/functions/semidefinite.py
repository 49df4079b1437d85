"""Deciding whether the symmetric part of an exact matrix is positive semidefinite."""

import gmpy2
import numpy as np

from fastellipsoid._core.numbers import FLOAT64, Array, Numbers
from fastellipsoid._problem.functions.data import mean, rational

_ANY_RANGE = Numbers(64)


def is_nearly_semidefinite(matrix: Array) -> bool:
    """Whether it is, but for what rounding in float64 does to a product such as A'A."""
    return _is_definite(matrix, shift=16 * (len(matrix) + 4) * FLOAT64.eps)


def is_semidefinite(matrix: Array) -> bool:
    """Whether it is, without any error."""
    # This shift outweighs all the rounding of Cholesky's method, and spares the exact test.
    n = len(matrix)
    return _is_definite(matrix, shift=-4 * n * (n + 4) * FLOAT64.eps) or _eliminates(matrix)


def _is_definite(matrix: Array, shift: float) -> bool:
    """Whether Cholesky's method accepts the rows that are not zero, once they are scaled to a
    unit diagonal and that is raised by `shift`. The scaling makes units irrelevant."""
    numbers = _ANY_RANGE if matrix.dtype == object else FLOAT64
    with numbers.context(), np.errstate(over="ignore"):
        symmetric = mean(matrix, matrix.T, numbers.array)
        used = (symmetric != 0).any(axis=0)
        symmetric = symmetric[np.ix_(used, used)]
        if (symmetric.diagonal() <= 0).any():
            return False
        roots = symmetric.diagonal() ** 0.5
        scaled = FLOAT64.array(symmetric / roots / roots[:, None])
    try:
        return bool(np.isfinite(np.linalg.cholesky(scaled + shift * np.eye(len(roots)))).all())
    except np.linalg.LinAlgError:
        return False


def _eliminates(matrix: Array) -> bool:
    """Whether Bareiss's elimination in integers finds each pivot positive, or its row zero."""
    symmetric = rational(matrix) + rational(matrix.T)
    unit = gmpy2.lcm(*{entry.denominator for entry in symmetric.flat})
    rest, last = np.frompyfunc(gmpy2.mpz, 1, 1)(symmetric * unit), gmpy2.mpz(1)
    while rest.any():
        pivot, row, rest = rest[0, 0], rest[0, 1:], rest[1:, 1:]
        if pivot > 0:
            rest, last = (rest * pivot - np.outer(row, row)) // last, pivot
        elif pivot < 0 or row.any():
            return False
    return True
