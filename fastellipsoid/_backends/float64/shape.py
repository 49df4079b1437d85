"""The float64 shape: a packed triangle, swept once for each cut."""

import math
from typing import Any

import numpy as np

from fastellipsoid._backends.protocol import Shape
from fastellipsoid._backends.threads import Job, Team, team_for, thread_count
from fastellipsoid._backends.triangle import LARGE_ORDER, dilation, stripe_edges
from fastellipsoid._core.numbers import Array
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
from fastellipsoid._jit.vectors import clear, copy, norm, scale

PANEL = 4  # columns swept together, so that they share the loads of the vectors
_AHEAD = 320  # doubles; the hardware alone does not fetch a single stream early enough
_LEAST_STRIPED = 128  # columns; a smaller B has one stripe
_FLOOR = 2.0**-250  # below this the products of a sweep come near underflow


@portable
def _height(panel: int) -> int:
    return (panel * PANEL // LANES + 1) * LANES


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


class _Sweep(Job):
    """One pass over B, as `triangle` describes it.

    A panel is stored as blocks of eight rows, each holding its columns in turn, so that the sweep
    reads one stream. Entries below the diagonal are zeros.
    """

    b: Floats
    starts: Indices  # of each panel in b
    edges: Indices  # the first panel of each stripe
    turn: int  # flips the order of a thread's stripes, so that a sweep starts on cached data
    g: Floats
    p: Floats
    keep: Floats
    mix: Floats
    running: FloatTable  # row s: the sum of the parts before stripe s; the last row is B·p
    parts: FloatTable  # row s: stripe s's part of B·p

    def __init__(self, n: int) -> None:
        panels = -(-n // PANEL)
        stripes = 1 if n < _LEAST_STRIPED else 2 ** max(1, min(5, int(math.log2(n)) - 7))
        self.starts = np.zeros(panels + 1, np.int64)
        np.cumsum(PANEL * _height(np.arange(panels)), out=self.starts[1:])  # type: ignore[arg-type]
        self.edges = stripe_edges(panels, stripes)
        self.b = aligned_zeros(self.starts[-1])
        vectors = aligned_zeros(5 + 2 * stripes, padded(n))
        self.g, self.p, self.keep, self.mix = vectors[:4]
        self.running, self.parts = vectors[4 : 5 + stripes], vectors[5 + stripes :]

    @portable
    def stripe(self, place: int) -> None:
        index = place ^ self.turn
        b, g, p, keep, mix = self.b, self.g, self.p, self.keep, self.mix
        running, part = self.running[index], self.parts[index]
        clear(part[: _height(self.edges[index + 1] - 1)])
        # A panel is added to `part` while the next is fetched, so memory is never left idle.
        last_start, last_height, last_p = 0, 0, (0.0, 0.0, 0.0, 0.0)
        for panel in range(self.edges[index], self.edges[index + 1]):
            j, start, height = panel * PANEL, self.starts[panel], _height(panel)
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
                if i < last_height:
                    _add_panel(b, last_start, last_p, part, i)
            last_start, last_height = start, height
            last_p = total(p0), total(p1), total(p2), total(p3)
            p[j], p[j + 1], p[j + 2], p[j + 3] = last_p
        for i in range(0, last_height, LANES):
            _add_panel(b, last_start, last_p, part, i)

    @portable
    def join(self) -> None:
        """Add up the stripes' parts, always in the same order."""
        running, parts = self.running, self.parts
        width = running.shape[1]
        for i in range(0, width, LANES):
            store(running, i, spread(0.0))
        for i in range(0, parts.size, LANES):
            store(running, width + i, load(running, i) + load(parts, i))

    @portable
    def place(self, i: int, j: int) -> int:
        """Where in `b` the entry in row i of column j lies."""
        return self.starts[j // PANEL] + PANEL * (i - i % LANES) + LANES * (j % PANEL) + i % LANES


class _PairedSweep(_Sweep):
    """The same sums for a small B, two columns at a time, which fits in AVX2's registers."""

    @portable
    def stripe(self, place: int) -> None:
        b, p, part, panels = self.b, self.p, self.parts[0], len(self.starts) - 1
        clear(part)
        for panel in range(panels + 1):
            if panel < panels:
                self._update_pair(panel, 0)
                self._update_pair(panel, 2)
            # One panel behind, so as not to wait for its products.
            if panel > 0:
                j, start = (panel - 1) * PANEL, self.starts[panel - 1]
                weights = p[j], p[j + 1], p[j + 2], p[j + 3]
                for i in range(0, _height(panel - 1), LANES):
                    _add_panel(b, start, weights, part, i)

    @portable_with(forceinline=True)
    def _update_pair(self, panel: int, column: int) -> None:
        b, g, p, keep, mix, running = self.b, self.g, self.p, self.keep, self.mix, self.running
        j, start = panel * PANEL + column, self.starts[panel] + LANES * column
        terms0, terms1 = (keep[j], mix[j], p[j]), (keep[j + 1], mix[j + 1], p[j + 1])
        p0 = p1 = spread(0.0)
        for i in range(0, _height(panel), LANES):
            at, s, gi = start + PANEL * i, load(running, i), load(g, i)
            s, p0 = _update(b, at, s, terms0, gi, p0)
            s, p1 = _update(b, at + LANES, s, terms1, gi, p1)
            store(running, i, s)
        p[j], p[j + 1] = total(p0), total(p1)


class Float64Shape(Shape):
    """B in float64. A dilation waits for the next sweep, which applies it on the way."""

    sweep: _Sweep
    team: Team
    length: float  # of p = B'g
    pending: bool
    turning: int  # one less than the stripes of a thread, where that is a power of two

    def __init__(self, center: Array, threads: int | None) -> None:
        n = len(center)
        self.center, self.eps = center, 2.0**-52
        by_pairs = n < _LEAST_STRIPED and not fills_one_register()
        self.sweep = _PairedSweep(n) if by_pairs else _Sweep(n)
        self.is_large = n >= LARGE_ORDER
        threads = thread_count(threads, microseconds=n * n * 1.25e-4)
        self.team = team_for(threads, 0.0)
        self.turning = math.gcd(len(self.sweep.parts), max(1, len(self.sweep.parts) // threads)) - 1
        self.compiled()._start()

    @portable
    def _start(self) -> None:
        for j in range(len(self.center)):
            self.sweep.b[self.sweep.place(j, j)] = 1.0

    @portable
    def _run(self) -> None:
        sweep = self.sweep
        if not self.pending:
            for j in range(len(sweep.keep)):
                sweep.keep[j], sweep.mix[j] = 1.0, 0.0
        sweep.turn = sweep.turn ^ self.turning
        self.team.run(sweep, len(sweep.parts))
        sweep.join()
        self.pending = False

    @portable
    def _settle(self) -> None:
        if self.pending:
            self._run()

    @portable
    def project(self, g: Floats) -> float:
        copy(self.sweep.g, g)
        self._run()
        self.length = norm(self.sweep.p)
        return self.length

    @portable
    def axis(self, out: Floats) -> None:
        scale(out, 1 / self.length, self.sweep.running[-1, : len(out)])

    @portable
    def move(self, step: float) -> None:
        product, inverse, center = self.sweep.running[-1], 1 / self.length, self.center
        for i in range(len(center)):
            center[i] -= step * (inverse * product[i])

    @portable
    def dilate(self, beta: float) -> None:
        dilation(self.sweep.p, self.length, beta, self.sweep.keep, self.sweep.mix)
        self.pending = True

    @portable
    def extents(self, out: Floats) -> None:
        self._settle()
        b, squares = self.sweep.b, self.sweep.running[-1]
        clear(squares)
        for j in range(len(out)):
            for i in range(0, j + 1, LANES):
                entries = load(b, self.sweep.place(i, j))
                store(squares, i, multiply_add(entries, entries, load(squares, i)))
        for i in range(len(out)):
            out[i] = max(math.sqrt(squares[i]), _FLOOR)

    @portable
    def rescale(self, power: int) -> None:
        self._settle()
        scale(self.sweep.b, 2.0**power, self.sweep.b)

    @portable
    def _transfer(self, packed: Floats, inwards: bool) -> None:
        self._settle()
        for j in range(len(self.center)):
            for i in range(j + 1):
                inside, outside = self.sweep.place(i, j), j * (j + 1) // 2 + i
                if inwards:
                    self.sweep.b[inside] = packed[outside]
                else:
                    packed[outside] = self.sweep.b[inside]

    def snapshot(self) -> Array:
        """The upper triangle, column after column."""
        packed = np.empty(math.comb(len(self.center) + 1, 2))
        self._transfer(packed, False)
        return packed

    def restore(self, snapshot: Array) -> None:
        packed = np.ascontiguousarray(snapshot, np.float64)
        self._transfer(packed.reshape(math.comb(len(self.center) + 1, 2)), True)

    def factor(self) -> Array:
        factor = np.zeros((len(self.center),) * 2)
        factor.T[np.tri(len(factor), dtype=bool)] = self.snapshot()
        return factor

    def load(self, factor: Array) -> None:
        self.restore(factor.T[np.tri(len(factor), dtype=bool)])
