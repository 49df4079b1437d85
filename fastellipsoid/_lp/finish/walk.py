"""A point that moves along the equations of a system, one variable at a time."""

from dataclasses import dataclass

import numpy as np
from gmpy2 import mpq

from fastellipsoid._core.numbers import Array
from fastellipsoid._lp.clock import Clock
from fastellipsoid._lp.finish.basis import Basis, System
from fastellipsoid._lp.prepare.scaling import floats

FLOAT_TOLERANCE = 1e-9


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

    def __init__(
        self, system: System, basic: Array, values: Array, budget: Budget, clock: Clock
    ) -> None:
        self.system = system
        self.basis = Basis(system, basic, clock)
        self.values = values.copy()
        self.lower, self.upper = system.lower, system.upper
        self.tolerance = 0 if system.exact else FLOAT_TOLERANCE
        self.budget = budget
        self.ray = system.zeros(len(values))
        self._clock = clock
        self._stall = 0
        self._chance = np.random.default_rng(0)
        self.recompute()

    def recompute(self) -> None:
        """Solve for the basic variables."""
        basic, system = self.basis.basic, self.system
        self.values[basic] = system.zeros(len(basic))
        self.values[basic] = self.basis.solve(system.rhs - system.times(self.values))

    def nonbasic(self) -> Array:
        """A mask of the variables that are not basic."""
        mask = np.ones(len(self.values), dtype=bool)
        mask[self.basis.basic] = False
        return mask

    def loose(self) -> Array:
        """A mask of the variables that are neither basic nor on a limit."""
        return self.nonbasic() & (self.values > self.lower) & (self.values < self.upper)

    def violations(self) -> tuple[Array, Array]:
        """Masks of the variables that are below, and above, their limits."""
        give = self._give(self.values)
        return self.values + give < self.lower, self.values - give > self.upper

    def choose(self, slopes: Array) -> int | None:
        """A variable that can move downhill, given the objective's slope along each."""
        size = len(slopes)
        values = self.values[:size]
        downhill = self.nonbasic()[:size] & (
            ((slopes < -self.tolerance) & (values < self.upper[:size]))
            | ((slopes > self.tolerance) & (values > self.lower[:size]))
        )
        loose = downhill & self.loose()[:size]
        candidates = np.flatnonzero(loose if loose.any() else downhill)
        return self._pick(candidates, slopes[candidates]) if len(candidates) else None

    def move(self, variable: int, sign: int, column: Array, lower: Array, upper: Array) -> int:
        """Move `variable` up or down until it, or a basic variable, meets one of these limits.

        Return that variable, which is then not basic. If there is none, stay, store the
        direction as `ray`, and return -1.
        """
        self._clock.check()
        basic, values = self.basis.basic, self.values
        moving = np.flatnonzero(np.abs(column) > self.tolerance)
        variables = np.append(basic[moving], variable)
        rates = sign * np.append(-column[moving], self.system.zeros(1) + 1)
        limits = np.where(rates > 0, upper[variables], lower[variables])
        limited = np.flatnonzero((limits > -np.inf) & (limits < np.inf))
        if not len(limited):
            self.ray = self.system.zeros(len(values))
            self.ray[variables] = rates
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
            self._exchange(int(moving[limited[first]]), variable, column)
        return leaving

    def exact_values(self, system: System) -> Array:
        """The values for an exact `system`: on its limits wherever they are on this one's."""
        if self.system.exact:
            return self.values[: len(system.lower)].copy()
        size = len(system.lower)
        values = np.nan_to_num(self.values[:size])
        exact = np.array([mpq(value) for value in values.tolist()], dtype=object)
        for limits in (system.upper, system.lower):
            exact = np.where(values == floats(limits), limits, exact)
        return np.minimum(np.maximum(exact, system.lower), system.upper)

    def _exchange(self, position: int, variable: int, column: Array) -> None:
        self.basis.exchange(position, variable, column)
        if self.basis.is_stale:
            self.basis.refactorize()
            if not self.system.exact:
                self.recompute()

    def _give(self, values: Array) -> Array | int:
        return self.tolerance * (1 + np.abs(values)) if self.tolerance else 0

    def _pick(self, candidates: Array, weights: Array) -> int:
        sizes = np.abs(weights)
        if self._stall < 2 * self.system.primal:
            return int(candidates[np.argmax(sizes)])
        # So many moves of length zero suggest a cycle, which chance breaks.
        sound = sizes >= (np.max(sizes) / 100 if self.tolerance else 0)
        return int(self._chance.choice(candidates[sound]))
