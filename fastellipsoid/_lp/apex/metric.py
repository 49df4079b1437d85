"""The metric projection, by the dual active-set method of Goldfarb and Idnani."""

import math

import numpy as np

from fastellipsoid._core.numbers import Array
from fastellipsoid._jit.struct import Vector, portable
from fastellipsoid._jit.vectors import copy
from fastellipsoid._lp.apex.active_rows import ActiveRows
from fastellipsoid._lp.apex.normals import Normals
from fastellipsoid._lp.apex.projection import ACCURACY, Projection

_DRIFT = 1e-10  # of the source's size: a smaller violation may be rounding on the way from there
_STEPS_PER_ROW = 20  # after which rounding is taken to have caused a cycle
_NONE = -1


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

    def __init__(self, normals: Normals) -> None:
        super().__init__(normals)
        m, n = normals.rows.shape
        self.active = ActiveRows(min(m, n), n)
        self.source, self.coordinates = np.zeros((2, n))
        self.compiled()

    def operations_per_step(self) -> int:
        return super().operations_per_step() + 4 * self.active.q.size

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
            if not self.active.activate(row, self.normals.rows[row], violation, self.point):
                # The rows contradict one another, if only by rounding. The caller will see which.
                self.limits[row] = math.inf
                self._restart()
        return False

    @portable
    def _most_violated(self) -> tuple[int, float]:
        worst, most = _NONE, 0.0
        for row in range(len(self.limits)):
            violation = self.normals.product(row, self.point) - self.limits[row]
            if violation > most:
                worst, most = row, violation
        return worst, most

    @portable
    def _return_to_hyperplanes(self) -> None:
        """Move the point onto the active hyperplanes, and leave the move in `coordinates`."""
        for j in range(self.active.count):
            row = self.active.rows[j]
            self.coordinates[j] = self.normals.product(row, self.point) - self.limits[row]
        self.active.remove_excess(self.point, self.coordinates)

    @portable
    def _restart(self) -> None:
        """Project the source onto the active hyperplanes, dropping rows until λ ≥ 0."""
        is_done = False
        while not is_done:
            copy(self.point, self.source)
            self._return_to_hyperplanes()
            is_done = self.active.take_weights(self.coordinates)
