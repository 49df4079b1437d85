"""Evaluating sums and maxima of functions, which may be the user's own."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from fastellipsoid._backends.tier import Tier
from fastellipsoid._core.numbers import Array, Real
from fastellipsoid._jit.struct import Vector, portable, twin
from fastellipsoid._jit.vectors import add_scaled, clear, copy
from fastellipsoid._problem.function import Function
from fastellipsoid._problem.functions.evaluator import Evaluator


class Compound(Evaluator):
    """A function that is made of others, and answers for what is found out about them."""

    parts: list[Function]

    def __init__(self, parts: list[Function], tier: Tier, name: str) -> None:
        n = len(parts[0].gradient)
        super().__init__(n, tier, name)
        self.parts, self.slopes = parts, self.numbers.zeros(n)
        self.calls_python = any(part.calls_python for part in parts)

    @portable
    def adopt(self, part: Function) -> None:
        """Take a part's subgradient, and its account of its rounding."""
        _take_vectors(self, part)
        self.size, self.accuracy, self.roundings = part.size, part.accuracy, part.roundings
        self.sag = part.sag

    @portable
    def outside_domain(self, infinity: Real) -> Real:
        """Count a call at which a part is infinite, and return that value."""
        self.calls += 1
        return infinity

    def hold(self, low: Array, high: Array) -> None:
        for part in self.parts:
            part.hold(low, high)

    def complaint(self) -> str:
        return next(filter(None, (part.complaint() for part in self.parts)), "")

    def leaves(self) -> list[Function]:
        return [leaf for part in self.parts for leaf in part.leaves()]

    def state(self, prefix: str) -> dict[str, Any]:
        state = super().state(prefix)
        for index, part in enumerate(self.parts):
            state |= part.state(f"{prefix}.part{index}")
        return state

    def set_state(self, prefix: str, state: Mapping[str, Any]) -> None:
        super().set_state(prefix, state)
        for index, part in enumerate(self.parts):
            part.set_state(f"{prefix}.part{index}", state)


def _copy_vectors(whole: Function, part: Function) -> None:
    copy(whole.gradient, part.gradient)
    copy(whole.slopes, part.slopes)


@twin(_copy_vectors)
def _take_vectors(whole: Function, part: Function) -> None:
    if whole.numbers.wide and whole.calls_python:  # a subgradient that came as floats stays so
        whole.gradient, whole.slopes = part.gradient, part.slopes
    else:
        _copy_vectors(whole, part)


class Highest(Compound):
    """The maximum of the parts. It lies above any of them, so the highest speaks for it."""

    @portable
    def evaluate(self, x: Vector) -> Real:
        parts = self.parts
        top, highest, extra_error = 0, self.size, 0 * self.extra_error
        for index in range(len(parts)):
            part = parts[index]
            value = part.evaluate(x)
            if value == math.inf:
                return self.outside_domain(value)
            if index == 0 or value > highest:
                top, highest = index, value
            extra_error = max(extra_error, part.extra_error)
            self.convex = self.convex and part.convex
        self.adopt(parts[top])
        self.extra_error = extra_error
        return self.answer(highest)


class Total(Compound):
    """A constant plus a weighted sum of the parts."""

    weights: Vector
    constant: Real
    added_error: Real  # relative, of the weights and of the sum itself

    def __init__(
        self, parts: list[Function], weights: Array, constant: Any, tier: Tier, name: str
    ) -> None:
        super().__init__(parts, tier, name)
        self.weights, self.constant = self.rounded(weights), self.rounded(np.array([constant]))[0]
        # A weight that underflows loses its digits, however large the part that it multiplies.
        if ((weights != 0) & (abs(self.weights) < self.numbers.tiny)).any():
            raise self.out_of_range()
        self.added_error = self.numbers.eps * (len(parts) + 2) / 2

    @portable
    def evaluate(self, x: Vector) -> Real:
        clear(self.gradient)
        clear(self.slopes)
        total, size = self.constant, abs(self.constant)
        extra_error = in_value = in_gradient = self.sag = 0 * size
        for index in range(len(self.parts)):
            part, weight = self.parts[index], self.weights[index]
            value = part.evaluate(x)
            if value == math.inf:
                return self.outside_domain(value)
            total += weight * value
            add_scaled(self.gradient, weight, part.gradient)
            _add_magnitudes(self.slopes, abs(weight), part.slopes)
            size += abs(weight) * part.size
            extra_error += abs(weight) * part.extra_error
            self.sag += abs(weight) * part.sag
            in_value = max(in_value, part.roundings * part.accuracy)
            in_gradient = max(in_gradient, part.accuracy)
            self.convex = self.convex and part.convex
        self.size, self.extra_error = size, extra_error
        self.accuracy = in_gradient + self.added_error / 2
        self.roundings = float((in_value + self.added_error) / self.accuracy)
        return self.answer(total)


def _add_magnitudes_in_kernel(target: Array, factor: float, source: Array) -> None:
    for i in range(len(target)):
        target[i] += factor * abs(source[i])


@twin(_add_magnitudes_in_kernel)
def _add_magnitudes(target: Array, factor: Real, source: Array) -> None:
    add_scaled(target, factor, abs(source))
