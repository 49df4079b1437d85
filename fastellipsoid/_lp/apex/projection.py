"""What the apex method needs of a projection."""

from collections.abc import Generator
from typing import TypeAlias, TypeVar

from fastellipsoid._core.numbers import Array
from fastellipsoid._jit.struct import Struct, Vector, portable
from fastellipsoid._lp.apex.normals import Normals

T = TypeVar("T")
# A long computation, which yields whenever the outer loop should have a turn.
Work: TypeAlias = Generator[None, None, T]

ACCURACY = 1e-13  # the violation that is accepted, as a share of the point's size
_OPERATIONS_PER_TURN = 20_000_000


class Projection(Struct):
    """Takes a point into the polytope {x : Ax ≤ limits}, or as near as it can.

    Attributes:
        steps: How often it has gone through the rows.
    """

    normals: Normals
    limits: Vector
    point: Vector
    unit: float
    steps: int

    def __init__(self, normals: Normals) -> None:
        self.normals, self.steps = normals, 0

    def project(self, point: Array, limits: Array, unit: float) -> Work[Array]:
        """The image of a point. The size of a point is taken to be at least `unit`."""
        self.begin(point, limits, unit)
        steps = 1 + _OPERATIONS_PER_TURN // (100 + self.operations_per_step())
        while not self.run(steps):
            yield
        return self.point

    def operations_per_step(self) -> int:
        """About how many multiplications a step takes."""
        return int(self.normals.costs().sum())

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
