"""What a method is given: a program in float64, with inequalities only."""

import itertools
from collections.abc import Sequence

import numpy as np

from fastellipsoid._core.numbers import Array
from fastellipsoid._lp.model import Limit, Row
from fastellipsoid._lp.prepare.presolve import ONE, Presolve, Ramp
from fastellipsoid._lp.prepare.scaling import dense, floats

_LARGEST = 1e60
_NEGLIGIBLE = 1e-11  # of a row of length 1


class Prepared:
    """Minimise `z'·hessian·z/2 + cost·z + constant` subject to `low <= slabs·z <= high`.

    The bounds are among the slabs, and each has length 1. Equalities that only several
    inequalities together force may remain, so the feasible set can lack an interior. If presolve
    met a contradiction, it dropped that, and a point of this problem need not be feasible.

    Attributes:
        dimension: The number of variables, which may be zero.
        hessian: None for a linear program.
        hinges: Each row h adds `max(0, h·(z, 1))` to the objective.
        origin, directions: z stands for `origin + directions·z` in the program that was reduced,
            to which the ramps of folded columns are added.
    """

    @np.errstate(all="ignore")
    def __init__(self, reduced: Presolve) -> None:
        """Round what presolve left, and eliminate any equalities that it left."""
        places = {j: k for k, j in enumerate([*reduced.bounds, ONE])}

        def affine(forms: Sequence[Row]) -> Array:
            return dense([{places[j]: a for j, a in form.items()} for form in forms], len(places))

        constraints, count = reduced.constraints, len(reduced.bounds)
        rows = np.vstack([np.eye(count, count + 1), affine([each.row for each in constraints])])
        ranges = [*reduced.bounds.values(), *((each.low, each.high) for each in constraints)]
        change = self._constrain(rows, ranges)
        # Every variable as an affine form in z. The last row, at index ONE, is the constant 1.
        quadratic, width = reduced.program.quadratic, len(reduced.program.cost)
        lift = np.zeros((width + 1, len(places)))
        lift[list(places), list(places.values())] = 1
        for j, form in reversed(reduced.eliminated):
            lift[j] = floats(form.values()) @ lift[list(form)]
        lift = lift[:-1] @ change
        self.origin, self.directions = lift[:, -1], lift[:, :-1]
        rests = [floats(rest.values()) @ lift[list(rest)] for rest in reduced.rests]
        self._rests = np.reshape(rests, (-1, lift.shape[1]))
        self._ramps = floats(itertools.chain(*reduced.ramps)).reshape(-1, len(Ramp._fields)).T

        cost, self.hessian = affine([reduced.cost])[0] @ change, None
        if quadratic:
            square = lift.T @ dense([quadratic.get(j, {}) for j in range(width)], width) @ lift
            self.hessian = (square + square.T)[:-1, :-1] / 2
            cost += np.append(square[-1, :-1], square[-1, -1] / 2)
        self.cost, self.constant, self.dimension = cost[:-1], float(cost[-1]), len(cost) - 1
        self.hinges = affine(reduced.hinges) @ change

    def _constrain(self, rows: Array, ranges: list[tuple[Limit, Limit]]) -> Array:
        """Set the slabs. Return the change of variables that meets the equalities."""
        lengths = np.maximum(np.linalg.norm(rows, axis=1), np.finfo(float).tiny)
        rows /= lengths[:, None]
        low, high = (floats(limits[side] for limits in ranges) / lengths for side in (0, 1))
        equal = np.array([limits[0] == limits[1] for limits in ranges], dtype=bool)
        change = _solutions(rows[equal, :-1], low[equal])
        rows = rows @ change
        lengths = np.linalg.norm(rows[:, :-1], axis=1)
        kept = (np.isfinite(low) | np.isfinite(high)) & (lengths > _NEGLIGIBLE) & ~equal
        shifts, lengths = rows[kept, -1], lengths[kept]
        low, high = (low[kept] - shifts) / lengths, (high[kept] - shifts) / lengths
        self.slabs, self.low = rows[kept, :-1] / lengths[:, None], low
        self.high = np.where(low < high, high, np.nextafter(low, np.inf))  # no equality by rounding
        return change

    def halfspaces(self) -> tuple[Array, Array]:
        """The constraints as `rows·z <= limits`, with one row for each finite limit."""
        limits = np.concatenate([self.high, -self.low])
        return np.vstack([self.slabs, -self.slabs])[limits < np.inf], limits[limits < np.inf]

    def fits_float64(self) -> bool:
        """Whether its numbers are small enough for a search not to overflow."""
        parts = self.cost, self.hessian, self.slabs, self.hinges, self.origin, self.directions
        return all(part is None or np.all(np.abs(part) < _LARGEST) for part in parts) and bool(
            np.all((self.low < _LARGEST) & (self.high > -_LARGEST))
        )

    @np.errstate(all="ignore")
    def lift(self, z: Array) -> Array:
        """The point that z stands for."""
        rests, columns, entries, starts, low, high = self._ramps
        shares = np.clip(starts - (self._rests @ np.append(z, 1))[rests.astype(int)], low, high)
        ramps = np.bincount(columns.astype(int), shares / entries, len(self.origin))
        return self.origin + self.directions @ z + ramps


def _solutions(rows: Array, values: Array) -> Array:
    """The matrix that takes (z, 1) to (x, 1), for the x with `rows·x = values`."""
    if not len(rows):
        return np.eye(rows.shape[1] + 1)
    left, sizes, right = np.linalg.svd(rows, full_matrices=len(rows) < rows.shape[1])
    rank = int(np.sum(sizes > _NEGLIGIBLE))
    nearest = (values @ left[:, :rank] / sizes[:rank]) @ right[:rank]
    last = np.eye(len(right) - rank + 1)[-1]
    return np.vstack([np.column_stack([right[rank:].T, nearest]), last])
