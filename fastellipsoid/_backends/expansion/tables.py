"""The level method's products of tables, in limbs and without leaving the kernel."""

import numpy as np

from fastellipsoid._backends.dense import Striping
from fastellipsoid._backends.expansion.conversion import merge
from fastellipsoid._backends.expansion.limbs import LIMB_BITS, product_microseconds
from fastellipsoid._backends.expansion.products import Product, product_of, take_left
from fastellipsoid._backends.products import Products
from fastellipsoid._backends.tier import Tier
from fastellipsoid._core.numbers import Array
from fastellipsoid._jit.lanes import LANES, aligned_zeros, padded
from fastellipsoid._jit.struct import Indices, Table, Vector, portable, twin
from fastellipsoid._jit.vectors import dot, shifted


class ExpansionProducts(Products):
    """Each row of b in turn, times a'. Every row is scaled by a power of two of its own.

    Attributes:
        powers: Those of a's rows.
        span: The least and the greatest exponent of the last row that was split.
    """

    out: Table
    a: Table
    b: Table
    job: Product
    powers: Indices
    span: Indices
    column: Vector

    def __init__(self, out: Array, a: Array, b: Array, tier: Tier) -> None:
        super().__init__(out, a, b, tier)
        (rows, inner), limbs = a.shape, tier.numbers.bits // LIMB_BITS
        width, microseconds = padded(rows), a.size * product_microseconds(limbs)
        tables = [aligned_zeros(limbs, size) for size in (padded(inner), inner * width, width)]
        edges = Striping(tier.threads).edges(width // LANES, microseconds) * LANES
        self.job = product_of(*tables, inner, rows, edges)
        self.job.right_is_long = True
        self.powers, self.span = np.zeros(rows, np.int64), np.zeros(2, np.int64)
        self.column = tier.numbers.zeros(rows)

    @portable
    def multiply(self, count: int, length: int) -> None:
        _multiply(self, count, length)


def _multiply_in_kernel(products: ExpansionProducts, count: int, length: int) -> None:
    out, a, b, job, powers = products.out, products.a, products.b, products.job, products.powers
    job.inner, fits = length, True
    for k in range(len(a)):
        fits = fits and take_left(job, a[k, :length], products.span)
        powers[k] = products.span[1]
        for limb in range(len(job.left)):
            for j in range(length):
                job.right[limb, j * job.width + k] = job.left[limb, j]
    for t in range(count):
        if fits and take_left(job, b[t, :length], products.span):
            job.run()
            merge(products.column, job.out, products.span[1])
            for k in range(len(a)):
                out[k, t] = shifted(products.column[k], powers[k])
        else:
            for k in range(len(a)):
                out[k, t] = dot(a[k, :length], b[t, :length])


@twin(_multiply_in_kernel)
def _multiply(products: ExpansionProducts, count: int, length: int) -> None:
    """From Python, one product of whole matrices is quicker."""
    Products.multiply(products, count, length)
