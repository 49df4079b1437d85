"""A Cholesky factor in float64 that follows its matrix, at O(n²) for each change."""

import math

import numpy as np

from fastellipsoid._jit.struct import Floats, FloatTable, Struct, portable, stored, virtual
from fastellipsoid._jit.vectors import add_scaled, dot

_LEAST_PIVOT = 1e-12  # of its diagonal entry: a column with less depends on the others


class Cholesky(Struct):
    """An upper triangular R with R'R = M, of order `size`.

    Attributes:
        first, second: R'⁻¹b for two vectors b, which `append` and `remove` keep so.
    """

    r: FloatTable
    size: int
    first: Floats
    second: Floats
    spare: Floats

    saved = stored("r", "size")

    def __init__(self, most: int) -> None:
        self.r, self.size = np.zeros((most, most)), 0
        self.first, self.second, self.spare = np.zeros((3, most))

    @virtual
    @portable
    def solve_transposed(self, b: Floats) -> None:
        """b ← R'⁻¹b."""
        r, k = self.r, self.size
        for i in range(k):
            b[i] /= r[i, i]
            add_scaled(b[i + 1 : k], -b[i], r[i, i + 1 :])

    @virtual
    @portable
    def solve(self, b: Floats) -> None:
        """b ← R⁻¹b."""
        r, k = self.r, self.size
        for i in range(k - 1, -1, -1):
            b[i] = (b[i] - dot(r[i, i + 1 : k], b[i + 1 :])) / r[i, i]

    @portable
    def append(self, column: Floats, diagonal: float, first: float, second: float) -> bool:
        """Add a last column to M, and an entry to each b, unless the column depends on the others.

        Returns whether it was added. Either way it becomes R'⁻¹·column.
        """
        self.solve_transposed(column)
        return self._extend(column, diagonal, first, second)

    @portable
    def _extend(self, column: Floats, diagonal: float, first: float, second: float) -> bool:
        k = self.size
        pivot = diagonal - dot(column[:k], column)
        if k == len(self.r) or not pivot > _LEAST_PIVOT * diagonal:
            return False
        for i in range(k):
            self.r[i, k] = column[i]
        self.r[k, k] = root = math.sqrt(pivot)
        self.first[k] = (first - dot(column[:k], self.first)) / root
        self.second[k] = (second - dot(column[:k], self.second)) / root
        self.size = k + 1
        return True

    @virtual
    @portable
    def remove(self, j: int) -> None:
        """Take row and column j out of M. Rotations spread row j of R over those below it."""
        r, k, carried = self.r, self.size, self.spare
        for i in range(j):
            row = r[i, j:k]
            for column in range(k - j - 1):
                row[column] = row[column + 1]
        for column in range(j + 1, k):
            carried[column] = r[j, column]
        first, second = self.first[j], self.second[j]
        for i in range(j + 1, k):
            upper, lower, new = carried[i:k], r[i, i:k], r[i - 1, i - 1 : k - 1]
            length = math.sqrt(upper[0] * upper[0] + lower[0] * lower[0])
            c, s = upper[0] / length, lower[0] / length
            for column in range(k - i):
                a, b = upper[column], lower[column]
                new[column], upper[column] = c * a + s * b, c * b - s * a
            self.first[i - 1], first = c * first + s * self.first[i], c * self.first[i] - s * first
            self.second[i - 1], second = (
                c * second + s * self.second[i],
                c * self.second[i] - s * second,
            )
        self.size = k - 1

    @portable
    def downdate(self, v: Floats, beta: float) -> None:
        """M ← M − vv', which must leave at least β²·M. This overwrites v."""
        r, k = self.r, self.size
        for i in range(k):
            row, rest, s = r[i, i:k], v[i:k], v[i] / r[i, i]
            c = math.sqrt(max(1 - s * s, beta * beta / 2))
            inverse = 1 / c
            for column in range(k - i):
                row[column] = entry = (row[column] - s * rest[column]) * inverse
                rest[column] = c * rest[column] - s * entry
