"""Eliminating equalities: the points that satisfy them are origin + basis·y."""

from typing import NamedTuple

import numpy as np

from fastellipsoid._backends.memory import check_fits
from fastellipsoid._backends.operators import Operator
from fastellipsoid._backends.tier import Tier
from fastellipsoid._core.numbers import Array, Numbers, Real
from fastellipsoid._jit.struct import Indices, Struct, Vector, portable
from fastellipsoid._jit.vectors import add_scaled, copy, norm, precise_norm
from fastellipsoid._problem.linear import Identity

# Equalities worse conditioned than this are eliminated in more digits than the solve has.
_WORST_CONDITION = 32
_EXTRA_BITS = 64
_MIXED, _FIXED = -1, -2


class Space(Struct):
    """The coordinates y in which a method works. Without equalities, y is x.

    Attributes:
        start: The y of the point nearest to x0.
        origin: With equalities, that point.
        basis: Orthonormal columns, so distances in y are distances in x.
        condition: The plane is placed to within this many roundings of ‖origin‖ + ‖y‖.
        mixed: How many of the first coordinates mix the variables of the equalities.
        roles: For each variable, the coordinate that it follows alone, `_MIXED` or `_FIXED`.
    """

    is_reduced: bool
    start: Vector
    origin: Vector
    basis: Operator
    condition: float
    mixed: int
    roles: Indices

    def __init__(self, x0: Array) -> None:
        self.is_reduced, self.condition = False, 0.0
        self.start = self.origin = x0
        self.basis, self.mixed, self.roles = Identity(), 0, np.arange(len(x0))

    @portable
    def lift(self, y: Vector, x: Vector) -> None:
        """Write the point with coordinates y to x."""
        if self.is_reduced:
            self.basis.times(y, x)
            add_scaled(x, 1.0, self.origin)
        else:
            copy(x, y)

    def coordinates(self, x: Array) -> Array:
        """The y of a point of the space."""
        if not self.is_reduced:
            return x
        y = self.start.copy()
        self.basis.transposed_times(x - self.origin, y)
        return y

    @portable
    def blur(self, slopes: Vector, y: Vector, extents: Vector, radius: Real) -> Real:
        """What one rounding in the lift can do to slopes·x, for y within radius·extents."""
        mixed = norm(y[: self.mixed]) + radius * norm(extents[: self.mixed])
        alone = steepness = origin = 0 * radius
        for i in range(len(slopes)):
            role = self.roles[i]
            if role == _MIXED:
                steepness, origin = steepness + abs(slopes[i]), max(origin, abs(self.origin[i]))
            elif role != _FIXED:
                alone += abs(slopes[i]) * (abs(y[role]) + radius * extents[role])
        return alone + min(steepness, norm(slopes)) * self.condition * (origin + mixed)


def eliminate(
    matrix: Array, values: Array, x0: Array, fixed: Array, tier: Tier
) -> tuple[Space, Array]:
    """The space where matrix·x = values and the `fixed` variables are as in x0; all are exact.

    Also returns the rows that the others imply, or contradict, to within rounding. They are not
    eliminated, and remain to be checked.
    """
    numbers, n = tier.numbers, len(x0)
    space = Space(numbers.array(x0))
    if len(matrix) == 0 and not fixed.any():
        return space, np.zeros(0, np.int64)
    check_fits(3 * tier.backend.shape_bytes(n), f"eliminating equalities in {n:,} variables")
    # Other variables keep axes of their own, so that their scales do not mix.
    mixed = ~fixed & (matrix != 0).any(axis=0)
    alone = np.flatnonzero(~fixed & ~mixed)
    plane = _plane(matrix, values, x0, mixed, numbers, numbers.eps)
    space.condition = float(plane.condition)
    if plane.condition > _WORST_CONDITION:
        longer = Numbers(2 * numbers.bits + _EXTRA_BITS)
        plane, space.condition = _plane(matrix, values, x0, mixed, longer, numbers.eps), 1.0
    space.mixed, space.roles = plane.basis.shape[1], np.where(mixed, _MIXED, _FIXED)
    space.roles[alone] = space.mixed + np.arange(len(alone))
    # A single point gets one coordinate that moves nothing, so that no method meets n = 0.
    basis = np.zeros((n, max(1, space.mixed + len(alone))), plane.basis.dtype)
    basis[:, : space.mixed], basis[alone, space.roles[alone]] = plane.basis, 1
    space.is_reduced, space.start = True, numbers.zeros(basis.shape[1])
    space.origin, space.basis = numbers.array(plane.origin), tier.operator(basis)
    return space, plane.dependent


class _Plane(NamedTuple):
    origin: Array
    basis: Array
    dependent: Array
    condition: Real


def _plane(
    matrix: Array, values: Array, x0: Array, free: Array, numbers: Numbers, eps: Real
) -> _Plane:
    """Reflect the rows, longest remainder first, onto the axes, until only rounding is left."""
    with numbers.context():
        origin, matrix = numbers.array(x0), numbers.array(matrix)
        rows, misses = matrix[:, free], numbers.array(values) - matrix.dot(origin)
        lengths = np.array([precise_norm(row) or 1 for row in rows] if free.any() else 1)
        rows, misses = rows / np.reshape(lengths, (-1, 1)), misses / lengths
        axes = numbers.array(np.eye(n := len(origin))[:, free])
        waiting, condition = np.arange(len(rows)), numbers.scalar(1)
        while len(rows) and axes.size:
            pivot = int((rows * rows).sum(axis=1).argmax())
            mirror, length = rows[pivot].copy(), precise_norm(rows[pivot])
            if length <= 64 * n**0.5 * eps:
                break
            condition = max(condition, 1 / length)
            mirror[0] += length if mirror[0] >= 0 else -length
            mirror /= precise_norm(mirror)
            for block in (rows, axes):
                block -= np.outer(2 * block.dot(mirror), mirror)
            # The pivot row now depends on the first axis alone, which fixes the move along it.
            move = misses[pivot] / rows[pivot, 0]
            origin, misses = origin + axes[:, 0] * move, misses - rows[:, 0] * move
            others = np.arange(len(rows)) != pivot
            rows, misses, waiting = rows[others, 1:], misses[others], waiting[others]
            axes = axes[:, 1:]
        return _Plane(origin, axes, waiting, condition)
