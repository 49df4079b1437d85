"""The ball in which a minimiser is sought."""

import math

from fastellipsoid._backends.elementwise import multiply
from fastellipsoid._core.numbers import Array, Numbers, Real
from fastellipsoid._jit.struct import Vector, portable, stored
from fastellipsoid._jit.vectors import precise_norm, scale, subtract
from fastellipsoid._problem.function import Function

_MOVE_ROOM = 1.001  # covers the rounding in the length of a move
_AT_EDGE = 1e-9  # of the ball's span: from here on each point is tested against the ball


class Ball(Function):
    """The constraint ‖weights∘(x − center)‖ ≤ radius, which is tested only while it may matter.

    Attributes:
        weights: Empty for the Euclidean ball.
        room: How far inside the last point was, less the moves since.
    """

    center: Vector
    weights: Vector
    radius: Real
    active: bool
    room: Real

    saved = stored("room", "active")

    def __init__(self, center: Array, numbers: Numbers) -> None:
        super().__init__(len(center), numbers, "the ball")
        self.place(center, math.inf)

    def place(self, center: Array, radius: Real, weights: Array | None = None) -> None:
        """Be another ball; with no weights, a Euclidean one."""
        self.center, self.weights = center, self.numbers.zeros(0) if weights is None else weights
        self.resize(self.numbers.scalar(radius))

    def resize(self, radius: Real) -> None:
        """Take a new radius, which may be infinite."""
        self.radius = radius
        self.forget_room()

    def forget_room(self) -> None:
        """Test the next point, which is off the method's path."""
        self.room, self.active = self.numbers.scalar(0), self.radius < math.inf

    @portable
    def note_move(self, length: Real, span: Real) -> None:
        """Count a move of the method's point, whose norm is at most `span`, against the room."""
        self.room -= _MOVE_ROOM * length
        self.active = self.room <= _AT_EDGE * span

    @portable
    def distance(self, x: Vector) -> Real:
        """‖weights∘(x − center)‖."""
        subtract(self.gradient, x, self.center)
        if len(self.weights):
            multiply(self.gradient, self.weights, self.gradient)
        return precise_norm(self.gradient)

    @portable
    def evaluate(self, x: Vector) -> Real:
        if not self.active:
            return 0.0
        distance = self.distance(x)
        if distance > self.radius:
            scale(self.gradient, 1 / distance, self.gradient)
            if len(self.weights):
                multiply(self.gradient, self.weights, self.gradient)
            self.size = distance
        self.room = self.radius - distance
        return -self.room
