"""Checking each answer of a user's function against the one before."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from fastellipsoid._backends.elementwise import raise_to
from fastellipsoid._core.errors import OracleError
from fastellipsoid._core.numbers import Array, Numbers, Real, brief
from fastellipsoid._jit.struct import Table, Vector, portable, stored, virtual
from fastellipsoid._jit.vectors import absolute_dot, clear, copy, dot, norm, subtract
from fastellipsoid._problem.function import Function
from fastellipsoid._problem.noise.allowance import slope_error, term_error

_EAGER_CALLS = 128  # each of the first calls is checked, whatever the stride
_FIRST_CALLS = 4
_SAMPLES, _FIRST_SAMPLES = 40, 16  # the rest are at ever longer intervals
_NOISE_OF_CHANGE = 1e-5  # a breach below this share of the change over the first step is noise
_NOISE_OF_TERMS = 1e-11  # and so is one below this share of the terms
_NEGLIGIBLE = 1e-3  # or of one rounding of 1, which underflow can cause and no `tol` can see
_SHORT_STEP = 2.0**-30  # of the point: over such a step any breach is noise
_ROUGHNESS_CALLS = 7
NEAR_OVERFLOW = 1e280
_SAFETY = 4  # an error that was seen is taken to be this much smaller than the worst


class CheckedFunction(Function):
    """A user's function, which may be wrong.

    Convexity demands gₐ·(x − a) ≤ f(x) − f(a) ≤ gₓ·(x − a) for the last point checked, a. A
    breach that is tiny beside the function's values or its variation is noise, and goes into
    `extra_error`. A larger one means that the function is not convex.
    """

    stride: int  # every so many calls are checked; a power of two
    has_anchor: bool
    anchor: Vector
    anchor_gradient: Vector
    anchor_value: Real
    step: Vector
    noise_limit: Real  # the largest breach that counts as noise; negative until it is known
    noise: Real  # the largest breach seen
    relative_noise: Real  # and the largest as a share of the terms it came from
    audited_error: Real  # what was measured at an answer, and so does not fade
    first_slopes: Vector  # the steepest of the first answers, whose terms may later cancel
    far_noise: Real  # the largest breach that the rounding of such terms explains
    blur: Real  # how far the planes at the anchor and at the latest point may be off at the other
    unseen_size: Real  # what `size` has beyond the value
    samples: Table  # points and, in the last column, their values, by which it is known again
    sampled: int
    next_sample: int

    saved = Function.saved | stored(
        *("stride", "anchor", "anchor_gradient", "anchor_value"),
        *("noise_limit", "noise", "relative_noise", "samples"),
        *("sampled", "next_sample", "has_anchor", "first_slopes", "far_noise"),
        least_doubt="audited_error",
    )

    is_users = True

    def __init__(self, n: int, numbers: Numbers, name: str) -> None:
        super().__init__(n, numbers, name)
        self.anchor, self.anchor_gradient, self.step, self.first_slopes = numbers.zeros((4, n))
        self.far_noise = self.blur = self.unseen_size = self.anchor_value = numbers.scalar(0)
        self.noise = self.relative_noise = self.audited_error = numbers.scalar(0)
        self.samples, self.sampled, self.next_sample = numbers.zeros((0, n + 1)), 0, 0
        self.stride, self.noise_limit, self.has_anchor = 8, numbers.scalar(-1), False

    @virtual
    def call(self, x: Vector) -> Real:
        """Call the user's code on a copy of x. Return its value and set `gradient`."""
        raise NotImplementedError

    @virtual
    def refuse(self, x: Vector, value: Real) -> None:
        """Raise for an answer that is not finite."""
        raise self.error(self._flaw(value), x)

    @virtual
    def note_outside(self, value: Real) -> None:
        """Keep what was wrong with an answer, in case no point has a better one."""
        if not value > NEAR_OVERFLOW:  # where a subgradient overflows a little before its value
            self.refusal = f"returned {self._flaw(value)}"

    def _flaw(self, value: Real) -> str:
        if not abs(value) < math.inf:
            return f"the value {'NaN' if value != value else value}"
        has_nan = any(entry != entry for entry in self.gradient)
        return f"a subgradient with {'NaN' if has_nan else 'an infinity'} in it"

    def set_state(self, prefix: str, state: Mapping[str, Any]) -> None:
        super().set_state(prefix, self.state(prefix) | dict(state))  # older files lack some

    def error(self, what: str, x: Array) -> OracleError:
        """The error for an unusable answer."""
        write = {"object": lambda entry: brief(entry, 17), "float": lambda entry: str(entry)}
        point = np.array2string(x, separator=", ", threshold=20, formatter=write)  # type: ignore[arg-type]
        return OracleError(f"{self.name} returned {what} at x = {point}")

    @portable
    def evaluate(self, x: Vector) -> Real:
        self.reserve(1)
        value = self.call(x)
        if not (abs(value) < math.inf and norm(self.gradient) < math.inf):
            if value == -math.inf:
                self.refuse(x, value)
            self.note_outside(value)
            self.calls += 1
            clear(self.gradient)
            return self.accuracy + math.inf
        self.calls += 1
        self.size = abs(value) + self.unseen_size
        if self.calls <= _FIRST_CALLS:
            raise_to(self.first_slopes, 0 * self.accuracy + 1, self.gradient)
        if self.calls <= _EAGER_CALLS or self.calls & (self.stride - 1) == 0:
            if self.has_anchor:
                was_convex = self.convex
                self.compare(x, value)
                if was_convex and not self.convex:
                    self.reconsider(x, value)
            if self.calls >= self.next_sample and self.sampled < len(self.samples):
                self._sample(x, value)
            copy(self.anchor, x)
            copy(self.anchor_gradient, self.gradient)
            self.anchor_value, self.has_anchor = value, True
        return value

    def answer_unchecked(self, x: Array) -> Real:
        """`evaluate` for a part of something that is counted and checked as a whole."""
        if (value := self.call(x)) == -math.inf:
            self.refuse(x, value)
        self.size = abs(value) + self.unseen_size
        return value

    @portable
    def compare(self, x: Vector, value: Real) -> None:
        """Check the latest answer against the anchor's."""
        subtract(self.step, x, self.anchor)
        rise = value - self.anchor_value
        least, most = dot(self.anchor_gradient, self.step), dot(self.gradient, self.step)
        breach = self.breach(rise, least, most) - 2 * self.declared_error - self.blur
        if breach <= 0 and self.noise == self.far_noise == 0 and self.noise_limit > 0:
            return
        breach -= slope_error(self.accuracy) * self._terms(self.step)
        unseen = absolute_dot(self.first_slopes, x) + absolute_dot(self.first_slopes, self.anchor)
        unseen *= _SAFETY * term_error(self)
        terms = abs(value) + abs(self.anchor_value) + self._terms(x) + self._terms(self.anchor)
        if self.noise_limit <= 0:
            self.noise_limit = max(_NOISE_OF_CHANGE * abs(least), _NOISE_OF_TERMS * terms)
        is_seen = breach > term_error(self) * terms + 1e-300 * self.accuracy
        if is_seen and breach <= unseen:
            self.far_noise, self.stride = max(self.far_noise, breach), 1
        elif is_seen:
            if breach > max(self.noise_limit, _NOISE_OF_TERMS * terms, _NEGLIGIBLE * self.accuracy):
                self.convex = False
            self.noise, self.stride = max(self.noise, breach), 1
            self.relative_noise = max(self.relative_noise, breach / max(terms, breach))
        # Noise seen where the terms were large says little about where they are small.
        noise = max(min(self.noise, self.relative_noise * terms), min(self.far_noise, unseen))
        self.extra_error = max(self.audited_error, _SAFETY * noise)

    @virtual
    @portable
    def breach(self, rise: Real, least: Real, most: Real) -> Real:
        """By how much the rise since the anchor is outside what the two subgradients allow."""
        return max(least - rise, rise - most)

    @virtual
    def reconsider(self, x: Vector, value: Real) -> None:
        """Take a large breach for noise after all, if it owes nothing to the step's length."""
        is_short = self._terms(self.step) <= _SHORT_STEP * self._terms(x)
        if not is_short and self.calls + _ROUGHNESS_CALLS > self.most_calls:
            self.convex = True  # undecided; a resumed run will meet the breach again
            self.exhaust()
        if is_short or self._is_rough(x, value):
            self.convex, self.noise_limit = True, 64 * self.noise

    def _is_rough(self, x: Array, value: Real) -> bool:
        """Whether steps a thousandth as long show the breach too, or values as flat as float32."""
        gradient, breach, is_flat = self.gradient.copy(), 0, False
        low, high = np.minimum(x, self.anchor), np.maximum(x, self.anchor)
        for share in np.arange(1, _ROUGHNESS_CALLS) / 4096:
            near = np.clip(x - self.step * share, low, high)
            rise, step = self.call(near) - value, near - x
            breach = max(breach, dot(gradient, step) - rise, rise - dot(self.gradient, step))
            is_flat |= rise == 0
        self.call(x)
        self.calls += _ROUGHNESS_CALLS
        terms = abs(value) + self._terms(x) + norm(gradient) * norm(self.step)
        return bool(64 * breach >= self.noise or (is_flat and self.noise <= 1e-6 * terms))

    @portable
    def _terms(self, x: Vector) -> Real:
        return absolute_dot(self.gradient, x) + absolute_dot(self.anchor_gradient, x)

    def complaint(self) -> str:
        if (noise := self.noise or self.far_noise) == 0:
            return ""
        return (
            f"The answers of {self.name} contradict convexity by {brief(noise)}: "
            "it is computed with that much error, or is not quite convex."
        )

    def keep_samples(self) -> None:
        """From now on keep some answers, for `matches_state`."""
        if len(self.samples) == 0:
            self.samples = self.numbers.zeros((_SAMPLES, len(self.anchor) + 1))

    @portable
    def _sample(self, x: Vector, value: Real) -> None:
        copy(self.samples[self.sampled], x)
        self.samples[self.sampled, -1] = value
        self.sampled += 1
        self.next_sample = 0 if self.sampled < _FIRST_SAMPLES else 2 * self.calls

    def matches_state(self) -> bool:
        """After `set_state`: whether this gives the answers that the state has kept."""
        if not self.has_anchor:
            return True
        # Threaded libraries may round differently from one run to the next.
        margin, stray = 64 * term_error(self), _SAFETY * self.noise + 2 * self.declared_error
        for sample in (*self.samples[: self.sampled], np.append(self.anchor, self.anchor_value)):
            value = self.call(sample[:-1])
            terms = abs(value) + absolute_dot(self.gradient, sample[:-1])
            if not abs(value - sample[-1]) <= margin * terms + stray:
                return False
        if self.declared_error > 0:  # an inexact subgradient may turn any way
            return True
        turn = norm(self.gradient - self.anchor_gradient)
        return bool(turn <= margin**0.5 * norm(self.anchor_gradient))
