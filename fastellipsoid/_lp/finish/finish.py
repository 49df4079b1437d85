"""From an approximate answer to an exact proof.

A walk in float64 takes the point to a vertex that is no worse, and finds its multipliers. The same
walk then goes on from that basis in exact arithmetic, where it usually has nothing left to do.
"""

import contextlib
import functools
import math

import numpy as np
from numpy.linalg import LinAlgError

from fastellipsoid._core.numbers import Array
from fastellipsoid._core.result import Status
from fastellipsoid._lp.clock import Clock
from fastellipsoid._lp.finish.basis import System
from fastellipsoid._lp.finish.walk import FLOAT_TOLERANCE, Budget, Outcome, OverBudget, Walk
from fastellipsoid._lp.finish.zoom import pivots_before_zoom, zoom
from fastellipsoid._lp.model import ZERO, Program
from fastellipsoid._lp.prepare.rounding import Leeway
from fastellipsoid._lp.prepare.scaling import Scaling
from fastellipsoid._lp.proof import Proof

_FEW_REPAIRS = 10
_MOVES_PER_VARIABLE = 4


class Finish:
    """Proves answers to one scaled minimisation.

    An attempt gives up, and returns None, if it needs more than a few repairs: the method should
    get closer first. A `patient` one pivots for as long as it takes, and always ends in a proof.

    Attributes:
        leeway: How far the rows may be missed.
        repairs: How many repairs the last proof took.
    """

    def __init__(self, program: Program, leeway: Leeway, scaling: Scaling, clock: Clock) -> None:
        self.program, self.leeway, self.repairs = program, leeway, 0
        self._scaling, self._clock = scaling, clock
        self.guide = System(program, exact=False)
        self._system = functools.cache(functools.partial(System, program))  # each is made on demand
        self._moves = 100 + _MOVES_PER_VARIABLE * self.guide.primal

    @np.errstate(all="ignore")
    def from_point(self, x: Array, patient: bool) -> Proof | None:
        """Finish from a point near the optimum, or far along a ray, or of little violation."""
        return self._finish(self._start(x), patient)

    @np.errstate(all="ignore")
    def from_duals(self, duals: Array, patient: bool) -> Proof | None:
        """Finish a linear program from multipliers near the optimal ones."""
        guide, m = self.guide, len(duals)
        slopes = guide.cost - guide.transposed_times(duals)
        favoured = np.where(slopes > 0, guide.lower, guide.upper)
        doubt = np.argsort(np.where(np.isfinite(favoured), np.abs(slopes), 0), kind="stable")
        doubt = doubt[guide.lower[doubt] < guide.upper[doubt]]
        walk = self._start(np.where(np.isfinite(favoured), favoured, 0)[: len(slopes) - m])
        # Hold each variable on the limit that its multiplier favours, but for the most
        # doubtful, and free more of them until a feasible point appears.
        held, count = np.isfinite(favoured), m
        with contextlib.suppress(OverBudget, LinAlgError):
            while count < 2 * len(doubt):
                held[doubt[:count]] = False
                walk.lower = np.where(held, favoured, guide.lower)
                walk.upper = np.where(held, favoured, guide.upper)
                if walk.reach_feasible() is None:
                    break
                count += 1 + count // 4
        walk.lower, walk.upper = guide.lower, guide.upper
        return self._finish(walk, patient)

    def _start(self, x: Array) -> Walk:
        """A walk from `x`, in which a one-entry column that is off its bounds is basic at once."""
        guide, n = self.guide, len(x)
        values = guide.with_rows(np.clip(x, guide.lower[:n], guide.upper[:n]))
        activities, lower, upper = values[n:], guide.lower[n:], guide.upper[n:]
        nearest = np.where(activities - lower <= upper - activities, lower, upper)
        is_tight = np.abs(activities - nearest) <= FLOAT_TOLERANCE * (1 + np.abs(activities))
        values[n:] = np.where(is_tight, nearest, 0)
        is_single = np.bincount(guide.j, minlength=guide.primal) == 1
        is_loose = (guide.lower < values) & (values < guide.upper)
        takes_over = (is_single & is_loose)[guide.j] & (guide.j < n) & is_tight[guide.i]
        takes_over &= np.abs(guide.entries) > FLOAT_TOLERANCE
        basic = guide.defined.copy()
        basic[guide.i[takes_over]] = guide.j[takes_over]
        return Walk(guide, basic, values, Budget(self._clock, math.inf, self._moves))

    def _finish(self, walk: Walk, patient: bool) -> Proof | None:
        repairs, moves = (math.inf, 10 * self._moves) if patient else (_FEW_REPAIRS, self._moves)
        budget = Budget(self._clock, repairs, moves)
        walk.budget, last = budget, walk
        try:
            if walk.reach_feasible() is None:
                if self.program.quadratic:
                    last = self._with_multipliers(walk)
                    last.descend_quadratic()
                else:
                    walk.descend_linear()
        except (OverBudget, LinAlgError):
            if not patient:
                return None
            last = walk
        left = math.inf if patient else budget.moves
        budget.moves = min(left, pivots_before_zoom(self.program))
        if budget.moves < left:
            with contextlib.suppress(OverBudget):
                return self._prove(walk, last)
            budget.moves, x = left, np.nan_to_num(walk.values[: self.program.shape[1]])
            walk = last = zoom(self._system(exact=True), x, self._scaling, budget) or walk
        with contextlib.suppress(OverBudget):
            return self._prove(walk, last)
        return None

    def _prove(self, linear: Walk, last: Walk) -> Proof:
        """Go on exactly from the guide's `last` walk, or failing that from its `linear` one."""
        if last is not linear:
            with contextlib.suppress(LinAlgError):
                walk = last.exactly(self._system(exact=True, stationarity=True), last.basis.basic)
                if not np.any(walk.violations()):
                    return self._proof(walk, walk.descend_quadratic())
        system, n = self._system(exact=True), self.program.shape[1]
        try:
            walk = linear.exactly(system, linear.basis.basic)
        except LinAlgError:
            walk = linear.exactly(system, system.defined)
        # Half of what is allowed here, since the point has yet to move.
        allowed = system.vector([ZERO] * n + self.leeway.allowances(walk.values[:n].tolist())) / 2
        walk.lower = np.where(system.lower > -np.inf, system.lower - allowed, system.lower)
        walk.upper = np.where(system.upper < np.inf, system.upper + allowed, system.upper)
        if (refusal := walk.reach_feasible()) is not None:
            return self._proof(walk, refusal)
        walk.lower = np.minimum(system.lower, walk.values)
        walk.upper = np.maximum(system.upper, walk.values)
        if not self.program.quadratic:
            return self._proof(walk, walk.descend_linear())
        walk = self._with_multipliers(walk)
        return self._proof(walk, walk.descend_quadratic())

    def _with_multipliers(self, walk: Walk) -> Walk:
        """The same point, with the multiplier of each variable that is not basic."""
        system = self._system(exact=walk.system.exact, stationarity=True)
        basic = np.concatenate([walk.basis.basic, system.primal + np.flatnonzero(walk.nonbasic())])
        return Walk(system, basic, np.append(walk.values, system.zeros(system.primal)), walk.budget)

    def _proof(self, walk: Walk, outcome: Outcome) -> Proof:
        (status, witness), self.repairs = outcome, walk.budget.repairs_made
        m, n = self.program.shape
        part = witness[:n] if status is Status.UNBOUNDED else witness[n : n + m]
        return Proof(status, walk.values[:n].tolist(), part.tolist())
