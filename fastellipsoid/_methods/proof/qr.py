"""A QR factorisation that gains and loses one column at a time."""

import numpy as np

from fastellipsoid._core.numbers import Numbers, Real
from fastellipsoid._jit.struct import Struct, Table, Vector, portable
from fastellipsoid._jit.vectors import add_scaled, clear, copy, dot, precise_norm, scale


class UpdatedQR(Struct):
    """Up to d + 1 columns in d dimensions, as Q'R. Only the last may depend on the others.

    Attributes:
        table: [Q | R], so that one operation on its rows keeps both in step. The first `count`
            rows of Q span the columns.
        count: The number of columns.
    """

    d: int
    count: int
    table: Table
    mirror: Vector
    spare: Vector

    def __init__(self, d: int, numbers: Numbers) -> None:
        self.d, self.count = d, 0
        self.table = numbers.zeros((d, 2 * d + 1))
        self.table[np.arange(d), np.arange(d)] += 1
        self.mirror, self.spare = numbers.zeros(d), numbers.zeros(2 * d + 1)

    @portable
    def remainder(self) -> Real:
        """The distance of the last column from the span of the others."""
        last = self.count - 1
        return abs(self.table[last, self.d + last]) if last < self.d else 0.0

    @portable
    def append(self, column: Vector) -> None:
        """Add a last column."""
        k = self.count
        for i in range(self.d):
            self.table[i, self.d + k] = dot(self.table[i, : self.d], column)
        self.count = k + 1
        self._reflect(k, self.d)

    @portable
    def remove(self, position: int) -> None:
        """Take a column out; those after it move up."""
        first, end = self.d + position, self.d + self.count
        for i in range(self.d):
            copy(self.table[i, first : end - 1], self.table[i, first + 1 : end])
        self.count -= 1
        for k in range(position, self.count):
            self._reflect(k, min(k + 2, self.d))

    @portable
    def _reflect(self, k: int, end: int) -> None:
        """Reflect rows k to `end` so that column k of R has zeros below its diagonal."""
        if end - k < 2:
            return
        table, width = self.table, self.d + self.count
        mirror, mixed = self.mirror[: end - k], self.spare[:width]
        for i in range(k, end):
            mirror[i - k] = table[i, self.d + k]
        length = precise_norm(mirror)
        if length == 0:
            return
        scale(mirror, 1 / length if mirror[0] >= 0 else -1 / length, mirror)
        mirror[0] += 1
        scale(mixed, mirror[0], table[k, :width])
        for i in range(k + 1, end):
            add_scaled(mixed, mirror[i - k], table[i, :width])
        for i in range(k, end):
            add_scaled(table[i, :width], -mirror[i - k] / mirror[0], mixed)
            if i > k:
                clear(table[i, self.d + k : self.d + k + 1])

    @portable
    def solve(self, b: Vector) -> None:
        """b ← R⁻¹b, for as many of the first columns as b has entries."""
        k = len(b)
        for i in range(k - 1, -1, -1):
            row = self.table[i, self.d : self.d + k]
            if i + 1 < k:
                b[i] -= dot(row[i + 1 :], b[i + 1 :])
            b[i] /= row[i]

    @portable
    def solve_transposed(self, b: Vector) -> None:
        """b ← R'⁻¹b."""
        k = len(b)
        for i in range(k):
            row = self.table[i, self.d : self.d + k]
            b[i] /= row[i]
            add_scaled(b[i + 1 :], -b[i], row[i + 1 :])

    @portable
    def express(self, vector: Vector, out: Vector) -> None:
        """Write the combination of the first len(out) columns that is nearest to `vector`."""
        for i in range(len(out)):
            out[i] = dot(self.table[i, : self.d], vector)
        self.solve(out)
