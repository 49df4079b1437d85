"""Turning a proof, or a point without one, into a result."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from gmpy2 import RoundDown, RoundUp, mpq

from fastellipsoid._backends.registry import AUTO
from fastellipsoid._core.numbers import Array, brief
from fastellipsoid._core.result import Status
from fastellipsoid._lp.model import Limit, Program, as_minimization, gradient, is_finite, objective
from fastellipsoid._lp.proof import Proof, Vector, farkas_margin, reduced_costs, violation
from fastellipsoid._lp.result import Format, ProgramResult, difference, unrounded

_SLIGHT = mpq(1, 10**7)  # of the limits that a Farkas vector combines
_ROUNDING = mpq(1, 10**12)  # of the costs that a ray combines

_OPTIMAL = "The optimum was found, and proved by multipliers checked in exact arithmetic."
_STRETCHED = (
    " Rows given as floats are met only to within their rounding; exact=True takes them literally."
)
_TOO_NARROW = (
    "The optimum was found and proved, but rounding it to precision={!r} leaves an error of up to "
    '{}, which is more than tol allows. Pass exact=True, or precision="auto" with a tol above zero.'
)
_CROSSED = "The lower bound of {}, {}, is above its upper bound, {}."
_INFEASIBLE = "No point meets the constraints: `farkas` has weights on the rows that prove it."
_UNBOUNDED = "The objective improves without end from `x` along `ray`. Is a constraint missing?"
_FAINT = (
    " The slope is so faint that it may be only the rounding of the data; if so, bound the "
    "variables or give the data exactly."
)


@dataclass(kw_only=True, eq=False)
class Reporter:
    """Writes the results for one program, in its own sense. The options are those of `solve`.

    Attributes:
        minimization: The program, negated if need be; proofs are about this one.
        nit, nfev: The method's counts so far.
        path: The points that the method has visited, if it keeps them.
    """

    program: Program
    method: str
    tol: mpq
    exact: bool
    precision: str | int

    def __post_init__(self) -> None:
        self.minimization = as_minimization(self.program)
        self.nit = self.nfev = 0
        self.path: list[Array] | None = None
        self._format = Format.choose(self.precision, self.tol, self.exact)

    def _report(self, proof: Proof, stretched: bool) -> ProgramResult:
        """The result of a checked proof; `stretched` if rounded rows had to give way to it."""
        form = self._format
        if proof.status is Status.OPTIMAL:
            return self._optimal(proof, stretched, form)
        if proof.status is Status.UNBOUNDED:
            message = _UNBOUNDED + _if_faint(self.program, proof.witness) + _STRETCHED * stretched
            claim = {"status": proof.status, "message": message, "ray": form.array(proof.witness)}
            return self._result(form, proof.x, -math.inf, -math.inf, feasible=True, **claim)
        message = _contradiction(self.program, proof.witness)
        claim = {"status": proof.status, "message": message, "farkas": form.array(proof.witness)}
        return self._result(form, proof.x, math.inf, math.inf, feasible=False, **claim)

    def _optimal(self, proof: Proof, stretched: bool, form: Format) -> ProgramResult:
        optimum = objective(self.minimization, proof.x)
        claim = {"status": Status.OPTIMAL, "message": _OPTIMAL + _STRETCHED * stretched}
        result = self._result(form, proof.x, optimum, optimum, feasible=True, **claim)
        spread = difference(unrounded(result.upper_bound), unrounded(result.lower_bound))
        if not is_finite(spread) or spread > self.tol * max(1, abs(unrounded(result.fun))):
            if self.precision == AUTO and self.tol and form.numbers:
                return self._optimal(proof, stretched, Format.of_bits(2 * form.numbers.bits))
            message = _TOO_NARROW.format(form.precision, brief(spread))
            result = replace(result, status=Status.PRECISION_LIMIT, message=message)
        sense = -1 if self.program.maximize else 1
        duals = [sense * dual for dual in proof.witness]
        reduced = reduced_costs(self.program, gradient(self.program, proof.x), duals)
        extra: dict[str, Any] = {"duals": form.array(duals), "reduced_costs": form.array(reduced)}
        if stretched:  # no feasible point is known, so the optimum is bounded on one side only
            extra["lower_bound" if sense < 0 else "upper_bound"] = form.scalar(sense * math.inf)
        return replace(result, **extra)

    def _result(
        self, form: Format, x: Vector, lowest: Limit, highest: Limit, feasible: bool, **fields: Any
    ) -> ProgramResult:
        """A result at `x`, given that the minimisation's optimum is in [lowest, highest].

        The `fields` hold the status and the message, and the violation if it is already known.
        """
        rounded, path = form.array(x), self.path
        point = [unrounded(value) for value in rounded]
        value, fits = math.inf, all(map(is_finite, point))
        if "violation" not in fields:
            fields["violation"] = form.scalar(violation(self.program, point) if fits else math.inf)
        if feasible and fits:
            value = unrounded(form.scalar(objective(self.minimization, point)))
        lower = unrounded(form.scalar(min(lowest, value), RoundDown))
        upper = unrounded(form.scalar(max(highest, value), RoundUp))
        gap = difference(value, lower)
        if self.program.maximize:
            value, lower, upper = -value, -upper, -lower
        return ProgramResult(
            x=rounded,
            fun=form.scalar(value),
            lower_bound=form.scalar(lower),
            upper_bound=form.scalar(upper),
            gap=form.scalar(gap, RoundUp),
            nit=self.nit,
            nfev=self.nfev,
            precision=form.precision,
            radius=form.scalar(math.inf),
            method=self.method,
            sense="maximize" if self.program.maximize else "minimize",
            column_names=self.program.column_names,
            row_names=self.program.row_names,
            path=None if path is None else np.reshape(path, (len(path), len(x))),
            **fields,
        )


def _if_faint(program: Program, ray: Vector) -> str:
    terms = [cost * step for cost, step in zip(program.cost, ray, strict=True)]
    return _FAINT * bool(abs(sum(terms)) <= _ROUNDING * sum(map(abs, terms)))


def _contradiction(program: Program, farkas: Vector) -> str:
    """Why no point is feasible, with a remark if the data may only have been rounded."""
    for j, (low, high) in enumerate(zip(program.lower, program.upper, strict=True)):
        if low > high:
            name = repr(program.column_names[j]) if program.column_names else f"x[{j}]"
            return _CROSSED.format(name, brief(low, 17), brief(high, 17))
    rows = zip(farkas, program.row_lower, program.row_upper, strict=True)
    size = sum(abs(weight * (low if weight > 0 else high)) for weight, low, high in rows if weight)
    if (margin := farkas_margin(program, farkas)) > _SLIGHT * size:
        return _INFEASIBLE
    return f"{_INFEASIBLE} They prove a shortfall of only {brief(margin)}: were the data rounded?"
