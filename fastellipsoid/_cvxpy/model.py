"""A CVXPY problem in the form that `minimize` takes."""

import math
from typing import Any

import cvxpy as cp
import numpy as np

from fastellipsoid._core.numbers import Array, Numbers, Real
from fastellipsoid._core.result import Result
from fastellipsoid._cvxpy.code import Code
from fastellipsoid._cvxpy.constraints import Condition
from fastellipsoid._cvxpy.edges import OutsideDomainError
from fastellipsoid._cvxpy.excess import Excess
from fastellipsoid._cvxpy.rows import Rows
from fastellipsoid._cvxpy.tree import Reader


class Model:
    """Minimise `objective` subject to `constraints` and `bounds`. Use it in `numbers.context()`.

    Attributes:
        objective: The problem's own, or minus that if it is maximised.
    """

    def __init__(self, problem: Any, numbers: Numbers) -> None:
        self.problem, self.numbers, reader = problem, numbers, Reader(numbers)
        self.coordinates, self.edges = reader.coordinates, reader.edges
        self.is_maximum = isinstance(problem.objective, cp.Maximize)
        for variable in problem.variables():
            reader.read(variable)
        goal = -problem.objective.expr if self.is_maximum else problem.objective.expr
        root = reader.read(goal)
        self._stated = {constraint.id: constraint for constraint in problem.constraints}
        self._conditions = [Condition(constraint, reader) for constraint in self._stated.values()]
        while reader.implied:
            self._conditions.append(Condition(reader.implied.pop(0), reader))

        self.n = n = max(1, self.coordinates.count)  # no method takes a problem without variables
        self.objective = Excess(Code(root, n, numbers), numbers, str(goal))
        self._places, *parts = zip(_no_rows(n), *(c.rows(n) for c in self._conditions), strict=True)
        self._rows = Rows(*map(np.concatenate, parts))
        excesses = ((condition, condition.excess(n)) for condition in self._conditions)
        self._excesses = {condition: excess for condition, excess in excesses if excess}
        self.bounds = self._rows.bounds
        self.constraints = [*self._excesses.values(), self._rows.constraint]

    def start(self, is_warm: bool) -> Array:
        """The variables' values or else zero, moved within the bounds."""
        x = np.zeros(self.n)
        if is_warm:
            x[: self.coordinates.count] = self.coordinates.start()
        return np.clip(x.astype(object), *np.transpose(np.array(self.bounds, object)))

    def assess(self, x: Array) -> tuple[Real, Real]:
        """The objective and the largest nonlinear excess, or 0, at the present margin."""
        try:
            values = [excess.value(x) for excess in self._excesses.values()]
            return self.objective.value(x), max([self.numbers.scalar(0), *values])
        except OutsideDomainError:
            return math.inf, math.inf

    def duals(self, result: Result) -> dict[int, Any]:
        """For each of the problem's constraints by id, from the result's certificate."""
        certificate = result.certificate
        of_rows = self._rows.multipliers(result.multipliers[-1], certificate.bound_multipliers)
        shares = np.split(of_rows, np.cumsum([len(index) for index in self._places]))[1:]
        sources = {condition: source for source, condition in enumerate(self._excesses)}
        duals = {}
        stated = self._conditions[: len(self._stated)]
        for condition, index, share in zip(stated, self._places[1:], shares, strict=False):
            dual = self.numbers.zeros(condition.size)
            dual[index] -= share
            if condition in sources:
                for t in np.flatnonzero(certificate.sources == sources[condition]):
                    cut = certificate.points[t], certificate.weights[t]
                    self._excesses[condition].add_dual(dual, *cut)
            duals[condition.constraint.id] = condition.cone.arrange(dual.astype(np.float64))
        return duals


def _no_rows(n: int) -> tuple[Array, Array, Array, Array]:
    return np.zeros(0, int), np.zeros((0, n)), np.zeros(0), np.zeros(0)
