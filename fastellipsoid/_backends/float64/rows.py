"""The passes over a dense float64 matrix that is stored by rows.

Rows are taken four at a time, so that they share the loads of a vector. Sums are nested, by
lane, run and stripe, which keeps their worst rounding far below that of one long sum.
"""

import numpy as np

from fastellipsoid._backends.operators import LARGE_MATRIX, sign
from fastellipsoid._backends.threads import StripedJob, team_for
from fastellipsoid._core.numbers import Array
from fastellipsoid._jit.lanes import (
    LANES,
    aligned_zeros,
    load,
    multiply_add,
    padded,
    spread,
    store,
    total,
)
from fastellipsoid._jit.struct import Floats, FloatTable, portable, portable_with
from fastellipsoid._jit.vectors import add_scaled, clear, copy

BLOCK = 4
_RUN = 32 * LANES  # entries of a row that are summed before they join the rest
_STRIPE_ENTRIES = 2**15
_LEAST_STRIPE_ROWS, _MOST_STRIPES = 32, 64
_MICROSECONDS_PER_ENTRY = 1.5e-4


@portable_with(forceinline=True)
def _dots(entries: Array, row: int, x: Array) -> tuple[float, float, float, float]:
    """The products of a block of rows with x."""
    width = len(x)
    sum0 = sum1 = sum2 = sum3 = spread(0.0)
    for first in range(0, width, _RUN):
        run0 = run1 = run2 = run3 = spread(0.0)
        for j in range(first, min(first + _RUN, width), LANES):
            at, xj = row * width + j, load(x, j)
            run0 = multiply_add(load(entries, at), xj, run0)
            run1 = multiply_add(load(entries, at + width), xj, run1)
            run2 = multiply_add(load(entries, at + 2 * width), xj, run2)
            run3 = multiply_add(load(entries, at + 3 * width), xj, run3)
        sum0, sum1, sum2, sum3 = sum0 + run0, sum1 + run1, sum2 + run2, sum3 + run3
    return total(sum0), total(sum1), total(sum2), total(sum3)


@portable_with(forceinline=True)
def _add_block(entries: Array, row: int, weights: Array, part: Array) -> None:
    """Add a block of rows to `part`, each times its weight."""
    width = len(part)
    w0, w1, w2, w3 = weights[row], weights[row + 1], weights[row + 2], weights[row + 3]
    for j in range(0, width, LANES):
        at = row * width + j
        block = w0 * load(entries, at)
        block = multiply_add(w1, load(entries, at + width), block)
        block = multiply_add(w2, load(entries, at + 2 * width), block)
        block = multiply_add(w3, load(entries, at + 3 * width), block)
        store(part, j, load(part, j) + block)


def in_blocks(matrix: Array) -> Array:
    """A matrix, padded with zeros to whole blocks and lanes."""
    height, width = matrix.shape
    entries = aligned_zeros(-(-height // BLOCK) * BLOCK, padded(width))
    entries[:height, :width] = matrix
    return entries


class RowPass(StripedJob):
    """A product of a vector with a matrix that is `in_blocks`, in stripes of rows."""

    entries: FloatTable
    vector: Floats
    parts: FloatTable  # of the result, which are always added up in the same order

    def __init__(self, entries: Array, height: int, threads: int | None) -> None:
        most = min(entries.size // _STRIPE_ENTRIES, height // _LEAST_STRIPE_ROWS)
        stripes = 2 ** (max(1, min(most, _MOST_STRIPES)).bit_length() - 1)
        edges = np.arange(stripes + 1, dtype=np.int64) * (len(entries) // BLOCK) // stripes * BLOCK
        microseconds = entries.size * _MICROSECONDS_PER_ENTRY
        super().__init__(edges, team_for(threads if stripes > 1 else 1, microseconds))
        self.entries, self.is_large = entries, entries.size >= LARGE_MATRIX
        self.vector, self.parts = self._buffers(stripes, *entries.shape)

    def _buffers(self, stripes: int, height: int, width: int) -> tuple[Array, Array]:
        return aligned_zeros(height), aligned_zeros(stripes, width)

    def roundings(self) -> int:
        """The longest chain of roundings in an entry of the result."""
        return BLOCK + int(np.diff(self.edges).max()) // BLOCK + len(self.parts)

    @portable
    def apply(self, vector: Floats, out: Floats) -> None:
        """out ← the product."""
        parts = self.parts
        copy(self.vector, vector)
        self.run_stripes()
        copy(out, parts[0, : len(out)])
        for index in range(1, len(parts)):
            add_scaled(out, 1.0, parts[index])


class RowSum(RowPass):
    """A weighted sum of the rows."""

    @portable
    def stripe(self, index: int) -> None:
        entries, weights, part = self.entries, self.vector, self.parts[index]
        clear(part)
        for i in range(self.edges[index], self.edges[index + 1], BLOCK):
            _add_block(entries, i, weights, part)


class RowDots(RowPass):
    """The product of each row with a vector. The stripes fill one part between them."""

    def _buffers(self, stripes: int, height: int, width: int) -> tuple[Array, Array]:
        return aligned_zeros(width), np.zeros((1, height))

    def roundings(self) -> int:
        return min(len(self.vector), _RUN) // LANES + len(self.vector) // _RUN + 3

    @portable
    def stripe(self, index: int) -> None:
        entries, x, dots = self.entries, self.vector, self.parts[0]
        for i in range(self.edges[index], self.edges[index + 1], BLOCK):
            dots[i], dots[i + 1], dots[i + 2], dots[i + 3] = _dots(entries, i, x)


class RowMisfit(RowPass):
    """Both products of a `Misfit`, each block being added while it is still in the cache."""

    b: Floats
    takes_signs: bool
    residuals: Floats
    weights: Floats

    def __init__(self, entries: Array, threads: int | None, b: Array, takes_signs: bool) -> None:
        super().__init__(entries, len(b), threads)
        self.vector = aligned_zeros(entries.shape[1])
        self.b, self.residuals, self.weights = np.zeros((3, len(entries)))
        self.b[: len(b)], self.takes_signs = b, takes_signs

    @portable
    def stripe(self, index: int) -> None:
        entries, x, part = self.entries, self.vector, self.parts[index]
        b, takes_signs, residuals, weights = self.b, self.takes_signs, self.residuals, self.weights
        clear(part)
        for i in range(self.edges[index], self.edges[index + 1], BLOCK):
            dots = _dots(entries, i, x)
            for k in range(BLOCK):
                residuals[i + k] = residual = dots[k] - b[i + k]
                weights[i + k] = sign(residual) if takes_signs else residual
            _add_block(entries, i, weights, part)
