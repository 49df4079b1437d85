"""Matrix products in expansions. Data too widely spread for them is left to MPFR."""

import functools
import threading
from typing import Any, Self

import numpy as np

from fastellipsoid._backends.dense import Striping, run_stripes
from fastellipsoid._backends.expansion.conversion import Bridge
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
from fastellipsoid._backends.mpfr.library import Library
from fastellipsoid._backends.mpfr.products import MpfrDense, MpfrOperator
from fastellipsoid._backends.operators import Operator
from fastellipsoid._backends.threads import Job, Team, team_for
from fastellipsoid._core.numbers import Array
from fastellipsoid._jit.lanes import LANES, load, padded
from fastellipsoid._jit.struct import Indices, portable

# With both factors scaled below 1, products of numbers above 2^-_SPREAD keep all their limbs.
_SPREAD = 375


class _Product(Job):
    """out ← left·right on the limbs of three bridges. A subclass fixes the number of limbs."""

    left: Bridge
    right: Bridge
    out: Bridge
    right_is_long: bool  # whether it has more than one limb
    edges: Indices  # where each stripe starts in the limbs of `out`, a multiple of `LANES`
    team: Team

    def __init__(self, left: Bridge, right: Bridge, out: Bridge, edges: Array) -> None:
        self.left, self.right, self.out, self.edges = left, right, out, edges
        self.right_is_long = bool(right.limbs[1:].any())
        self.team = team_for(len(edges) - 1, 0.0)
        self.compiled()

    @portable
    def run(self) -> None:
        self.out.power = self.left.power + self.right.power
        self.team.run(self, len(self.edges) - 1)

    @portable
    def run_on_vector(self) -> bool:
        """Go all the way from the cells of `left` to those of `out`, if the spread allows."""
        if not self.left.fit(_SPREAD):
            return False
        self.left.split(0)
        self.run()
        self.out.merge(0, 0)
        return True


@portable
def _stripe(job: _Product, index: int, zero: Any) -> None:
    left, right, out, width = job.left.limbs, job.right.limbs, job.out.limbs, job.out.width
    start, stop, right_is_long = job.edges[index], job.edges[index + 1], job.right_is_long
    for i in range(start, stop, LANES):
        store_limbs(out, i, zero)
    for row in range(start // width, -(-stop // width)):
        for k in range(job.left.columns):
            place, shift = row * job.left.width + k, (k - row) * width
            if left[0, place] == 0:
                continue
            factor = spread_limbs(left, place, zero)
            for i in range(max(start, row * width), min(stop, (row + 1) * width), LANES):
                if right_is_long:
                    accumulate(out, i, factor, load_limbs(right, i + shift, zero))
                else:
                    accumulate(out, i, factor, (load(right, i + shift),))


class _DoubleProduct(_Product):
    @portable
    def stripe(self, index: int) -> None:
        _stripe(self, index, double_zero())


class _QuadProduct(_Product):
    @portable
    def stripe(self, index: int) -> None:
        _stripe(self, index, quad_zero())


_PRODUCTS = {2 * LIMB_BITS: _DoubleProduct, 4 * LIMB_BITS: _QuadProduct}


def _split(matrix: MpfrDense, striping: Striping) -> Bridge | None:
    """A matrix as limbs, or None if its entries are too widely spread."""
    rows, columns = matrix.shape
    edges = striping.edges(rows, rows * columns * matrix.cells.bits * 5e-5)
    bridge = Bridge(matrix.cells, edges, columns)
    if not bridge.fit(_SPREAD):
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
        out = Bridge(Cells(self.cells.mpfr, rows * columns, bits, cleared=False), edges, columns)
        _PRODUCTS[bits](left, right, out, edges * out.width).run()
        run_stripes(out, edges)
        return type(self)(out.cells, (rows, columns))


class _VectorProduct:
    """y ↦ y'A. Its buffers serve one caller at a time."""

    def __init__(self, mpfr: Library, matrix: Array, bits: int, threads: int | None) -> None:
        self._job, self._lock = None, threading.Lock()
        if right := _split(MpfrDense.of(mpfr, matrix, bits), Striping(1)):
            left, out = (Bridge(Cells(mpfr, n, bits), np.arange(2), n) for n in matrix.shape)
            microseconds = matrix.size * product_microseconds(bits // LIMB_BITS)
            edges = Striping(threads).edges(padded(matrix.shape[1]) // LANES, microseconds)
            self._job = _PRODUCTS[bits](left, right, out, edges * LANES)

    def __call__(self, vector: Array, out: Array) -> bool:
        """Return whether the spread of the numbers allowed it."""
        if self._job is None:
            return False
        with self._lock:
            self._job.left.cells.read(vector)
            if done := self._job.run_on_vector():
                self._job.out.cells.write(out)
        return done


class ExpansionOperator(Operator):
    """A dense matrix, kept by rows and by columns."""

    def __init__(self, mpfr: Library, matrix: Array, bits: int, threads: int | None) -> None:
        super().__init__(matrix)
        self._forward = _VectorProduct(mpfr, matrix.T, bits, threads)
        self._backward = _VectorProduct(mpfr, matrix, bits, threads)
        self._any_range = functools.cache(lambda: MpfrOperator(mpfr, matrix, bits, threads))

    def times(self, x: Array, out: Array) -> None:
        if not self._forward(x, out):
            self._any_range().times(x, out)

    def transposed_times(self, y: Array, out: Array) -> None:
        if not self._backward(y, out):
            self._any_range().transposed_times(y, out)
