"""The float64 shape: a packed triangle, swept once for each cut."""

import math
from typing import Any

import numpy as np

from fastellipsoid._backends.threads import thread_count
from fastellipsoid._backends.triangle import PackedShape, Sweep, column_start
from fastellipsoid._core.numbers import FLOAT64, Array
from fastellipsoid._jit.lanes import (
    LANES,
    aligned_zeros,
    fills_one_register,
    load,
    multiply_add,
    padded,
    prefetch,
    spread,
    store,
    total,
)
from fastellipsoid._jit.struct import Floats, FloatTable, Indices, portable, portable_with
from fastellipsoid._jit.vectors import clear, copy, scale

PANEL = 4  # columns swept together, so that they share the loads of the vectors
_AHEAD = 320  # doubles; the hardware alone does not fetch a single stream early enough
_LEAST_STRIPED = 128  # columns; a smaller B has one stripe
_MOST_CACHED = 2800  # columns, which take 32 MB
_FLOOR = 2.0**-250  # below this the products of a sweep come near underflow


@portable
def _height(panel: int) -> int:
    return (panel * PANEL // LANES + 1) * LANES


@portable
def _place(starts: Array, i: Any, j: Any) -> Any:
    """Where the entry in row i of column j lies."""
    return starts[j // PANEL] + PANEL * (i - i % LANES) + LANES * (j % PANEL) + i % LANES


@portable
def _update(b: Array, at: int, running: Any, terms: Any, g: Any, product: Any) -> Any:
    """Dilate eight entries of a column. Return the new running sum and product with g."""
    keep, mix, p = terms
    old = load(b, at)
    new = multiply_add(mix, running, keep * old)
    store(b, at, new)
    return multiply_add(p, old, running), multiply_add(new, g, product)


@portable
def _add_panel(b: Array, start: int, p: Any, sums: Array, i: int) -> None:
    """Add eight rows of a panel, its columns weighted by p, to `sums`."""
    part = load(sums, i)
    for column in range(PANEL):
        part = multiply_add(p[column], load(b, start + PANEL * i + LANES * column), part)
    store(sums, i, part)


class _Sweep(Sweep):
    """B is swept in panels of columns.

    A panel is stored as blocks of eight rows, each holding its columns in turn, so that the sweep
    reads one stream. Entries below the diagonal are zeros.
    """

    b: Floats
    starts: Indices  # of each panel in b
    turn: int  # flips the order of a thread's stripes, so that a sweep starts on cached data
    turning: int  # one less than the stripes of a thread, where that is a power of two
    g: Floats
    running: FloatTable  # row s: the sum of the parts before stripe s; the last row is B·p
    parts: FloatTable  # row s: stripe s's part of B·p

    def __init__(self, n: int, threads: int | None) -> None:
        panels, microseconds = -(-n // PANEL), n * n * 1.25e-4
        stripes = 1 if n < _LEAST_STRIPED else 2 ** max(1, min(5, int(math.log2(n)) - 7))
        super().__init__(n, threads, microseconds, stripes, PANEL)
        self.turning = math.gcd(stripes, max(1, stripes // thread_count(threads, microseconds))) - 1
        self.starts = np.zeros(panels + 1, np.int64)
        np.cumsum(PANEL * _height(np.arange(panels)), out=self.starts[1:])  # type: ignore[arg-type]
        self.b = aligned_zeros(self.starts[-1])
        self.b[_place(self.starts, np.arange(n), np.arange(n))] = 1.0
        vectors = aligned_zeros(5 + 2 * stripes, padded(n))
        self.g, self.p, self.keep, self.mix = vectors[:4]  # these too in whole lanes
        self.running, self.parts = vectors[4 : 5 + stripes], vectors[5 + stripes :]

    @portable
    def stripe(self, place: int) -> None:
        _stripe(self, place, False)

    @portable
    def join(self) -> None:
        running, parts = self.running, self.parts
        width = running.shape[1]
        for i in range(0, width, LANES):
            store(running, i, spread(0.0))
        for i in range(0, parts.size, LANES):
            store(running, width + i, load(running, i) + load(parts, i))

    @portable
    def find_extents(self, out: Floats) -> None:
        b, squares = self.b, self.running[-1]
        clear(squares)
        for j in range(len(out)):
            for i in range(0, j + 1, LANES):
                entries = load(b, _place(self.starts, i, j))
                store(squares, i, multiply_add(entries, entries, load(squares, i)))
        for i in range(len(out)):
            out[i] = max(math.sqrt(squares[i]), _FLOOR)

    @portable
    def transfer(self, n: int, packed: Floats, inwards: bool) -> None:
        for j in range(n):
            for i in range(j + 1):
                inside, outside = _place(self.starts, i, j), column_start(j) + i
                if inwards:
                    self.b[inside] = packed[outside]
                else:
                    packed[outside] = self.b[inside]


class _LaggingSweep(_Sweep):
    """The same sums, but a panel is added to its part while the next is fetched. That never
    leaves memory idle, and takes more registers than AVX2 has."""

    @portable
    def stripe(self, place: int) -> None:
        _stripe(self, place, True)


@portable_with(forceinline=True)
def _stripe(sweep: _Sweep, place: int, lags: bool) -> None:
    index = place ^ sweep.turn
    b, g, p, keep, mix = sweep.b, sweep.g, sweep.p, sweep.keep, sweep.mix
    running, part = sweep.running[index], sweep.parts[index]
    clear(part[: _height(sweep.edges[index + 1] - 1)])
    last_start, last_height, last_p = 0, 0, (0.0, 0.0, 0.0, 0.0)
    for panel in range(sweep.edges[index], sweep.edges[index + 1]):
        j, start, height = panel * PANEL, sweep.starts[panel], _height(panel)
        terms0 = keep[j], mix[j], p[j]
        terms1 = keep[j + 1], mix[j + 1], p[j + 1]
        terms2 = keep[j + 2], mix[j + 2], p[j + 2]
        terms3 = keep[j + 3], mix[j + 3], p[j + 3]
        p0 = p1 = p2 = p3 = spread(0.0)
        for i in range(0, height, LANES):
            at, s, gi = start + PANEL * i, load(running, i), load(g, i)
            for column in range(PANEL):
                prefetch(b, at + LANES * column + _AHEAD)
            s, p0 = _update(b, at, s, terms0, gi, p0)
            s, p1 = _update(b, at + LANES, s, terms1, gi, p1)
            s, p2 = _update(b, at + 2 * LANES, s, terms2, gi, p2)
            s, p3 = _update(b, at + 3 * LANES, s, terms3, gi, p3)
            store(running, i, s)
            if lags and i < last_height:
                _add_panel(b, last_start, last_p, part, i)
        last_start, last_height = start, height
        last_p = total(p0), total(p1), total(p2), total(p3)
        p[j], p[j + 1], p[j + 2], p[j + 3] = last_p
        if not lags or panel + 1 == sweep.edges[index + 1]:
            for i in range(0, height, LANES):
                _add_panel(b, start, last_p, part, i)


class Float64Shape(PackedShape):
    """B in float64."""

    sweep: _Sweep

    def __init__(self, center: Array, threads: int | None) -> None:
        super().__init__(center, FLOAT64)
        lags = fills_one_register() or self.n > _MOST_CACHED
        self.sweep = (_LaggingSweep if lags else _Sweep)(self.n, threads)
        self.compiled()

    @portable
    def project(self, g: Floats) -> float:
        sweep = self.sweep
        copy(sweep.g, g)
        if not sweep.pending:
            for j in range(len(sweep.keep)):
                sweep.keep[j], sweep.mix[j] = 1.0, 0.0
        sweep.turn = sweep.turn ^ sweep.turning
        return sweep.run()

    @portable
    def axis(self, out: Floats) -> None:
        scale(out, 1 / self.sweep.length, self.sweep.running[-1, : len(out)])

    @portable
    def move(self, step: float) -> None:
        product, inverse, center = self.sweep.running[-1], 1 / self.sweep.length, self.center
        for i in range(len(center)):
            center[i] -= step * (inverse * product[i])

    @portable
    def dilate(self, beta: float) -> None:
        self.sweep.dilate(beta)

    @portable
    def extents(self, out: Floats) -> None:
        self.sweep.settle()
        self.sweep.find_extents(out)

    @portable
    def rescale(self, power: int) -> None:
        self.sweep.settle()
        scale(self.sweep.b, 2.0**power, self.sweep.b)

    def _packed(self) -> Array:
        packed = np.empty(column_start(self.n))
        self.sweep.settle()
        self.sweep.transfer(self.n, packed, False)
        return packed

    def _unpack(self, packed: Array) -> None:
        self.sweep.pending = False
        self.sweep.transfer(self.n, np.ascontiguousarray(packed, np.float64), True)
