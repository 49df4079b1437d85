"""Quest and Target: the way up the surface of a polytope."""

from collections.abc import Callable

import numpy as np

from fastellipsoid._core.numbers import Array
from fastellipsoid._lp.apex.projection import ACCURACY, Projection, Work

_HEIGHT_PER_VARIABLE = 20_000  # η/n
_HIGHEST = 1e9  # of the start's size: from farther off, rounding would decide the projection
_RECESSIVE = 1e-12  # the least aᵢ·e that is not rounding
_TOUCHING = 10 * ACCURACY
_SHRINKING = 4  # of δ
_PUSHES = 16  # of w, where one brings no rise


class Ascent:
    """Maximises e·x subject to Ax ≤ limits. A row is recessive if aᵢ·e > 0.

    Attributes:
        point: The present point, which is feasible unless the first projection failed.
    """

    def __init__(
        self, projection: Projection, limits: Array, up: Array, visit: Callable[[Array], None]
    ) -> None:
        """`up` is e, of length 1 or 0. `visit` is told of each point on the surface."""
        self.projection, self.limits, self.up, self.visit = projection, limits, up, visit
        self.rates = self.projection.times(up)
        self.recessive = self.rates > _RECESSIVE
        self.point = np.zeros(len(up))

    def run(self) -> Work[None]:
        """Climb until no step rises. It yields after each point, and within long projections."""
        self.point = yield from self._project(self.point)
        if not np.all(self._slacks(self.point) >= 0):
            return
        yield from self._move_to(self.point)
        if self.recessive.any():
            yield from self._quest()
            while (yield from self._target(1)) or (yield from self._target(_PUSHES)):
                pass

    def _quest(self) -> Work[None]:
        """Project the apex, x + (η + the longest way along e to a recessive hyperplane)·e."""
        start = self.point
        ways = self._slacks(start)[self.recessive] / self.rates[self.recessive]
        # Target starts from where the way up leaves the polytope, should the apex bring no rise.
        for height in (ways.min(), ways.max() + _HEIGHT_PER_VARIABLE * len(start)):
            yield from self._climb_towards(start + min(height, _HIGHEST * _size(start)) * self.up)

    def _target(self, pushes: int) -> Work[bool]:
        """One step from u: as far as possible along w − u, where w is the image of u + δ·e.

        δ shrinks until the step rises along a recessive hyperplane, or until only the rows that
        u touches are within reach, after which a smaller δ would give the same direction.
        """
        slacks = self._slacks(self.point)
        faces = self.recessive & (slacks == 0)
        nearest = np.min(slacks[slacks > 0], initial=np.inf)
        delta = _size(self.point)
        while True:
            step = yield from self._step(slacks, delta, pushes)
            rates = self.projection.times(step)
            noise = _TOUCHING * delta
            blocking = rates > noise
            if np.any(rates[faces] >= -noise) or not faces.any():
                if blocking.any():
                    stretch = np.min(slacks[blocking] / rates[blocking])
                    if (yield from self._climb_towards(self.point + stretch * step)):
                        return True
                elif self.up @ step > noise:
                    return False  # along a ray
            if 2 * pushes * delta < nearest:
                return False
            delta /= _SHRINKING

    def _step(self, slacks: Array, delta: float, pushes: int) -> Work[Array]:
        """w − u, found with u for the origin so that a short step keeps all its digits.

        A pseudoprojection may overshoot a face, and lose more height than it gains along the
        edge. If w is pushed on by δ·e and projected again, the gains add up and the loss does not.
        """
        step = np.zeros(len(self.up))
        for _ in range(pushes):
            last = step
            step = yield from self.projection.project(last + delta * self.up, slacks, delta)
            if np.allclose(step, last, rtol=0, atol=_TOUCHING * delta):
                break
        return step

    def _climb_towards(self, point: Array) -> Work[bool]:
        """Move to a point, projected if it is outside, provided that is a rise."""
        if np.any(self.projection.times(point) - self.limits > ACCURACY * _size(point)):
            point = yield from self._project(point)
        rises = self.up @ (point - self.point) > ACCURACY * _size(point)
        if not (rises and np.all(self._slacks(point) >= 0)):
            return False
        yield from self._move_to(point)
        return True

    def _move_to(self, point: Array) -> Work[None]:
        self.point = point
        if np.any(self._slacks(point) == 0):
            self.visit(point)
            yield

    def _project(self, point: Array) -> Work[Array]:
        return self.projection.project(point, self.limits, 1.0)

    def _slacks(self, point: Array) -> Array:
        """limits − Ax, with exact zeros for the rows that the point touches."""
        slacks = self.limits - self.projection.times(point)
        slacks[np.abs(slacks) <= _TOUCHING * _size(point)] = 0
        return slacks


def _size(point: Array) -> float:
    return float(np.max(np.abs(point), initial=1.0))
