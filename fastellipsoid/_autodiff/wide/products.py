"""Matrix products with mpfr. Float data times a vector goes through a backend's kernels."""

import threading
from typing import Any

import gmpy2
import numpy as np

from fastellipsoid._autodiff.wide.elementwise import as_mpfr
from fastellipsoid._backends.operators import Operator
from fastellipsoid._backends.registry import backend_for
from fastellipsoid._backends.tier import narrowest
from fastellipsoid._core.numbers import FLOAT64, Array

_LEAST_ENTRIES = 256  # below this, NumPy's loop over objects is as quick as a kernel
_MOST_KEPT_ENTRIES = 2**19  # in all the matrices that are kept ready, beside the newest two
_SAMPLED_ENTRIES = 64  # of a matrix, by which it is looked up
# Making a matrix ready costs about ten of NumPy's products. So beyond a first supply, that is done
# once in so many products at most, lest data that never repeats be slower than with no kernels.
_PRODUCTS_PER_NEW_MATRIX, _FIRST_SUPPLY = 40, 64


class _Operators:
    """The latest matrices, ready for products. Users change theirs in place, so each is known
    by its entries.

    Attributes:
        lock: Held while an operator is looked up and used.
    """

    def __init__(self) -> None:
        self._kept: dict[Any, tuple[Array, Operator]] = {}
        self.lock, self._supply = threading.Lock(), float(_FIRST_SUPPLY)

    def find(self, matrix: Array, bits: int) -> Operator | None:
        """The operator of a float64 matrix, or None if NumPy is to multiply."""
        sample = matrix.flat[:: matrix.size // _SAMPLED_ENTRIES + 1]
        with np.errstate(all="ignore"):
            key = bits, matrix.shape, sample.tobytes(), matrix.sum().tobytes()
        self._supply = min(self._supply + 1 / _PRODUCTS_PER_NEW_MATRIX, _FIRST_SUPPLY)
        entry = self._kept.pop(key, None)
        if entry is None or not np.array_equal(entry[0], matrix):
            if self._supply < 1 or not np.isfinite(matrix).all():
                return None
            self._supply -= 1
            self._make_room()
            entry = matrix.copy(), _new_operator(matrix, bits)
        self._kept[key] = entry
        return entry[1]

    def _make_room(self) -> None:
        entries = sum(matrix.size for matrix, _ in self._kept.values())
        while entries > _MOST_KEPT_ENTRIES and len(self._kept) > 1:
            entries -= self._kept.pop(next(iter(self._kept)))[0].size


def _new_operator(matrix: Array, bits: int) -> Operator:
    named = backend_for(narrowest(bits))
    backend = named if named.bits == bits and named.numbers.wide else backend_for(bits)
    return backend.operator(as_mpfr(matrix), 1)


_OPERATORS = _Operators()


def matmul(a: Any, b: Any) -> Any:
    """a @ b, where one holds mpfr, and the other may be a sparse matrix of SciPy's."""
    if hasattr(a, "tocoo"):
        return _sparse_times(a.tocoo(), b)
    if hasattr(b, "tocoo"):
        return _sparse_times(b.T.tocoo(), a.T).T
    product = None
    if (a.ndim, b.ndim) == (2, 1):
        product = _by_kernel(a, b)
    elif (a.ndim, b.ndim) == (1, 2):
        product = _by_kernel(b.T, a)
    return a @ b if product is None else product


def _by_kernel(matrix: Array, vector: Array) -> Array | None:
    bits = gmpy2.get_context().precision
    if matrix.size < _LEAST_ENTRIES or matrix.shape[1] != len(vector) or bits < FLOAT64.bits:
        return None
    if not _fits_float64(matrix) or not _holds_finite_floats(vector):
        return None
    is_transposed = matrix.strides[0] < matrix.strides[1]  # so that A and A.T share an operator
    stored = np.asarray(matrix.T if is_transposed else matrix, np.float64)
    out = np.empty(len(matrix), object)
    with _OPERATORS.lock:
        if (operator := _OPERATORS.find(stored, bits)) is None:
            return None
        (operator.transposed_times if is_transposed else operator.times)(as_mpfr(vector), out)
    return out


def _fits_float64(matrix: Array) -> bool:
    if matrix.dtype.kind in "iu":
        return bool(-(2**FLOAT64.bits) <= matrix.min() and matrix.max() <= 2**FLOAT64.bits)
    return matrix.dtype.kind in "fb" and matrix.itemsize <= 8


def _holds_finite_floats(vector: Array) -> bool:
    """Rationals, whose products may be meant to stay exact, are left to NumPy."""
    kinds = set(map(type, vector.tolist()))
    are_floats = gmpy2.mpfr in kinds and kinds <= {gmpy2.mpfr, int, float}
    return are_floats and bool(gmpy2.is_finite(gmpy2.fsum(vector.tolist())))


def _sparse_times(matrix: Any, dense: Array) -> Array:
    if matrix.shape[1] != len(dense):
        raise ValueError(f"matmul: shapes {matrix.shape} and {dense.shape} do not match")
    out = np.full((matrix.shape[0], *dense.shape[1:]), gmpy2.mpfr(0), object)
    np.add.at(out, matrix.row, (dense[matrix.col].T * matrix.data).T)
    return out
