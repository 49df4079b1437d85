"""Cuts of the objective and of the constraints, measured from one point."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from fastellipsoid._core.numbers import Array, Real
from fastellipsoid._jit.struct import Indices, Table, Vector, portable, stored, virtual
from fastellipsoid._jit.vectors import absolute_dot, copy, dot, norm, subtract
from fastellipsoid._methods.proof.log import CutTable
from fastellipsoid._methods.proof.primal import packed, unpacked
from fastellipsoid._problem.answer import Cut
from fastellipsoid._problem.noise.allowance import slope_error, stray_error, term_error
from fastellipsoid._problem.oracle import Oracle


class Bundle(CutTable):
    """The columns are those of a `Cut`.

    Attributes:
        objective: Its number among the sources.
        value, value_error: The objective's value at the centre, and its error. That is infinite
            if the function has not been asked there.
        slacks: How far each cut is below its ceiling at the centre, or below that value.
        errors: The allowance for rounding in the slack.
        doubt: The share of that by which the search steers.
        contradicted: A cut that lies above its function at the centre, as none should; or −1.
        drift: How far rounding may have moved the centre off the equalities, in each variable.
    """

    objective: int
    screens: int
    terms: Table
    rows: Indices
    ceilings: Vector
    slacks: Vector
    errors: Vector
    center: Vector
    value: Real
    value_error: Real
    doubt: float
    contradicted: int
    drift: Vector
    has_drift: bool
    offset: Vector

    saved = stored("center", "value", "value_error", "contradicted", "drift", "doubt")
    columns = CutTable.columns | stored("terms", "rows", "sides", "ceilings", "slacks", "errors")

    def __init__(self, capacity: int, oracle: Oracle) -> None:
        n, numbers = len(oracle.x), oracle.numbers
        super().__init__(capacity, n, numbers)
        self.oracle, self.screens = oracle, oracle.screens
        self.objective = len(oracle.functions) - 1
        self.terms, self.has_drift = numbers.zeros((capacity, n)), oracle.space.is_mapped
        self.rows, self.sides = np.zeros((2, capacity), np.int64)
        self.ceilings, self.slacks, self.errors = numbers.zeros((3, capacity))
        self.center, self.drift, self.offset = numbers.zeros((3, n))
        self.primals, self.doubt = np.full(capacity, None), 1.0
        self.clear()

    def clear(self) -> None:
        """Forget all the cuts."""
        self.count, self.contradicted = 0, -1
        self.value = self.value_error = self.oracle.numbers.scalar(math.inf)

    def put(self, t: int, cut: Cut) -> None:
        """Keep a cut in place t, which is at most `count`."""
        (self.sources[t], self.points[t], self.values[t], self.subgradients[t]) = cut[:4]
        (self.terms[t], self.accuracies[t], self.magnitudes[t], self.extra_errors[t]) = cut[4:8]
        self.ceilings[t], self.rows[t], self.sides[t], self.primals[t] = cut[8:]
        self._take(t)

    @portable
    def _take(self, t: int) -> None:
        self.count, self.steepness[t] = max(self.count, t + 1), norm(self.terms[t])
        self.measure(t)

    def move_center(self, x: Array, value: Real, error: Real) -> None:
        """Measure the cuts from another point, with this value and this error in it."""
        if self.has_drift:
            self.oracle.space.terms(x, self.drift)
            self.drift *= term_error(self.oracle.box)
        self._move_center(x, value, error)

    @portable
    def _move_center(self, x: Vector, value: Real, error: Real) -> None:
        copy(self.center, x)
        self.value, self.value_error = value, error
        for t in range(self.count):
            self.measure(t)

    @virtual
    @portable
    def measure(self, t: int) -> None:
        """Set a cut's slack and error."""
        subtract(self.offset, self.center, self.points[t])
        ceiling = self.value if self.sources[t] == self.objective else self.ceilings[t]
        self.slacks[t] = (ceiling - self.values[t]) - dot(self.subgradients[t], self.offset)
        error = slope_error(self.accuracies[t]) * absolute_dot(self.terms[t], self.offset)
        if self.has_drift:
            error += absolute_dot(self.terms[t], self.drift)
        self.errors[t] = error + self.accuracies[t] * self.magnitudes[t] + self.extra_errors[t]
        is_checked = self.sources[t] >= self.screens and self.rows[t] < 0 and self.value < math.inf
        if is_checked and -self.slacks[t] > 2 * (self.errors[t] + self.value_error):
            self.contradicted = t

    @portable
    def room(self, t: int) -> Real:
        """How far a cut may rise over a step: the objective's, at most to the centre's value."""
        if self.sources[t] != self.objective:
            return self.slacks[t]
        is_above = self.slacks[t] < 0 and self.value_error < math.inf
        error = self.doubt * self.errors[t]
        return error if is_above else self.slacks[t] + error

    def of(self, source: int) -> Array:
        """The places of one function's cuts."""
        return np.flatnonzero(self.sources[: self.count] == source)

    def subset(self, indices: Array | None = None) -> "Bundle":
        """A copy with only these cuts, or with all."""
        indices = np.arange(self.count) if indices is None else indices
        part = Bundle(0, self.oracle)
        vars(part).update({name: getattr(self, name)[indices] for name in self.columns.values()})
        part.capacity, part.count, part.primals = len(indices), len(indices), self.primals[indices]
        part.value, part.value_error, part.doubt = self.value, self.value_error, self.doubt
        part.center[:], part.drift[:] = self.center, self.drift
        return part

    def adopt(self, log: CutTable, t: int) -> None:
        """Add a cut of the objective from another table."""
        slot = self.count
        self.copy_cut(log, t)
        self.terms[slot], self.rows[slot] = abs(log.subgradients[t]), -1
        self.primals[slot] = None
        self.measure(slot)

    def revise_errors(self) -> None:
        """Give every cut the error that its function has since been found to make."""
        sources = self.sources[: self.count]
        for source in set(sources[sources >= self.screens].tolist()):
            function, own = self.oracle.functions[source], self.of(source)
            typical = (abs(self.points[own]) * function.answer_slopes).sum(axis=1)
            self.magnitudes[own] = np.maximum(self.magnitudes[own], function.roundings * typical)
            self.accuracies[own] = np.maximum(self.accuracies[own], function.accuracy)
            self.extra_errors[own] = np.maximum(self.extra_errors[own], stray_error(function))
        self._move_center(self.center, self.value, self.value_error)

    def relative_slopes(self, chosen: Array, drop: Real) -> Array:
        """For each variable, the steepest of the chosen cuts, beside its slack and a drop."""
        sizes = abs(self.slacks[chosen]) + self.errors[chosen] + drop
        return (self.terms[chosen] / sizes[:, None]).max(axis=0, initial=0 * drop)

    def state(self, prefix: str) -> dict[str, Any]:
        objective = self.oracle.objective
        primals = self.primals[: self.count], objective.has_terms, objective.numbers
        return super().state(prefix) | packed(f"{prefix}.primals", *primals)

    def set_state(self, prefix: str, state: Mapping[str, Any]) -> None:
        super().set_state(prefix, {f"{prefix}.doubt": 1.0, **state})  # older files lack it
        self.primals[: self.count] = unpacked(f"{prefix}.primals", state, self.count)
