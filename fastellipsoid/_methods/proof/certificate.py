"""A lower bound that can be checked without trusting the solver."""

import math
from dataclasses import dataclass
from typing import Any

import gmpy2
import numpy as np
from gmpy2 import mpq

from fastellipsoid._core.float_errors import with_defaults
from fastellipsoid._core.numbers import FLOAT64, Array, Real, exact_array, non_negative
from fastellipsoid._methods.proof import exact
from fastellipsoid._methods.proof.correction import cancelling_weights
from fastellipsoid._methods.proof.cuts import Cuts

_SUM_TOLERANCE = 1e-12
_CANCELLED = mpq(1, 10**10)  # weighted subgradients whose sum is this much shorter than they are
_GUARD_BITS = 64


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Certificate(Cuts):
    """Weighted cuts. Cut t says that its function, at any y, is at least

        values[t] + subgradients[t]·(y − points[t]) − errors[t] − slope_errors[t]·‖y − points[t]‖.

    Attributes:
        weights: Not negative. Those of the objective's cuts sum to 1, if there are any.
        points, values, subgradients: Where each function was asked, and what it answered.
        errors, slope_errors: The allowances for rounding in each value and each subgradient.
        sources: Which function made each cut: the index of a constraint, `OBJECTIVE` or `BOUNDS`.
        rows: The row of a `LinearConstraint`, or the variable of a bound; otherwise −1.
        sides: −1 for the lower limit of a row or a variable; otherwise 1.
        x0, radius: The ball over which the bound holds.
        slope_allowances: None, or for a solve with no radius, by how much rounding may have
            moved each entry of each subgradient. The bound then holds beyond the ball too.
    """

    weights: Array
    x0: Array
    radius: Real
    slope_allowances: Array | None = None

    def __repr__(self) -> str:
        return f"<Certificate: {len(self.weights)} cuts, {len(self.x0)} variables>"

    @property
    def bound_multipliers(self) -> Array:
        """A multiplier for each variable: positive at its high bound, negative at its low one."""
        return row_multipliers(self, self.BOUNDS, len(self.x0))

    @with_defaults
    def verify(self) -> Real:
        """Return a value below which no feasible point of the ball lies.

        It is the least that the weighted sum of the cuts can be in the ball, or in a smaller one
        if the cuts themselves confine the minimisers to that. Every step is exact, or rounded to
        the safe side. With no cut of the objective, the result is +inf if that sum is positive,
        so that no point is feasible, and otherwise −inf.

        With `slope_allowances` there is no ball. The weighted subgradients must then cancel to
        within those, in every variable, or the result is −inf. Exact rows and bounds have no
        allowance: their weights are corrected, in rational numbers, until they need none.

        Raises:
            ValueError: If the arrays do not fit together or are not finite, a weight or an error
                is negative, or the objective's weights do not sum to 1.
        """
        total = WeightedSum(self)
        is_ball = self.slope_allowances is None
        bound = total.least_in_ball() if is_ball else total.least_anywhere()
        if not total.weights[self.is_objective].any():
            bound = math.inf if bound > 0 else -math.inf
        elif is_ball:
            bound = max(bound, total.least_if_confined())
        return exact.rounded_down(bound, self.radius)


