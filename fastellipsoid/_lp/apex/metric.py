"""The metric projection, by the dual active-set method of Goldfarb and Idnani."""

import math

import numpy as np

from fastellipsoid._core.numbers import Array
from fastellipsoid._jit.struct import Floats, FloatTable, Indices, Struct, Vector, portable, virtual
from fastellipsoid._jit.vectors import add_scaled, clear, copy, dot, scale
from fastellipsoid._lp.apex.projection import ACCURACY, Projection

_DRIFT = 1e-10  # of the source's size: a smaller violation may be rounding on the way from there
_STEPS_PER_ROW = 20  # after which rounding is taken to have caused a cycle
_DEPENDENT = 1e-11  # a normal this near the span of the active ones counts as in it
_NONE = -1


class ActiveRows(Struct):
    """The normal of row `rows[j]` is Σₖ R[k, j]·Q[k], where Q has orthonormal rows.

    Attributes:
        weights: The rows' multipliers, which are kept in step with them.
        rest, rates: The part of the last newcomer outside the span, and its weights within it.
    """

    rows: Indices
    weights: Floats
    q: FloatTable
    r: FloatTable
    count: int
    rest: Floats
    coordinates: Floats
    rates: Floats

    def __init__(self, most: int, n: int) -> None:
        self.rows, self.weights, self.count = np.zeros(most, np.int64), np.zeros(most), 0
        self.q, self.r = np.zeros((most, n)), np.zeros((most, most))
        self.rest, self.coordinates, self.rates = np.zeros((3, n))

    @virtual
    @portable
    def activate(self, row: int, normal: Floats, violation: float, point: Floats) -> bool:
        """Raise a row's λ until the point is on its hyperplane, if any λ can do that."""
        weight = 0.0
        while True:
            length = self._split(normal)
            copy(self.rates, self.coordinates)
            self.to_weights(self.rates)
            is_independent = length > _DEPENDENT and self.count < len(self.rows)
            rise, leaving = self._rise(violation / length**2 if is_independent else math.inf)
            if not rise < math.inf:
                return False
            weight += rise
            add_scaled(self.weights[: self.count], -rise, self.rates)
            if is_independent:
                add_scaled(point, -rise, self.rest)
                violation -= rise * length**2
            if leaving == _NONE:
                self._add(row, weight, length)
                return True
            self.drop(leaving)

    @portable
    def _rise(self, wanted: float) -> tuple[float, int]:
        """How much of a wanted rise leaves every λ ≥ 0, and which one stops it."""
        rise, leaving, weights = wanted, _NONE, self.weights
        for j in range(self.count):
            if self.rates[j] > _DEPENDENT and max(weights[j], 0.0) < rise * self.rates[j]:
                rise, leaving = max(weights[j], 0.0) / self.rates[j], j
        return rise, leaving

    @portable
    def take_weights(self, coordinates: Floats) -> bool:
        """Set λ from a move's coordinates, and drop each row whose λ < 0. True if none was."""
        count = self.count
        self.to_weights(coordinates)
        copy(self.weights, coordinates[:count])
        for j in range(count - 1, -1, -1):
            if self.weights[j] < 0:
                self.drop(j)
        return count == self.count

    @portable
    def _split(self, normal: Floats) -> float:
        """Part a unit vector into `coordinates` in the span, and the `rest`. Return ‖rest‖."""
        rest, coordinates = self.rest, self.coordinates
        copy(rest, normal)
        clear(coordinates)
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
    def _add(self, row: int, weight: float, length: float) -> None:
        new = self.count
        self.rows[new], self.weights[new], self.r[new, new] = row, weight, length
        scale(self.q[new], 1 / length, self.rest)
        for k in range(new):
            self.r[k, new] = self.coordinates[k]
        self.count += 1

    @virtual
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

    @virtual
    @portable
    def to_weights(self, v: Floats) -> None:
        """v ← R⁻¹v: from coordinates in Q to weights on the normals."""
        count = self.count
        for k in range(count - 1, -1, -1):
            v[k] = (v[k] - dot(self.r[k, k + 1 : count], v[k + 1 : count])) / self.r[k, k]

    @virtual
    @portable
    def remove_excess(self, x: Floats, excess: Floats) -> None:
        """Lower the rows' products with x by `excess`, which becomes the move's coordinates."""
        count = self.count
        for k in range(count):
            excess[k] /= self.r[k, k]
            add_scaled(excess[k + 1 : count], -excess[k], self.r[k, k + 1 : count])
            add_scaled(x, -excess[k], self.q[k])


@portable
def _rotate(a: Floats, b: Floats, cosine: float, sine: float) -> None:
    for i in range(len(a)):
        a[i], b[i] = cosine * a[i] + sine * b[i], cosine * b[i] - sine * a[i]


class MetricProjection(Projection):
    """Finds the polytope's nearest point.

    Throughout, point = source − Σ λⱼ·aⱼ with λ ≥ 0, and the point is on the hyperplanes of these
    active rows. A step makes the most violated row active, and drops those whose λ falls to 0.
    Each projection starts from the active rows of the last.
    """

    active: ActiveRows
    source: Vector
    coordinates: Vector
    last_step: int

    def __init__(self, rows: Array) -> None:
        super().__init__(rows)
        m, n = rows.shape
        self.active = ActiveRows(min(m, n), n)
        self.source, self.coordinates = np.zeros((2, n))
        self.operations_per_step += 4 * self.active.q.size
        self.compiled()

    def begin(self, point: Array, limits: Array, unit: float) -> None:
        super().begin(point, limits, unit)
        self.source[:] = self.point
        self.last_step = self.steps + _STEPS_PER_ROW * len(self.limits)
        self._restart()

    @portable
    def run(self, steps: int) -> bool:
        for _ in range(steps):
            self.steps += 1
            row, violation = self._most_violated()
            if violation < _DRIFT * self.size(self.source):
                self._return_to_hyperplanes()
                row, violation = self._most_violated()
            if violation <= ACCURACY * self.size(self.point) or self.steps > self.last_step:
                return True
            if not self.active.activate(row, self.rows[row], violation, self.point):
                # The rows contradict one another, if only by rounding. The caller will see which.
                self.limits[row] = math.inf
                self._restart()
        return False

    @portable
    def _most_violated(self) -> tuple[int, float]:
        worst, most = _NONE, 0.0
        for row in range(len(self.limits)):
            violation = self.product(row, self.point) - self.limits[row]
            if violation > most:
                worst, most = row, violation
        return worst, most

    @portable
    def _return_to_hyperplanes(self) -> None:
        """Move the point onto the active hyperplanes, and leave the move in `coordinates`."""
        for j in range(self.active.count):
            row = self.active.rows[j]
            self.coordinates[j] = self.product(row, self.point) - self.limits[row]
        self.active.remove_excess(self.point, self.coordinates)

    @portable
    def _restart(self) -> None:
        """Project the source onto the active hyperplanes, dropping rows until λ ≥ 0."""
        is_done = False
        while not is_done:
            copy(self.point, self.source)
            self._return_to_hyperplanes()
            is_done = self.active.take_weights(self.coordinates)
