"""A cut from values alone.

Along a variable, the backward and the forward difference of a convex function enclose that entry
of every subgradient. A search asks about points on kinks, where the two are far apart. So they are
taken a short way off, and the plane from there lies a little below the value.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fastellipsoid._autodiff.errors import NoSubgradientError
from fastellipsoid._core.numbers import Array, Numbers, Real
from fastellipsoid._problem.function import usual_roundings

_RATIO = 8  # of one move off the point to the next, and of the last to a difference's step
_MOST_STEPS = 6
_BALANCE = 256  # times error·distance/move: what the intervals cost a cut at that distance
_NARROW = 64  # roots of the relative error: an interval that is this share of its slope will do
_LEAP = 1e3  # the most by which a step, or a usual slope, changes at once
_LONGEST_MOVE, _LONGEST_STEP = 1e-2, 1e3  # times max(1, |x|)
_LEAST_SLOPE = 1e-250  # so that a flat function leaves the steps a length
_SAFETY = 2  # times a breach of convexity, which the errors of two values can make
_LOUDEST = 1e-5  # of the function's terms: a larger breach is no noise


class Estimate(NamedTuple):
    """At every y the function is at least

        value − error − sag + gradient·(y − point) − widths·|y − point|.

    Attributes:
        error: That of a value, `noise` included.
        slopes: The usual magnitude of each entry of the gradient, which gives the units.
        size: The largest that the value's terms have been.
        noise: The error that has been seen, beyond rounding; infinite if it is not convex.
        count: How many came before, which seeds the way off the next point.
    """

    point: Array
    gradient: Array
    widths: Array
    slopes: Array
    value: Real
    error: Real
    sag: Real
    size: Real
    noise: Real
    count: Real

    def pack(self) -> Array:
        """As one vector."""
        return np.concatenate([*self[:4], self[4:]])

    @classmethod
    def unpack(cls, vector: Array) -> "Estimate":
        """The inverse of `pack`."""
        return cls(*vector[:-6].reshape(4, -1), *vector[-6:])

    def blur(self, y: Array) -> Real:
        """How far the plane may be off at y."""
        return self.error + self.sag + (self.widths * abs(y - self.point)).sum()


@dataclass
class Stencil:
    """The calls for one estimate, after the `last`.

    Attributes:
        ask: Gives the value at a point, which is infinite outside the domain.
        accuracy, stray: The relative error of one operation, and what else a value may be off by.
    """

    ask: Callable[[Array], Real]
    bounds: tuple[Array, Array]
    numbers: Numbers
    accuracy: Real
    stray: Real
    last: Estimate | None

    def estimate(self, x: Array, value: Real, guide: Estimate | None) -> Estimate:
        """That at x, where the function has this finite value, with steps that suit `guide`."""
        (self.low, self.high), last, self.is_guided = self.bounds, self.last, bool(guide)
        self.units, self.count = np.maximum(abs(x), 1), int(last.count) + 1 if last else 0
        self.slopes, self.terms = (abs(value) or 1) / self.units, abs(value)
        distance = (self.terms or self.slopes.max()) * _LONGEST_MOVE
        if guide:
            self.slopes, self.terms = guide.slopes, self.terms + abs(guide.gradient * x).sum()
            distance = (self.slopes * abs(x - guide.point)).sum()
        self.size = max(self.terms, last.size) if last else self.terms or self.slopes.max()
        self.noise = self._faded_noise(last, value) if last else 0 * value
        beside, height = self._move_off(x, value, distance)
        lines = [self._line(beside, height, j, abs(beside[j] - x[j])) for j in range(len(x))]

        gradient, widths = self._intervals(lines)
        level, certain = max(abs(value), abs(height)), np.maximum(abs(gradient) - widths, 0)
        seen = level + certain.dot(abs(x))
        is_blind = (widths > _LEAP * (certain + level / self.units)).any()
        if guide and seen > 0 and (self.terms > _LEAP**2 * seen or is_blind):
            return self.estimate(x, value, None)  # the function was far steeper there
        self.terms = level + abs(gradient * x).sum()
        self.noise *= bool(guide or self.noise > _SAFETY * self._rounding())  # unknown till now
        gradient, widths = self._intervals(lines)
        if not (widths < math.inf).all():
            raise NoSubgradientError("It is infinite on both sides of this point.")
        error, move = self._error() - self.stray, beside - x
        sag = value - height + gradient.dot(move) + widths.dot(abs(move))
        slopes = np.maximum(abs(gradient) + widths, self.numbers.scalar(_LEAST_SLOPE))
        if guide:
            slopes = np.maximum(slopes, np.minimum(self.slopes / 2, slopes * _LEAP))
        size = max(self.size, self.terms)
        is_noise = self.noise <= max(_LOUDEST * size, _NARROW * self.accuracy)  # as in exp(x) − 1
        noise = self.noise if is_noise else self.noise + math.inf
        scalars = value, error, max(sag, 0 * sag), size, noise, self.count
        return Estimate(x, gradient, widths, slopes, *scalars)

    def _faded_noise(self, last: Estimate, value: Real) -> Real:
        """Noise near the rounding of the terms falls with them. Louder noise has hidden terms,
        and falls slowly, unless a value far below it shows that it has gone."""
        if not 0 < last.noise < math.inf:
            return 0 * value
        fall = min((abs(value) + last.error) / (abs(last.value) + last.error), 1)
        if last.noise < _LEAP * (rounding := last.error - last.noise):
            return last.noise * min(fall, self._rounding() / rounding)
        has_gone = not self.is_guided and 0 < _LEAP * abs(value) < last.noise
        return last.noise * fall**0.5 * (not has_gone)

    def _rounding(self) -> Real:
        least = min((self.slopes * self.units).sum(), self.size) * self.accuracy**2
        return usual_roundings(len(self.units)) * self.accuracy * self.terms + least

    def _error(self) -> Real:
        return self._rounding() + self.noise + self.stray

    def _move_off(self, x: Array, value: Real, distance: Real) -> tuple[Array, Real]:
        """A point beside x, and its value. A long move lowers the plane, and a short one leaves
        room only for short steps, which tilt it at the `distance` that the search now covers."""
        distance = max(distance, self._error() ** 0.5 * max(self.terms, self._error()) ** 0.5)
        longest = distance / np.maximum(self.slopes, distance / (_LONGEST_MOVE * self.units))
        above, below = self.high - x, x - self.low
        shares = np.random.default_rng(self.count).uniform(0.25, 1, len(x))
        for room, opposite, sign in ((above, below, 1), (below, above, -1)):
            fits = room >= np.minimum(longest, opposite)
            way = np.where(fits, sign, -sign) * np.minimum(longest, np.maximum(room, opposite))
            way, line = way * shares * (1 - 1 / _RATIO), {0.0: 0 * value}
            for share in float(_RATIO) ** -np.arange(10 + self.numbers.bits // 3):
                line[share] = (height := self.ask(point := x + way * share)) - value
                if not height < math.inf:
                    del line[share]
                    if share < self.accuracy**0.5:
                        break
                elif self.terms == 0 and height:  # a value of 0 has said nothing of its size
                    self.terms = abs(height)
                elif (far := line.get(share * _RATIO)) is not None:
                    self._listen(line)
                    sag = (far - line[share]) / (_RATIO - 1) - line[share]
                    # A constraint's cut must stay well within its violation.
                    balance = _BALANCE * self._error()
                    if sag * share <= balance and sag <= max(balance, abs(value) / _RATIO**2):
                        return self._off_bounds(point, height)
        raise NoSubgradientError("It is infinite, or jumps, right beside this point.")

    def _off_bounds(self, x: Array, value: Real) -> tuple[Array, Real]:
        """Rounding can swallow a move off a bound, and leave no room for a step backwards."""
        inwards = 1 * (x == self.low) - (x == self.high)
        if not inwards.any():
            return x, value
        x = x + inwards * np.minimum(abs(x) * (8 * self.accuracy), (self.high - self.low) / 2)
        return x, self.ask(x)

    def _line(self, x: Array, value: Real, j: int, move: Real) -> dict[Real, Real]:
        """The rises over some steps along one variable, among which two give a narrow interval."""
        line, shortest = {0 * value: 0 * value}, abs(x[j]) * (4 * self.accuracy)
        step, way = max(move / _RATIO, shortest), 0
        for _ in range(_MOST_STEPS * bool(self.low[j] < self.high[j])):
            count, ends = len(line), {}
            for end in (max(x[j] - step, self.low[j]), min(x[j] + step, self.high[j])):
                if (offset := end - x[j]) not in line:
                    point = x.copy()
                    point[j] = end
                    line[offset] = self.ask(point) - value
                ends[offset] = line[offset]
            self._listen(line)
            slope, width = self._interval(line)
            bend, error = sum(ends.values()), self._error()
            usual = max(abs(slope), self.slopes[j] * self.is_guided)
            if width <= _NARROW * self.accuracy**0.5 * usual:
                break
            if bend > 16 * error and way <= 0 and step > shortest:  # a kink, or curvature
                share = (4 * error / bend) ** 0.5
                step, way = max(step * min(max(share, 1 / _LEAP), 1 / 4), shortest), -1
            elif bend <= error and way >= 0:
                step, way = step * (_LEAP if width > abs(slope) else _RATIO), 1
            else:
                break
            if len(line) == count or step > _LONGEST_STEP * self.units[j]:
                break
        return line

    def _listen(self, line: dict[Real, Real]) -> None:
        """Take a value that lies above the chord of its neighbours for noise."""
        places = sorted(t for t in line if line[t] < math.inf)
        for a, b, c in zip(places, places[1:], places[2:], strict=False):
            breach = line[b] - (line[a] * (c - b) + line[c] * (b - a)) / (c - a)
            breach -= 4 * self.accuracy * (abs(line[a]) + abs(line[c])) + 2 * self.stray
            if breach > self._error() - self.stray - self.noise:
                self.noise = max(self.noise, _SAFETY * breach)

    def _interval(self, line: dict[Real, Real]) -> tuple[Real, Real]:
        """The middle of the slopes that the differences allow, and how far they reach from it."""
        error, zero = 2 * self._error(), 0 * self.terms
        if len(line) == 1:  # the variable is fixed
            return zero, zero
        slopes = {
            t: (rise + error + 4 * self.accuracy * abs(rise)) / t for t, rise in line.items() if t
        }
        least = max((slope for t, slope in slopes.items() if t < 0), default=-math.inf)
        most = min((slope for t, slope in slopes.items() if t > 0), default=math.inf)
        width = abs(most - least) / 2
        return ((least + most) / 2, width) if width < math.inf else (zero, zero + math.inf)

    def _intervals(self, lines: list[dict[Real, Real]]) -> Array:
        return self.numbers.array(list(map(self._interval, lines))).T
