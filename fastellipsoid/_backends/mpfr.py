"""The tier of any number of bits."""

from fastellipsoid._backends.plain_shape import PlainShape
from fastellipsoid._backends.protocol import Backend, Shape
from fastellipsoid._core.numbers import Array, Numbers


class MpfrBackend(Backend):
    """MPFR numbers of `bits` bits."""

    def __init__(self, bits: int) -> None:
        self.bits = bits

    @property
    def numbers(self) -> Numbers:
        return Numbers(self.bits)

    def shape(self, center: Array, threads: int | None) -> Shape:
        return PlainShape(center, self.numbers)
