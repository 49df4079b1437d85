"""The factorisations of `np.linalg`, for one small matrix of mpfr."""

import itertools
import math

import gmpy2
import numpy as np
from gmpy2 import mpfr

from fastellipsoid._autodiff.wide.elementwise import as_mpfr
from fastellipsoid._core.numbers import Array, Real, is_finite

_MOST_SWEEPS = 100  # Jacobi's method converges quadratically, and needs about ten


def _eliminate(matrix: Array, right: Array) -> tuple[Array, int]:
    """Gaussian elimination with partial pivoting: [U, L⁻¹·right], and the permutation's sign."""
    rows, sign = as_mpfr(np.column_stack([matrix, right])), 1
    for k in range(len(rows)):
        if (pivot := k + abs(rows[k:, k]).argmax()) != k:
            rows[[k, pivot]], sign = rows[[pivot, k]], -sign
        if rows[k, k] != 0:
            rows[k + 1 :, k:] -= np.outer(rows[k + 1 :, k] / rows[k, k], rows[k, k:])
    return rows, sign


def solve(matrix: Array, right: Array) -> Array:
    """The x with matrix·x = right."""
    rows, n = _eliminate(matrix, right)[0], len(matrix)
    if not rows.diagonal().all():
        raise np.linalg.LinAlgError("Singular matrix")
    x = rows[:, n:]
    for k in reversed(range(n)):
        x[k] = (x[k] - rows[k, k + 1 : n] @ x[k + 1 :]) / rows[k, k]
    return x.reshape(right.shape)


def slogdet(matrix: Array) -> tuple[float, Real]:
    """The sign of the determinant, and the logarithm of its magnitude."""
    rows, sign = _eliminate(matrix, np.zeros((len(matrix), 0)))
    determinant = math.prod(rows.diagonal(), start=mpfr(sign))
    return float(int(determinant > 0) - int(determinant < 0)), gmpy2.log(abs(determinant))


def cholesky(matrix: Array) -> Array:
    """The lower triangle L with LL' = matrix."""
    factor = np.full(matrix.shape, mpfr(0), object)
    for k in range(len(matrix)):
        column = matrix[k:, k] - factor[k:, :k] @ factor[k, :k]
        if not column[0] > 0:
            raise np.linalg.LinAlgError("Matrix is not positive definite")
        factor[k:, k] = column / gmpy2.sqrt(column[0])
    return factor


def eigh(matrix: Array) -> tuple[Array, Array]:
    """The ascending eigenvalues of a symmetric matrix, and its eigenvectors, by Jacobi's method."""
    if not is_finite(matrix).all():
        raise np.linalg.LinAlgError("Eigenvalues did not converge")
    n, bits = len(matrix), gmpy2.get_context().precision
    # The guard bits absorb the rounding of the many rotations.
    with gmpy2.context(precision=bits + 2 * n.bit_length() + 8):
        a, vectors = as_mpfr(matrix), as_mpfr(np.eye(n))
        negligible = gmpy2.div_2exp(abs(a).max(), bits + n.bit_length())
        for _ in range(_MOST_SWEEPS):
            if abs(np.triu(a, 1)).max() <= negligible:
                break
            for p, q in itertools.combinations(range(n), 2):
                if abs(a[p, q]) > negligible:
                    _rotate(a, vectors, p, q)
        else:
            raise np.linalg.LinAlgError("Eigenvalues did not converge")
    order = np.argsort(a.diagonal(), kind="stable")
    return +a.diagonal()[order], +vectors[order].T


def _rotate(a: Array, vectors: Array, p: int, q: int) -> None:
    """Make a[p, q] zero by a plane rotation, which also turns two rows of `vectors`."""
    half_gap, entry = (a[q, q] - a[p, p]) / 2, a[p, q]
    tangent = entry / (half_gap + gmpy2.copy_sign(gmpy2.hypot(half_gap, entry), half_gap))
    cosine = gmpy2.rec_sqrt(1 + tangent * tangent)
    sine, diagonal = tangent * cosine, (a[p, p] - tangent * entry, a[q, q] + tangent * entry)
    for rows in (a, vectors):
        rows[p], rows[q] = rows[p] * cosine - rows[q] * sine, rows[p] * sine + rows[q] * cosine
    a[:, p], a[:, q] = a[p], a[q]
    a[p, p], a[q, q] = diagonal
    a[p, q] = a[q, p] = mpfr(0)
