"""The ball in which a minimiser is sought."""

from fastellipsoid._core.numbers import Array, Numbers, Real
from fastellipsoid._jit.struct import Vector, portable
from fastellipsoid._jit.vectors import precise_norm, scale, subtract
from fastellipsoid._problem.function import Function


class Ball(Function):
    """The constraint ‖x − center‖ ≤ radius, which a method turns on while it may matter.

    Attributes:
        room: How far inside the last point was. A method may count this down as it moves.
    """

    center: Vector
    radius: Real
    active: bool
    room: Real

    def __init__(self, center: Array, numbers: Numbers) -> None:
        super().__init__(len(center), numbers, "the ball")
        self.center, self.radius, self.active = center, numbers.scalar(0), False
        self.room = self.radius

    @portable
    def distance(self, x: Vector) -> Real:
        """‖x − center‖."""
        subtract(self.gradient, x, self.center)
        return precise_norm(self.gradient)

    @portable
    def evaluate(self, x: Vector) -> Real:
        if not self.active:
            return 0.0
        distance = self.distance(x)
        if distance > self.radius:
            scale(self.gradient, 1 / distance, self.gradient)
            self.size = distance
        self.room = self.radius - distance
        return -self.room
