"""How far inside the constraints a step aims.

A step onto a cut of a curved constraint is outside it, and a function may be undefined on a
bound. So each cut gets a margin: a share of the change in its constraint that is worth the drop
that the step aims for. The weights of a bound say how much that is.
"""

import math

from fastellipsoid._core.numbers import Real
from fastellipsoid._jit.struct import Struct, Vector, portable, stored, virtual
from fastellipsoid._methods.level.bundle import Bundle
from fastellipsoid._methods.level.weighing import Weighing

_SHARE = 0.2  # of what a constraint's cut is worth, which its margin takes
_LEEWAY = 0.05  # of the drop, by which a step may miss the level
_LARGEST_LIMIT = 1e100  # in the metric
_FASTEST_CHANGE = 4  # of a rate, after one bound
_DEAD_BAND = 16  # a rate this far below what the multipliers suggest is left as it is
_EASING = 1 / 8  # of a cut's error, by which the sides of a set with no inside are moved apart


class Margins(Struct):
    """Keeps the `rates` and the `rooms` of the bundle's constraints.

    Attributes:
        share: `_SHARE`, or less while the steps are bold.
        is_thin: Whether some margin has had to be negative.
    """

    bundle: Bundle
    weighing: Weighing
    share: float
    is_thin: bool

    saved = stored("is_thin")

    def __init__(self, weighing: Weighing) -> None:
        self.bundle, self.weighing, self.share, self.is_thin = weighing.bundle, weighing, 0.0, False

    @virtual
    @portable
    def set_limits(self, drop: Real, caution: float) -> None:
        """Give the projection the limit of each cut. `caution` is a share of the usual one."""
        bundle, metric = self.bundle, self.weighing.metric
        lengths, limits, leeways = (
            metric.lengths,
            metric.projection.limits,
            metric.projection.leeways,
        )
        self.share = _SHARE * min(caution, 1.0)
        for t in range(bundle.count):
            if bundle.sources[t] == bundle.objective:
                slack = bundle.slacks[t] if bundle.is_game else max(bundle.slacks[t], 0)
                limit, leeway = slack + bundle.errors[t] - drop, _LEEWAY * min(caution, 1.0) * drop
            else:
                limit, leeway = bundle.slacks[t] - self.of(t, drop), 0 * drop
            leeways[t] = 0.0
            if lengths[t] > 0:
                leeways[t] = min(float(leeway / lengths[t]), _LARGEST_LIMIT)
                limits[t] = max(min(float(limit / lengths[t]), _LARGEST_LIMIT), -_LARGEST_LIMIT)
            else:
                limits[t] = _LARGEST_LIMIT if limit >= 0 else -_LARGEST_LIMIT

    @portable
    def of(self, t: int, drop: Real) -> Real:
        """The margin of a constraint's cut."""
        bundle, metric = self.bundle, self.weighing.metric
        margin = min(self.share * bundle.rates[t] * drop, bundle.rooms[t])
        if bundle.value == math.inf:
            return margin
        # A margin alone must not force a step that is long in the metric.
        change = metric.lengths[t] * (drop / metric.fitted_drop)
        return min(margin, max(bundle.slacks[t], 0) + change)

    @portable
    def _is_held(self, t: int, weights: Vector) -> bool:
        return weights[t] > 0 and self.bundle.sources[t] != self.bundle.objective

    @virtual
    @portable
    def learn_rates(self) -> None:
        """After a bound: bring the margins of its cuts to a fair share of the drop."""
        bundle, weights = self.bundle, self.weighing.weights
        total, held = self.weighing.objective_weight(), 0
        for t in range(bundle.count):
            held += int(self._is_held(t, weights))
        for t in range(bundle.count):
            if self._is_held(t, weights):
                rate, fair = bundle.rates[t], total / (held * weights[t])
                if rate > fair:
                    bundle.rates[t] = max(fair, rate / _FASTEST_CHANGE)
                elif rate * _DEAD_BAND < fair:
                    bundle.rates[t] = rate * _FASTEST_CHANGE

    @virtual
    @portable
    def give_way(self, drop: Real) -> bool:
        """Narrow the margins of the cuts that left no step. False if that cannot leave one."""
        bundle, weights = self.bundle, self.weighing.weights
        room = taken = error = 0 * drop
        for t in range(bundle.count):
            if self._is_held(t, weights):
                room += weights[t] * bundle.slacks[t]
                taken += weights[t] * self.of(t, drop)
                error += weights[t] * bundle.errors[t]
            elif weights[t] > 0:
                room += weights[t] * (bundle.slacks[t] + bundle.errors[t] - drop)
        is_narrow = room > _EASING * error and taken > 0
        wanted = room / 2 if is_narrow else room - _EASING * error
        if not (-error <= wanted < taken and abs(wanted) < math.inf):
            return False
        for t in range(bundle.count):
            if self._is_held(t, weights):
                if is_narrow:
                    bundle.rooms[t] = self.of(t, drop) * (wanted / taken)
                else:
                    bundle.rooms[t] = bundle.errors[t] * (wanted / error) if error > 0 else error
        self.is_thin = self.is_thin or not is_narrow
        return True
