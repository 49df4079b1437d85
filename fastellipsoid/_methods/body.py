"""The ellipsoid {center + radius·B·u : ‖u‖ ≤ 1}, and the geometry of a cut."""

import math
from typing import Any

from fastellipsoid._backends.protocol import Shape
from fastellipsoid._core.numbers import Numbers, Real
from fastellipsoid._jit.struct import Struct, Vector, portable, stored
from fastellipsoid._jit.vectors import argmax, exponent_of, norm, scale, shifted

# A cut keeps at least this much of the range −1 to 1, or it would magnify earlier rounding.
_THINNEST_SLAB = 0.02
_MOST_SHRINKING = 2.0**-12  # between two surveys
_LONGEST_G = 2.0**32


@portable
def enclose(n: int, near: float, far: float) -> tuple[float, float, float]:
    """The least ellipsoid that holds the part near ≤ t ≤ far of the unit ball.

    For any μ ≥ 0, that part satisfies ‖u‖² − 1 + μ·(t − near)·(t − far) ≤ 0. With h half the
    slab's thickness and c = 1 − near·far, the volume is least where

        (n − 1)·h²·μ² − (c − 2n·h²)·μ − (1 + n·near·far) = 0.

    Returns the t of its centre, its radius across t, and β, the ratio of its radius along t to
    that. An ordinary cut has far = 1.
    """
    middle, half = (near + far) / 2, (far - near) / 2
    if n == 1:
        return middle, half, 1.0
    c, room = (1 - near) + near * (1 - far), 1 + n * near * far
    if room <= 0:
        return 0.0, 1.0, 1.0
    square, linear = (n - 1) * half * half, c - 2 * n * half * half
    root = math.sqrt(linear * linear + 4 * square * room)
    mu = (linear + root) / (2 * square) if linear > 0 else 2 * room / (root - linear)
    share = 1 / (1 + mu)
    across = math.sqrt((1 + mu * (c + mu * half * half)) * share)
    return mu * middle * share, across, math.sqrt(share)


class Body(Struct):
    """An ellipsoid whose size may leave the range of float64: radius = growth·2^exponent.

    Attributes:
        extents: The lengths of B's rows at the last survey. Cuts only shorten them.
        extent: Their norm, which is at least B's.
        beta: The last cut's β.
    """

    shape: Shape
    n: int
    one: Real
    growth: float
    exponent: int
    unit: Real  # 2^exponent
    extents: Vector
    extent: Real
    age: int  # cuts since the last survey
    shrinking: float  # the most that any direction has shrunk since then
    beta: float
    scaled: Vector

    saved = stored(*("growth", "exponent", "unit", "extents"), *("extent", "age", "shrinking"))

    def __init__(self, shape: Shape, radius: Real, numbers: Numbers) -> None:
        self.shape, self.n, self.one = shape, len(shape.center), numbers.scalar(1)
        self.exponent = exponent_of(radius) - 1
        self.growth = float(shifted(radius, -self.exponent))
        if self.growth < shifted(radius, -self.exponent):
            self.growth = math.nextafter(self.growth, 2)
        self.unit = shifted(self.one, self.exponent)
        self.extents, self.extent = numbers.zeros(self.n) + 1, self.one * math.sqrt(self.n)
        self.scaled = numbers.zeros(self.n)
        self.age, self.shrinking, self.beta = 0, 1.0, 1.0

    @portable
    def radius(self) -> Real:
        return self.growth * self.unit

    @portable
    def project(self, g: Vector, length: Real) -> Real:
        """Aim the next cut along g, whose norm is `length`, and return ‖B'g‖."""
        if length == 0:
            return length
        if 1 / _LONGEST_G < length < _LONGEST_G:
            return self.shape.project(g) * self.one
        # In two halves, since the reciprocal of a subnormal length overflows.
        power = exponent_of(length)
        scale(self.scaled, shifted(self.one, -(power // 2)), g)
        scale(self.scaled, shifted(self.one, power // 2 - power), self.scaled)
        return shifted(self.shape.project(self.scaled) * self.one, power)

    @portable
    def cut(self, near: float, far: float) -> Real:
        """Keep the points with near ≤ g·(center − x) / (radius·‖B'g‖) ≤ far, for the last g.

        Returns a bound on how far the centre moved.
        """
        far = max(min(far, 1.0), _THINNEST_SLAB - 1)
        near = max(min(near, far - _THINNEST_SLAB), -1.0)
        step, across, beta = enclose(self.n, near, far)
        stride = step * self.radius()
        self.shape.move(stride)
        self.shape.dilate(beta)
        # The coefficients have 53 bits in every tier; a little more room covers their rounding.
        across *= 1 + (self.n + 16) * 2.0**-52
        self.growth *= across
        self.age, self.beta = self.age + 1, beta
        self.shrinking *= beta * min(across, 1.0)
        return abs(stride) * self.extent

    @portable
    def needs_survey(self) -> bool:
        return self.age >= 2 * self.n + 64 or self.shrinking < _MOST_SHRINKING

    @portable
    def survey(self) -> None:
        """Measure B's rows, and move powers of two between B, `growth` and `exponent`."""
        self.shape.extents(self.extents)
        power = exponent_of(self.extents[argmax(self.extents)])
        if power < -8:
            self.shape.rescale(-power)
            self.shape.extents(self.extents)
            self.exponent += power
        power = exponent_of(self.growth)
        self.growth = shifted(self.growth, -power)
        self.exponent += power
        self.unit = shifted(self.one, self.exponent)
        self.extent = norm(self.extents)
        self.age, self.shrinking = 0, 1.0

    def state(self, prefix: str) -> dict[str, Any]:
        arrays = {f"{prefix}.center": self.shape.center, f"{prefix}.matrix": self.shape.snapshot()}
        return super().state(prefix) | arrays

    def set_state(self, prefix: str, state: Any) -> None:
        super().set_state(prefix, state)
        self.shape.center[:] = state[f"{prefix}.center"]
        self.shape.restore(state[f"{prefix}.matrix"])
