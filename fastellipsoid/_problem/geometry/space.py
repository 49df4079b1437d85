"""The coordinates y in which a method works."""

import math
from typing import Any

from fastellipsoid._core.numbers import Array, Real
from fastellipsoid._jit.struct import Struct, Vector, portable, virtual
from fastellipsoid._jit.vectors import copy, norm


class Space(Struct):
    """A map from y to the user's x. In the base class, y is x.

    Attributes:
        is_mapped: Whether y is something else, so that the virtual methods are needed.
        is_scaled: Whether lengths in y are in units of the solver's choosing.
        start: The y at which a method begins.
        origin: The x that it stands for.
        condition: The map errs by this many roundings of ‖origin‖ + ‖y‖.
    """

    is_mapped: bool
    is_scaled: bool
    start: Vector
    origin: Vector
    condition: float

    def __init__(self, x0: Array) -> None:
        self.moves: Any = None  # for a scaled space, the units of x
        self.is_mapped, self.is_scaled, self.condition = False, False, 0.0
        self.start = self.origin = x0

    @portable
    def lift(self, y: Vector, x: Vector) -> None:
        """Write the point with coordinates y to x."""
        if self.is_mapped:
            self.map(y, x)
        else:
            copy(x, y)

    @portable
    def length(self, gradient: Vector) -> Real:
        """The length of a subgradient with respect to x, in the units of y."""
        return self.scaled_length(gradient) if self.is_scaled else norm(gradient)

    @virtual
    def map(self, y: Vector, x: Vector) -> None:
        """`lift`, for a space that is mapped."""
        raise NotImplementedError

    @virtual
    def reduce(self, gradient: Vector, out: Vector) -> None:
        """Write a subgradient with respect to y."""
        raise NotImplementedError

    @virtual
    def blur(self, slopes: Vector, y: Vector, extents: Vector, radius: Real) -> Real:
        """What one rounding in the map can do to slopes·x, for y within radius·extents."""
        raise NotImplementedError

    @virtual
    def scaled_length(self, gradient: Vector) -> Real:
        """`length`, for a space that is scaled."""
        raise NotImplementedError

    @virtual
    def unscaled_length(self, reduced: Vector) -> Real:
        """The length in the user's units of a subgradient with respect to a scaled y."""
        raise NotImplementedError

    @virtual
    def terms(self, x: Vector, out: Vector) -> None:
        """Write the magnitudes of the terms from which a mapped space has made x."""
        out[:] = abs(x)

    def coordinates(self, x: Array) -> Array:
        """The y of a point of the space."""
        return x

    def sizes(self, y: Array) -> Array:
        """For each coordinate, the magnitude whose rounding limits how finely x is placed."""
        return abs(y)

    def origin_length(self) -> Real:
        """‖origin‖, in the units of y."""
        return norm(self.origin)

    def limits(self, low: Array, high: Array) -> tuple[Array, Array] | None:
        """Bounds on x as bounds on y, if equalities do not rule that out."""
        is_bounded = (low > -math.inf).any() or (high < math.inf).any()
        return (low, high) if is_bounded and not self.is_mapped else None
