"""The backend that the registry hands out."""

from fastellipsoid._backends.dense import Dense
from fastellipsoid._backends.mpfr.plain_shape import PlainShape
from fastellipsoid._backends.mpfr.products import MpfrDense, MpfrOperator
from fastellipsoid._backends.mpfr.shape import MpfrShape
from fastellipsoid._backends.operators import Operator
from fastellipsoid._backends.protocol import Backend, Shape
from fastellipsoid._core.numbers import Array, Numbers
from fastellipsoid._jit.mpfr_numbers.api import addresses


class MpfrBackend(Backend):
    """MPFR numbers of `bits` bits: in kernels where they can reach it, else through gmpy2."""

    def __init__(self, bits: int) -> None:
        self.bits, self._reaches_mpfr = bits, addresses() is not None

    @property
    def numbers(self) -> Numbers:
        return Numbers(self.bits)

    def shape(self, center: Array, threads: int | None) -> Shape:
        if not self._reaches_mpfr:
            return PlainShape(center, self.numbers)
        return MpfrShape(center, self.numbers, threads)

    def shape_bytes(self, n: int) -> int:
        if not self._reaches_mpfr:
            return super().shape_bytes(n)
        return n * (n + 16) * (self.bits // 8 + 40) * 5 // 8

    def operator(self, matrix: Array, threads: int | None) -> Operator:
        if not self._reaches_mpfr:
            return super().operator(matrix, threads)
        return MpfrOperator(matrix, self.bits, threads)

    def dense(self, entries: Array) -> Dense:
        if not self._reaches_mpfr:
            return super().dense(entries)
        return MpfrDense.of(entries, self.bits)
