"""Products of a fixed float64 matrix with vectors, dense or sparse."""

import numpy as np

from fastellipsoid._backends.float64.rows import RowDots, RowMisfit, RowPass, RowSum, in_blocks
from fastellipsoid._backends.operators import Misfit, Operator
from fastellipsoid._backends.summation import accurate_dot
from fastellipsoid._core.numbers import Array
from fastellipsoid._jit.struct import Floats, Indices, portable
from fastellipsoid._jit.vectors import clear, copy

# Short rows waste their lanes, so they are stored by columns: always below the first width,
# and up to the second while the matrix is small enough for two passes to cost little.
_NARROW, _FAIRLY_NARROW, _CACHED_ENTRIES = 7, 64, 2**16


def float64_operator(matrix: Array, threads: int | None) -> Operator:
    """The fastest of the three forms for this matrix."""
    height, width = matrix.shape
    if np.count_nonzero(matrix) <= matrix.size / 8:
        return _Sparse(matrix).compiled()
    widest = _FAIRLY_NARROW if matrix.size <= _CACHED_ENTRIES else _NARROW
    return _Dense(matrix, width < min(height, widest), threads).compiled()


class _Dense(Operator):
    by_columns: bool  # whether the passes are over A'
    forward: RowPass
    backward: RowPass

    def __init__(self, matrix: Array, by_columns: bool, threads: int | None) -> None:
        stored = matrix.T if by_columns else matrix
        entries, self.by_columns, self.threads = in_blocks(stored), by_columns, threads
        kinds = (RowSum, RowDots) if by_columns else (RowDots, RowSum)
        self.forward, self.backward = (kind(entries, len(stored), threads) for kind in kinds)

    @portable
    def times(self, x: Floats, out: Floats) -> None:
        self.forward.apply(x, out)

    @portable
    def transposed_times(self, y: Floats, out: Floats) -> None:
        self.backward.apply(y, out)

    @portable
    def row(self, index: int, out: Floats) -> None:
        if self.by_columns:
            copy(out, self.forward.entries[: len(out), index])
        else:
            copy(out, self.forward.entries[index, : len(out)])

    def roundings(self, terms: int, transposed: bool) -> int:
        return min(terms, (self.backward if transposed else self.forward).roundings())

    def misfit(self, b: Array, takes_signs: bool) -> Misfit:
        return (Misfit if self.by_columns else _FusedMisfit)(self, b, takes_signs)


class _FusedMisfit(Misfit):
    job: RowMisfit

    def __init__(self, operator: _Dense, b: Array, takes_signs: bool) -> None:
        super().__init__(operator, b, takes_signs)
        self.job = job = RowMisfit(operator.forward.entries, operator.threads, b, takes_signs)
        self.residuals, self.weights = job.residuals[: len(b)], job.weights[: len(b)]
        self.compiled()

    @portable
    def pull(self, x: Floats, out: Floats) -> float:
        self.job.apply(x, out)
        return accurate_dot(self.weights, self.residuals)


class _Sparse(Operator):
    """Compressed rows."""

    starts: Indices
    columns: Indices
    values: Floats

    def __init__(self, matrix: Array) -> None:
        rows, columns = np.nonzero(matrix)
        self.starts = np.searchsorted(rows, np.arange(len(matrix) + 1)).astype(np.int64)
        self.columns, self.values = columns.astype(np.int64), matrix[rows, columns]

    def roundings(self, terms: int, transposed: bool) -> int:
        return terms

    @portable
    def _add_row(self, index: int, weight: float, out: Floats) -> None:
        columns, values = self.columns, self.values
        for k in range(self.starts[index], self.starts[index + 1]):
            out[columns[k]] += weight * values[k]

    @portable
    def times(self, x: Floats, out: Floats) -> None:
        starts, columns, values = self.starts, self.columns, self.values
        for i in range(len(out)):
            product = 0.0
            # Unsigned indices spare the check for negative ones.
            for k in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
                product += values[k] * x[np.uint64(columns[k])]
            out[i] = product

    @portable
    def transposed_times(self, y: Floats, out: Floats) -> None:
        clear(out)
        for i in range(len(y)):
            self._add_row(i, y[i], out)

    @portable
    def row(self, index: int, out: Floats) -> None:
        clear(out)
        self._add_row(index, 1.0, out)
