"""Solving square systems: in float64 to guide, and exactly to prove."""

import contextlib
import math

import numpy as np
from numpy.linalg import LinAlgError

from fastellipsoid._core.numbers import Array
from fastellipsoid._lp.clock import Clock
from fastellipsoid._lp.finish.lifting import Lifting
from fastellipsoid._lp.model import ZERO, Rational, Row, dot

_WORK_OF_A_SPARSE_ROW = 60  # updates of an entry; beyond this, lifting is the faster


class _FillsIn(Exception):
    """Elimination takes more work than it was allowed."""


def factorize(
    size: int, i: Array, j: Array, entries: Array, clock: Clock
) -> "_Substitution | _SparseLU":
    """Factorize the matrix K with `entries` at rows `i` and columns `j`, in their arithmetic.

    Then `solve(b)` is the x with Kx = b, and `solve_transposed(c)` the y with K'y = c. A K that
    has no inverse raises `LinAlgError`.
    """
    if entries.dtype != object:
        return _Substitution(size, i, j, entries, clock)
    rows: list[Row] = [{} for _ in range(size)]
    for row, column, entry in zip(i.tolist(), j.tolist(), entries, strict=True):
        rows[row][column] = entry
    with contextlib.suppress(_FillsIn):
        return _SparseLU(rows, _WORK_OF_A_SPARSE_ROW * size, clock)
    with contextlib.suppress(ZeroDivisionError):
        return _Substitution(size, i, j, entries, clock)
    return _SparseLU(rows, math.inf, clock)


class _Substitution:
    """Finds each column with one entry by substitution, and inverts or lifts the dense rest."""

    def __init__(self, size: int, i: Array, j: Array, entries: Array, clock: Clock) -> None:
        single = np.bincount(j, minlength=size)[j] == 1
        self._single_rows, self._single_columns = i[single], j[single]
        self._pivots = entries[single]
        self._rows = np.setdiff1d(np.arange(size), self._single_rows)
        self._columns = np.setdiff1d(np.arange(size), self._single_columns)
        if len(self._rows) != len(self._columns) or not self._pivots.all():
            raise LinAlgError("singular matrix")
        others = np.zeros((size, len(self._columns)), entries.dtype)
        others[i[~single], np.searchsorted(self._columns, j[~single])] = entries[~single]
        self._coupling, rest = others[self._single_rows], others[self._rows]
        self._rest = Lifting(rest, clock) if rest.dtype == object else _Inverse(rest)

    def solve(self, b: Array) -> Array:
        x = np.empty_like(b)
        x[self._columns] = rest = self._rest.solve(b[self._rows])
        x[self._single_columns] = (b[self._single_rows] - self._coupling @ rest) / self._pivots
        return x

    def solve_transposed(self, c: Array) -> Array:
        y = np.empty_like(c)
        y[self._single_rows] = known = c[self._single_columns] / self._pivots
        y[self._rows] = self._rest.solve_transposed(c[self._columns] - known @ self._coupling)
        return y


class _Inverse:
    def __init__(self, matrix: Array) -> None:
        self._inverse = np.linalg.inv(matrix)

    def solve(self, b: Array) -> Array:
        return self._inverse @ b

    def solve_transposed(self, c: Array) -> Array:
        return c @ self._inverse


class _SparseLU:
    """Gaussian elimination in mpq, with the pivots chosen to keep the rows short."""

    def __init__(self, rows: list[Row], most_work: float, clock: Clock) -> None:
        self._clock = clock
        # Each step: the pivot's row, column and value, the rest of its row, and the multiples
        # of that row that were taken from the others.
        self._steps: list[tuple[int, int, Rational, Row, Row]] = []
        waiting = dict(enumerate(map(dict, rows)))
        holders: dict[int, set[int]] = {j: set() for j in waiting}
        for i, row in waiting.items():
            for j in row:
                holders[j].add(i)
        while waiting:
            i, j = _sparsest_pivot(waiting, holders)
            row = waiting.pop(i)
            for column in row:
                holders[column].remove(i)
            pivot = row.pop(j)
            multiples = {k: waiting[k].pop(j) / pivot for k in holders.pop(j)}
            if (most_work := most_work - len(multiples) * len(row)) < 0:
                raise _FillsIn
            for k, multiple in multiples.items():
                clock.check()
                subtract(waiting[k], multiple, row)
                for column in row:
                    (holders[column].add if column in waiting[k] else holders[column].discard)(k)
            self._steps.append((i, j, pivot, row, multiples))

    def solve(self, b: Array) -> Array:
        rest, x = b.tolist(), [ZERO] * len(b)
        for i, _, _, _, multiples in self._steps:
            self._spread(rest, rest[i], multiples)
        for i, j, pivot, row, _ in reversed(self._steps):
            x[j] = (rest[i] - self._gather(row, x)) / pivot
        return np.array(x, dtype=object)

    def solve_transposed(self, c: Array) -> Array:
        rest, y = c.tolist(), [ZERO] * len(c)
        for i, j, pivot, row, _ in self._steps:
            y[i] = rest[j] / pivot
            self._spread(rest, y[i], row)
        for i, _, _, _, multiples in reversed(self._steps):
            y[i] -= self._gather(multiples, y)
        return np.array(y, dtype=object)

    def _spread(self, vector: list[Rational], multiple: Rational, row: Row) -> None:
        if multiple:
            self._clock.check()
            for j, entry in row.items():
                vector[j] -= multiple * entry

    def _gather(self, row: Row, vector: list[Rational]) -> Rational:
        self._clock.check()
        return dot(row, vector)


def _sparsest_pivot(rows: dict[int, Row], holders: dict[int, set[int]]) -> tuple[int, int]:
    """The better, by Markowitz's count, of a pivot in the shortest row and one in the column."""
    _, i = min(zip(map(len, rows.values()), rows, strict=True))
    _, j = min(zip(map(len, holders.values()), holders, strict=True))
    if not rows[i] or not holders[j]:
        raise LinAlgError("singular matrix")
    in_row = i, min(rows[i], key=lambda column: len(holders[column]))
    in_column = min(holders[j], key=lambda row: len(rows[row])), j
    return min(in_row, in_column, key=lambda at: (len(rows[at[0]]) - 1) * (len(holders[at[1]]) - 1))


def subtract(target: Row, multiple: Rational, row: Row) -> None:
    """`target -= multiple * row`, leaving no zeros."""
    for j, entry in row.items():
        if value := target.get(j, ZERO) - multiple * entry:
            target[j] = value
        else:
            del target[j]
