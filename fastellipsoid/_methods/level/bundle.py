"""The cuts that the level method keeps."""

import math

import numpy as np

from fastellipsoid._backends.elementwise import take_magnitudes
from fastellipsoid._core.numbers import Real
from fastellipsoid._jit.struct import Indices, Table, Vector, portable, stored, virtual
from fastellipsoid._jit.vectors import absolute_dot, clear, copy, dot, subtract
from fastellipsoid._methods.proof.log import CutLog
from fastellipsoid._problem.noise.allowance import SLOPE_ROUNDINGS, slope_error, stray_error
from fastellipsoid._problem.oracle import Oracle

_CUTS_PER_VARIABLE, _SPARE_CUTS = 4, 20


def capacity(dimension: int) -> int:
    """How many cuts are kept."""
    return _CUTS_PER_VARIABLE * dimension + _SPARE_CUTS


class Bundle(CutLog):
    """Cuts of the objective and of all the constraints, measured from one point, the centre.

    The cut of a row or a bound is written at the origin, so it is as good far away as nearby.

    Attributes:
        terms: The magnitudes of the terms of each subgradient.
        rows, sides: Which limit of which row a linear cut comes from.
        ceilings: The value that a constraint may reach.
        slacks: How far each cut is below that at the centre, or below the objective's value.
        errors: The allowance for rounding in the slack.
        rates: The change of each cut's function that is worth a unit of the objective.
        rooms: The most that a step is to keep inside a constraint's cut.
        used: The iteration at which each cut last held a step.
        value: The objective's value at the centre, and `value_error` its error.
        contradicted: A cut that lies above that value, as none should; or −1.
        drift: How far rounding may have moved the centre off the equalities, in each variable.
    """

    oracle: Oracle
    all_terms: Vector
    objective: int  # its number among the sources
    terms: Table
    rows: Indices
    sides: Indices
    ceilings: Vector
    slacks: Vector
    errors: Vector
    rates: Vector
    rooms: Vector
    used: Indices
    center: Vector
    value: Real
    value_error: Real
    first_checked: int  # the first source whose cuts can contradict
    contradicted: int
    is_game: bool
    drift: Vector
    has_drift: bool
    offset: Vector

    saved = stored("center", "value", "value_error", "contradicted", "drift")
    columns = CutLog.columns | stored(
        *("terms", "rows", "sides", "ceilings", "slacks", "errors", "rates", "rooms", "used")
    )

    def __init__(self, capacity: int, oracle: Oracle, is_game: bool) -> None:
        n, numbers = len(oracle.x), oracle.numbers
        super().__init__(capacity, n, numbers)
        self.objective, self.terms = len(oracle.functions) - 1, numbers.zeros((capacity, n))
        self.rows, self.sides, self.used = np.zeros((3, capacity), np.int64)
        self.ceilings, self.slacks, self.errors = numbers.zeros((3, capacity))
        self.rates, self.rooms = numbers.zeros((2, capacity))
        self.center, self.numbers, self.is_game = oracle.best.copy(), numbers, is_game
        self.first_checked = len(oracle.functions) if is_game else oracle.screens
        self.oracle = oracle
        self.drift, self.offset, self.all_terms = numbers.zeros((3, n))
        self.has_drift = oracle.space.is_mapped
        self.clear()

    def clear(self) -> None:
        """Forget all the cuts."""
        self.count, self.contradicted = 0, -1
        self.value, self.value_error = self.numbers.scalar(math.inf), self.numbers.scalar(0)

    @portable
    def free_slot(self, active: Indices, proof: Vector, nit: int) -> int:
        """A new slot, or that of the cut which has been idle longest and proves no bound."""
        for t in active:
            self.used[t] = nit
        slot, oldest = self.count % self.capacity, nit + 1
        if self.count == self.capacity:
            for t in range(self.count):
                if self.used[t] < oldest and proof[t] == 0:
                    slot, oldest = t, self.used[t]
        self.used[slot] = nit
        return slot

    @virtual
    @portable
    def move_center(self, x: Vector, value: Real, error: Real) -> None:
        """Measure the cuts from another point, with this value and this error in it."""
        copy(self.center, x)
        self.value, self.value_error = value, error
        for t in range(self.count):
            self.measure(t)

    @virtual
    @portable
    def put(self, slot: int, oracle: Oracle) -> None:
        """Keep the oracle's last answer in a slot, which is at most `count`."""
        function = oracle.functions[oracle.source]
        self.write(slot, oracle)
        self.count = max(self.count, slot + 1)
        take_magnitudes(self.terms[slot], function.slopes)
        self.ceilings[slot] = max(function.tolerance, 0 * function.size)
        self.rooms[slot] = function.size + math.inf
        if 0 < oracle.source < oracle.screens:
            self.rows[slot], self.sides[slot] = function.row, function.side
            self.values[slot] = -function.limit * function.side
            clear(self.points[slot])
            self.accuracies[slot] *= function.roundings / SLOPE_ROUNDINGS
            self.magnitudes[slot] = SLOPE_ROUNDINGS * function.size
        self.measure(slot)

    @virtual
    @portable
    def gather_terms(self, t: int) -> None:
        """Write a cut's terms to `all_terms`, with those that may have cancelled out of sight."""
        copy(self.all_terms, self.terms[t])
        if self.oracle.hides_terms and self.sources[t] == self.objective:
            self.oracle.hidden.widen(self.all_terms)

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
        is_checked = self.sources[t] >= self.first_checked and self.value < math.inf
        if is_checked and -self.slacks[t] > 2 * (self.errors[t] + self.value_error):
            self.contradicted = t

    def adopt(self, log: CutLog, t: int) -> None:
        """Add a cut of the objective from another log. The metric must then be fitted again."""
        slot = self.count
        self.copy_cut(log, t)
        self.terms[slot] = abs(log.subgradients[t])
        self.used[slot], self.rates[slot] = self.used[0], self.rates[0]
        self.measure(slot)

    def revise_errors(self, oracle: Oracle) -> None:
        """Give every cut the error that its function has since been found to make."""
        for t in range(self.count):
            if self.sources[t] >= oracle.screens:
                function = oracle.functions[self.sources[t]]
                typical = function.roundings * absolute_dot(function.answer_slopes, self.points[t])
                self.magnitudes[t] = max(self.magnitudes[t], typical)
                self.accuracies[t] = max(self.accuracies[t], function.accuracy)
                self.extra_errors[t] = max(self.extra_errors[t], stray_error(function))
                self.measure(t)
