"""A fixed matrix, and its products with vectors."""

from fastellipsoid._core.numbers import Array
from fastellipsoid._jit.struct import Struct, Vector, virtual


class Operator(Struct):
    """A matrix A, multiplied by NumPy. Tiers override the products with their kernels.

    Vectors are in the tier's numbers. The error of an entry of a product is a small multiple of
    the tier's rounding error times the sum of the magnitudes of its terms.
    """

    def __init__(self, matrix: Array) -> None:
        self.matrix = matrix

    @virtual
    def times(self, x: Vector, out: Vector) -> None:
        """out ← Ax."""
        out[:] = self.matrix.dot(x)

    @virtual
    def transposed_times(self, y: Vector, out: Vector) -> None:
        """out ← A'y."""
        out[:] = y.dot(self.matrix)

    @virtual
    def row(self, index: int, out: Vector) -> None:
        """out ← row `index` of A."""
        out[:] = self.matrix[index]
