"""Turning a proof, or a point without one, into a result."""

from dataclasses import dataclass, replace
from typing import Any

from gmpy2 import RoundDown, RoundUp, mpq

from fastellipsoid._backends.registry import AUTO
from fastellipsoid._core.numbers import Array, brief
from fastellipsoid._core.result import Status
from fastellipsoid._lp.model import (
    INFINITY,
    Limit,
    Program,
    Rational,
    gradient,
    is_finite,
    objective,
)
from fastellipsoid._lp.proof import Proof, Vector, farkas_margin, reduced_costs, violation
from fastellipsoid._lp.result import Format, ProgramResult, difference, unrounded

_SLIGHT = mpq(1, 10**7)  # of the limits that a Farkas vector combines
_ROUNDING = mpq(1, 10**12)  # of the costs that a ray combines

_OPTIMAL = "The optimum was found, and proved by multipliers checked in exact arithmetic."
_STRETCHED = (
    " Rows given as floats are met only to within their rounding; exact=True takes them literally."
)
_INFEASIBLE = "No point meets the constraints: `farkas` has weights on the rows that prove it."
_UNBOUNDED = "The objective improves without end from `x` along `ray`. Is a constraint missing?"
_FAINT = (
    " The slope is so faint that it may be only the rounding of the data; if so, bound the "
    "variables or give the data exactly."
)


@dataclass(frozen=True)
class Reporter:
    """Writes the results for one program, in its own sense.

    Attributes:
        program: The program as it was given.
        minimization: The same, negated if need be; proofs are about this one.
    """

    program: Program
    minimization: Program
    tol: Rational
    precision: str | int
    exact: bool

    @property
    def _format(self) -> Format:
        return Format.choose(self.precision, self.tol, self.exact)

    def proved(self, proof: Proof, stretched: bool) -> ProgramResult:
        """The result of a checked proof; `stretched` if rounded rows had to give way to it."""
        form = self._format
        if proof.status is Status.OPTIMAL:
            return self._optimal(proof, stretched, form)
        witness = form.array(proof.witness)
        if proof.status is Status.UNBOUNDED:
            message = _UNBOUNDED + self._if_faint(proof.witness) + _STRETCHED * stretched
            found = self._result(proof.status, message, proof.x, -INFINITY, -INFINITY, form)
            return replace(found, ray=witness)
        message = self._crossed_bounds() or _INFEASIBLE + self._if_slight(proof.witness)
        found = self._result(proof.status, message, proof.x, INFINITY, INFINITY, form, False)
        return replace(found, farkas=witness)

    def unproved(
        self, status: Status, message: str, x: Array, feasible: bool, missed: float, lowest: Limit
    ) -> ProgramResult:
        """The result of a stop at a float point, where only the bound `lowest` is proved."""
        point = [
            min(max(mpq(value), low), high)
            for value, low, high in zip(
                x.tolist(), self.program.lower, self.program.upper, strict=True
            )
        ]
        return self._result(
            status, message, point, lowest, INFINITY, self._format, feasible, unrounded(missed)
        )

    def _optimal(self, proof: Proof, stretched: bool, form: Format) -> ProgramResult:
        optimum = objective(self.minimization, proof.x)
        message = _OPTIMAL + _STRETCHED * stretched
        result = self._result(Status.OPTIMAL, message, proof.x, optimum, optimum, form)
        spread = difference(unrounded(result.upper_bound), unrounded(result.lower_bound))
        if not is_finite(spread) or spread > self.tol * max(1, abs(unrounded(result.fun))):
            if self.precision == AUTO and self.tol and form.numbers:
                return self._optimal(proof, stretched, Format.of_bits(2 * form.numbers.bits))
            result = replace(
                result,
                status=Status.PRECISION_LIMIT,
                message=f"The optimum was found and proved, but rounding it to precision="
                f"{form.precision!r} leaves an error of up to {brief(spread)}, which is more than "
                'tol allows. Pass exact=True, or precision="auto" with a tol above zero.',
            )
        sense = -1 if self.program.maximize else 1
        duals = [sense * dual for dual in proof.witness]
        reduced = reduced_costs(self.program, gradient(self.program, proof.x), duals)
        extra: dict[str, Any] = {"duals": form.array(duals), "reduced_costs": form.array(reduced)}
        if stretched:  # no feasible point is known, so the optimum is bounded on one side only
            extra["lower_bound" if sense < 0 else "upper_bound"] = form.scalar(sense * INFINITY)
        return replace(result, **extra)

    def _if_faint(self, ray: Vector) -> str:
        terms = [cost * step for cost, step in zip(self.program.cost, ray, strict=True)]
        return _FAINT * bool(abs(sum(terms)) <= _ROUNDING * sum(map(abs, terms)))

    def _result(
        self,
        status: Status,
        message: str,
        x: Vector,
        lowest: Limit,
        highest: Limit,
        form: Format,
        feasible: bool = True,
        missed: Limit | None = None,
    ) -> ProgramResult:
        """A result at `x`, given that the minimisation's optimum is in [lowest, highest].

        `missed` is the violation at `x`, if it is already known.
        """
        rounded = form.array(x)
        point = [unrounded(value) for value in rounded]
        value = INFINITY
        if missed is None:
            missed = violation(self.program, point) if all(map(is_finite, point)) else INFINITY
        if feasible and all(map(is_finite, point)):
            value = unrounded(form.scalar(objective(self.minimization, point)))
        lower = unrounded(form.scalar(min(lowest, value), RoundDown))
        upper = unrounded(form.scalar(max(highest, value), RoundUp))
        gap = difference(value, lower)
        if self.program.maximize:
            value, lower, upper = -value, -upper, -lower
        return ProgramResult(
            status=status,
            message=message,
            x=rounded,
            fun=form.scalar(value),
            lower_bound=form.scalar(lower),
            upper_bound=form.scalar(upper),
            gap=form.scalar(gap, RoundUp),
            nit=0,
            nfev=0,
            precision=form.precision,
            radius=form.scalar(INFINITY),
            violation=form.scalar(missed),
            sense="maximize" if self.program.maximize else "minimize",
            column_names=self.program.column_names,
            row_names=self.program.row_names,
        )

    def _if_slight(self, farkas: Vector) -> str:
        """A remark on a contradiction so small that the data may only have been rounded."""
        program = self.program
        rows = zip(farkas, program.row_lower, program.row_upper, strict=True)
        size = sum(
            abs(weight * (low if weight > 0 else high)) for weight, low, high in rows if weight
        )
        margin = farkas_margin(program, farkas)
        if margin > _SLIGHT * size:
            return ""
        return f" They prove a shortfall of only {brief(margin)}: were the data rounded?"

    def _crossed_bounds(self) -> str | None:
        program = self.program
        for j, (low, high) in enumerate(zip(program.lower, program.upper, strict=True)):
            if low > high:
                name = repr(program.column_names[j]) if program.column_names else f"x[{j}]"
                return (
                    f"The lower bound of {name}, {brief(low, 17)}, is above its upper bound, "
                    f"{brief(high, 17)}."
                )
        return None
