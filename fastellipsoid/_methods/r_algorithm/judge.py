"""Telling, without a bound, when a run of the r-algorithm has nothing more to give."""

import math
from enum import Enum, auto
from typing import ClassVar

from fastellipsoid._core.numbers import Real
from fastellipsoid._jit.struct import Struct
from fastellipsoid._methods.r_algorithm.window import Window

_MARGIN = 32  # a window's changes must be this much smaller than the error that is accepted
_SHORT_STRIDE = 1e-6  # of the run's first step
_DEEPEST = 1e-8  # changes this far below the margin count as none, however far x moves
_PATIENCE = 16  # windows without progress


class Verdict(Enum):
    """How a run stands."""

    GOING = auto()
    SETTLED = auto()  # well within the error that is accepted
    SPENT = auto()  # settled as far as rounding allows
    STALLED = auto()


class Judge(Struct):
    """Follows one run, window by window.

    Small changes of the value are not enough to settle a run. While a slight slope hides behind
    a steep kink, they are small too, but x keeps moving along the slope.

    Attributes:
        level: The value at the last review; the least miss, while no point is feasible.
        least_swing: Since the value last fell.
        idle: The windows since the value fell or the swing halved.
    """

    first_step: Real
    level: Real
    least_swing: Real
    idle: int

    saved: ClassVar[tuple[str, ...]] = ("first_step", "level", "least_swing", "idle")

    def __init__(self, first_step: Real) -> None:
        self.first_step, self.idle = first_step, 0
        self.level = self.least_swing = first_step * math.inf

    def review(self, window: Window, best: Real, accepted: Real, noise: Real) -> Verdict:
        """Judge a window, given the best value, the error accepted in it, and its noise."""
        level, lowest = (best, window.lowest) if best < math.inf else (window.nearest,) * 2
        gain, self.level = abs(self.level - level), level
        swing = window.swing or window.push
        change = max(swing, gain, lowest - level)
        if change <= 2 * noise:
            return Verdict.SPENT
        is_still = window.stride <= _SHORT_STRIDE * self.first_step
        if change <= accepted / _MARGIN * (1 if is_still else _DEEPEST):
            return Verdict.SETTLED
        has_fallen = best < math.inf and gain > max(noise, swing / 1000)
        if has_fallen or swing < self.least_swing / 2:
            self.least_swing, self.idle = swing, 0
        self.idle += 1
        return Verdict.STALLED if self.idle > _PATIENCE else Verdict.GOING
