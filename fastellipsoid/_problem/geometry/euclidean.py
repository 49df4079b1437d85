"""Eliminating equalities so that distances stay what they are, as a given radius needs."""

import numpy as np

from fastellipsoid._backends.operators import Operator
from fastellipsoid._backends.tier import Tier
from fastellipsoid._core.numbers import Array, Numbers, Real
from fastellipsoid._jit.struct import Indices, Vector, portable
from fastellipsoid._jit.vectors import add_scaled, norm, precise_norm
from fastellipsoid._problem.geometry import plane
from fastellipsoid._problem.geometry.space import Space

_MIXED, _FIXED = -1, -2


class EuclideanSpace(Space):
    """x = origin + basis·y, where the origin is the point of the plane that is nearest to x0.

    Attributes:
        basis: Orthonormal columns, so distances in y are distances in x.
        mixed: How many of the first coordinates mix the variables of the equalities.
        roles: For each variable, the coordinate that it follows alone, `_MIXED` or `_FIXED`.
        dependent: As in `Plane`.
    """

    basis: Operator
    mixed: int
    roles: Indices

    def __init__(self, equalities: plane.Equalities, tier: Tier) -> None:
        numbers, (matrix, _, x0, fixed) = tier.numbers, equalities
        # Other variables keep axes of their own, so that their scales do not mix.
        mixed = ~fixed & (matrix != 0).any(axis=0)
        alone = np.flatnonzero(~fixed & ~mixed)
        origin, axes, self.dependent, condition = _reflect(equalities, mixed, numbers, numbers.eps)
        super().__init__(numbers.array(origin))
        self.is_mapped, self.condition = True, condition
        self.mixed, self.roles = axes.shape[1], np.where(mixed, _MIXED, _FIXED)
        self.roles[alone] = self.mixed + np.arange(len(alone))
        # A single point gets one coordinate that moves nothing, so that no method meets n = 0.
        basis = np.zeros((len(x0), max(1, self.mixed + len(alone))), axes.dtype)
        basis[:, : self.mixed], basis[alone, self.roles[alone]] = axes, 1
        self.start, self.basis = numbers.zeros(basis.shape[1]), tier.operator(basis)

    @portable
    def map(self, y: Vector, x: Vector) -> None:
        self.basis.times(y, x)
        add_scaled(x, 1.0, self.origin)

    @portable
    def reduce(self, gradient: Vector, out: Vector) -> None:
        self.basis.transposed_times(gradient, out)

    def coordinates(self, x: Array) -> Array:
        y = self.start.copy()
        self.basis.transposed_times(x - self.origin, y)
        return y

    def sizes(self, y: Array) -> Array:
        return abs(y) + norm(self.origin)

    @portable
    def blur(self, slopes: Vector, y: Vector, extents: Vector, radius: Real) -> Real:
        mixed = norm(y[: self.mixed]) + radius * norm(extents[: self.mixed])
        alone = steepness = origin = 0 * radius
        for i in range(len(slopes)):
            role = self.roles[i]
            if role == _MIXED:
                steepness, origin = steepness + abs(slopes[i]), max(origin, abs(self.origin[i]))
            elif role != _FIXED:
                alone += abs(slopes[i]) * (abs(y[role]) + radius * extents[role])
        return alone + min(steepness, norm(slopes)) * self.condition * (origin + mixed)


def _reflect(
    equalities: plane.Equalities, free: Array, numbers: Numbers, eps: Real
) -> tuple[Array, Array, Array, float]:
    """Reflect the rows, longest remainder first, onto the axes, until only rounding is left.

    Returns the origin, the basis, the dependent rows, and the condition that rounding sees.
    """
    with numbers.context():
        matrix, values, origin = map(numbers.array, equalities[:3])
        rows, misses = matrix[:, free], values - matrix.dot(origin)
        lengths = np.array([precise_norm(row) or 1 for row in rows] if free.any() else 1)
        rows, misses = rows / np.reshape(lengths, (-1, 1)), misses / lengths
        axes = numbers.array(np.eye(n := len(origin))[:, free])
        waiting, condition = np.arange(len(rows)), numbers.scalar(1)
        while len(rows) and axes.size:
            pivot = int((rows * rows).sum(axis=1).argmax())
            mirror, length = rows[pivot].copy(), precise_norm(rows[pivot])
            if length <= plane.DEPENDENT_ROUNDINGS * n**0.5 * eps:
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
    if condition > plane.WORST_CONDITION and numbers.eps == eps:
        return _reflect(equalities, free, plane.longer(numbers), eps)
    return origin, axes, waiting, float(condition) if numbers.eps == eps else 1.0
