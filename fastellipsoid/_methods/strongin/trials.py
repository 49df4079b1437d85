"""The trials along one variable."""

import numpy as np

from fastellipsoid._jit.struct import Indices, Struct, Vector, portable

NONE = -1  # the neighbour of a trial at an end
_VAST, _SMALLER_UNIT = 1e250, 2.0**-200  # values beyond the first would make slopes overflow


class Trials(Struct):
    """Trials, numbered as they were made and linked in the order of their places.

    A place is a share of the variable's range. An interval has the number of its left end.
    """

    places: Vector
    values: Vector
    left: Indices
    right: Indices
    count: int
    lowest: float  # of the values, as they were given
    unit: float  # which `values` have been multiplied by

    def __init__(self, capacity: int) -> None:
        self.places, self.values = np.empty((2, capacity))
        self.left, self.right = np.empty((2, capacity), np.int64)

    @portable
    def insert(self, after: int, place: float, value: float) -> int:
        """Add a trial to the right of `after`, which is NONE for the first. Return its number."""
        new, before = self.count, NONE
        self.lowest = min(self.lowest, value) if new else value
        self.unit = self.unit if new else 1.0
        if abs(value) * self.unit > _VAST:
            self.unit = _SMALLER_UNIT
            for trial in range(new):
                self.values[trial] *= _SMALLER_UNIT
        if after != NONE:
            before, self.right[after] = self.right[after], new
        if before != NONE:
            self.left[before] = new
        self.places[new], self.values[new] = place, value * self.unit
        self.left[new], self.right[new] = after, before
        self.count += 1
        return new

    @portable
    def distance(self, a: int, b: int) -> float:
        """The distance between two trials; 0 if the second is NONE."""
        return 0.0 if b == NONE else abs(self.places[b] - self.places[a])

    @portable
    def slope(self, a: int, b: int) -> float:
        """Δz/Δx between two trials; 0 if either is NONE."""
        if a == NONE or b == NONE:
            return 0.0
        return (self.values[b] - self.values[a]) / (self.places[b] - self.places[a])

    @portable
    def steepness(self, interval: int) -> float:
        """|Δz/Δx| over an interval; 0 if there is none."""
        return 0.0 if interval == NONE else abs(self.slope(interval, self.right[interval]))
