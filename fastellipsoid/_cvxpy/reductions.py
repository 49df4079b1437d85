"""Complex and geometric programs as real DCP problems, by CVXPY's reductions, and the way back.

We override a rule only where it would round or drop data, or add variables that we do not need.
"""

import math
from dataclasses import replace
from typing import Any

import cvxpy as cp
import gmpy2
import numpy as np
from cvxpy.reductions.complex2real.complex2real import Complex2Real
from cvxpy.reductions.dgp2dcp.dgp2dcp import Dgp2Dcp

from fastellipsoid._core.numbers import Array, Numbers, as_array, exact, is_finite, positive
from fastellipsoid._core.result import Result, Status
from fastellipsoid._cvxpy.atoms import exponent, known
from fastellipsoid._cvxpy.linear_atoms import reduced_first, rule_for

_ROUNDINGS = 2  # that are allowed for in an exponential or a logarithm
_OUT_OF_RANGE = "The answer's logarithms were found, but it is beyond the range of float64."


class Unreduced:
    """A real DCP `problem`, in which each of the user's variables has one or two `parts`."""

    limit = math.inf  # on the magnitude of a coordinate that can be restated

    def __init__(self, problem: Any) -> None:
        self.problem = problem
        self.parts: dict[int, Any] = {variable.id: [variable] for variable in problem.variables()}

    def present_values(self, variables: list[Any]) -> list[tuple[Any, Array]]:
        """The parts of those that have a value, each with its own."""
        pairs: list[tuple[Any, Array]] = []
        for variable in variables:
            is_sparse = variable.sparse_idx is not None
            if (value := variable.value_sparse if is_sparse else variable.value) is not None:
                value = as_array(value, f"the value of {variable}")
                pairs += zip(self.parts[variable.id], (value.real, value.imag), strict=False)
        return pairs

    def dual(self, constraint: Any, duals: dict[int, Any]) -> Any:
        """That of one of the user's constraints, or None."""
        return duals[constraint.id]

    def target(self, target: Any, sense: int, numbers: Numbers) -> Any:
        """The value of the minimised objective that reaches the user's target."""
        return sense * exact(target, "target")

    def restate(self, result: Result, numbers: Numbers) -> Result:
        """A result, in the user's units."""
        return result


class Complex(Unreduced, Complex2Real):
    """Real and imaginary parts."""

    def __init__(self, problem: Any) -> None:
        self.parts = {}
        self.problem, self._inverse = self.apply(problem)

    def canonicalize_expr(self, expr: Any, real: Any, imag: Any, *maps: Any) -> Any:
        if isinstance(expr, cp.Variable):
            return (*self.parts.setdefault(expr.id, self._variable(expr, maps)), None)[:2]
        if isinstance(expr, cp.Constant | cp.Parameter) and expr.is_complex():
            value = known(expr)  # CVXPY would take a real part below 1e-5 for zero
            return cp.Constant(value.real), cp.Constant(value.imag)
        if isinstance(expr, cp.quad_over_lin) and imag[0] is not None:  # it would lose the axis
            return expr.copy(real) + expr.copy([imag[0], real[1]]), None
        if type(expr) not in self.canon_methods or (
            isinstance(expr, cp.Constraint) and expr.is_real()
        ):
            if any(arg.is_complex() for arg in expr.args):
                raise cp.SolverError(f"CVXPY has no real form of {expr}. Use real and imag.")
            imag = [None] * len(imag)  # such as the zero in 1j * (1j * x)
        return super().canonicalize_expr(expr, real, imag, *maps)

    def _variable(self, variable: Any, maps: Any) -> list[Any]:
        if variable.is_real():
            return [variable]
        structure = {name: variable.attributes[name] for name in ("symmetric", "diag", "sparsity")}
        if variable.is_hermitian():
            real, imag = super().canonicalize_expr(variable, [], [], *maps)
        else:
            real, imag = (cp.Variable(variable.shape, **structure) for _ in range(2))
        return [cp.Constant(np.zeros(variable.shape)) if variable.is_imag() else real, imag]

    def dual(self, constraint: Any, duals: dict[int, Any]) -> Any:
        real, n = duals[constraint.id], constraint.args[0].shape[-1:]
        if isinstance(constraint, cp.PSD) and real.shape[-1:] != n:
            # CVXPY reads two of the four blocks, which serves only if the others agree.
            (a, b), (c, d) = (np.hsplit(half, 2) for half in np.vsplit(real, 2))
            return a + d + 1j * (c - b)
        if isinstance(constraint, cp.SOC) and constraint.is_complex():
            return None
        imag = duals.get(self._inverse.real2imag.get(constraint.id))
        return real if imag is None else real + 1j * imag


