"""The first rung of `precision="auto"` above float64."""

from typing import Annotated

import numpy as np

from fastellipsoid._backends.protocol import Shape
from fastellipsoid._core.numbers import Array, Numbers, Real
from fastellipsoid._jit.struct import Floats, Vector, portable
from fastellipsoid._jit.vectors import add_scaled, copy, scale, subtract

_LEAST_STEP = 1e-150  # whose product with an axis stays well within float64's range


class Float64Matrix(Shape):
    """The matrix of a float64 shape, about a centre in wider numbers."""

    narrow: Annotated[Shape, float]
    floats: Floats
    one: Real

    def __init__(self, center: Array, narrow: Shape, numbers: Numbers) -> None:
        self.center, self.narrow, self.one = center, narrow, numbers.scalar(1)
        self.floats = np.zeros(len(center))

    @portable
    def project(self, g: Vector) -> Real:
        copy(self.floats, g)
        return self.one * self.narrow.project(self.floats)

    @portable
    def axis(self, out: Vector) -> None:
        self.narrow.axis(self.floats)
        scale(out, self.one, self.floats)

    @portable
    def move(self, step: Real) -> None:
        self.narrow.axis(self.floats)
        if _LEAST_STEP < abs(step) < 1 / _LEAST_STEP:
            # The axis has 53 bits, so its product with the step needs no more.
            scale(self.floats, float(step), self.floats)
            subtract(self.center, self.center, self.floats)
        else:
            add_scaled(self.center, -step, self.floats)

    @portable
    def dilate(self, beta: float) -> None:
        self.narrow.dilate(beta)

    @portable
    def extents(self, out: Vector) -> None:
        self.narrow.extents(self.floats)
        scale(out, self.one, self.floats)

    @portable
    def rescale(self, power: int) -> None:
        self.narrow.rescale(power)

    def factor(self) -> Array:
        return self.narrow.factor()

    def snapshot(self) -> Array:
        return self.narrow.snapshot()

    def restore(self, snapshot: Array) -> None:
        self.narrow.restore(snapshot)
