"""Operators and matrices of MPFR numbers, worked on without the GIL."""

import functools
from typing import Self, cast

import numpy as np

from fastellipsoid._backends.dense import Dense, Striping
from fastellipsoid._backends.mpfr.cells import SCRATCH, Cells, read_cells, write_cells
from fastellipsoid._backends.mpfr.fused import add_product, product_microseconds
from fastellipsoid._backends.mpfr.slices import (
    PANEL,
    Factor,
    SlicedProduct,
    slice_bits,
    sliced_microseconds,
)
from fastellipsoid._backends.operators import WideOperator
from fastellipsoid._backends.threads import StripedJob
from fastellipsoid._core.numbers import Array
from fastellipsoid._jit.mpfr_numbers.api import NEAREST, addresses
from fastellipsoid._jit.mpfr_numbers.digits import is_zero
from fastellipsoid._jit.struct import Indices, Vector, portable, virtual
from fastellipsoid._jit.words import call_c

# Slices pay from this many products, with this share of the entries nonzero.
_LEAST_SLICED, _LEAST_DENSITY = 512, 1 / 4


class _Product(StripedJob):
    """out ← left·right, where only the nonzero entries of `left` are listed. Stripes are rows."""

    left: Cells
    starts: Indices  # of each row in the two lists below
    places: Indices  # of the entries in `left`
    columns: Indices
    right: Cells
    out: Cells
    width: int  # of `right` and `out`
    scratch: Cells

    def __init__(
        self, left: Cells, listed: tuple[Array, ...], right: Cells, width: int, edges: Array
    ) -> None:
        """`listed` holds the rows, in order, the columns and the places of the entries."""
        super().__init__(edges)
        rows, self.columns, self.places = (np.ascontiguousarray(a, np.int64) for a in listed)
        self.starts = np.searchsorted(rows, np.arange(edges[-1] + 1)).astype(np.int64)
        self.left, self.right, self.width = left, right, width
        self.out = Cells(edges[-1] * width, left.bits, cleared=False)
        self.scratch = Cells((len(edges) - 1) * SCRATCH, left.bits)
        self.compiled()

    @portable
    def stripe(self, index: int) -> None:
        out, width, term = self.out, self.width, self.scratch.at(index * SCRATCH)
        for row in range(self.edges[index], self.edges[index + 1]):
            out.clear(row * width, (row + 1) * width)
            for k in range(self.starts[row], self.starts[row + 1]):
                entry, first = self.left.at(self.places[k]), self.columns[k] * width
                for column in range(width):
                    factor = self.right.at(first + column)
                    if not is_zero(factor):
                        add_product(out.at(row * width + column), factor, entry, term)

    @virtual
    @portable
    def run(self) -> None:
        """Multiply by what `right` holds now."""
        self.run_stripes()


class _SlicedVectorProduct(_Product):
    """The same by slices, whenever `right` is a vector of entries close enough in size."""

    sliced: SlicedProduct

    @portable
    def run(self) -> None:
        if self.sliced.left.measure():
            self.sliced.run()
        else:
            self.run_stripes()


