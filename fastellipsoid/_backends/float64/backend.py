"""The backend that the registry hands out."""

from fastellipsoid._backends.float64.operators import float64_operator
from fastellipsoid._backends.float64.shape import Float64Shape
from fastellipsoid._backends.operators import Operator
from fastellipsoid._backends.protocol import Backend, Shape
from fastellipsoid._core.numbers import Array


class Float64Backend(Backend):
    """Hardware doubles, on vectorised kernels."""

    bits = 53

    def shape(self, center: Array, threads: int | None) -> Shape:
        return Float64Shape(center, threads)

    def shape_bytes(self, n: int) -> int:
        return 4 * n * (n + 160)

    def operator(self, matrix: Array, threads: int | None) -> Operator:
        return float64_operator(matrix, threads)
