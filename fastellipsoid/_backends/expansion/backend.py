"""The backend that the registry hands out."""

import numpy as np

from fastellipsoid._backends.dense import Dense
from fastellipsoid._backends.expansion import limbs
from fastellipsoid._backends.expansion.operators import ExpansionOperator, fits_limbs
from fastellipsoid._backends.expansion.products import ExpansionDense
from fastellipsoid._backends.expansion.shape import ExpansionShape
from fastellipsoid._backends.mpfr import fused
from fastellipsoid._backends.mpfr.backend import MpfrBackend
from fastellipsoid._backends.operators import Operator
from fastellipsoid._backends.protocol import Shape
from fastellipsoid._core.numbers import Array


class ExpansionBackend(MpfrBackend):
    """Sums of 2 or 4 doubles, with MPFR of as many bits for what they do less well."""

    def __init__(self, length: int) -> None:
        super().__init__(limbs.LIMB_BITS * length)
        self._length = length

    def shape(self, center: Array, threads: int | None) -> Shape:
        return ExpansionShape(center, self._length, threads)

    def shape_bytes(self, n: int) -> int:
        return 4 * self._length * n * (n + 160)

    def operator(self, matrix: Array, threads: int | None) -> Operator:
        dense_time = matrix.size * limbs.product_microseconds(self._length)
        sparse_time = np.count_nonzero(matrix) * fused.product_microseconds(self.bits)
        if not self._reaches_mpfr or sparse_time <= dense_time or not fits_limbs(matrix):
            return super().operator(matrix, threads)
        return ExpansionOperator(matrix, self._length, threads)

    def dense(self, entries: Array) -> Dense:
        if not self._reaches_mpfr:
            return super().dense(entries)
        return ExpansionDense.of(entries, self.bits)
