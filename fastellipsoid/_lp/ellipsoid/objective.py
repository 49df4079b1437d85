"""The objective of a prepared program, as a compiled function for the ellipsoid driver."""

from typing import Any

import numpy as np

from fastellipsoid._backends.operators import Operator
from fastellipsoid._backends.tier import Tier
from fastellipsoid._core.numbers import Real
from fastellipsoid._jit.struct import Vector, portable
from fastellipsoid._jit.vectors import add_scaled, dot
from fastellipsoid._lp.prepare.prepared import Prepared
from fastellipsoid._problem.function import Function
from fastellipsoid._problem.functions.builtin import Builtin


class Objective(Builtin):
    """`z'·hessian·z/2 + cost·z`, plus the hinges."""

    def __init__(self, problem: Prepared) -> None:
        self.problem, self.n = problem, problem.dimension

    def bind(self, tier: Tier, name: str) -> Function:
        return _Bound(self.problem, tier, name)

    def identity(self) -> Any:
        problem = self.problem
        return problem.cost, problem.constant, problem.hessian, problem.hinges, problem.origin


class _Bound(Function):
    cost: Vector
    hessian: Operator
    hinges: Operator
    offsets: Vector
    products: Vector
    active: Vector

    def __init__(self, problem: Prepared, tier: Tier, name: str) -> None:
        n = problem.dimension
        super().__init__(n, tier.numbers, name)
        self.cost = problem.cost.copy()
        self.hessian = tier.operator(
            np.zeros((n, n)) if problem.hessian is None else problem.hessian
        )
        self.hinges = tier.operator(problem.hinges[:, :-1])
        self.offsets = problem.hinges[:, -1].copy()
        self.products, self.active = np.zeros(n), np.zeros(len(self.offsets))

    @portable
    def evaluate(self, x: Vector) -> Real:
        active, offsets, gradient = self.active, self.offsets, self.gradient
        self.hinges.times(x, active)
        value = 0.0
        for i in range(len(active)):
            active[i] = 1.0 if active[i] + offsets[i] > 0 else 0.0
            value += active[i] * offsets[i]
        self.hinges.transposed_times(active, gradient)
        add_scaled(gradient, 1.0, self.cost)
        self.hessian.times(x, self.products)
        value += dot(gradient, x) + dot(self.products, x) / 2
        add_scaled(gradient, 1.0, self.products)
        self.size = abs(value)
        self.calls += 1
        return value
