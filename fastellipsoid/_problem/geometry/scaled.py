"""Coordinates on a `Plane`: the user's own, or its free variables in units of our choosing."""

import math

import numpy as np

from fastellipsoid._backends.elementwise import (
    divide,
    flush,
    gather,
    multiply,
    scatter,
    take_magnitudes,
)
from fastellipsoid._core.numbers import Array, Real
from fastellipsoid._jit.struct import Vector, portable
from fastellipsoid._jit.vectors import absolute_dot, add_scaled, copy, norm, scale
from fastellipsoid._problem.geometry.plane import Plane
from fastellipsoid._problem.geometry.space import Space
from fastellipsoid._problem.noise.allowance import CANCELLING_ROUNDINGS


class PlaneSpace(Space):
    """y is x, except that the basic entries of y are ignored."""

    plane: Plane

    def __init__(self, plane: Plane, origin: Array) -> None:
        super().__init__(origin)
        self.plane, self.is_mapped = plane, len(plane.basic) > 0

    @portable
    def map(self, y: Vector, x: Vector) -> None:
        copy(x, y)
        self.plane.settle(x, True)

    @portable
    def reduce(self, gradient: Vector, out: Vector) -> None:
        copy(out, gradient)

    @portable
    def terms(self, x: Vector, out: Vector) -> None:
        take_magnitudes(out, x)
        self.plane.spread(out)


class ScaledSpace(PlaneSpace):
    """x[free] = origin[free] + units∘y.

    Attributes:
        units: Powers of two, so that they add no rounding.
        moves: How far each variable, basic ones too, can move for a unit of y.
    """

    units: Vector
    moves: Vector
    anchor: Vector  # origin[free]
    flatness: Real
    of_y: Vector
    of_x: Vector

    def __init__(self, plane: Plane, origin: Array, units: Array) -> None:
        super().__init__(plane, origin)
        numbers = plane.numbers
        self.is_mapped = self.is_scaled = True
        self.units, self.flatness = units, CANCELLING_ROUNDINGS * numbers.eps
        self.start, self.anchor, self.of_y = numbers.zeros((3, len(units)))
        self.moves, self.of_x = numbers.zeros((2, len(origin)))
        self.anchor[: len(plane.free)] = origin[plane.free]
        self.moves[plane.free] = units[: len(plane.free)]
        self.moves[plane.basic] = plane.entry_terms.dot(units)

    @portable
    def map(self, y: Vector, x: Vector) -> None:
        multiply(self.of_y, self.units, y)
        add_scaled(self.of_y, 1.0, self.anchor)
        scatter(x, self.of_y, self.plane.free)
        self.plane.settle(x, True)

    @portable
    def reduce(self, gradient: Vector, out: Vector) -> None:
        plane = self.plane
        plane.reduce(gradient, out, False)
        if len(plane.basic):
            # A function that is constant on the plane must not seem to slope by its rounding.
            take_magnitudes(self.of_x, gradient)
            plane.reduce(self.of_x, self.of_y, True)
            flush(out, self.flatness, self.of_y)
        multiply(out, self.units, out)

    @portable
    def blur(self, slopes: Vector, y: Vector, extents: Vector, radius: Real) -> Real:
        sizes, plane = self.of_y, self.plane
        take_magnitudes(sizes, y)
        add_scaled(sizes, radius, extents)
        multiply(sizes, self.units, sizes)
        scatter(self.of_x, sizes, plane.free)
        if len(plane.basic):
            gather(sizes, self.origin, plane.free)
            take_magnitudes(sizes, sizes)
            gather(plane.of_free, self.of_x, plane.free)
            add_scaled(sizes, 1.0, plane.of_free)
            scatter(self.of_x, sizes, plane.free)
            plane.spread(self.of_x)
        return absolute_dot(slopes, self.of_x)

    @portable
    def scaled_length(self, gradient: Vector) -> Real:
        multiply(self.of_x, self.moves, gradient)
        return norm(self.of_x)

    @portable
    def unscaled_length(self, reduced: Vector) -> Real:
        scale(self.of_y, 1.0, reduced)
        divide(self.of_y, self.of_y, self.units)
        return norm(self.of_y)

    def coordinates(self, x: Array) -> Array:
        y = self.start.copy()
        gather(y, x, self.plane.free)
        return (y - self.anchor) / self.units

    def sizes(self, y: Array) -> Array:
        return abs(y + self.anchor / self.units)

    def origin_length(self) -> Real:
        return norm(self.anchor / self.units)

    def limits(self, low: Array, high: Array) -> tuple[Array, Array] | None:
        if len(self.plane.basic) or not ((low > -math.inf).any() or (high < math.inf).any()):
            return None
        eps, lowest, highest = self.plane.numbers.eps, low - self.anchor, high - self.anchor
        for side, moves, limits in ((1, lowest, low), (-1, highest, high)):
            outside = np.flatnonzero(side * (self.anchor + moves) < side * limits)
            moves[outside] += side * eps * abs(moves[outside])
        return lowest / self.units, highest / self.units
