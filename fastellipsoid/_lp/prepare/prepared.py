"""What a method is given: a program in float64, with inequalities only."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fastellipsoid._core.numbers import Array
from fastellipsoid._lp.model import Program, Row
from fastellipsoid._lp.prepare.presolve import ONE, Presolve
from fastellipsoid._lp.prepare.scaling import dense, floats

_LARGEST = 1e60
_NEGLIGIBLE = 1e-11  # of a row of length 1


@dataclass(frozen=True, eq=False)
class Ramps:
    """Each adds `clip(form·(z, 1), low, high) / entry` to one of the program's columns."""

    forms: Array
    columns: Array
    entries: Array
    low: Array
    high: Array

    @classmethod
    def of(cls, reduced: Presolve, lift: Array) -> "Ramps":
        """Those of a presolve, given each variable as an affine form in z."""
        rests = [floats(rest.values()) @ lift[list(rest)] for rest, _ in reduced.folded]
        counts = np.array([len(ramps) for _, ramps in reduced.folded], dtype=np.intp)
        ramps = [ramp for _, ramps in reduced.folded for ramp in ramps]
        forms = -np.repeat(np.reshape(rests, (-1, lift.shape[1])), counts, axis=0)
        forms[:, -1] += floats(ramp.start for ramp in ramps)
        return cls(
            forms,
            np.array([ramp.column for ramp in ramps], dtype=np.intp),
            floats(ramp.entry for ramp in ramps),
            floats(ramp.low for ramp in ramps),
            floats(ramp.high for ramp in ramps),
        )

    @np.errstate(all="ignore")
    def at(self, z: Array, width: int) -> Array:
        """What they add to each column."""
        shares = np.clip(self.forms @ np.append(z, 1), self.low, self.high)
        return np.bincount(self.columns, shares / self.entries, width)


@dataclass(frozen=True, kw_only=True, eq=False)
class Prepared:
    """Minimise `z'·hessian·z/2 + cost·z + constant` subject to `rows·z <= limits`.

    The bounds are among the rows, and each row has length 1. Equalities that only several
    inequalities together force may remain, so the feasible set can lack an interior.

    Attributes:
        slabs, low, high: The same constraints as `low <= slabs·z <= high`.
        hessian: None for a linear program.
        hinges: Each row h adds `max(0, h·(z, 1))` to the objective.
        origin, directions: z stands for `origin + directions·z` in the program that was reduced,
            to which the `ramps` of folded columns are added.
        contradictory: The reduction met a contradiction and dropped it, so a point of this
            problem need not be feasible.
    """

    cost: Array
    constant: float
    hessian: Array | None
    slabs: Array
    low: Array
    high: Array
    hinges: Array
    origin: Array
    directions: Array
    ramps: Ramps
    contradictory: bool

    @property
    def dimension(self) -> int:
        """The number of variables, which may be zero."""
        return len(self.cost)

    @cached_property
    def rows(self) -> Array:
        """One row for each finite limit."""
        return np.vstack([self.slabs[self.high < np.inf], -self.slabs[self.low > -np.inf]])

    @cached_property
    def limits(self) -> Array:
        """The limits of `rows`."""
        return np.concatenate([self.high[self.high < np.inf], -self.low[self.low > -np.inf]])

    def fits_float64(self) -> bool:
        """Whether its numbers are small enough for a search not to overflow."""
        parts = self.cost, self.hessian, self.slabs, self.hinges, self.origin, self.directions
        return all(part is None or np.all(np.abs(part) < _LARGEST) for part in parts) and bool(
            np.all((self.low < _LARGEST) & (self.high > -_LARGEST))
        )

    def lift(self, z: Array) -> Array:
        """The point that z stands for."""
        return self.origin + self.directions @ z + self.ramps.at(z, len(self.origin))


@np.errstate(all="ignore")
def prepare(program: Program, reduced: Presolve) -> Prepared:
    """Round what presolve left of `program`, and eliminate any equalities that it left."""
    places = {j: k for k, j in enumerate([*reduced.bounds, ONE])}

    def affine(forms: Sequence[Row]) -> Array:
        return dense([{places[j]: a for j, a in form.items()} for form in forms], len(places))

    constraints, count = reduced.constraints, len(reduced.bounds)
    rows = np.vstack([np.eye(count, count + 1), affine([each.row for each in constraints])])
    ranges = [*reduced.bounds.values(), *((each.low, each.high) for each in constraints)]
    lengths = np.maximum(np.linalg.norm(rows, axis=1), np.finfo(float).tiny)
    rows /= lengths[:, None]
    low, high = (floats(limits[side] for limits in ranges) / lengths for side in (0, 1))
    equal = np.array([limits[0] == limits[1] for limits in ranges], dtype=bool)
    change = _solutions(rows[equal, :-1], low[equal])

    rows = rows @ change
    lengths = np.linalg.norm(rows[:, :-1], axis=1)
    kept = (np.isfinite(low) | np.isfinite(high)) & (lengths > _NEGLIGIBLE) & ~equal
    slabs, shifts, lengths = rows[kept, :-1], rows[kept, -1], lengths[kept]
    low, high = (low[kept] - shifts) / lengths, (high[kept] - shifts) / lengths

    lift = _lift(reduced, places, len(program.cost)) @ change
    cost, hessian = affine([reduced.cost])[0] @ change, None
    if program.quadratic:
        width = len(program.cost)
        form = lift.T @ dense([program.quadratic.get(j, {}) for j in range(width)], width) @ lift
        hessian = (form + form.T)[:-1, :-1] / 2
        cost += np.append(form[-1, :-1], form[-1, -1] / 2)
    return Prepared(
        cost=cost[:-1],
        constant=float(cost[-1]),
        hessian=hessian,
        slabs=slabs / lengths[:, None],
        low=low,
        high=np.where(low < high, high, np.nextafter(low, np.inf)),  # rounding makes no equality
        hinges=affine(reduced.hinges) @ change,
        origin=lift[:, -1],
        directions=lift[:, :-1],
        ramps=Ramps.of(reduced, lift),
        contradictory=reduced.contradictory,
    )


def _solutions(rows: Array, values: Array) -> Array:
    """The matrix that takes (z, 1) to (x, 1), for the x with `rows·x = values`."""
    if not len(rows):
        return np.eye(rows.shape[1] + 1)
    left, sizes, right = np.linalg.svd(rows, full_matrices=len(rows) < rows.shape[1])
    rank = int(np.sum(sizes > _NEGLIGIBLE))
    nearest = (values @ left[:, :rank] / sizes[:rank]) @ right[:rank]
    last = np.eye(len(right) - rank + 1)[-1]
    return np.vstack([np.column_stack([right[rank:].T, nearest]), last])


def _lift(reduced: Presolve, places: dict[int, int], width: int) -> Array:
    """Every variable as an affine form in those that remain."""
    forms = np.zeros((width + 1, len(places)))  # the last row, at index ONE, is the constant 1
    forms[list(places), list(places.values())] = 1
    for j, form in reversed(reduced.eliminated):
        forms[j] = floats(form.values()) @ forms[list(form)]
    return forms[:-1]
