"""The arithmetic behind `Matrix`."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from fastellipsoid._backends.threads import Job, team_for, thread_count
from fastellipsoid._core.numbers import Array, Real
from fastellipsoid._jit.struct import Floats, Indices, portable

# Preparing a job takes longer than NumPy needs for a small sum, so this errs on the low side.
_MICROSECONDS_PER_ENTRY = 1e-4


@dataclass(frozen=True)
class Striping:
    """How the rows of a result are shared among threads."""

    threads: int | None = None
    least_rows: int = 1

    def edges(self, rows: int, microseconds: float) -> Array:
        """Where each thread's stripe starts, and the last ends, for a job of about this length."""
        stripes = max(1, min(thread_count(self.threads, microseconds), rows // self.least_rows))
        return np.arange(stripes + 1, dtype=np.int64) * rows // stripes


def run_stripes(job: Job, edges: Array) -> None:
    """Give each stripe of a job a thread."""
    stripes = len(edges) - 1
    team_for(stripes, 0.0).run(job, stripes)


class Dense:
    """A matrix that never changes, worked on by NumPy. Tiers override it with their kernels.

    Operands are of the same tier and of fitting shapes, and the caller sets the gmpy2 context.
    """

    def __init__(self, entries: Array) -> None:
        self._entries = np.ascontiguousarray(entries)
        self.shape: tuple[int, ...] = entries.shape

    def entries(self, index: Any = ...) -> Any:
        """A copy of the entries that a NumPy index selects, in the tier's numbers."""
        selected = self._entries[index]
        return selected.copy() if isinstance(selected, np.ndarray) else selected

    def transposed(self) -> Self:
        """A'."""
        return type(self)(self._entries.T)

    def plus(self, other: Self, striping: Striping) -> Self:
        """A + B."""
        result = self._threaded(1.0, 1.0, other, striping)
        return result or type(self)(self._entries + other._entries)

    def minus(self, other: Self, striping: Striping) -> Self:
        """A − B."""
        result = self._threaded(1.0, -1.0, other, striping)
        return result or type(self)(self._entries - other._entries)

    def scaled(self, factor: Real, striping: Striping) -> Self:
        """factor·A."""
        return self._threaded(factor, 0.0, self, striping) or type(self)(self._entries * factor)

    def times(self, other: Self, striping: Striping) -> Self:
        """AB. In float64, BLAS chooses its own threads."""
        return type(self)(self._entries @ other._entries)

    def _threaded(self, a: Real, b: float, other: Self, striping: Striping) -> Self | None:
        """a·A + b·B on several threads, or None if one is to do it. Objects hold the GIL."""
        (rows, columns), entries = self.shape, self._entries
        edges = striping.edges(rows, entries.size * _MICROSECONDS_PER_ENTRY)
        if len(edges) == 2 or entries.dtype == object:
            return None
        job = _Combination(a, entries.ravel(), b, other._entries.ravel(), edges * columns)
        run_stripes(job, edges)
        return type(self)(job.out.reshape(self.shape))


class _Combination(Job):
    """out ← a·x + b·y in float64, where y is left out if b is 0."""

    a: float
    x: Floats
    b: float
    y: Floats
    out: Floats
    edges: Indices  # the first entry of each stripe

    def __init__(self, a: float, x: Array, b: float, y: Array, edges: Array) -> None:
        self.a, self.x, self.b, self.y, self.edges = a, x, b, y, edges
        self.out = np.empty_like(x)
        self.compiled()

    @portable
    def stripe(self, index: int) -> None:
        a, b, start, stop = self.a, self.b, self.edges[index], self.edges[index + 1]
        x, y, out = self.x[start:stop], self.y[start:stop], self.out[start:stop]
        for i in range(len(out)):
            out[i] = a * x[i] + b * y[i] if b != 0 else a * x[i]
