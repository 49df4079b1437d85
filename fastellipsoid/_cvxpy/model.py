"""A real DCP problem in the form that `minimize` takes."""

import functools
import math
from typing import Any

import cvxpy as cp
import numpy as np

from fastellipsoid._autodiff.operands import places_among
from fastellipsoid._core.numbers import Array, Numbers, Real, negated
from fastellipsoid._core.result import Result
from fastellipsoid._cvxpy.code import Code
from fastellipsoid._cvxpy.constraints import Condition
from fastellipsoid._cvxpy.edges import OutsideDomainError
from fastellipsoid._cvxpy.excess import ConeExcess, Excess, Screen
from fastellipsoid._cvxpy.forms import Form, joined
from fastellipsoid._cvxpy.rows import Rows
from fastellipsoid._cvxpy.tree import Reader

_FEWEST_SCREENED = 4  # inequalities; with fewer, the pass over all of them saves nothing


class Model:
    """Minimise `objective` subject to `constraints` and `bounds`. Use it in `numbers.context()`.

    Attributes:
        objective: The problem's own, or minus that if it is maximised.
    """

    def __init__(self, problem: Any, written: Any, numbers: Numbers) -> None:
        """`written` is the problem before its reduction, whose parts the messages quote."""
        self.numbers, self._reader = numbers, (reader := Reader(numbers))
        self.edges, self.is_maximum = reader.edges, isinstance(problem.objective, cp.Maximize)
        for variable in problem.variables():
            reader.read(variable)
        goal = -problem.objective.expr if self.is_maximum else problem.objective.expr
        root = reader.read(goal)
        stated = {constraint.id: constraint for constraint in problem.constraints}
        self._stated = [Condition(constraint, reader) for constraint in stated.values()]
        conditions = self._stated.copy()
        while reader.implied:
            conditions.append(Condition(reader.implied.pop(0), reader))

        self.n = max(1, reader.count)  # no method takes a problem without variables
        self.objective = Excess(self._code(root), numbers, written.objective.expr)
        rows = joined([root.take(np.arange(0)), *(c.rows for c in conditions)])
        are_zero = [c.cone.is_zero for c in conditions for _ in c.cone.linear]
        self._rows = Rows(*rows.matrix(self.n), are_zero)
        self._written = {constraint.id: constraint for constraint in written.constraints}
        self._excesses = {c: self._excess(c) for c in conditions if c.is_nonlinear}
        self._screen()
        self.bounds = self._rows.bounds
        self.constraints = [*self._excesses.values(), self._rows.constraint]

    def _code(self, form: Form) -> Code:
        return Code(form, self._reader.steps, self.n, self.numbers)

    def _excess(self, condition: Condition) -> Excess:
        source = self._written.get(condition.constraint.id, condition.constraint)
        of_cone = condition.cone.excess
        if of_cone is None:
            return Excess(self._code(condition.violations), self.numbers, source)
        return ConeExcess(of_cone, condition.entries, self.n, self.numbers, source)

    def _screen(self) -> None:
        """Black boxes stay out, since they may be costly and would be called twice."""
        codes = {condition: excess.code for condition, excess in self._excesses.items()}
        plain = [c for c, code in codes.items() if isinstance(code, Code) and not code.boxes]
        if len(plain) >= _FEWEST_SCREENED:
            forms = [condition.violations for condition in plain]
            screen = Screen(self._code(joined(forms)), self.edges)
            for condition, index in zip(plain, places_among(forms), strict=True):
                self._excesses[condition].is_met = functools.partial(screen.holds, index)

    def start(self, values: list[tuple[Any, Array]]) -> Array:
        """The point within the bounds at which some parts of variables have these values."""
        x = np.zeros(self.n)
        for part, value in values:
            form = self._reader.read(part)
            x[form.columns] = np.ravel(value)[form.rows] * form.values.astype(float)
        x[~np.isfinite(x)] = 0
        return np.clip(x.astype(object), *np.transpose(np.array(self.bounds, object)))

    def value(self, part: Any, x: Array) -> Array:
        """That of a part of a variable, each of whose entries is 0, a coordinate or minus one."""
        form = self._reader.read(part)
        value = self.numbers.zeros(form.shape).astype(x.dtype)
        entries = x[form.columns]
        value.flat[form.rows] = np.where(form.values > 0, entries, negated(entries))
        return value

    def assess(self, x: Array) -> tuple[Real, Real]:
        """The objective and the largest nonlinear excess, or 0, at the present margin."""
        try:
            values = [excess.value(x) for excess in self._excesses.values()]
            return self.objective.value(x), max([self.numbers.scalar(0), *values])
        except OutsideDomainError:
            return math.inf, math.inf

    def duals(self, result: Result) -> dict[int, Any]:
        """For each of the problem's constraints by id, from the result's certificate."""
        certificate, duals = result.certificate, {}
        of_rows = self._rows.multipliers(result.multipliers[-1], certificate.bound_multipliers)
        sources = {condition: source for source, condition in enumerate(self._excesses)}
        shares = places_among([condition.rows for condition in self._stated])
        for condition, index in zip(self._stated, shares, strict=True):
            dual = self.numbers.zeros(condition.entries.size)
            dual[condition.cone.linear] -= of_rows[index]
            if condition in sources:
                for t in np.flatnonzero(certificate.sources == sources[condition]):
                    cut = certificate.points[t], certificate.weights[t]
                    self._excesses[condition].add_dual(dual, *cut)
            duals[condition.constraint.id] = condition.cone.arrange(dual.astype(np.float64))
        return duals
