"""The passes over a dense float64 matrix that is stored by rows.

Rows are taken four at a time, so that they share the loads of a vector. Sums are nested, by
lane, run and stripe, which keeps their worst rounding far below that of one long sum.
"""

import numpy as np

from fastellipsoid._backends.operators import LARGE_MATRIX, sign
from fastellipsoid._backends.threads import Job, Team, team_for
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
from fastellipsoid._jit.struct import Floats, FloatTable, Indices, Struct, portable, portable_with
from fastellipsoid._jit.vectors import add_scaled, clear, copy

BLOCK = 4
_RUN = 32 * LANES  # entries of a row that are summed before they join the rest
_STRIPE_ENTRIES = 2**15
_LEAST_STRIPE_ROWS, _MOST_STRIPES = 32, 64
_MICROSECONDS_PER_ENTRY = 1.5e-4


class StripedRows(Struct):
    """A matrix, padded with zeros to whole blocks and lanes, and the buffers of a pass over it.

    Attributes:
        edges: The first row of each stripe.
        across: One number for each column.
        down: One number for each row.
        parts: Each stripe's part of a weighted sum of the rows.
    """

    entries: FloatTable
    edges: Indices
    across: Floats
    down: Floats
    parts: FloatTable
    team: Team

    def __init__(self, matrix: Array, threads: int | None) -> None:
        height, width = matrix.shape
        blocks = -(-height // BLOCK)
        self.entries = aligned_zeros(blocks * BLOCK, padded(width))
        self.entries[:height, :width] = matrix
        most = min(self.entries.size // _STRIPE_ENTRIES, height // _LEAST_STRIPE_ROWS)
        stripes = 2 ** (max(1, min(most, _MOST_STRIPES)).bit_length() - 1)
        self.edges = np.arange(stripes + 1, dtype=np.int64) * blocks // stripes * BLOCK
        self.across, self.down = aligned_zeros(padded(width)), aligned_zeros(blocks * BLOCK)
        self.parts = aligned_zeros(stripes, padded(width))
        microseconds = self.entries.size * _MICROSECONDS_PER_ENTRY
        self.team = team_for(threads if stripes > 1 else 1, microseconds)

    def dot_roundings(self) -> int:
        """The longest chain of roundings in the product of a row with a vector."""
        width = len(self.across)
        return min(width, _RUN) // LANES + width // _RUN + 3

    def sum_roundings(self) -> int:
        """The longest chain of roundings in a weighted sum of the rows."""
        return BLOCK + int(np.diff(self.edges).max()) // BLOCK + len(self.parts)

    @portable
    def run(self, job: Job) -> None:
        """Do all the stripes of a pass."""
        self.team.run(job, len(self.parts))

    @portable
    def join(self, out: Floats) -> None:
        """Add up the stripes' parts, always in the same order."""
        parts = self.parts
        copy(out, parts[0, : len(out)])
        for index in range(1, len(parts)):
            add_scaled(out, 1.0, parts[index])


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


class _Pass(Job):
    rows: StripedRows

    def __init__(self, rows: StripedRows) -> None:
        self.rows, self.is_large = rows, rows.entries.size >= LARGE_MATRIX


class RowDots(_Pass):
    """The product of each row with a vector."""

    @portable
    def apply(self, x: Floats, out: Floats) -> None:
        rows = self.rows
        copy(rows.across, x)
        rows.run(self)
        copy(out, rows.down[: len(out)])

    @portable
    def stripe(self, index: int) -> None:
        rows = self.rows
        entries, x, down = rows.entries, rows.across, rows.down
        for i in range(rows.edges[index], rows.edges[index + 1], BLOCK):
            down[i], down[i + 1], down[i + 2], down[i + 3] = _dots(entries, i, x)


class RowSum(_Pass):
    """A weighted sum of the rows."""

    @portable
    def apply(self, weights: Floats, out: Floats) -> None:
        rows = self.rows
        copy(rows.down, weights)
        clear(rows.down[len(weights) :])
        rows.run(self)
        rows.join(out)

    @portable
    def stripe(self, index: int) -> None:
        rows = self.rows
        entries, weights, part = rows.entries, rows.down, rows.parts[index]
        clear(part)
        for i in range(rows.edges[index], rows.edges[index + 1], BLOCK):
            _add_block(entries, i, weights, part)


class RowMisfit(_Pass):
    """Both products of a `Misfit`, each block being added while it is still in the cache."""

    b: Floats
    takes_signs: bool
    residuals: Floats
    weights: Floats

    def __init__(self, rows: StripedRows, b: Array, takes_signs: bool) -> None:
        super().__init__(rows)
        self.b, self.residuals, self.weights = np.zeros((3, len(rows.down)))
        self.b[: len(b)], self.takes_signs = b, takes_signs

    @portable
    def apply(self, x: Floats, out: Floats) -> None:
        rows = self.rows
        copy(rows.across, x)
        rows.run(self)
        rows.join(out)

    @portable
    def stripe(self, index: int) -> None:
        rows, b, residuals, weights = self.rows, self.b, self.residuals, self.weights
        entries, x, part = rows.entries, rows.across, rows.parts[index]
        takes_signs = self.takes_signs
        clear(part)
        for i in range(rows.edges[index], rows.edges[index + 1], BLOCK):
            dots = _dots(entries, i, x)
            for k in range(BLOCK):
                residuals[i + k] = residual = dots[k] - b[i + k]
                weights[i + k] = sign(residual) if takes_signs else residual
            _add_block(entries, i, weights, part)
