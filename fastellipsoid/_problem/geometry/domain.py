"""Backing off from a point where a function is +inf, towards one where it is finite."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from fastellipsoid._core.errors import OracleError
from fastellipsoid._core.numbers import Array, brief_point
from fastellipsoid._jit.vectors import arbitrary_direction, dot

_BACK_OFF = 4  # the first retreats divide the step by this; later ones by more
_PATIENT_RETREATS = 4
_MOST_TRIALS = 60  # on one segment
_SHORTEST_USEFUL = 2.0**-10  # share of a step
_RESOLVED, _NARROW = 2.0**-44, 1.25  # of the point, and as a ratio of shares
_OTHER_BASES = 8
_SEARCH_SCALES = [10.0**power for power in (0, -1, 1, -2, 2, -4, 4, -6, 6, -9, 9)]


class Retreat:
    """One retreat from `oracle.x`. `ask()` examines `oracle.x` afresh, and returns the miss.

    At a finite point z from which the function rises towards the infinite point y, the cut also
    holds if it is moved to y, so a method can go on as if y had given it.
    """

    def __init__(self, oracle: Any, ask: Callable[[], Any]) -> None:
        self.oracle, self.ask, self.outside = oracle, ask, oracle.x.copy()
        self.culprit, self.miss = oracle.functions[oracle.source], math.inf

    def run(self) -> bool:
        """Leave a finite answer in the oracle. Return whether its cut serves."""
        oracle = self.oracle
        inside = oracle.best.copy() if oracle.best_value < math.inf else self._find_domain()
        if self._search(inside):
            return True
        # The function falls right up to the edge of its domain here, but may not elsewhere.
        base = oracle.first if oracle.best_value < math.inf else inside
        for turn in range(_OTHER_BASES * (len(base) > 1)):
            aside = np.roll(arbitrary_direction(len(base) + _OTHER_BASES), turn)[: len(base)]
            other = self._on_plane(base + (self.outside - base) * aside * min(turn, 1))
            if self._is_finite(other) and self._search(other):
                return True
        self._is_finite(inside)
        return False

    def _search(self, inside: Array) -> bool:
        oracle, step = self.oracle, self.outside - inside
        low, high, divisor = 0.0, 1.0, float(_BACK_OFF)
        for trial in range(_MOST_TRIALS):
            divisor *= _BACK_OFF if trial >= _PATIENT_RETREATS else 1
            share = math.sqrt(low * high) if low else high / divisor
            if not low < share < high or self._is_resolved(inside, step * (high - low), low, high):
                break
            if not self._is_finite(inside + step * share):
                high = share
            elif dot(oracle.functions[oracle.source].gradient, step) >= 0 or (
                not oracle.needs_cut and share >= _SHORTEST_USEFUL
            ):
                return True
            else:
                low = share
        return False

    def _is_resolved(self, inside: Array, rest: Array, low: float, high: float) -> bool:
        """Whether the edge is known well enough, for a method that need not be given a cut."""
        is_rounding = (abs(rest) <= _RESOLVED * abs(inside)).all()
        return not self.oracle.needs_cut and bool(is_rounding or high < _NARROW * low)

    def _is_finite(self, point: Array) -> bool:
        self.oracle.x[:] = point
        self.miss = self.ask()
        return bool(self.oracle.value < math.inf)

    def _find_domain(self) -> Array:
        oracle = self.oracle
        for point in self._candidates():
            is_finite = self._is_finite(point)
            is_asked = self.miss == 0 or self.culprit is not oracle.objective
            if is_finite and is_asked and oracle.source >= oracle.screens:
                return point
        culprit = max(self.culprit.leaves(), key=lambda part: "refusal" in vars(part))
        where = brief_point(self.outside)
        raise OracleError(
            f"{culprit.name} is unusable at x = {where}, and at every point tried around it: it "
            f"{culprit.refusal}. Start where it is finite, or give its domain as bounds."
        ) from culprit.cause

    def _candidates(self) -> Iterator[Array]:
        oracle, x = self.oracle, self.outside
        low, high = oracle.box.low, oracle.box.high
        yield from (oracle.best.copy(), oracle.first.copy())
        is_boxed = (low > -math.inf) & (high < math.inf)
        middle = x.copy()
        middle[is_boxed] = (low[is_boxed] + high[is_boxed]) / 2
        inwards = np.where(is_boxed, 0, np.where(high < math.inf, -1, 1))
        yield from map(self._on_plane, (middle, 0 * x, x / 1000))
        for size in _SEARCH_SCALES:
            yield self._on_plane(middle + inwards * size)
            for way in (-inwards, arbitrary_direction(len(x)), -arbitrary_direction(len(x))):
                yield self._on_plane(x + way * size)

    def _on_plane(self, x: Array) -> Array:
        space, point = self.oracle.space, x.copy()
        space.lift(space.coordinates(x), point)
        return point
