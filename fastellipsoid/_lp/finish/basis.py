"""A system of equations Mv = rhs, and a choice of the variables that it is solved for.

The arrays hold floats or mpq, and the same code serves both.
"""

from collections.abc import Sequence

import numpy as np
from gmpy2 import mpq

from fastellipsoid._core.numbers import Array
from fastellipsoid._lp.clock import Clock
from fastellipsoid._lp.finish.factor import factorize
from fastellipsoid._lp.model import ZERO, Limit, Program, Rational, over_one_denominator, transpose
from fastellipsoid._lp.prepare.scaling import floats


class System:
    """Equations `rows[i]·v - v[defined[i]] = rhs[i]`, and the limits of the variables.

    The first n + m variables are x and Ax. With `stationarity`, as many again follow: the
    multiplier of each, tied by `Qx + cost = reduced costs + A'·duals`.
    """

    def __init__(self, program: Program, *, exact: bool, stationarity: bool = False) -> None:
        m, n = program.shape
        self.exact = exact
        self.primal = n + m
        rows, defined, rhs = list(program.rows), list(range(n, n + m)), [ZERO] * m
        free = [np.inf] * self.primal if stationarity else []
        if stationarity:
            for j, column in enumerate(transpose(program.rows, n)):
                duals = {self.primal + n + i: -entry for i, entry in column.items()}
                rows.append(program.quadratic.get(j, {}) | duals)
                defined.append(self.primal + j)
                rhs.append(-program.cost[j])
        self.defined = np.array(defined, dtype=np.intp)
        self.rhs = self.vector(rhs)
        self.cost = self.vector(program.cost + [ZERO] * m)
        self.lower = self.vector(program.lower + program.row_lower + [-limit for limit in free])
        self.upper = self.vector(program.upper + program.row_upper + free)
        rows = [row | {k: mpq(-1)} for row, k in zip(rows, defined, strict=True)]
        self.i = np.repeat(np.arange(len(rows)), [len(row) for row in rows])
        self.j = np.array([j for row in rows for j in row], dtype=np.intp)
        self.entries = self.vector([entry for row in rows for entry in row.values()])

    def vector(self, values: Sequence[Limit]) -> Array:
        """Exact values in this system's arithmetic."""
        return np.array(values, dtype=object) if self.exact else floats(values)

    def zeros(self, size: int) -> Array:
        """A new vector of zeros."""
        return np.full(size, ZERO, dtype=object) if self.exact else np.zeros(size)

    def with_rows(self, x: Array) -> Array:
        """x and Ax."""
        return np.append(x, self.times(np.append(x, self.zeros(len(self.defined)))))

    def excess(self, values: Array) -> Array:
        """How far each value is beyond its limits."""
        return np.maximum(self.lower - values, values - self.upper)

    def times(self, v: Array) -> Array:
        """Mv."""
        return self._product(self.i, self.j, v, len(self.defined))

    def transposed_times(self, y: Array) -> Array:
        """M'y."""
        return self._product(self.j, self.i, y, len(self.lower))

    def _product(self, targets: Array, sources: Array, vector: Array, size: int) -> Array:
        product = self.zeros(size)
        if not self.exact:
            return product + np.bincount(targets, self.entries * vector[sources], size)
        numerators, denominator = over_one_denominator(vector.tolist())
        live = vector.astype(bool)[sources]
        terms = self.entries[live] * np.array(numerators, dtype=object)[sources[live]]
        np.add.at(product, targets[live], terms)
        return product / denominator


class Basis:
    """The columns `basic` of a system, as a square matrix B.

    A basic variable that an equation defines is found by substitution, so only the kernel of
    the other rows and columns is factorized. Exchanges are kept as a product of updates.
    """

    def __init__(self, system: System, basic: Array, clock: Clock) -> None:
        self._system, self.basic, self._clock = system, basic.copy(), clock
        self.refactorize()

    def refactorize(self) -> None:
        """Factorize the present basis afresh."""
        system = self._system
        self.updates: list[tuple[int, Rational, Array, Array]] = []
        self._factorized = self.basic.copy()
        self._tight = np.flatnonzero(~np.isin(system.defined, self.basic))
        self._kernel = np.setdiff1d(self.basic, system.defined)
        inside = np.isin(system.i, self._tight) & np.isin(system.j, self._kernel)
        self._factor = factorize(
            len(self._kernel),
            np.searchsorted(self._tight, system.i[inside]),
            np.searchsorted(self._kernel, system.j[inside]),
            system.entries[inside],
            self._clock,
        )

    def solve(self, b: Array) -> Array:
        """The u with Bu = b."""
        system = self._system
        v = system.zeros(len(system.lower))
        v[self._kernel] = self._factor.solve(b[self._tight])
        v[system.defined] = system.times(v) - b
        u = v[self._factorized]
        for position, pivot, others, entries in self.updates:
            if u[position]:
                u[position] /= pivot
                u[others] -= u[position] * entries
        return u

    def solve_transposed(self, c: Array) -> Array:
        """The y with B'y = c."""
        system = self._system
        c = c.copy()
        for position, pivot, others, entries in reversed(self.updates):
            c[position] = (c[position] - entries @ c[others]) / pivot
        v = system.zeros(len(system.lower))
        v[self._factorized] = c
        y = -v[system.defined]
        y[self._tight] = self._factor.solve_transposed(
            (v - system.transposed_times(y))[self._kernel]
        )
        return y

    def column(self, variable: int) -> Array:
        """B⁻¹ times a column of the system: how fast the basic variables fall as that one rises."""
        system = self._system
        column, here = system.zeros(len(self.basic)), system.j == variable
        column[system.i[here]] = system.entries[here]
        return self.solve(column)

    def exchange(self, position: int, variable: int, column: Array) -> None:
        """Make `variable`, whose `column` is given, the basic variable at `position`."""
        others = np.flatnonzero(column)
        others = others[others != position]
        self.updates.append((position, column[position], others, column[others]))
        self.basic[position] = variable
