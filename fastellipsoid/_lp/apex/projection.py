"""What the apex method needs of a projection."""

from collections.abc import Generator
from typing import TypeAlias, TypeVar

import numpy as np

from fastellipsoid._core.numbers import Array
from fastellipsoid._jit.struct import Indices, Struct, Table, Vector, portable
from fastellipsoid._jit.vectors import dot

T = TypeVar("T")
# A long computation, which yields whenever the outer loop should have a turn.
Work: TypeAlias = Generator[None, None, T]

ACCURACY = 1e-13  # the violation that is accepted, as a share of the point's size
_OPERATIONS_PER_TURN = 20_000_000
_OVERHEAD = 20  # of a product, in multiplications


class Projection(Struct):
    """Takes a point into the polytope {x : Ax ≤ limits}, or as near as it can.

    Attributes:
        rows: The rows of A, which have length 1.
        starts, ends: Where their leading zeros end and their trailing ones start. Those are
            skipped, so a bound costs O(1).
        costs: About how many multiplications each row's product is worth.
        steps: How often it has gone through the rows.
    """

    rows: Table
    starts: Indices
    ends: Indices
    limits: Vector
    point: Vector
    unit: float
    steps: int

    def __init__(self, rows: Array) -> None:
        self.rows, self.steps = np.ascontiguousarray(rows), 0
        self.starts = np.argmax(rows != 0, axis=1)
        self.ends = rows.shape[1] - np.argmax(rows[:, ::-1] != 0, axis=1)
        self.costs = self.ends - self.starts + _OVERHEAD
        self.operations_per_step = int(self.costs.sum())

    def project(self, point: Array, limits: Array, unit: float) -> Work[Array]:
        """The image of a point. The size of a point is taken to be at least `unit`."""
        self.begin(point, limits, unit)
        steps = 1 + _OPERATIONS_PER_TURN // (100 + self.operations_per_step)
        while not self.run(steps):
            yield
        return self.point

    def begin(self, point: Array, limits: Array, unit: float) -> None:
        """Get ready to `run`."""
        self.point, self.limits, self.unit = point.copy(), limits.copy(), unit

    def run(self, steps: int) -> bool:
        """Make at most this many steps, and say whether `point` is final."""
        raise NotImplementedError

    @portable
    def size(self, x: Vector) -> float:
        """The largest of `unit` and the magnitudes in x."""
        largest = self.unit
        for entry in x:
            largest = max(largest, abs(entry))
        return largest

    @portable
    def product(self, row: int, x: Vector) -> float:
        """aᵢ·x."""
        start, end = self.starts[row], self.ends[row]
        return dot(self.rows[row, start:end], x[start:end])

    def times(self, x: Array) -> Array:
        """Ax, with the same bits whatever threads NumPy has."""
        products = np.empty(len(self.rows))
        self._multiply(x, products)
        return products

    @portable
    def _multiply(self, x: Vector, products: Vector) -> None:
        for row in range(len(products)):
            products[row] = self.product(row, x)
