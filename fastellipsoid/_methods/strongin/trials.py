"""The trials along one variable, and the priority queue that ranks them."""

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


class Heap(Struct):
    """A binary heap of the items 0 to `size` − 1, which are first put in that order.

    `items[0]` has the least key. An item is never removed: it is given an infinite key.
    """

    keys: Vector  # by item
    slots: Indices  # where each item stands in `items`
    items: Indices
    size: int

    def __init__(self, capacity: int) -> None:
        self.keys, self.size = np.empty(capacity), 0
        self.slots, self.items = np.empty((2, capacity), np.int64)

    @portable
    def put(self, item: int, key: float) -> None:
        """Add the next item, or change the key of an earlier one, in O(log size)."""
        keys, items = self.keys, self.items
        slot = self.slots[item] if item < self.size else item
        self.size = max(self.size, item + 1)
        keys[item] = key
        while slot > 0 and key < keys[items[(slot - 1) // 2]]:
            slot = self._fill(slot, (slot - 1) // 2)
        while 2 * slot + 1 < self.size:
            child = 2 * slot + 1
            if child + 1 < self.size and keys[items[child + 1]] < keys[items[child]]:
                child += 1
            if not keys[items[child]] < key:
                break
            slot = self._fill(slot, child)
        items[slot], self.slots[item] = item, slot

    @portable
    def _fill(self, hole: int, source: int) -> int:
        """Move the item at `source` into the hole, and return the new hole."""
        self.items[hole] = self.items[source]
        self.slots[self.items[hole]] = hole
        return source
