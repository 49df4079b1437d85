"""What the apex method needs of a projection."""

from collections.abc import Generator
from typing import TypeAlias, TypeVar

import numpy as np

from fastellipsoid._core.numbers import Array
from fastellipsoid._jit.struct import Struct, Vector, portable
from fastellipsoid._lp.apex.normals import Normals

T = TypeVar("T")
# A long computation, which yields whenever the outer loop should have a turn.
Work: TypeAlias = Generator[None, None, T]

_OPERATIONS_PER_TURN = 20_000_000


class Projection(Struct):
    """Takes a point into the polytope {x : Ax ≤ limits}, or as near as it can.

    Attributes:
        accuracy: The violation that it accepts, as a share of the size of the point.
        steps: How often it has gone through the rows.
    """

    normals: Normals
    limits: Vector
    point: Vector
    unit: float
    accuracy: float
    steps: int

    def __init__(self, normals: Normals, accuracy: float) -> None:
        self.normals, self.accuracy, self.steps = normals, accuracy, 0

    def project(self, point: Array, limits: Array, unit: float) -> Work[Array]:
        """The image of a point. The size of a point is taken to be at least `unit`."""
        self.point, self.limits, self.unit = point.copy(), limits.copy(), unit
        self.begin()
        steps = 1 + _OPERATIONS_PER_TURN // (100 + self.operations_per_step())
        while not self.run(steps):
            yield
        return self.point

    def operations_per_step(self) -> int:
        """About how many multiplications a step takes."""
        return int(np.sum(self.normals.ends - self.normals.starts + 10))

    def begin(self) -> None:
        """Get ready for a new `point` and `limits`."""
        raise NotImplementedError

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
