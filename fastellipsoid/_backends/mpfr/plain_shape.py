"""The shape on gmpy2's own objects, for a few variables or where kernels cannot reach MPFR."""

import gmpy2
import numpy as np

from fastellipsoid._backends.triangle import PackedShape, column_start, dilation
from fastellipsoid._core.numbers import FLOAT64, Array, Numbers, Real
from fastellipsoid._jit.vectors import shifted

_SHORT = Numbers(FLOAT64.bits)


class PlainShape(PackedShape):
    """B as object arrays of mpfr. They hold the GIL, so there is one thread."""

    def __init__(self, center: Array, numbers: Numbers) -> None:
        super().__init__(center, numbers)
        self._b = numbers.zeros(column_start(self.n))
        self._columns = np.split(self._b, column_start(np.arange(1, self.n)))
        for column in self._columns:
            column[-1] = numbers.scalar(1)

    def project(self, g: Array) -> Real:
        g = g if g.dtype == object else _SHORT.array(g)
        p = np.array([column.dot(g[: len(column)]) for column in self._columns])
        length = gmpy2.sqrt(p.dot(p))
        self._xi = _SHORT.array(p / length if length else p)
        # The running sums of Bξ, which `dilate` needs as well.
        self._axis, self._sums = self.numbers.zeros(self.n), []
        for j, column in enumerate(self._columns):
            self._sums.append(self._axis[: j + 1].copy())
            self._axis[: j + 1] += column * self._xi[j]
        return length

    def axis(self, out: Array) -> None:
        out[:] = self._axis

    def dilate(self, beta: float) -> None:
        keep, mix = np.empty((2, self.n))
        dilation(FLOAT64.array(self._xi), 1.0, float(beta), keep, mix)
        for j, column in enumerate(self._columns):
            column[:] = column * _SHORT.scalar(keep[j]) + self._sums[j] * _SHORT.scalar(mix[j])

    def rescale(self, power: int) -> None:
        self._b *= shifted(_SHORT.scalar(1), power)

    def _packed(self) -> Array:
        return self._b.copy()

    def _unpack(self, packed: Array) -> None:
        self._b[:] = self.numbers.array(packed)
