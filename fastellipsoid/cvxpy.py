"""CVXPY models, with any number of digits and with functions of your own in them.

Importing this module registers `problem.solve(method="fastellipsoid", ...)`. That takes the
options of `minimize`, such as `tol`, and `algorithm` for what `minimize` calls `method`.
"""

from collections.abc import Callable
from typing import Any

from fastellipsoid._core.errors import require

require("cvxpy", "cvxpy", "fastellipsoid.cvxpy")

import cvxpy as cp  # noqa: E402

from fastellipsoid._cvxpy.black_box import Declaration  # noqa: E402
from fastellipsoid._cvxpy.solve import NAME, POINTS, solve  # noqa: E402

__all__ = ["concave", "convex", "value_of"]

cp.Problem.register_solve(NAME, solve)


def convex(
    fun: Callable[..., Any],
    *,
    increasing: bool = False,
    decreasing: bool = False,
    nonneg: bool = False,
) -> Callable[[Any], Any]:
    """Make a convex function of your own into an atom: `convex(fun)(A @ x)` is an expression.

    Args:
        fun: A function as `minimize` takes it. It gets an array in the shape of the atom's
            argument, and returns its value, or its value and a subgradient.
        increasing, decreasing: Whether it is so in every entry. CVXPY's rules then allow an
            argument that is not affine.
        nonneg: Whether it is never negative, so that, for instance, it may be squared.
    """
    return Declaration(fun, True, increasing, decreasing, nonneg)


def concave(
    fun: Callable[..., Any],
    *,
    increasing: bool = False,
    decreasing: bool = False,
    nonneg: bool = False,
) -> Callable[[Any], Any]:
    """As `convex`, for a function as `maximize` takes it."""
    return Declaration(fun, False, increasing, decreasing, nonneg)


def value_of(problem: Any, variable: Any) -> Any:
    """A variable's value with all the digits of the problem's last solve, or None if it has none.

    CVXPY's own `variable.value` is rounded to float64. Above float64, the entries of a complex
    variable are `gmpy2.mpc` numbers.
    """
    if problem.solution is None or POINTS not in problem.solution.attr:
        raise ValueError(f'the problem was not last solved with method="{NAME}"')
    if not any(variable is own for own in problem.variables()):
        raise ValueError(f"{variable} is not a variable of the problem")
    value = problem.solution.attr[POINTS].get(variable.id)
    return None if value is None else value.copy()[()]
