"""How far inside the constraints a step aims.

A step onto a cut of a curved constraint is outside it, and a function may be undefined on a
bound. So each cut gets a margin, whose price by its multiplier is a fixed share of the drop.
"""

from typing import Any

import numpy as np

from fastellipsoid._core.numbers import Array, Numbers, Real
from fastellipsoid._jit.struct import Struct, stored
from fastellipsoid._methods.level.tuning import TUNING
from fastellipsoid._methods.proof.bundle import Bundle

_FASTEST_GROWTH = 4  # of a rate: a tiny multiplier would ask for a vast one
_EASING = 1 / 8  # of a cut's error, by which the sides of a set with no inside are moved apart


class Margins(Struct):
    """The margin of cut t is rates[t]·drop + guards[t]·errors[t].

    Attributes:
        guards: 1, which keeps rounding from putting a step outside; negative on a thin set.
    """

    saved = stored("rates", "guards", "exist")

    def __init__(self, bundle: Bundle, numbers: Numbers) -> None:
        self.bundle = bundle
        self.rates, self.guards = numbers.zeros((2, bundle.capacity))
        self.exist = False

    def admit(self, t: int, violation: Real, blur: Real, drop: Real) -> None:
        """Give a new cut its first margin. The subproblem would not see one below `blur`."""
        bundle, source = self.bundle, self.bundle.sources[t]
        self.rates[t] = self.guards[t] = 0 * drop
        if source == bundle.objective:
            return
        is_priced = bundle.value < np.inf
        is_row = self._are_rows(source)
        share = TUNING.linear_margin if is_priced and is_row else TUNING.curved_margin
        rate = max(share * violation, blur * is_priced) / drop
        if is_priced and not is_row:
            rate = self.rates[bundle.of(source)].max() or rate
        # A cut from differences is coarse far from its point, so a step outside is to renew it.
        guard = -1 if bundle.oracle.functions[source].is_differenced else 1
        self.rates[t], self.guards[t], self.exist = rate, 0 * drop + guard, True

    def _are_rows(self, sources: Any) -> Any:
        """A separation oracle's do not count: countless others may meet where they do."""
        return (sources > 0) & (sources < self.bundle.screens)

    def at(self, drop: Real) -> Array:
        """All the margins, for a step that aims for this drop."""
        return self.rates * drop + self.guards * self.bundle.errors

    def price(self, weights: Array, may_grow: bool) -> Real:
        """Fit the rates to a step's multipliers. Return the share of a drop that they had cost."""
        bundle, growth = self.bundle, _FASTEST_GROWTH if may_grow else 1
        sources, weights = bundle.sources[: bundle.count], weights[: bundle.count]
        held = np.flatnonzero((weights > 0) & (sources != bundle.objective))
        rates, cost = self.rates, (weights[held] * self.rates[held]).sum()
        is_row = self._are_rows(sources[held])
        rows, curved = held[is_row], set(sources[held[~is_row]])
        self._renew_stale(held[~is_row])
        fair = TUNING.linear_margin / (len(rows) * weights[rows])
        rates[rows] = np.minimum(fair, growth * rates[rows])
        for source in curved:
            own = np.flatnonzero(sources == source)
            fair = TUNING.curved_margin / (len(curved) * weights[own].sum())
            rates[own] = np.minimum(fair, growth * rates[own])
        return cost

    def _renew_stale(self, cuts: Array) -> None:
        """Aim outside the cuts from so far out that a new one would have a much smaller error."""
        bundle, terms = self.bundle, self.bundle.terms[cuts]
        far, near = (terms * abs(bundle.points[cuts])).sum(axis=1), terms.dot(abs(bundle.center))
        self.guards[cuts[far > TUNING.surprise * near]] = -1

    def give_way(self, weights: Array, drop: Real) -> bool:
        """Narrow the margins of cuts that leave no step. False if they leave none without any."""
        held = np.flatnonzero(weights > 0)
        room, error, taken = (
            (weights[held] * column[held]).sum()
            for column in (self.bundle.slacks, self.bundle.errors, self.at(drop))
        )
        if not -error <= room < taken:
            return False
        if room > 2 * error:
            cost = (weights[held] * self.rates[held]).sum()
            self.rates[held] *= (room - error) / (2 * cost * drop)
        else:
            self.rates[held] *= 0
            self.guards[held] = min(room / error if error else room, 0 * room) - _EASING
        return True

    def is_thin(self) -> bool:
        """Whether some constraints have been found to leave no inside."""
        return bool(self.exist and ((self.guards < 0) & (self.rates == 0)).any())
