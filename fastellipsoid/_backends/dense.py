"""The arithmetic behind `Matrix`."""

import operator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from fastellipsoid._backends.threads import StripedJob, thread_count
from fastellipsoid._core.numbers import Array
from fastellipsoid._jit.struct import Floats, portable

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

    def entrywise(self, operation: str, other: Self, striping: Striping) -> Self:
        """A + B for "add", A − B for "sub", and for "mul" A times the one entry of B."""
        (rows, columns), x, y = self.shape, self._entries, other._entries
        edges = striping.edges(rows, x.size * _MICROSECONDS_PER_ENTRY)
        if len(edges) == 2 or x.dtype == object:  # objects hold the GIL
            return type(self)(getattr(operator, operation)(x, y))
        a, b = {"add": (1.0, 1.0), "sub": (1.0, -1.0), "mul": (y[0, 0], 0.0)}[operation]
        job = _Combination(a, x.ravel(), b, y.ravel(), edges * columns)
        job.compiled().run_stripes()
        return type(self)(job.out.reshape(self.shape))

    def times(self, other: Self, striping: Striping) -> Self:
        """AB. In float64, BLAS chooses its own threads."""
        return type(self)(self._entries @ other._entries)


class _Combination(StripedJob):
    """out ← a·x + b·y in float64, where y is left out if b is 0."""

    a: float
    x: Floats
    b: float
    y: Floats
    out: Floats

    def __init__(self, a: float, x: Array, b: float, y: Array, edges: Array) -> None:
        super().__init__(edges)
        self.a, self.x, self.b, self.y, self.out = a, x, b, y, np.empty_like(x)

    @portable
    def stripe(self, index: int) -> None:
        a, b, start, stop = self.a, self.b, self.edges[index], self.edges[index + 1]
        x, y, out = self.x[start:stop], self.y[start:stop], self.out[start:stop]
        for i in range(len(out)):
            out[i] = a * x[i] + b * y[i] if b != 0 else a * x[i]
