"""The double-double and quad-double shape: a packed triangle with one array for each limb."""

import math
from typing import Any

import numpy as np

from fastellipsoid._backends.expansion.conversion import measure, merge, split
from fastellipsoid._backends.expansion.limbs import (
    LIMB_BITS,
    accumulate,
    across,
    add,
    add_product,
    double_zero,
    load_limbs,
    multiply,
    product_microseconds,
    quad_zero,
    relative_error,
    spread_limbs,
    store_limbs,
    two_products,
)
from fastellipsoid._backends.triangle import Sweep, WideShape, column_start
from fastellipsoid._core.numbers import Array, Numbers, Real
from fastellipsoid._jit.lanes import LANES, aligned_zeros, lane, load, padded, spread, store
from fastellipsoid._jit.struct import Floats, FloatTable, Indices, Vector, portable, twin, virtual
from fastellipsoid._jit.vectors import copy, scale

_FLOOR = 2.0**-250  # below this the last limbs of a sweep's products come near underflow
_STEP_RANGE = 2.0**400
_CENTER_RANGE = 700  # entries within 2^±this keep all their limbs


class _Sweep(Sweep):
    """Columns are padded with zeros to whole lanes. A subclass fixes the number of limbs."""

    b: FloatTable
    starts: Indices  # of each column in b
    g: FloatTable
    g_is_long: bool  # whether it has more than one limb
    running: FloatTable  # for each stripe, the sum of the parts before it; last comes B·p
    parts: FloatTable  # for each stripe, its part of B·p
    vector: FloatTable  # the result of `find_axis` or `find_extents`
    center: FloatTable
    step: FloatTable

    def __init__(self, n: int, limbs: int, threads: int | None) -> None:
        super().__init__(n, threads, 2 * n * n * product_microseconds(limbs))
        width = padded(n)
        self.g, self.vector, self.center = aligned_zeros(3, limbs, width)
        self.step = np.zeros((limbs, 1))
        self.starts = np.cumsum([padded(j) for j in range(n + 1)])
        self.b = aligned_zeros(limbs, self.starts[-1])
        self.b[0, self.starts[:-1] + np.arange(n)] = 1.0
        self.running = aligned_zeros(limbs, (self.stripes + 1) * width)
        self.parts = aligned_zeros(limbs, self.stripes * width)
        self.compiled()

    @virtual
    def find_axis(self, moves: bool) -> None:
        """vector ← Bξ and, if asked, center ← center − step·Bξ."""
        raise NotImplementedError

    @portable
    def project_floats(self, g: Floats) -> float:
        copy(self.g[0], g)
        self.g_is_long = False
        return self.run()

    @portable
    def project_limbs(self) -> float:
        self.g_is_long = False
        for limb in range(1, len(self.g)):
            for i in range(len(self.p)):
                self.g_is_long |= self.g[limb, i] != 0
        return self.run()

    @portable
    def rescale(self, power: int) -> None:
        self.settle()
        for limb in range(len(self.b)):
            scale(self.b[limb], math.ldexp(1.0, power), self.b[limb])

    @portable
    def find_extents(self) -> None:
        b, starts, vector = self.b, self.starts, self.vector
        for i in range(0, vector.size, LANES):
            store(vector, i, spread(0.0))
        for j in range(len(self.p)):
            for i in range(0, j + 1, LANES):
                entry = spread(0.0)
                for limb in range(len(b)):
                    entry += load(b[limb], starts[j] + i)
                store(vector, i, load(vector, i) + entry * entry)
        for i in range(len(self.p)):
            vector[0, i] = max(math.sqrt(vector[0, i]), _FLOOR)


@portable
def _stripe(sweep: _Sweep, index: int, zero: Any) -> None:
    b, g, running, parts = sweep.b, sweep.g, sweep.running, sweep.parts
    pending, g_is_long, first = sweep.pending, sweep.g_is_long, index * g.shape[1]
    for i in range(0, sweep.edges[index + 1], LANES):
        store_limbs(parts, first + i, zero)
    # A column is added to `parts` while the next is swept, which fills the waits on `product`.
    last_start, last_height, last_p = 0, 0, zero[:1]
    for j in range(sweep.edges[index], sweep.edges[index + 1]):
        keep, mix, p = (spread(sweep.keep[j]),), (spread(sweep.mix[j]),), (spread(sweep.p[j]),)
        start, product = sweep.starts[j], zero
        for i in range(0, j + 1, LANES):
            entry = load_limbs(b, start + i, zero)
            if pending:
                before = load_limbs(running, first + i, zero)
                store_limbs(running, first + i, add_product(before, entry, p))
                entry = two_products(entry, keep, before, mix)
                store_limbs(b, start + i, entry)
            if g_is_long:
                product = add_product(product, entry, load_limbs(g, i, zero))
            else:
                product = add_product(product, entry, (load(g, i),))
            if i < last_height:
                accumulate(parts, first + i, load_limbs(b, last_start + i, zero), last_p)
        last_start, last_height, last_p = start, j + 1, across(product)[:1]
        sweep.p[j] = lane(last_p[0], 0)
    for i in range(0, last_height, LANES):
        accumulate(parts, first + i, load_limbs(b, last_start + i, zero), last_p)


