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
DOTS, SUM, MISFIT = range(3)  # what a pass is for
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
    """A pass over a matrix that is `in_blocks`, in stripes of rows.

    Attributes:
        task: `DOTS` multiplies each row with x, and `SUM` adds up the rows with their `weights`.
            `MISFIT` does both for a `Misfit`, adding each block while it is still in the cache.
        parts: Each stripe's part of the sum.
    """

    entries: FloatTable
    task: int
    x: Floats
    b: Floats
    takes_signs: bool
    residuals: Floats
    weights: Floats
    parts: FloatTable

    def __init__(self, entries: Array, height: int, threads: int | None) -> None:
        most = min(entries.size // _STRIPE_ENTRIES, height // _LEAST_STRIPE_ROWS)
        stripes = 2 ** (max(1, min(most, _MOST_STRIPES)).bit_length() - 1)
        edges = np.arange(stripes + 1, dtype=np.int64) * (len(entries) // BLOCK) // stripes * BLOCK
        microseconds = entries.size * _MICROSECONDS_PER_ENTRY
        super().__init__(edges, team_for(threads if stripes > 1 else 1, microseconds))
        self.entries, self.is_large = entries, entries.size >= LARGE_MATRIX
        vectors = aligned_zeros(1 + stripes, entries.shape[1])
        self.x, self.parts = vectors[0], vectors[1:]
        self.b, self.residuals, self.weights = np.zeros((3, len(entries)))

    def roundings(self, task: int) -> int:
        """The longest chain of roundings in an entry of the result."""
        if task == DOTS:
            return min(len(self.x), _RUN) // LANES + len(self.x) // _RUN + 3
        return BLOCK + int(np.diff(self.edges).max()) // BLOCK + len(self.parts)

    @portable
    def apply(self, task: int, vector: Floats, out: Floats) -> None:
        """Make a pass. The stripes' parts are always added up in the same order."""
        self.task, parts = task, self.parts
        copy(self.weights if task == SUM else self.x, vector)
        self.run_stripes()
        copy(out, self.residuals[: len(out)] if task == DOTS else parts[0, : len(out)])
        if task != DOTS:
            for index in range(1, len(parts)):
                add_scaled(out, 1.0, parts[index])

    @portable
    def stripe(self, index: int) -> None:
        task, entries, x, part = self.task, self.entries, self.x, self.parts[index]
        b, takes_signs, residuals, weights = self.b, self.takes_signs, self.residuals, self.weights
        clear(part)
        for i in range(self.edges[index], self.edges[index + 1], BLOCK):
            if task != SUM:
                dots = _dots(entries, i, x)
                if task == DOTS:
                    residuals[i], residuals[i + 1], residuals[i + 2], residuals[i + 3] = dots
                    continue
                for k in range(BLOCK):
                    residuals[i + k] = residual = dots[k] - b[i + k]
                    weights[i + k] = sign(residual) if takes_signs else residual
            _add_block(entries, i, weights, part)