class WeightedSum:
    """The weighted sum of a certificate's cuts, in rational numbers.

    About any point c, cut t is at least hₜ + gₜ·d − sₜ·‖d‖ at c + d, and so the sum is at least

        Σ λₜ·hₜ − fall·‖d‖,  where fall = ‖Σ λₜ·gₜ‖ + Σ λₜ·sₜ.
    """

    def __init__(self, certificate: Certificate) -> None:
        count, n = len(certificate.weights), len(certificate.x0)

        def read(name: str, *shape: int) -> Array:
            array = exact_array(getattr(certificate, name), role := f"the certificate's {name}")
            if array.shape != shape:
                raise ValueError(f"{role} must have shape {shape}, not {array.shape}")
            if name.endswith(("weights", "errors", "allowances")) and (array < 0).any():
                raise ValueError("the certificate's weights and errors must not be negative")
            return array

        columns = "weights", "values", "errors", "slope_errors"
        weights, self.values, self.errors, self.slope_errors = (
            exact.rationals(read(name, count)) for name in columns
        )
        self.points = exact.rationals(read("points", count, n))
        self.slopes = exact.Sparse(read("subgradients", count, n))
        self.is_objective = read("sources", count) == Cuts.OBJECTIVE
        self.x0, self.is_called = exact.rationals(read("x0", n)), read("rows", count) < 0
        self.radius = mpq(non_negative(certificate.radius, "radius"))
        if certificate.slope_allowances is not None:
            is_rounded = (self.is_called | (self.slope_errors != 0))[:, None]
            allowances = read("slope_allowances", count, n)
            self.allowances = exact.Sparse(np.where(is_rounded, allowances, 0))
        total = sum(weights[self.is_objective])
        if total and abs(total - 1) > _SUM_TOLERANCE:
            raise ValueError(f"the objective's weights sum to {float(total)!r}, not to 1")

        self.given, self.weights = weights, weights / (total or 1)
        self.bits = 2 * getattr(certificate.radius, "precision", FLOAT64.bits) + _GUARD_BITS
        self.residual = exact.length_above(self.slopes.combined(weights) / (total or 1), self.bits)
        self.fall = self.residual + sum(self.weights * self.slope_errors)

    def least_in_ball(self) -> Any:
        """A bound on the sum within the radius of x0."""
        return sum(self.weights * self._heights(self.x0)) - self.fall * self.radius

    def least_anywhere(self) -> Any:
        """A bound on the sum at all points, or else −inf.

        Each subgradient is moved within its allowances until the sum is level. The cut turns
        about its own point, which costs a little at the point where the sum is then taken.
        """
        slopes, allowances = self.slopes, self.allowances
        weights = cancelling_weights(self.given, slopes, allowances, self.is_objective)
        is_counted = self.is_objective | (not self.given[self.is_objective].any())
        if weights is None or not (total := weights[is_counted].sum()):
            return -math.inf
        offsets = self.points[(weights * (self.is_called & is_counted)).argmax()] - self.points
        heights = self.values + slopes.summed(slopes.times(offsets), 1) - self.errors
        turns = allowances.times(abs(offsets))
        np.multiply(turns, weights[:, None], out=turns, where=allowances.is_used)
        costs = allowances.summed(turns) * abs(slopes.combined(weights))
        costs = costs[costs > 0] / allowances.combined(weights)[costs > 0]
        cost = sum(exact.rounded_up(part, self.bits) for part in costs)
        return (weights.dot(heights) - cost) / total

    def least_if_confined(self) -> Any:
        """A bound on the objective that owes nothing to the radius, or else −inf.

        Let H = Σ λₜ·hₜ. At a feasible c + d with a value below H, each cut is below its level: H
        for the objective's, 0 for the others. So the positive λₜ·gₜ·d sum to at most
        room + fall·‖d‖, with room = Σ λₜ·max(levelₜ − hₜ, 0), and so do the negative ones. With σ
        the least singular value of the rows λₜ·gₜ, that leaves ‖d‖ ≤ 2·room/(σ − 2·fall).
        """
        weighted = self.slopes.times(self.weights[:, None])
        if self.residual > _CANCELLED * abs(weighted).max():
            return -math.inf
        margin = exact.singular_value_below(weighted) - 2 * self.fall
        if margin <= 0:
            return -math.inf
        heights = self._heights(self.points[(self.weights * self.is_objective).argmax()])
        top = sum(self.weights * heights)
        room = sum(self.weights * np.maximum(np.where(self.is_objective, top, 0) - heights, 0))
        return top - self.fall * 2 * room / margin

    def _heights(self, center: Array) -> Array:
        offsets = center - self.points
        errors = self.errors.copy()
        for t in np.flatnonzero(self.slope_errors):
            errors[t] += self.slope_errors[t] * exact.length_above(offsets[t], self.bits)
        return self.values + self.slopes.summed(self.slopes.times(offsets), 1) - errors


def row_multipliers(certificate: Certificate, source: int, count: int) -> Array:
    """The signed weight of each of the `count` rows of a linear source."""
    x0, weights = certificate.x0, certificate.weights
    multipliers = np.full(count, type(x0[0])(0), x0.dtype)
    with gmpy2.context(precision=getattr(x0[0], "precision", FLOAT64.bits)):
        for t in np.flatnonzero(certificate.sources == source):
            multipliers[certificate.rows[t]] += int(certificate.sides[t]) * weights[t]
    return multipliers
