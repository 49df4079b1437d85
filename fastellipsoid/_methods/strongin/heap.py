"""A priority queue whose keys can change."""

import numpy as np

from fastellipsoid._jit.struct import Indices, Struct, Vector, portable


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
