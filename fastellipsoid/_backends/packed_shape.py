"""What the built-in shapes have in common."""

from typing import Any

import numpy as np

from fastellipsoid._backends.protocol import Shape
from fastellipsoid._core.numbers import Array, Numbers
from fastellipsoid._jit.struct import portable


class PackedShape(Shape):
    """An upper triangular B. *Packed*, it is the triangle, column after column."""

    def __init__(self, center: Array, numbers: Numbers) -> None:
        self.numbers, self.n = numbers, len(center)
        self.center, self.eps = center, numbers.eps

    def _packed(self) -> Array:
        """A packed copy of B, in the tier's numbers."""
        raise NotImplementedError

    def _unpack(self, packed: Array) -> None:
        """Replace B by a packed one of this tier, or of a narrower one."""
        raise NotImplementedError

    def factor(self) -> Array:
        factor = self.numbers.zeros((self.n, self.n))
        factor.T[np.tri(self.n, dtype=bool)] = self._packed()
        return factor

    def load(self, factor: Array) -> None:
        self._unpack(factor.T[np.tri(self.n, dtype=bool)])

    def snapshot(self) -> Array:
        """B, packed."""
        return self._packed()

    def restore(self, snapshot: Array) -> None:
        self._unpack(np.reshape(snapshot, column_start(self.n)))


@portable
def column_start(j: Any) -> Any:
    """Where column j starts in a packed triangle."""
    return j * (j + 1) // 2
