"""The shortest step that meets a set of cuts, in float64 whatever the tier."""

import math

import numpy as np

from fastellipsoid._jit.struct import Floats, FloatTable, Indices, Struct, portable, stored, virtual
from fastellipsoid._jit.vectors import clear, copy, dot, norm
from fastellipsoid._methods.active_rows import ActiveRows

FOUND, EMPTY, CYCLED = range(3)

_ACCURACY = 2.0**-43  # the violation that is accepted, as a share of the step's length
_STEPS_PER_ROW = 8  # after which rounding is taken to have caused a cycle
_NEGLIGIBLE = 2.0**-40  # a weight below this share of the largest is rounding


class Projection(Struct):
    """Finds the shortest u with normals·u ≤ limits, by Goldfarb and Idnani's dual method.

    It starts from the active rows of the last projection. Few of them change, so it takes O(n²).

    Attributes:
        normals: Each has length 1, or is zero.
        leeways: A row that is not active may be violated by this much. That spares a long tail of
            changes which would hardly move the point.
        weights: The rows' multipliers. If there is no such u, the weighted normals cancel.
    """

    normals: FloatTable
    limits: Floats
    leeways: Floats
    active: ActiveRows
    point: Floats
    weights: Floats
    excess: Floats
    violated: Indices

    saved = stored("normals", "weights", "point")

    def __init__(self, capacity: int, n: int) -> None:
        self.normals, self.active = np.zeros((capacity, n)), ActiveRows(n, n)
        self.limits, self.leeways, self.weights = np.zeros((3, capacity))
        self.point, self.excess = np.zeros((2, n))
        self.violated = np.zeros(capacity, np.int64)

    @virtual
    @portable
    def solve(self, count: int) -> int:
        """Set `point` and `weights` for the first `count` rows."""
        active = self.active
        clear(self.weights)
        self._restart()
        steps_left = _STEPS_PER_ROW * (count + len(self.point))
        while steps_left > 0:
            # A pass over all the rows is the costly part, so each one serves for several steps.
            found = self._list_violated(count)
            if found == 0:
                for j in range(active.count):
                    self.weights[active.rows[j]] = max(active.weights[j], 0.0)
                return FOUND
            row = self._most_violated(found)
            while row >= 0 and steps_left > 0:
                steps_left -= 1
                if not active.activate(row, self.normals[row], self._violation(row), self.point):
                    self._weigh_contradiction(row)
                    return EMPTY
                row = self._most_violated(found)
            self._return_to_hyperplanes()
        return CYCLED

    @portable
    def _violation(self, row: int) -> float:
        return dot(self.normals[row], self.point) - self.limits[row]

    @portable
    def _list_violated(self, count: int) -> int:
        found, accepted = 0, _ACCURACY * norm(self.point)
        for row in range(count):
            if self._violation(row) - self.leeways[row] > accepted:
                self.violated[found] = row
                found += 1
        return found

    @portable
    def _most_violated(self, found: int) -> int:
        worst, most = -1, _ACCURACY * norm(self.point)
        for row in self.violated[:found]:
            violation = self._violation(row) - self.leeways[row]
            if violation > most:
                worst, most = row, violation
        return worst

    @portable
    def _return_to_hyperplanes(self) -> None:
        for j in range(self.active.count):
            self.excess[j] = self._violation(self.active.rows[j])
        self.active.remove_excess(self.point, self.excess)

    @portable
    def _restart(self) -> None:
        """Project the origin onto the active hyperplanes, dropping rows until λ ≥ 0."""
        active, is_done = self.active, False
        while not is_done:
            clear(self.point)
            for j in range(active.count):
                self.excess[j] = -self.limits[active.rows[j]]
            active.remove_excess(self.point, self.excess)
            is_done = active.take_weights(self.excess)

    @portable
    def _weigh_contradiction(self, newcomer: int) -> None:
        active, top = self.active, 1.0
        for j in range(active.count):
            top = max(top, -active.rates[j])
        for j in range(active.count):
            if -active.rates[j] > _NEGLIGIBLE * top:
                self.weights[active.rows[j]] = -active.rates[j]
        self.weights[newcomer] = 1.0

    @virtual
    @portable
    def refactor(self) -> None:
        """Factor the active rows again, after their normals have changed."""
        active, count = self.active, self.active.count
        active.count = 0
        for j in range(count):
            active.take_in(active.rows[j], self.normals[active.rows[j]])

    @virtual
    @portable
    def express(self, vector: Floats) -> float:
        """Leave in `active.rates` the weights of the active normals that come nearest to a unit
        vector, and in `active.rest` what they miss. Return the length of that."""
        active = self.active
        copy(active.rest, vector)
        length = active.split(active.rest, active.rates)
        active.to_weights(active.rates)
        return length

    @virtual
    @portable
    def oppose(self, count: int) -> bool:
        """Make active the nearest row that bounds the direction of −rest, if there is one."""
        active, nearest, least = self.active, -1, math.inf
        length = norm(active.rest)
        for row in range(count):
            slope = -dot(self.normals[row], active.rest) / length
            if slope > _ACCURACY**0.5 and (1 + abs(self.limits[row])) / slope < least:
                nearest, least = row, (1 + abs(self.limits[row])) / slope
        return nearest >= 0 and active.take_in(nearest, self.normals[nearest])
