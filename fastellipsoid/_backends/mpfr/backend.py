"""The backend that the registry hands out."""

from fastellipsoid._backends.dense import Dense
from fastellipsoid._backends.mpfr import library as mpfr_library
from fastellipsoid._backends.mpfr.plain_shape import PlainShape
from fastellipsoid._backends.mpfr.products import MpfrDense, MpfrOperator
from fastellipsoid._backends.mpfr.shape import MpfrShape
from fastellipsoid._backends.operators import Operator
from fastellipsoid._backends.protocol import Backend, Shape
from fastellipsoid._core.numbers import Array, Numbers


class MpfrBackend(Backend):
    """MPFR numbers of `bits` bits: in kernels where they can reach it, else through gmpy2."""

    def __init__(self, bits: int) -> None:
        self.bits, self._mpfr = bits, mpfr_library.library()

    @property
    def numbers(self) -> Numbers:
        return Numbers(self.bits)

    def shape(self, center: Array, threads: int | None) -> Shape:
        if self._mpfr is None:
            return PlainShape(center, self.numbers)
        return MpfrShape(self._mpfr, center, self.numbers, threads)

    def shape_bytes(self, n: int) -> int:
        if self._mpfr is None:
            return super().shape_bytes(n)
        return n * (n + 16) * (self.bits // 8 + 40) * 5 // 8

    def operator(self, matrix: Array, threads: int | None) -> Operator:
        if self._mpfr is None:
            return super().operator(matrix, threads)
        return MpfrOperator(self._mpfr, matrix, self.bits, threads)

    def dense(self, entries: Array) -> Dense:
        if self._mpfr is None:
            return super().dense(entries)
        return MpfrDense.of(self._mpfr, entries, self.bits)