@portable
def _join(sweep: _Sweep, zero: Any) -> None:
    running, parts, width = sweep.running, sweep.parts, sweep.g.shape[1]
    for i in range(0, width, LANES):
        store_limbs(running, i, zero)
    for i in range(0, parts.shape[1], LANES):
        total = add(load_limbs(running, i, zero), load_limbs(parts, i, zero))
        store_limbs(running, width + i, total)


@portable
def _find_axis(sweep: _Sweep, moves: bool, zero: Any) -> None:
    running, center, last = sweep.running, sweep.center, sweep.parts.shape[1]
    inverse = (spread(1 / sweep.length),)
    back = multiply(spread_limbs(sweep.step, 0, zero), (spread(-1.0),))
    for i in range(0, center.shape[1], LANES):
        axis = multiply(load_limbs(running, last + i, zero), inverse)
        store_limbs(sweep.vector, i, axis)
        if moves:
            accumulate(center, i, axis, back)


class _DoubleSweep(_Sweep):
    @portable
    def stripe(self, index: int) -> None:
        _stripe(self, index, double_zero())

    @portable
    def join(self) -> None:
        _join(self, double_zero())

    @portable
    def find_axis(self, moves: bool) -> None:
        _find_axis(self, moves, double_zero())


class _QuadSweep(_Sweep):
    @portable
    def stripe(self, index: int) -> None:
        _stripe(self, index, quad_zero())

    @portable
    def join(self) -> None:
        _join(self, quad_zero())

    @portable
    def find_axis(self, moves: bool) -> None:
        _find_axis(self, moves, quad_zero())


def _project_in_kernel(sweep: _Sweep, g: Array) -> float:
    split(g, sweep.g, 0)
    return sweep.project_limbs()


@twin(_project_in_kernel)
def _project(sweep: _Sweep, g: Array) -> float:
    """From Python, g may come as floats, which is much faster."""
    if g.dtype == np.float64:
        return sweep.project_floats(np.ascontiguousarray(g))
    return _project_in_kernel(sweep, g)


class ExpansionShape(WideShape):
    """B in expansions of 2 or 4 limbs."""

    sweep: _Sweep

    def __init__(self, center: Array, limbs: int, threads: int | None) -> None:
        self.sweep = {2: _DoubleSweep, 4: _QuadSweep}[limbs](len(center), limbs, threads)
        super().__init__(center, Numbers(LIMB_BITS * limbs))
        self._step: Any = self.sweep.step.ravel().data  # quicker to write to than an array
        self.eps = self.numbers.scalar(relative_error(limbs))

    @portable
    def project(self, g: Vector) -> Real:
        return _project(self.sweep, g)

    @portable
    def axis(self, out: Vector) -> None:
        self.sweep.find_axis(False)
        merge(out, self.sweep.vector, 0)

    @portable
    def dilate(self, beta: float) -> None:
        self.sweep.dilate(beta)

    def _take_center(self) -> bool:
        """Give the kernels the centre. Return whether it is within their range."""
        span = np.zeros(2, np.int64)
        split(self._center, self.sweep.center, 0)
        return measure(self._center, span) and bool(abs(span).max() <= _CENTER_RANGE)

    def move(self, step: Real) -> None:
        leading = float(step)
        in_range = 1 / _STEP_RANGE < abs(leading) < _STEP_RANGE
        if not (in_range and (self._moved or self._take_center())):
            super().move(step)
            return
        limbs = self._step
        limbs[0] = leading
        for limb in range(1, len(limbs)):
            step = step and step - leading
            limbs[limb] = leading = float(step)
        self._moved = True
        self.sweep.find_axis(True)

    @portable
    def extents(self, out: Vector) -> None:
        self.sweep.settle()
        self.sweep.find_extents()
        merge(out, self.sweep.vector, 0)

    @portable
    def rescale(self, power: int) -> None:
        self.sweep.rescale(power)

    def snapshot(self) -> Array:
        """B, packed: one row for each limb."""
        self.sweep.settle()
        return self.sweep.b.take(self._places(), axis=1)

    def restore(self, snapshot: Array) -> None:
        b = self.sweep.b
        b[:, self._places()] = np.reshape(snapshot, (len(b), column_start(self.n)))
        self.sweep.pending = False

    def _places(self) -> Array:
        """Where each entry of the packed triangle lies among the padded columns."""
        columns = np.arange(self.n)
        padding = self.sweep.starts[:-1] - column_start(columns)
        return np.arange(column_start(self.n)) + np.repeat(padding, columns + 1)

    def _fetch_center(self, out: Array) -> None:
        with self.numbers.context():
            merge(out, self.sweep.center, 0)

    def _packed(self) -> Array:
        packed = np.empty(column_start(self.n), object)
        with self.numbers.context():
            merge(packed, self.snapshot(), 0)
        return packed

    def _unpack(self, packed: Array) -> None:
        limbs = np.empty((len(self.sweep.b), len(packed)))
        with self.numbers.context():
            split(packed, limbs, 0)
        self.restore(limbs)
