"""Telling, without a bound, when a run of the r-algorithm has nothing more to give."""

import math
from enum import StrEnum, auto
from typing import NamedTuple

import numpy as np

from fastellipsoid._core.numbers import Real
from fastellipsoid._jit.struct import Struct, Vector, stored
from fastellipsoid._methods.r_algorithm.window import Window

_MARGIN = 32  # a window's changes must be this much smaller than the error that is accepted
_SHORT_STRIDE = 1e-6  # of the run's first step
_DEEPEST = 1e-8  # changes this far below the margin count as none, however far x moves
_PATIENCE = 16  # windows without progress
_SHRINKING = 0.2  # digits that B's longest axis must lose in n iterations; the mean loses 0.48
_GRAZE = 1e-6  # of the run's first step: a miss this small shows that a constraint is active
_CRAWL = 12  # digits by which h may grow among constraints while the swing does not halve


class Verdict(StrEnum):
    """How a run stands."""

    GOING = auto()
    SETTLED = auto()  # well within the error that is accepted
    SPENT = auto()  # settled as far as rounding allows
    EXACT = auto()  # at a zero subgradient
    STALLED = auto()


class Axis(NamedTuple):
    """B's longest axis.

    Attributes:
        digits: The decimal logarithm of its length.
        hidden: The most that a slope along it could gain, over a distance as large as x.
    """

    digits: float
    hidden: Real


class StoppingRule(Struct):
    """Follows one run, window by window.

    Small changes of the value are not enough, since a slight slope can hide behind steep kinks.
    No dilation shortens B along that slope, and x keeps moving along it. So a run settles only
    once x is still, and B's longest axis is either shrinking or has no slope to speak of.

    Attributes:
        level: The value at the last review; the least miss, while no point is feasible.
        digits: Of the longest axis at the last review.
        shrinking: For how many windows in a row that has shrunk.
        is_quiet: Whether the last window's changes were small enough to settle.
        least: The least of each measure of progress since the value last fell.
        idle: The windows since the value fell, or one of those halved.
        least_swing: The swing when it last halved.
        step_digits: Those of the search at that time.
        has_grazed: Whether a point has all but met the constraints. B may then have flattened
            against them, so that no later search is blocked.
    """

    first_step: Real
    level: Real
    digits: float
    shrinking: int
    least: Vector
    idle: int
    least_swing: Real
    step_digits: float
    has_grazed: bool

    saved = stored(
        *("first_step", "level", "digits", "shrinking"),
        *("least", "idle", "least_swing", "step_digits"),
        *("has_grazed",),
    )

    def __init__(self, first_step: Real, n: int) -> None:
        self.first_step, self.level, self.n = first_step, first_step * math.inf, n
        self.digits, self.shrinking, self.is_quiet = 0.0, 0, False
        self.least, self.idle = np.array([self.level] * 4), 0
        self.least_swing, self.step_digits, self.has_grazed = self.level, 0.0, False

    def crawls(self, window: Window, step_digits: float) -> bool:
        """Whether the run creeps along a constraint.

        The value then keeps falling, but h only grows as B shrinks, and the steps stay as short.
        """
        if not window.blocked:
            self.step_digits = step_digits
        elif 0 < window.swing < self.least_swing / 2:
            self.least_swing, self.step_digits = window.swing, step_digits
        return step_digits > self.step_digits + _CRAWL

    def review(
        self, window: Window, axis: Axis, best: Real, accepted: Real, noise: Real
    ) -> Verdict:
        """Judge a window, given the best value, the error accepted in it, and its noise."""
        self.has_grazed |= bool(window.nearest < _GRAZE * self.first_step)
        has_shrunk = self.digits - axis.digits >= _SHRINKING * window.searches / self.n
        self.digits, self.shrinking = axis.digits, self.shrinking + 1 if has_shrunk else 0
        level, lowest = (best, window.lowest) if best < math.inf else (window.nearest,) * 2
        gain, self.level = abs(self.level - level), level
        swing = window.swing or window.push
        change = max(swing, gain, lowest - level)

        is_still = window.stride <= _SHORT_STRIDE * self.first_step
        is_spent = change <= 2 * noise
        self.is_quiet = is_spent or change <= accepted / _MARGIN * (1 if is_still else _DEEPEST)
        if self.is_quiet and (self.shrinking >= 2 or axis.hidden <= max(accepted, 2 * noise)):
            return Verdict.SPENT if is_spent else Verdict.SETTLED

        if best < math.inf and gain > max(noise, swing / 1000):
            self.least[:] = self.first_step * math.inf
        for index, size in enumerate((window.swing, window.push, lowest - level, axis.hidden)):
            if 0 < size < self.least[index] / 2:
                self.least[index], self.idle = size, 0
        self.idle += 1
        return Verdict.STALLED if self.idle > _PATIENCE else Verdict.GOING
