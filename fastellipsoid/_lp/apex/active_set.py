"""A set of independent rows, with a QR factorization that follows its changes."""

import math

import numpy as np

from fastellipsoid._jit.struct import Indices, Struct, Table, Vector, portable
from fastellipsoid._jit.vectors import add_scaled, dot, scale


class ActiveSet(Struct):
    """The normal of row `rows[j]` is Σₖ R[k, j]·Q[k], where Q has orthonormal rows.

    Attributes:
        weights: The rows' multipliers, which are kept in step with them.
    """

    rows: Indices
    weights: Vector
    q: Table
    r: Table
    count: int

    def __init__(self, most: int, n: int) -> None:
        self.rows, self.weights, self.count = np.zeros(most, np.int64), np.zeros(most), 0
        self.q, self.r = np.zeros((most, n)), np.zeros((most, most))

    @portable
    def split(self, rest: Vector, coordinates: Vector) -> float:
        """Take the span's part out of `rest`, a unit vector, into `coordinates`. Return ‖rest‖."""
        coordinates[:] = 0.0
        length = 1.0
        for _ in range(2):
            for k in range(self.count):
                part = dot(self.q[k], rest)
                if part != 0:
                    add_scaled(rest, -part, self.q[k])
                    coordinates[k] += part
            length = math.sqrt(dot(rest, rest))
            if length > 0.5:  # little has cancelled, so one pass of Gram–Schmidt was enough
                break
        return length

    @portable
    def add(self, row: int, weight: float, rest: Vector, coordinates: Vector) -> None:
        """Add a row whose normal has been `split`."""
        new, length = self.count, math.sqrt(dot(rest, rest))
        self.rows[new], self.weights[new], self.r[new, new] = row, weight, length
        scale(self.q[new], 1 / length, rest)
        for k in range(new):
            self.r[k, new] = coordinates[k]
        self.count += 1

    @portable
    def drop(self, position: int) -> None:
        """Remove a row, and make R triangular again by plane rotations."""
        self.count -= 1
        count, r = self.count, self.r
        for j in range(position, count):
            self.rows[j], self.weights[j] = self.rows[j + 1], self.weights[j + 1]
        for k in range(count + 1):
            for j in range(max(position, k - 1), count):
                r[k, j] = r[k, j + 1]
        for k in range(position, count):
            length = math.hypot(r[k, k], r[k + 1, k])
            cosine, sine = r[k, k] / length, r[k + 1, k] / length
            _rotate(r[k, k:count], r[k + 1, k:count], cosine, sine)
            _rotate(self.q[k], self.q[k + 1], cosine, sine)

    @portable
    def to_weights(self, v: Vector) -> None:
        """v ← R⁻¹v: from coordinates in Q to weights on the normals."""
        count = self.count
        for k in range(count - 1, -1, -1):
            v[k] = (v[k] - dot(self.r[k, k + 1 : count], v[k + 1 : count])) / self.r[k, k]

    @portable
    def remove_excess(self, x: Vector, excess: Vector) -> None:
        """Lower the rows' products with x by `excess`, which becomes the move's coordinates."""
        count = self.count
        for k in range(count):
            excess[k] /= self.r[k, k]
            add_scaled(excess[k + 1 : count], -excess[k], self.r[k, k + 1 : count])
            add_scaled(x, -excess[k], self.q[k])


@portable
def _rotate(a: Vector, b: Vector, cosine: float, sine: float) -> None:
    for i in range(len(a)):
        a[i], b[i] = cosine * a[i] + sine * b[i], cosine * b[i] - sine * a[i]
