"""The arithmetic behind `Matrix`."""

import itertools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from fastellipsoid._backends.threads import thread_count
from fastellipsoid._core.numbers import Array, Real

# Python's threads take this many times longer to start than the kernels' own.
_SLOW_START = 100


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
        self._entries = entries
        self.shape: tuple[int, ...] = entries.shape

    def entries(self, index: Any = ...) -> Any:
        """A copy of the entries that a NumPy index selects, in the tier's numbers."""
        selected = self._entries[index]
        return selected.copy() if isinstance(selected, np.ndarray) else selected

    def transposed(self) -> Self:
        """A'."""
        return type(self)(np.ascontiguousarray(self._entries.T))

    def plus(self, other: Self, striping: Striping) -> Self:
        """A + B."""
        return self._entrywise(np.add, other._entries, striping)

    def minus(self, other: Self, striping: Striping) -> Self:
        """A − B."""
        return self._entrywise(np.subtract, other._entries, striping)

    def scaled(self, factor: Real, striping: Striping) -> Self:
        """factor·A."""
        factors = np.broadcast_to(np.array(factor, self._entries.dtype), self.shape)
        return self._entrywise(np.multiply, factors, striping)

    def times(self, other: Self, striping: Striping) -> Self:
        """AB. In float64, BLAS chooses its own threads."""
        return type(self)(self._entries @ other._entries)

    def _entrywise(self, operation: Callable[..., Any], other: Array, striping: Striping) -> Self:
        entries = self._entries
        edges = striping.edges(len(entries), entries.size * 1e-3 / _SLOW_START)
        if len(edges) == 2 or entries.dtype == object:  # objects hold the GIL
            return type(self)(operation(entries, other))
        result = np.empty_like(entries)
        first, *rest = itertools.starmap(slice, itertools.pairwise(edges))
        with ThreadPoolExecutor(len(rest)) as pool:
            jobs = [pool.submit(operation, entries[s], other[s], result[s]) for s in rest]
            operation(entries[first], other[first], result[first])
            for job in jobs:
                job.result()
        return type(self)(result)
