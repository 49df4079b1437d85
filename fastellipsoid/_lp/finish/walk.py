"""A point that moves along the equations of a system, one variable at a time.

Its walks lead into the feasible set, and downhill within it.
"""

from dataclasses import dataclass

import numpy as np
from gmpy2 import mpq

from fastellipsoid._core.numbers import Array
from fastellipsoid._core.result import Status
from fastellipsoid._lp.clock import Clock
from fastellipsoid._lp.finish.basis import Basis, System
from fastellipsoid._lp.prepare.scaling import floats

FLOAT_TOLERANCE = 1e-9
_MOST_UPDATES = 24  # of a basis, after which refactorizing pays

# A status, and its witness over all the variables: multipliers, a Farkas vector or a ray.
Outcome = tuple[Status, Array]


class OverBudget(Exception):
    """The point was too far from an optimum for the pivots allowed."""


@dataclass
class Budget:
    """What a finish may spend.

    Attributes:
        repairs: The moves that leave a limit and go somewhere. Those that only settle a variable
            on a limit, or choose among the limits that meet at one point, are not repairs.
        moves: The moves of every kind.
    """

    clock: Clock
    repairs: float
    moves: float
    repairs_made: int = 0

    def spend(self, repair: bool) -> None:
        """Count a move, or raise `OverBudget`."""
        self.moves -= 1
        if self.moves < 0 or self.repairs_made + repair > self.repairs:
            raise OverBudget
        self.repairs_made += repair


