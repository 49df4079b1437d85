"""Products of a fixed float64 matrix with vectors, dense or sparse."""

import numpy as np

from fastellipsoid._backends.operators import Operator
from fastellipsoid._core.numbers import Array
from fastellipsoid._jit.struct import Indices, Table, Vector, portable
from fastellipsoid._jit.vectors import add_scaled, clear, copy, dot


def float64_operator(matrix: Array, threads: int | None) -> Operator:
    """The faster of the two forms for this matrix."""
    is_sparse = np.count_nonzero(matrix) < matrix.size / 6
    return (_Sparse(matrix) if is_sparse else _Dense(matrix)).compiled()


class _Dense(Operator):
    rows: Table

    def __init__(self, matrix: Array) -> None:
        self.rows = np.ascontiguousarray(matrix)

    @portable
    def times(self, x: Vector, out: Vector) -> None:
        rows = self.rows
        for i in range(len(out)):
            out[i] = dot(rows[i], x)

    @portable
    def transposed_times(self, y: Vector, out: Vector) -> None:
        rows = self.rows
        clear(out)
        for i in range(len(y)):
            add_scaled(out, y[i], rows[i])

    @portable
    def row(self, index: int, out: Vector) -> None:
        copy(out, self.rows[index])


class _Sparse(Operator):
    """Compressed rows."""

    starts: Indices
    columns: Indices
    values: Vector

    def __init__(self, matrix: Array) -> None:
        rows, columns = np.nonzero(matrix)
        self.starts = np.searchsorted(rows, np.arange(len(matrix) + 1)).astype(np.int64)
        self.columns, self.values = columns.astype(np.int64), matrix[rows, columns]

    @portable
    def _add_row(self, index: int, weight: float, out: Vector) -> None:
        columns, values = self.columns, self.values
        for k in range(self.starts[index], self.starts[index + 1]):
            out[columns[k]] += weight * values[k]

    @portable
    def times(self, x: Vector, out: Vector) -> None:
        starts, columns, values = self.starts, self.columns, self.values
        for i in range(len(out)):
            product = 0.0
            # Unsigned indices spare the check for negative ones.
            for k in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
                product += values[k] * x[np.uint64(columns[k])]
            out[i] = product

    @portable
    def transposed_times(self, y: Vector, out: Vector) -> None:
        clear(out)
        for i in range(len(y)):
            self._add_row(i, y[i], out)

    @portable
    def row(self, index: int, out: Vector) -> None:
        clear(out)
        self._add_row(index, 1.0, out)
