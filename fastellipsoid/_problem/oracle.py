"""One question for a whole problem: at this point, which function has something to say?"""

import math
from typing import Any

import numpy as np

from fastellipsoid._core.numbers import Numbers, Real
from fastellipsoid._jit.struct import Struct, Vector, portable, stored, twin, virtual
from fastellipsoid._jit.vectors import copy, norm
from fastellipsoid._problem.ball import Ball
from fastellipsoid._problem.function import Function
from fastellipsoid._problem.linear import Rows
from fastellipsoid._problem.space import Space
from fastellipsoid._problem.user.checked import CheckedFunction


class Oracle(Struct):
    """The objective and the constraints of a problem, and the best point that they have seen.

    Attributes:
        functions: The ball, the bounds and the linear rows, if any; then the other constraints
            in the user's order; then the objective.
        screens: How many of the first functions keep the rest from being called if violated.
        slack: The distance outside a constraint that counts as inside, where the user has set
            no tolerance. A method raises it from 0 when rounding hides the difference.
        x: The last point examined.
        source: The index of the function that spoke there: the constraint violated by the
            longest distance, or else the objective.
        value: Its value.
        gradient: Its subgradient, in the space's coordinates.
        slope: The length of its subgradient in the user's coordinates.
        best: The feasible point of least value; until there is one, the nearest miss.
    """

    functions: list[Function]
    screens: int
    ball: Ball
    box: Rows
    objective: Function
    space: Space
    slack: Real
    x: Vector
    source: int
    value: Real
    gradient: Vector
    slope: Real
    best: Vector
    best_value: Real
    best_miss: Real

    saved = stored("slack", "best", "best_value", "best_miss")

    def __init__(
        self, screens: list[Any], others: list[Function], box: Rows, space: Space, numbers: Numbers
    ) -> None:
        self.functions, self.screens = screens + others, len(screens)
        self.ball, self.box, self.objective = screens[0], box, others[-1]
        self.space, self.numbers = space, numbers
        self.x, self.best = space.origin.copy(), space.origin.copy()
        self.gradient = numbers.zeros(len(space.start))
        self.slack = self.value = self.slope = numbers.scalar(0)
        self.best_value = self.best_miss = numbers.scalar(math.inf)
        self.source = 0
        self.linear_rows = np.zeros(0, np.int64)  # which of the problem's rows were not eliminated

    @virtual
    @portable
    def examine(self, y: Vector) -> bool:
        """Ask about the point with coordinates y, and return whether it is feasible."""
        self.space.lift(y, self.x)
        miss = self._find_violation()
        if miss == 0:
            self.source, self.value = len(self.functions) - 1, self.objective.evaluate(self.x)
            self.slope = norm(self.objective.gradient)
            if self.value < self.best_value:
                self.best_value, self.best_miss = self.value, miss
                copy(self.best, self.x)
        elif miss < self.best_miss and self.source >= self.screens - 1:
            self.best_miss = miss
            copy(self.best, self.x)
        gradient = self.functions[self.source].gradient
        if self.space.is_reduced:
            self.space.basis.transposed_times(_in_numbers(self, gradient), self.gradient)
        else:
            _take_gradient(self, gradient)
        return miss == 0

    @portable
    def _find_violation(self) -> Real:
        """Set `source`, `value` and `slope` for the worst constraint; return its distance."""
        worst = 0.0
        for index in range(len(self.functions) - 1):
            if index == self.screens and self.slack > 0:
                self.box.clip(self.x)
            constraint = self.functions[index]
            value = constraint.evaluate(self.x)
            if value > 0 and value > constraint.tolerance:
                slope = norm(constraint.gradient)
                distance = value / slope if slope > 0 else math.inf
                if distance > worst and (constraint.tolerance >= 0 or distance > self.slack):
                    worst, self.source, self.value, self.slope = distance, index, value, slope
                    if index < self.screens:
                        return worst
        if self.slack > 0:
            self.box.clip(self.x)
        return worst

    @portable
    def is_convex(self) -> bool:
        """Whether no function has contradicted convexity."""
        for index in range(self.screens, len(self.functions)):
            if not self.functions[index].convex:
                return False
        return True

    def user_functions(self) -> list[CheckedFunction]:
        """The user's own functions, wherever they stand in the problem."""
        leaves = (leaf for function in self.functions for leaf in function.leaves())
        return [leaf for leaf in leaves if isinstance(leaf, CheckedFunction)]

    def state(self, prefix: str) -> dict[str, Any]:
        state = super().state(prefix)
        for index, function in enumerate(self.functions[self.screens :]):
            state |= function.state(f"{prefix}.function{index}")
        return state

    def set_state(self, prefix: str, state: Any) -> None:
        super().set_state(prefix, state)
        for index, function in enumerate(self.functions[self.screens :]):
            function.set_state(f"{prefix}.function{index}", state)


@twin(lambda oracle, gradient: copy(oracle.gradient, gradient))
def _take_gradient(oracle: Oracle, gradient: Vector) -> None:
    """Above float64, a subgradient that came as floats stays so, which is much faster."""
    if any(function.calls_python for function in oracle.functions):
        oracle.gradient = gradient
    else:  # a kernel may come to write into it
        copy(oracle.gradient, gradient)


@twin(lambda oracle, gradient: gradient, _nrt=True)
def _in_numbers(oracle: Oracle, gradient: Vector) -> Vector:
    return gradient if gradient.dtype == oracle.x.dtype else oracle.numbers.array(gradient)
