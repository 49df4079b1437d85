"""Turning MPFR numbers into the limbs of expansions, and back."""

import gmpy2
import numpy as np

from fastellipsoid._backends.expansion.limbs import LIMB_BITS
from fastellipsoid._backends.mpfr.cells import SCRATCH, Cells, limb_of, set_float
from fastellipsoid._backends.mpfr.library import Library, binary
from fastellipsoid._backends.threads import Job
from fastellipsoid._core.numbers import Array, Numbers
from fastellipsoid._jit.lanes import aligned_zeros, padded
from fastellipsoid._jit.struct import Indices, Table, portable

RANGE = 700  # numbers within 2^±RANGE keep all their limbs


class Bridge(Job):
    """A matrix both as cells, row after row, and as limbs, whose rows are padded to whole lanes.

    The cells are 2^power times the limbs. A stripe converts some rows one way or the other.
    """

    cells: Cells
    limbs: Table
    columns: int
    width: int  # of a padded row
    power: int
    splits: bool  # whether a stripe goes from cells to limbs
    edges: Indices  # the first row of each stripe
    scratch: Cells

    def __init__(self, cells: Cells, edges: Array, columns: int) -> None:
        self.cells, self.edges, self.columns, self.width = cells, edges, columns, padded(columns)
        self.limbs = aligned_zeros(cells.bits // LIMB_BITS, edges[-1] * self.width)
        self.scratch = Cells(cells.mpfr, (len(edges) - 1) * SCRATCH, cells.bits)
        self.compiled()

    @portable
    def fit(self, spread: int) -> bool:
        """Choose `power` for limbs below 1. Return whether no number is then under 2^−spread."""
        is_finite = self.cells.measure()
        self.power = self.cells.highest
        return is_finite and self.cells.highest - self.cells.lowest < spread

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
                binary(cells.mpfr.mpfr_add, number, term, number)

    @portable
    def stripe(self, index: int) -> None:
        for row in range(self.edges[index], self.edges[index + 1]):
            if self.splits:
                self.split(row)
            else:
                self.merge(row, index)


class LimbVector:
    """A vector of expansions, padded to whole lanes, that gmpy2 reads and writes."""

    def __init__(self, count: int, limbs: int) -> None:
        self.count, self.numbers = count, Numbers(LIMB_BITS * limbs)
        self.limbs = aligned_zeros(limbs, padded(count))

    def read(self, values: Array) -> bool:
        """Take a vector of float64 or of objects. Return whether all lie within `RANGE`."""
        with self.numbers.context(), np.errstate(all="ignore"):
            rest = self.numbers.array(values)
            in_range = all(gmpy2.is_finite(x) and abs(gmpy2.get_exp(x)) <= RANGE for x in rest)
            for limb in self.limbs[:, : self.count]:
                limb[:] = rest
                rest = rest - limb.astype(object)
        return in_range

    def write(self, out: Array) -> None:
        """Fill a vector with the numbers, as mpfr."""
        with self.numbers.context():
            out[:] = sum(self.numbers.array(self.limbs[::-1, : self.count]))


class _BridgedVector(LimbVector):
    """The same through kernels."""

    def __init__(self, mpfr: Library, count: int, limbs: int) -> None:
        self.count, self._cells = count, Cells(mpfr, count, LIMB_BITS * limbs)
        self._bridge = Bridge(self._cells, np.arange(2), count)
        self.limbs = self._bridge.limbs

    def read(self, values: Array) -> bool:
        cells = self._cells
        cells.read(values)
        self._bridge.split(0)
        return cells.measure() and -RANGE <= cells.lowest <= cells.highest <= RANGE

    def write(self, out: Array) -> None:
        self._bridge.merge(0, 0)
        self._cells.write(out)


def limb_vector(mpfr: Library | None, count: int, limbs: int) -> LimbVector:
    """A vector of zeros, with the quickest conversions that the platform allows."""
    return LimbVector(count, limbs) if mpfr is None else _BridgedVector(mpfr, count, limbs)
