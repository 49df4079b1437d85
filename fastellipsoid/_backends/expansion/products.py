"""The product of two matrices of expansions, whose rows are padded to whole lanes."""

from typing import Any

from fastellipsoid._backends.expansion.limbs import (
    accumulate,
    double_zero,
    load_limbs,
    quad_zero,
    spread_limbs,
    store_limbs,
)
from fastellipsoid._backends.operators import LARGE_MATRIX
from fastellipsoid._backends.threads import Job, Team, team_for
from fastellipsoid._core.numbers import Array
from fastellipsoid._jit.lanes import LANES, load, padded
from fastellipsoid._jit.struct import FloatTable, Indices, portable

# With both factors scaled below 1, products of numbers above 2^-SPREAD keep all their limbs.
SPREAD = 375


class Product(Job):
    """out ← left·right. A subclass fixes the number of limbs."""

    left: FloatTable
    right: FloatTable
    out: FloatTable
    inner: int  # the columns of `left`
    left_width: int  # of a padded row
    width: int  # of one of `right` and of `out`
    right_is_long: bool  # whether it has more than one limb
    edges: Indices  # where each stripe starts in `out`, a multiple of `LANES`
    team: Team

    def __init__(
        self, left: Array, right: Array, out: Array, inner: int, columns: int, edges: Array
    ) -> None:
        self.left, self.right, self.out, self.edges = left, right, out, edges
        self.inner, self.left_width, self.width = inner, padded(inner), padded(columns)
        self.right_is_long = bool(right[1:].any())
        self.team = team_for(len(edges) - 1, 0.0)
        self.is_large = self.team.is_large = len(out[0]) * inner >= LARGE_MATRIX
        self.compiled()

    @portable
    def run(self) -> None:
        self.team.run(self, len(self.edges) - 1)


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
