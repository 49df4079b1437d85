"""The shape of any number of bits: a packed triangle of MPFR numbers, swept without the GIL."""

import numpy as np

from fastellipsoid._backends.mpfr.cells import SCRATCH, Cells, read_cells, write_cells
from fastellipsoid._backends.mpfr.fused import add_product, blend, product_microseconds
from fastellipsoid._backends.triangle import Sweep, WideShape, column_start
from fastellipsoid._core.numbers import FLOAT64, Array, Numbers, Real
from fastellipsoid._jit.mpfr_numbers.api import NEAREST
from fastellipsoid._jit.mpfr_numbers.digits import (
    copy_number,
    exponent_range,
    limb_of,
    mpfr_add,
    mpfr_mul,
    mpfr_set,
    mpfr_sub,
    set_float,
)
from fastellipsoid._jit.mpfr_numbers.number_type import c_function
from fastellipsoid._jit.struct import Vector, portable
from fastellipsoid._jit.vectors import shifted

mpfr_sqrt, mpfr_mul_2si = map(c_function, ("mpfr_sqrt", "mpfr_mul_2si"))


class _Sweep(Sweep):
    """B'g is held with MPFR's exponents, so B may have any condition. `p` is B'g / 2^power."""

    b: Cells
    g: Cells
    weights: Cells  # B'g, to 53 bits
    power: int
    running: Cells  # n for each stripe: the sum of the parts before it; the last n are B·B'g
    parts: Cells  # n for each stripe: its part of B·B'g
    long: Cells  # scratch
    short: Cells  # scratch
    vector: Cells  # the result of `find_axis` or `find_extents`
    center: Cells
    step: Cells

    def __init__(self, n: int, bits: int, threads: int | None) -> None:
        super().__init__(n, threads, 2 * n * n * product_microseconds(bits))
        self.b, self.step = Cells(column_start(n), bits), Cells(1, bits)
        self.g, self.vector, self.center = (Cells(n, bits) for _ in range(3))
        self.running = Cells((self.stripes + 1) * n, bits)
        self.parts = Cells(self.stripes * n, bits)
        self.weights = Cells(n, FLOAT64.bits)
        self.long = Cells(self.stripes * SCRATCH, bits)
        self.short = Cells(self.stripes * SCRATCH, FLOAT64.bits)
        self.compiled()._start()

    @portable
    def _start(self) -> None:
        for j in range(len(self.p)):
            set_float(self.b.at(column_start(j) + j), 1.0, 0)

    @portable
    def _dilate_column(self, j: int, stripe: int) -> None:
        scratch, first = stripe * SCRATCH, stripe * len(self.p)
        keep, mix = self.short.at(scratch), self.short.at(scratch + 1)
        term, old = self.long.at(scratch), self.long.at(scratch + 1)
        set_float(keep, self.keep[j], 0)
        set_float(mix, self.mix[j], -self.power)
        for i in range(j + 1):
            entry, running = self.b.at(column_start(j) + i), self.running.at(first + i)
            copy_number(old, entry)
            blend(entry, old, keep, running, mix, term)
            add_product(running, old, self.weights.at(j), term)

    @portable
    def stripe(self, index: int) -> None:
        b, scratch, first = self.b, index * SCRATCH, index * len(self.p)
        term, product = self.long.at(scratch), self.long.at(scratch + 1)
        self.parts.clear(first, first + self.edges[index + 1])
        for j in range(self.edges[index], self.edges[index + 1]):
            if self.pending:
                self._dilate_column(j, index)
            start, weight = column_start(j), self.weights.at(j)
            set_float(product, 0.0, 0)
            for i in range(j + 1):
                add_product(product, b.at(start + i), self.g.at(i), term)
            mpfr_set((weight, product, NEAREST))
            for i in range(j + 1):
                add_product(self.parts.at(first + i), b.at(start + i), weight, term)

    @portable
    def join(self) -> None:
        n, running, weights = len(self.p), self.running, self.weights
        running.clear(0, n)
        for i in range(len(self.parts.table)):
            mpfr_add((running.at(n + i), running.at(i), self.parts.at(i), NEAREST))
        self.power = exponent_range(weights.table)[1]
        for j in range(n):
            self.p[j] = limb_of(weights.at(j), 0, self.power)

    @portable
    def project(self) -> float:
        self.g.shorten()
        return self.run()

    @portable
    def find_axis(self) -> None:
        n, inverse = len(self.p), self.short.at(0)
        set_float(inverse, 1 / self.length, -self.power)
        for i in range(n):
            product = self.running.at(len(self.parts.table) + i)
            mpfr_mul((self.vector.at(i), product, inverse, NEAREST))

    @portable
    def move(self) -> None:
        self.find_axis()
        term = self.long.at(0)
        for i in range(len(self.p)):
            mpfr_mul((term, self.vector.at(i), self.step.at(0), NEAREST))
            mpfr_sub((self.center.at(i), self.center.at(i), term, NEAREST))

    @portable
    def find_extents(self) -> None:
        self.settle()
        n = len(self.p)
        squares, entry, term = self.short.at(0), self.short.at(1), self.short.at(2)
        for i in range(n):
            set_float(squares, 0.0, 0)
            for j in range(i, n):
                mpfr_set((entry, self.b.at(column_start(j) + i), NEAREST))
                mpfr_mul((term, entry, entry, NEAREST))
                mpfr_add((squares, squares, term, NEAREST))
            mpfr_sqrt((term, squares, NEAREST))
            mpfr_set((self.vector.at(i), term, NEAREST))

    @portable
    def rescale(self, power: int) -> None:
        self.settle()
        for i in range(len(self.b.table)):
            mpfr_mul_2si((self.b.at(i), self.b.at(i), power, NEAREST))


class MpfrShape(WideShape):
    """B in MPFR numbers of the tier's precision."""

    sweep: _Sweep
    one: Real

    def __init__(self, center: Array, numbers: Numbers, threads: int | None) -> None:
        self.sweep = _Sweep(len(center), numbers.bits, threads)
        super().__init__(center, numbers)
        self.one = numbers.scalar(1)

    @portable
    def project(self, g: Vector) -> Real:
        read_cells(self.sweep.g, g)
        length = self.one * self.sweep.project()
        return shifted(length, self.sweep.power)

    @portable
    def dilate(self, beta: float) -> None:
        self.sweep.dilate(beta)

    @portable
    def axis(self, out: Vector) -> None:
        self.sweep.find_axis()
        write_cells(self.sweep.vector, out)

    def move(self, step: Real) -> None:
        if not self._moved:
            self.sweep.center.read(self._center)
        self.sweep.step.read(np.array([step], object))
        self._moved = True
        self.sweep.move()

    @portable
    def extents(self, out: Vector) -> None:
        self.sweep.find_extents()
        write_cells(self.sweep.vector, out)

    @portable
    def rescale(self, power: int) -> None:
        self.sweep.rescale(power)

    def _fetch_center(self, out: Array) -> None:
        self.sweep.center.write(out)

    def _packed(self) -> Array:
        self.sweep.settle()
        return self.sweep.b.objects()

    def _unpack(self, packed: Array) -> None:
        self.sweep.b.read(packed)
        self.sweep.pending = False