class Geometric(Unreduced, Dgp2Dcp):
    """The logarithms of the variables, of the objective and of both sides of each constraint."""

    limit = 700

    def __init__(self, problem: Any) -> None:
        self.parts = {}
        self.problem = self.apply(problem)[0]

    def canonicalize_tree(self, expr: Any, canonicalize_params: bool = True) -> Any:
        if isinstance(expr, cp.Variable):
            return self._variable(expr)
        is_constant = isinstance(expr, cp.Expression) and expr.is_constant()
        if is_constant and not (expr.args and all(arg.is_log_log_constant() for arg in expr.args)):
            return cp.log(expr), []  # which is then taken in all the digits of the solve
        return super().canonicalize_tree(expr)

    def canonicalize_expr(self, expr: Any, args: list[Any], **options: Any) -> Any:
        rule = rule_for(expr, _IN_LOGARITHMS)
        return (rule(expr, *args), []) if rule else super().canonicalize_expr(expr, args)

    def _variable(self, variable: Any) -> tuple[Any, list[Any]]:
        if variable.id in self.parts:
            return self.parts[variable.id][0], []
        log = cp.Variable(variable.shape, **self.canon_methods._validate_dgp_attrs(variable))
        self.parts[variable.id] = [log]
        limits = [cp.log(cp.maximum(limit, 0)) for limit in variable.bounds or ()]
        return log, [log >= limits[0], log <= limits[1]] if limits else []

    def present_values(self, variables: list[Any]) -> list[tuple[Any, Array]]:
        return [(part, np.log(value)) for part, value in super().present_values(variables)]

    def target(self, target: Any, sense: int, numbers: Numbers) -> Any:
        log = sense * gmpy2.log(positive(target, "with gp=True, the target"))
        return log - _ROUNDINGS * numbers.eps * max(1, abs(log))

    def restate(self, result: Result, numbers: Numbers) -> Result:
        room = 1 + _ROUNDINGS * numbers.eps
        history = result.history and _exponentiated(result.history, 1)
        result = replace(_exponentiated(result, room), x=_exp(result.x), history=history)
        if result.success and not all(0 < float(v) < math.inf for v in (result.fun, *result.x)):
            return replace(result, status=Status.PRECISION_LIMIT, message=_OUT_OF_RANGE)
        return result


def _exp(values: Any) -> Array:
    values = np.asarray(values)
    return np.asarray(np.frompyfunc(gmpy2.exp, 1, 1)(values), values.dtype)


def _exponentiated(record: Any, room: Any) -> Any:
    """A result or a history with the exponentials of its values, and `room` in the bound."""
    has_point = is_finite(np.asarray(record.fun))
    fun = np.where(has_point, _exp(record.fun), record.fun)[()]
    if hasattr(record, "upper_bound"):
        bounds = {"lower_bound": fun, "upper_bound": (bound := _exp(record.upper_bound) * room)}
    else:
        bounds = {"lower_bound": (bound := _exp(record.lower_bound) / room)}
    with np.errstate(invalid="ignore"):
        gap = np.where(has_point & (fun != bound), abs(fun - bound), record.gap)[()]
    return replace(record, fun=fun, gap=gap, **bounds)


def _times(p: Any, x: Any) -> Any:
    """x times a rational, which is not rounded to float64."""
    return x * float(p.numerator) / float(p.denominator)


def _log_sum(atom: Any, x: Any) -> Any:
    return cp.log_sum_exp(x, atom.axis, atom.keepdims)


def _p_norm(atom: Any, x: Any) -> Any:
    return _times(1 / (p := exponent(atom.original_p)), _log_sum(atom, _times(p, x)))


def _geo_mean(atom: Any, x: Any) -> Any:
    weights, rows = list(map(exponent, atom.p)), cp.vec(x, "C")[reduced_first(atom)[atom._keep]]
    total = sum(_times(weight, cp.Constant(1)) for weight in weights)
    return cp.reshape(sum(map(_times, weights, rows)) / total, atom.shape, "C")


def _refuse(atom: Any, x: Any) -> Any:
    """CVXPY would apply the atom to the logarithms, which is another function."""
    raise cp.SolverError(f"CVXPY's reduction of geometric programs has no rule for {atom}")


_IN_LOGARITHMS = {
    **dict.fromkeys(("diag_vec", "log1p"), _refuse),
    **dict.fromkeys(("max", "min", "maximum", "minimum"), lambda atom, *args: atom.copy([*args])),
    **dict.fromkeys(("Power", "PowerApprox"), lambda atom, x: _times(exponent(known(atom.p)), x)),
    **dict.fromkeys(("Pnorm", "PnormApprox"), _p_norm),
    **dict.fromkeys(("GeoMean", "GeoMeanApprox"), _geo_mean),
    "norm_inf": lambda atom, x: cp.max(x, atom.axis, atom.keepdims),
    "quad_over_lin": lambda atom, x, y: _log_sum(atom, 2 * x) - y,
}
