"""`Matrix` products in expansions. Data too widely spread for them is left to MPFR."""

from typing import Self

from fastellipsoid._backends.dense import Striping, run_stripes
from fastellipsoid._backends.expansion.limbs import LIMB_BITS, product_microseconds
from fastellipsoid._backends.expansion.products import SPREAD, product_of
from fastellipsoid._backends.mpfr.cells import SCRATCH, Cells
from fastellipsoid._backends.mpfr.products import MpfrDense
from fastellipsoid._backends.threads import Job
from fastellipsoid._core.numbers import Array
from fastellipsoid._jit.lanes import aligned_zeros, padded
from fastellipsoid._jit.mpfr_numbers.api import NEAREST
from fastellipsoid._jit.mpfr_numbers.digits import limb_of, mpfr_add, set_float
from fastellipsoid._jit.struct import FloatTable, Indices, portable

_LARGEST_POWER = 2**28  # beyond it a product may underflow or overflow, which MPFR must see


class _Bridge(Job):
    """A matrix both as cells, row after row, and as limbs, whose rows are padded to whole lanes.

    The cells are 2^power times the limbs. A stripe converts some rows one way or the other.
    """

    cells: Cells
    limbs: FloatTable
    columns: int
    width: int  # of a padded row
    power: int
    splits: bool  # whether a stripe goes from cells to limbs
    edges: Indices  # the first row of each stripe
    scratch: Cells

    def __init__(self, cells: Cells, edges: Array, columns: int) -> None:
        self.cells, self.edges, self.columns, self.width = cells, edges, columns, padded(columns)
        self.limbs = aligned_zeros(cells.bits // LIMB_BITS, edges[-1] * self.width)
        self.scratch = Cells((len(edges) - 1) * SCRATCH, cells.bits)
        self.compiled()

    @portable
    def fit(self, spread: int) -> bool:
        """Choose `power` for limbs below 1. Return whether no number is then under 2^−spread."""
        is_finite = self.cells.measure()
        self.power = self.cells.highest
        is_in_range = is_finite and abs(self.power) < _LARGEST_POWER
        return is_in_range and self.cells.highest - self.cells.lowest < spread

    @portable
    def split(self, row: int) -> None:
        """Cut each number of a row into limbs of 53 bits."""
        limbs, cells, columns, power = self.limbs, self.cells, self.columns, self.power
        for limb in range(len(limbs)):
            out = limbs[limb, row * self.width :]
            for column in range(columns):
                out[column] = limb_of(cells.at(row * columns + column), limb, power)

    @portable
    def merge(self, row: int, stripe: int) -> None:
        """Add up the limbs of each number of a row, the smallest first."""
        limbs, cells, term = self.limbs, self.cells, self.scratch.at(stripe * SCRATCH)
        first = row * self.columns
        cells.clear(first, first + self.columns)
        for column in range(self.columns):
            number, place = cells.at(first + column), row * self.width + column
            set_float(number, limbs[-1, place], self.power)
            for limb in range(len(limbs) - 2, -1, -1):
                set_float(term, limbs[limb, place], self.power)
                mpfr_add((number, term, number, NEAREST))

    @portable
    def stripe(self, index: int) -> None:
        for row in range(self.edges[index], self.edges[index + 1]):
            if self.splits:
                self.split(row)
            else:
                self.merge(row, index)


def _split(matrix: MpfrDense, striping: Striping) -> _Bridge | None:
    """A matrix as limbs, or None if its entries are too widely spread."""
    rows, columns = matrix.shape
    edges = striping.edges(rows, rows * columns * matrix.cells.bits * 5e-5)
    bridge = _Bridge(matrix.cells, edges, columns)
    if not bridge.fit(SPREAD):
        return None
    bridge.splits = True
    run_stripes(bridge, edges)
    return bridge


class ExpansionDense(MpfrDense):
    """Sums are left to MPFR, so that every entry has exactly the tier's bits, and any range."""

    def times(self, other: Self, striping: Striping) -> Self:
        left, right = _split(self, striping), _split(other, striping)
        if left is None or right is None:
            return super().times(other, striping)
        (rows, inner), columns, bits = self.shape, other.shape[1], self.cells.bits
        microseconds = rows * inner * columns * product_microseconds(bits // LIMB_BITS)
        edges = striping.edges(rows, microseconds)
        out = _Bridge(Cells(rows * columns, bits, cleared=False), edges, columns)
        product_of(left.limbs, right.limbs, out.limbs, inner, columns, edges * out.width).run()
        out.power = left.power + right.power
        run_stripes(out, edges)
        return type(self)(out.cells, (rows, columns))
