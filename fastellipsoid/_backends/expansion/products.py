"""Products of matrices of expansions, whose rows are padded to whole lanes."""

from typing import Any, Self

from fastellipsoid._backends.dense import Striping
from fastellipsoid._backends.expansion.conversion import merge, split
from fastellipsoid._backends.expansion.limbs import (
    LIMB_BITS,
    accumulate,
    double_zero,
    load_limbs,
    product_microseconds,
    quad_zero,
    spread_limbs,
    store_limbs,
)
from fastellipsoid._backends.mpfr.cells import Cells
from fastellipsoid._backends.mpfr.products import MpfrDense
from fastellipsoid._backends.operators import LARGE_MATRIX
from fastellipsoid._backends.threads import StripedJob
from fastellipsoid._core.numbers import Array
from fastellipsoid._jit.lanes import LANES, aligned_zeros, load, padded
from fastellipsoid._jit.mpfr_numbers.digits import exponent_range
from fastellipsoid._jit.struct import FloatTable, portable

# With both factors scaled below 1, products of numbers above 2^-SPREAD keep all their limbs.
SPREAD = 375
_LARGEST_POWER = 2**28  # beyond it a product may underflow or overflow, which MPFR must see


class Product(StripedJob):
    """out ← left·right, in stripes of whole lanes. A subclass fixes the number of limbs."""

    left: FloatTable
    right: FloatTable
    out: FloatTable
    inner: int  # the columns of `left`
    left_width: int  # of a padded row
    width: int  # of one of `right` and of `out`
    right_is_long: bool  # whether it has more than one limb

    def __init__(
        self, left: Array, right: Array, out: Array, inner: int, columns: int, edges: Array
    ) -> None:
        super().__init__(edges)
        self.left, self.right, self.out = left, right, out
        self.inner, self.left_width, self.width = inner, padded(inner), padded(columns)
        self.right_is_long = bool(right[1:].any())
        self.is_large = self.team.is_large = len(out[0]) * inner >= LARGE_MATRIX
        self.compiled()


@portable
def _stripe(job: Product, index: int, zero: Any) -> None:
    left, right, out, width = job.left, job.right, job.out, job.width
    start, stop, right_is_long = job.edges[index], job.edges[index + 1], job.right_is_long
    for i in range(start, stop, LANES):
        store_limbs(out, i, zero)
    for row in range(start // width, -(-stop // width)):
        first, last = max(start, row * width), min(stop, (row + 1) * width)
        for k in range(job.inner):
            place, shift = row * job.left_width + k, (k - row) * width
            if left[0, place] == 0:
                continue
            factor = spread_limbs(left, place, zero)
            for i in range(first, last, LANES):
                if right_is_long:
                    accumulate(out, i, factor, load_limbs(right, i + shift, zero))
                else:
                    accumulate(out, i, factor, (load(right, i + shift),))


class _DoubleProduct(Product):
    @portable
    def stripe(self, index: int) -> None:
        _stripe(self, index, double_zero())


class _QuadProduct(Product):
    @portable
    def stripe(self, index: int) -> None:
        _stripe(self, index, quad_zero())


def product_of(left: Array, *rest: Any) -> Product:
    """The `Product` for as many limbs as `left` has."""
    return {2: _DoubleProduct, 4: _QuadProduct}[len(left)](left, *rest)


class _Bridge(StripedJob):
    """A matrix both as cells and as limbs. The cells are 2^power times the limbs."""

    cells: Cells
    limbs: FloatTable
    columns: int
    width: int  # of a padded row
    power: int
    splits: bool  # whether a stripe takes its rows from cells to limbs, or back

    is_large = True  # it works on addresses

    def __init__(self, cells: Cells, edges: Array, columns: int) -> None:
        super().__init__(edges)
        self.cells, self.columns, self.width = cells, columns, padded(columns)
        self.limbs = aligned_zeros(cells.bits // LIMB_BITS, edges[-1] * self.width)
        self.compiled()

    @portable
    def fit(self) -> bool:
        """Choose `power` for limbs below 1. Return whether no number is then under 2^−SPREAD."""
        lowest, self.power, is_finite = exponent_range(self.cells.table)
        return is_finite and abs(self.power) < _LARGEST_POWER and self.power - lowest < SPREAD

    @portable
    def stripe(self, index: int) -> None:
        for row in range(self.edges[index], self.edges[index + 1]):
            first, stop = row * self.columns, (row + 1) * self.columns
            numbers, limbs = self.cells.table[first:stop], self.limbs[:, row * self.width :]
            if self.splits:
                split(numbers, limbs, self.power)
            else:
                self.cells.clear(first, stop)
                merge(numbers, limbs, self.power)


def _split(matrix: MpfrDense, striping: Striping) -> _Bridge | None:
    """A matrix as limbs, or None if its entries are too widely spread."""
    rows, columns = matrix.shape
    edges = striping.edges(rows, rows * columns * matrix.cells.bits * 5e-5)
    bridge = _Bridge(matrix.cells, edges, columns)
    if not bridge.fit():
        return None
    bridge.splits = True
    bridge.run_stripes()
    return bridge


class ExpansionDense(MpfrDense):
    """Products are made in limbs, unless the data is too widely spread for them.

    Sums are left to MPFR, so that every entry has exactly the tier's bits, and any range.
    """

    def times(self, other: Self, striping: Striping) -> Self:
        left, right = _split(self, striping), _split(other, striping)
        if left is None or right is None:
            return super().times(other, striping)
        (rows, inner), columns, bits = self.shape, other.shape[1], self.cells.bits
        microseconds = rows * inner * columns * product_microseconds(bits // LIMB_BITS)
        edges = striping.edges(rows, microseconds)
        out = _Bridge(Cells(rows * columns, bits, cleared=False), edges, columns)
        job = product_of(left.limbs, right.limbs, out.limbs, inner, columns, edges * out.width)
        job.run_stripes()
        out.power = left.power + right.power
        out.run_stripes()
        return type(self)(out.cells, (rows, columns))
