"""The walks of the finish: into the feasible set, and downhill within it."""

import numpy as np

from fastellipsoid._core.numbers import Array
from fastellipsoid._core.result import Status
from fastellipsoid._lp.finish.walk import OverBudget, Walk

# A status, and its witness over all the variables: multipliers, a Farkas vector or a ray.
Outcome = tuple[Status, Array]


def reach_feasible(walk: Walk) -> Outcome | None:
    """Lower the sum of the violations to zero, or return the multipliers that forbid it."""
    while True:
        below, above = walk.violations()
        if not (below.any() or above.any()):
            return None
        slopes = _slopes(walk, walk.system.zeros(len(below)) + (above.astype(int) - below))
        variable = walk.choose(slopes)
        if variable is None:
            return Status.INFEASIBLE, slopes - (above.astype(int) - below)
        # A variable beyond a limit may go further, and stops when it comes back to that limit.
        lower = np.where(below, -np.inf, np.where(above, walk.upper, walk.lower))
        upper = np.where(above, np.inf, np.where(below, walk.lower, walk.upper))
        column = walk.basis.column(variable)
        if walk.move(variable, _downhill(slopes[variable]), column, lower, upper) < 0:
            raise OverBudget  # the sum has a floor, so rounding misled us


def descend_linear(walk: Walk) -> Outcome:
    """From a feasible point, go to an optimal vertex or find a ray."""
    while True:
        slopes = _slopes(walk, walk.system.cost)
        variable = walk.choose(slopes)
        if variable is None:
            if _settle_loose(walk):
                continue
            return Status.OPTIMAL, slopes
        column = walk.basis.column(variable)
        if walk.move(variable, _downhill(slopes[variable]), column, walk.lower, walk.upper) < 0:
            return Status.UNBOUNDED, walk.ray


def descend_quadratic(walk: Walk) -> Outcome:
    """From a feasible point, solve the KKT conditions or find a ray: Dantzig's method.

    The system includes stationarity, and of each variable and its multiplier exactly one is
    basic. A variable whose multiplier has the wrong sign moves until that is zero. If another
    variable meets a limit first, its multiplier takes over the move.
    """
    primal = walk.system.primal
    while (released := walk.choose(walk.values[primal:])) is not None:
        multiplier = primal + released
        sign = _downhill(walk.values[multiplier])
        lower, upper = walk.lower.copy(), walk.upper.copy()
        (upper if sign > 0 else lower)[multiplier] = walk.system.zeros(1)[0]
        leaving = walk.move(released, sign, walk.basis.column(released), lower, upper)
        if leaving < 0:
            return Status.UNBOUNDED, walk.ray
        while leaving not in (released, multiplier):
            column = walk.basis.column(primal + leaving)
            rate = -column[walk.basis.basic == multiplier][0]
            leaving = walk.move(primal + leaving, sign if rate > 0 else -sign, column, lower, upper)
            if leaving < 0:
                raise OverBudget  # the multiplier's zero is a limit, so rounding misled us
    return Status.OPTIMAL, walk.values[primal:]


def _slopes(walk: Walk, cost: Array) -> Array:
    """The rate at which `cost` changes with each variable, as the basic ones follow it."""
    return cost - walk.system.transposed_times(walk.basis.solve_transposed(cost[walk.basis.basic]))


def _downhill(slope: float) -> int:
    return -1 if slope > 0 else 1


def _settle_loose(walk: Walk) -> bool:
    """Move along the optimal face to a vertex. Return whether anything moved."""
    moved = False
    for variable in np.flatnonzero(walk.loose()).tolist():
        column, value = walk.basis.column(variable), walk.values[variable]
        nearer = -1 if value - walk.lower[variable] <= walk.upper[variable] - value else 1
        if any(
            walk.move(variable, sign, column, walk.lower, walk.upper) >= 0
            for sign in (nearer, -nearer)
        ):
            moved = True
        elif value:
            # The face holds a whole line, so it has no vertex; zero is its plainest point.
            walk.values[variable] -= value
            walk.recompute()
    return moved
