"""The normals of a polytope's faces."""

import numpy as np

from fastellipsoid._core.numbers import Array
from fastellipsoid._jit.struct import Indices, Struct, Table, Vector, portable
from fastellipsoid._jit.vectors import add_scaled, dot

_OVERHEAD = 20  # of a product, in multiplications


class Normals(Struct):
    """Rows of length 1. Their leading and trailing zeros are skipped, so a bound costs O(1)."""

    rows: Table
    starts: Indices
    ends: Indices

    def __init__(self, rows: Array) -> None:
        self.rows = np.ascontiguousarray(rows)
        self.starts = np.argmax(rows != 0, axis=1)
        self.ends = rows.shape[1] - np.argmax(rows[:, ::-1] != 0, axis=1)

    def costs(self) -> Array:
        """About how many multiplications each row's product is worth."""
        return self.ends - self.starts + _OVERHEAD

    @portable
    def product(self, row: int, x: Vector) -> float:
        """aᵢ·x."""
        start, end = self.starts[row], self.ends[row]
        return dot(self.rows[row, start:end], x[start:end])

    @portable
    def add_to(self, target: Vector, factor: float, row: int) -> None:
        """target ← target + factor·aᵢ."""
        start, end = self.starts[row], self.ends[row]
        add_scaled(target[start:end], factor, self.rows[row, start:end])

    @portable
    def multiply(self, x: Vector, products: Vector) -> None:
        """products ← Ax."""
        for row in range(len(products)):
            products[row] = self.product(row, x)

    def times(self, x: Array) -> Array:
        """Ax, with the same bits whatever threads NumPy has."""
        products = np.empty(len(self.rows))
        self.multiply(x, products)
        return products
