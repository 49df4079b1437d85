"""Restating linear constraints so that the feasible set has an inside, in its own plane.

An equality that the others imply is dropped. Inequalities that can hold only with equality, as
x ≤ 1 and x ≥ 1 can, become equalities. Those are the members of a *ray*: weights, not negative on
the inequalities, for which both the rows and their limits sum to zero.
"""

import copy
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fastellipsoid._backends.tier import Tier
from fastellipsoid._core.numbers import Array, Numbers, is_finite
from fastellipsoid._methods.proof.balance import balanced
from fastellipsoid._problem.assembly import equalities_of
from fastellipsoid._problem.constraints.linear import LinearConstraint
from fastellipsoid._problem.geometry.plane import Plane, implied_rows
from fastellipsoid._problem.problem import Problem

_ROUNDINGS = 64  # a sum that cancels to this many is zero
_LEAST_WEIGHT = 3 / 8  # the power of eps below which a weight may be there by rounding
_MOST_VARIABLES = 1000  # beyond which the search for rays would outlast many a solve


class Faces:
    """Rows and bounds are counted together here, the bounds last.

    Attributes:
        problem: The given one with other limits, or the very same if none has changed.
        rays: For each, its members, and a weight for every row: positive at an upper limit.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.rays = problem, list[tuple[Array, Array]]()

    def reduce(self, tier: Tier, is_strict: bool) -> None:
        """Do the restating. Without `is_strict`, inequalities have a tolerance, and stay."""
        low, high = self.problem.limits()
        has_rays = is_strict and len(self.problem.x0) <= _MOST_VARIABLES
        while len(low) > len(self.problem.x0):
            dropped = implied_rows(equalities_of(self.problem), tier.numbers)
            if len(dropped := np.flatnonzero(low == high)[dropped]):
                low[dropped], high[dropped] = -math.inf, math.inf
                self._set_limits(low, high)
            with np.errstate(all="ignore"):
                rays = list(self._find_rays(np.array([low, high]), tier)) if has_rays else []
            held = [place for members, _ in rays for place in members]
            if not rays or len(set(held)) < len(held):  # at both its limits: the check sees to it
                return
            for members, ray in rays:
                limits = np.where(ray[members] > 0, high[members], low[members])
                low[members] = high[members] = limits
            self.rays += rays
            self._set_limits(low, high)

    def _set_limits(self, low: Array, high: Array) -> None:
        constraints, start = list(self.problem.constraints), 0
        for index, item in enumerate(constraints):
            if isinstance(item, LinearConstraint):
                constraints[index] = item = copy.copy(item)
                item.lb, item.ub = (side[start:][: len(item.A)].copy() for side in (low, high))
                start += len(item.A)
        low, high = low[start:].copy(), high[start:].copy()
        self.problem = replace(self.problem, constraints=tuple(constraints), low=low, high=high)

    def _find_rays(self, limits: Array, tier: Tier) -> Iterator[tuple[Array, Array]]:
        numbers, (low, high), count = tier.numbers, limits, limits.shape[1] - len(self.problem.x0)
        is_upper, places = np.nonzero(is_finite(limits) & (low != high))
        if len(places) == 0:
            return
        sides, x0 = 2 * is_upper - 1, numbers.array(self.problem.x0)
        rows = numbers.array(self.problem.normals(places)) * sides[:, None]
        plane = Plane(equalities_of(self.problem), abs(x0) + 1, tier)
        table, terms = _on_plane(rows, numbers.array(limits[is_upper, places]) * sides, plane)
        start = np.append(x0[plane.free], -1)
        if (table.dot(start) < -_ROUNDINGS * numbers.eps * terms.dot(abs(start))).all():
            return
        for chosen, weights in _cancelling_sets(table, terms, numbers):
            of_equalities, of_fixed = plane.multipliers(weights.dot(rows[chosen]))
            ray = np.append(numbers.zeros(count), of_fixed)
            ray[:count][(low == high)[:count]] = of_equalities
            ray[places[chosen]] = weights * sides[chosen]
            yield places[chosen], ray

    def restore_signs(self, multipliers: Array) -> Array:
        """Add rays to multipliers, until each former inequality has its own sign."""
        for members, ray in reversed(self.rays):
            multipliers = multipliers + ray * max(0, (-multipliers[members] / ray[members]).max())
            multipliers[members] *= multipliers[members] * ray[members] > 0
        return multipliers


def _on_plane(rows: Array, limits: Array, plane: Plane) -> tuple[Array, Array]:
    """[rows | limits] in the free variables, and the magnitudes of its terms."""
    table, basic = np.column_stack([rows[:, plane.free], limits]), rows[:, plane.basic]
    terms, free = abs(table), slice(len(plane.free))
    if len(plane.basic):
        table += basic.dot(np.column_stack([plane.entries[:, free], -plane.constants]))
        terms += abs(basic).dot(np.column_stack([plane.entry_terms[:, free], plane.constant_terms]))
    return table * (abs(table) > _ROUNDINGS * plane.numbers.eps * terms), terms


def _cancelling_sets(table: Array, terms: Array, numbers: Numbers) -> Iterator[tuple[Array, Array]]:
    """Sets of rows that share none, each with positive weights for which they sum to zero."""
    is_zero = ~(table != 0).any(axis=1)
    for row in np.flatnonzero(is_zero):
        yield np.array([row]), numbers.array([1])
    left = np.flatnonzero(~is_zero & is_finite(terms).all(axis=1))
    while len(left := _without_lone_signs(table, left)):
        vectors, scales = _equilibrated(table[left])
        ones, first = numbers.zeros(len(left)) + 1, numbers.array(np.arange(len(left)) == 0)
        weights = balanced(vectors, ones, first, numbers.eps / 8, numbers, 10 * table.shape[1])
        held = weights > numbers.eps**_LEAST_WEIGHT
        chosen, weights = left[held], (weights / scales)[held]
        allowed = _ROUNDINGS * numbers.eps * weights.dot(terms[chosen])
        if not (held.any() and (abs(weights.dot(table[chosen])) <= allowed).all()):
            return
        yield chosen, weights
        left = left[~held]


def _without_lone_signs(table: Array, left: Array) -> Array:
    """A row cannot cancel in a column in which no other row has the opposite sign."""
    while True:
        is_up, is_down = table[left] > 0, table[left] < 0
        is_lone = ((is_up & ~is_down.any(axis=0)) | (is_down & ~is_up.any(axis=0))).any(axis=1)
        if not is_lone.any():
            return left
        left = left[~is_lone]


def _equilibrated(table: Array) -> tuple[Array, Array]:
    """The table in no units, and what its rows were divided by. A few vast limits do not count."""
    table, scales = table[:, (table != 0).any(axis=0)], 1
    middle = len(table) - 1 - (table != 0).sum(axis=0) // 2, np.arange(table.shape[1])
    for _ in range(3):
        table = table / np.sort(abs(table), axis=0)[middle]
        sizes = abs(table).max(axis=1)
        table, scales = table / sizes[:, None], scales * sizes
    return table, np.asarray(scales)