class Walk:
    """Values for a system's variables; the basic ones follow from the rest.

    Unlike in the simplex method, a variable that is not basic may rest between its limits, so a
    walk can start from any point.
    """

    def __init__(self, system: System, basic: Array, values: Array, budget: Budget) -> None:
        self.system, self.budget = system, budget
        self.basis = Basis(system, basic, budget.clock)
        self.values = values.copy()
        self.lower, self.upper = system.lower, system.upper
        self.tolerance = 0 if system.exact else FLOAT_TOLERANCE
        self._ray = system.zeros(len(values))
        self._stall = 0
        self._chance = np.random.default_rng(0)
        self._recompute()

    def reach_feasible(self) -> Outcome | None:
        """Lower the sum of the violations to zero, or return the multipliers that forbid it."""
        while True:
            below, above = self.violations()
            if not (below.any() or above.any()):
                return None
            sides = above.astype(int) - below
            slopes = self._slopes(self.system.zeros(len(sides)) + sides)
            if (variable := self._choose(slopes)) is None:
                return Status.INFEASIBLE, slopes - sides
            # A variable beyond a limit may go further, and stops when it comes back to that limit.
            lower = np.where(below, -np.inf, np.where(above, self.upper, self.lower))
            upper = np.where(above, np.inf, np.where(below, self.lower, self.upper))
            column = self.basis.column(variable)
            if self._move(variable, _downhill(slopes[variable]), column, lower, upper) < 0:
                raise OverBudget  # the sum has a floor, so rounding misled us

    def descend_linear(self) -> Outcome:
        """From a feasible point, go to an optimal vertex or find a ray."""
        while True:
            slopes = self._slopes(self.system.cost)
            if (variable := self._choose(slopes)) is None:
                if self._settle_loose():
                    continue
                return Status.OPTIMAL, slopes
            column = self.basis.column(variable)
            if (
                self._move(variable, _downhill(slopes[variable]), column, self.lower, self.upper)
                < 0
            ):
                return Status.UNBOUNDED, self._ray

    def descend_quadratic(self) -> Outcome:
        """From a feasible point, solve the KKT conditions or find a ray: Dantzig's method.

        The system includes stationarity, and of each variable and its multiplier exactly one is
        basic. A variable whose multiplier has the wrong sign moves until that is zero. If another
        variable meets a limit first, its multiplier takes over the move.
        """
        primal = self.system.primal
        while (released := self._choose(self.values[primal:])) is not None:
            multiplier = primal + released
            sign = _downhill(self.values[multiplier])
            lower, upper = self.lower.copy(), self.upper.copy()
            (upper if sign > 0 else lower)[multiplier] = self.system.zeros(1)[0]
            leaving = self._move(released, sign, self.basis.column(released), lower, upper)
            if leaving < 0:
                return Status.UNBOUNDED, self._ray
            while leaving not in (released, multiplier):
                column = self.basis.column(primal + leaving)
                rate = -column[self.basis.basic == multiplier][0]
                way = sign if rate > 0 else -sign
                leaving = self._move(primal + leaving, way, column, lower, upper)
                if leaving < 0:
                    raise OverBudget  # the multiplier's zero is a limit, so rounding misled us
        return Status.OPTIMAL, self.values[primal:]

    def nonbasic(self) -> Array:
        """A mask of the variables that are not basic."""
        mask = np.ones(len(self.values), dtype=bool)
        mask[self.basis.basic] = False
        return mask

    def violations(self) -> tuple[Array, Array]:
        """Masks of the variables that are below, and above, their limits."""
        give = self._give(self.values)
        return self.values + give < self.lower, self.values - give > self.upper

    def exactly(self, system: System, basic: Array) -> "Walk":
        """This walk in an exact `system`, and on its limits wherever it is on this one's."""
        if self.system is system:
            return self
        values = np.nan_to_num(self.values)
        exact = np.array([mpq(value) for value in values.tolist()], dtype=object)
        for limits in (system.upper, system.lower):
            exact = np.where(values == floats(limits), limits, exact)
        exact = np.minimum(np.maximum(exact, system.lower), system.upper)
        return Walk(system, basic, exact, self.budget)

    def _recompute(self) -> None:
        """Solve for the basic variables."""
        basic, system = self.basis.basic, self.system
        self.values[basic] = system.zeros(len(basic))
        self.values[basic] = self.basis.solve(system.rhs - system.times(self.values))

    def _loose(self) -> Array:
        """A mask of the variables that are neither basic nor on a limit."""
        return self.nonbasic() & (self.values > self.lower) & (self.values < self.upper)

    def _choose(self, slopes: Array) -> int | None:
        """A variable that can move downhill, given the objective's slope along each."""
        size = len(slopes)
        values = self.values[:size]
        downhill = self.nonbasic()[:size] & (
            ((slopes < -self.tolerance) & (values < self.upper[:size]))
            | ((slopes > self.tolerance) & (values > self.lower[:size]))
        )
        loose = downhill & self._loose()[:size]
        candidates = np.flatnonzero(loose if loose.any() else downhill)
        return self._pick(candidates, slopes[candidates]) if len(candidates) else None

    def _move(self, variable: int, sign: int, column: Array, lower: Array, upper: Array) -> int:
        """Move `variable` up or down until it, or a basic variable, meets one of these limits.

        Return that variable, which is then not basic. If there is none, stay, store the
        direction as `_ray`, and return -1.
        """
        self.budget.clock.check()
        basic, values = self.basis.basic, self.values
        moving = np.flatnonzero(np.abs(column) > self.tolerance)
        variables = np.append(basic[moving], variable)
        rates = sign * np.append(-column[moving], self.system.zeros(1) + 1)
        limits = np.where(rates > 0, upper[variables], lower[variables])
        limited = np.flatnonzero((limits > -np.inf) & (limits < np.inf))
        if not len(limited):
            self._ray = self.system.zeros(len(values))
            self._ray[variables] = rates
            return -1
        variables, rates, limits = variables[limited], rates[limited], limits[limited]
        steps = (limits - values[variables]) / rates
        # Harris's rule: of the limits that are met at nearly the same step, take the steepest.
        ties = np.flatnonzero(steps <= np.min(steps + self._give(limits) / np.abs(rates)))
        if not len(ties):
            raise OverBudget  # only NaN ties with nothing
        first = self._pick(ties, rates[ties])
        leaving, step = int(variables[first]), max(steps[first], 0)
        stalled = bool(step <= self.tolerance)
        from_limit = values[variable] in (self.lower[variable], self.upper[variable])
        self.budget.spend(from_limit and not stalled)
        self._stall = self._stall + 1 if stalled else 0
        if step:
            values[basic] -= sign * step * column
            values[variable] += sign * step
        values[leaving] = limits[first]
        if leaving != variable:
            self.basis.exchange(int(moving[limited[first]]), variable, column)
        if len(self.basis.updates) >= _MOST_UPDATES:
            self.basis.refactorize()
            if not self.system.exact:
                self._recompute()
        return leaving

    def _slopes(self, cost: Array) -> Array:
        """The rate at which `cost` changes with each variable, as the basic ones follow it."""
        prices = self.basis.solve_transposed(cost[self.basis.basic])
        return cost - self.system.transposed_times(prices)

    def _settle_loose(self) -> bool:
        """Move along the optimal face to a vertex. Return whether anything moved."""
        moved, limits = False, (self.lower, self.upper)
        for variable in np.flatnonzero(self._loose()).tolist():
            column, value = self.basis.column(variable), self.values[variable]
            nearer = -1 if value - self.lower[variable] <= self.upper[variable] - value else 1
            if any(self._move(variable, sign, column, *limits) >= 0 for sign in (nearer, -nearer)):
                moved = True
            elif value:
                # The face holds a whole line, so it has no vertex; zero is its plainest point.
                self.values[variable] -= value
                self._recompute()
        return moved

    def _give(self, values: Array) -> Array | int:
        return self.tolerance * (1 + np.abs(values)) if self.tolerance else 0

    def _pick(self, candidates: Array, weights: Array) -> int:
        sizes = np.abs(weights)
        if self._stall < 2 * self.system.primal:
            return int(candidates[np.argmax(sizes)])
        # So many moves of length zero suggest a cycle, which chance breaks.
        sound = sizes >= (np.max(sizes) / 100 if self.tolerance else 0)
        return int(self._chance.choice(candidates[sound]))


def _downhill(slope: float) -> int:
    return -1 if slope > 0 else 1