def _vector_product(
    values: Cells, listed: tuple[Array, ...], matrix: Array, threads: int | None
) -> _Product:
    """x ↦ matrix·x, whose nonzero entries are `listed` among the `values`."""
    (rows, inner), bits = matrix.shape, values.bits
    edges = Striping(threads).edges(rows, len(values.table) * product_microseconds(bits))
    arguments = values, listed, Cells(inner, bits), 1, edges
    is_dense = len(values.table) >= max(_LEAST_SLICED, matrix.size * _LEAST_DENSITY)
    if is_dense and slice_bits(inner, bits):
        right = Factor(MpfrDense.of(matrix, bits).cells, inner, by_rows=True)
        if right.measure():
            product = _SlicedVectorProduct(*arguments)
            left = Factor(product.right, inner, by_rows=True)
            microseconds = sliced_microseconds(matrix.size, bits)
            stripes = len(Striping(threads).edges(-(-rows // PANEL), microseconds)) - 1
            product.sliced = SlicedProduct(left, right, product.out, 2 * bits, stripes)
            return product
    return _Product(*arguments)


@portable
def _apply(product: _Product, vector: Vector, out: Vector) -> None:
    read_cells(product.right, vector)
    product.run()
    write_cells(product.out, out)


class MpfrOperator(WideOperator):
    """Only nonzero entries are kept, each in as few words as hold it."""

    forward: _Product
    backward: _Product

    def __init__(self, matrix: Array, bits: int, threads: int | None) -> None:
        super().__init__(matrix)
        rows, columns = np.nonzero(matrix)
        values = Cells(len(rows), bits)
        values.read(matrix[rows, columns])
        values.shorten()
        order = np.argsort(columns, kind="stable")
        by_rows = rows, columns, np.arange(len(rows))
        by_columns = columns[order], rows[order], order
        self.forward = _vector_product(values, by_rows, matrix, threads)
        self.backward = _vector_product(values, by_columns, matrix.T, threads)

    @portable
    def times(self, x: Vector, out: Vector) -> None:
        _apply(self.forward, x, out)

    @portable
    def transposed_times(self, y: Vector, out: Vector) -> None:
        _apply(self.backward, y, out)


class _Entrywise(StripedJob):
    """out ← function(left, right), where `right` is as large as `left` or is one number."""

    function: int
    left: Cells
    right: Cells
    out: Cells

    def __init__(self, function: int, left: Cells, right: Cells, edges: Array) -> None:
        super().__init__(edges)
        self.function, self.left, self.right = function, left, right
        self.out = Cells(len(left.table), left.bits, cleared=False)

    @portable
    def stripe(self, index: int) -> None:
        stride = int(len(self.right.table) > 1)
        for i in range(self.edges[index], self.edges[index + 1]):
            self.out.clear(i, i + 1)
            left, right = self.left.at(i), self.right.at(i * stride)
            call_c(self.function, (self.out.at(i), left, right, NEAREST))


class MpfrDense(Dense):
    """A matrix in cells, row after row. Its entries become objects only when asked for."""

    def __init__(self, cells: Cells, shape: tuple[int, ...]) -> None:
        self.cells, self.shape = cells, shape

    @classmethod
    def of(cls, entries: Array, bits: int) -> Self:
        """The matrix with these entries."""
        cells = Cells(entries.size, bits, cleared=False)
        cells.read(entries.ravel())
        return cls(cells, entries.shape)

    @functools.cached_property
    def _entries(self) -> Array:  # type: ignore[override]
        return self.cells.objects().reshape(self.shape)

    def transposed(self) -> Self:
        order = np.arange(len(self.cells.table)).reshape(self.shape).T
        return type(self)(self.cells.taken(order.ravel()), order.shape)

    def entrywise(self, operation: str, other: Self, striping: Striping) -> Self:
        (rows, columns), function = self.shape, cast(dict, addresses())[f"mpfr_{operation}"]
        edges = striping.edges(rows, rows * columns * product_microseconds(self.cells.bits))
        job = _Entrywise(function, self.cells, other.cells, edges * columns)
        job.compiled().run_stripes()
        return type(self)(job.out, self.shape)

    def times(self, other: Self, striping: Striping) -> Self:
        (rows, inner), width = self.shape, other.shape[1]
        places = np.flatnonzero(self.cells.nonzero())
        is_dense = len(places) >= rows * inner * _LEAST_DENSITY
        is_large = min(rows, inner, width) ** 3 >= _LEAST_SLICED
        if is_dense and is_large and (cells := self._sliced_product(other, striping)):
            return type(self)(cells, (rows, width))
        edges = striping.edges(rows, len(places) * width * product_microseconds(self.cells.bits))
        job = _Product(self.cells, (*np.divmod(places, inner), places), other.cells, width, edges)
        job.run_stripes()
        return type(self)(job.out, (rows, width))

    def _sliced_product(self, other: Self, striping: Striping) -> Cells | None:
        (rows, inner), width, bits = self.shape, other.shape[1], self.cells.bits
        left = Factor(self.cells, inner, by_rows=True)
        right = Factor(other.cells, inner, by_rows=False)
        if not (slice_bits(inner, bits) and left.measure() and right.measure()):
            return None
        out = Cells(rows * width, bits, cleared=False)
        stripes = len(striping.edges(rows, sliced_microseconds(rows * inner * width, bits))) - 1
        SlicedProduct(left, right, out, left.depth, stripes).run()
        return out
