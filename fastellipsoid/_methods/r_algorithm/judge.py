"""Telling, without a bound, when a run of the r-algorithm has nothing more to give."""

import math
from enum import StrEnum, auto
from typing import ClassVar

import numpy as np

from fastellipsoid._core.numbers import Real
from fastellipsoid._jit.struct import Struct, Vector
from fastellipsoid._methods.r_algorithm.window import Window

_MARGIN = 32  # a window's changes must be this much smaller than the error that is accepted
_SHORT_STRIDE = 1e-6  # of the run's first step
_DEEPEST = 1e-8  # changes this far below the margin count as none, however far x moves
_PATIENCE = 16  # windows without progress


class Verdict(StrEnum):
    """How a run stands."""

    GOING = auto()
    SETTLED = auto()  # well within the error that is accepted
    SPENT = auto()  # settled as far as rounding allows
    EXACT = auto()  # at a zero subgradient
    STALLED = auto()


class Judge(Struct):
    """Follows one run, window by window.

    Small changes of the value are not enough to settle a run. While a slight slope hides behind
    a steep kink, they are small too, but x keeps moving along the slope.

    Attributes:
        level: The value at the last review; the least miss, while no point is feasible.
        least: The least swing, push and excess over `level` since the value last fell.
        idle: The windows since the value fell, or one of those halved.
    """

    first_step: Real
    level: Real
    least: Vector
    idle: int

    saved: ClassVar[tuple[str, ...]] = ("first_step", "level", "least", "idle")

    def __init__(self, first_step: Real) -> None:
        self.first_step, self.level, self.idle = first_step, first_step * math.inf, 0
        self.least = np.array([self.level] * 3)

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
        if best < math.inf and gain > max(noise, swing / 1000):
            self.least[:] = self.first_step * math.inf
        for index, size in enumerate((window.swing, window.push, lowest - level)):
            if 0 < size < self.least[index] / 2:
                self.least[index], self.idle = size, 0
        self.idle += 1
        return Verdict.STALLED if self.idle > _PATIENCE else Verdict.GOING
