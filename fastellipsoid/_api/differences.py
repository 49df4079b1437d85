"""`differences`, the sibling of `autodiff`."""

import copy
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from fastellipsoid._autodiff.untraced import Untraced
from fastellipsoid._backends.tier import Tier
from fastellipsoid._core.errors import OracleError
from fastellipsoid._core.numbers import Real, exact_array
from fastellipsoid._problem.functions.algebra import precision_of
from fastellipsoid._problem.functions.builtin import Builtin
from fastellipsoid._problem.problem import Term
from fastellipsoid._problem.sums.sum import Sum
from fastellipsoid._problem.user.adaptors import adapted
from fastellipsoid._problem.user.layout import Layout


def differences(fun: Callable[..., Any]) -> Callable[..., tuple[Real, Any]]:
    """Have a solve use the values of `fun(x, *args)` alone, and not try to trace it.

    `minimize` does this by itself, with a warning, for a function that cannot be traced.

    Args:
        fun: A convex function, which may call any code. For `maximize`, a concave one.
            Of a `Sum`, each term is taken so. A built-in function keeps its own subgradient.

    Returns:
        An objective, a constraint or a term of a sum. If you call it yourself, it returns the
        value and an estimate of a subgradient. Give a solve the function itself and not these
        answers, since it must know how far they may be off.
    """
    if not callable(fun):
        raise TypeError(f"fun must be callable, but is a {type(fun).__name__}")
    if isinstance(fun, Sum):
        whole = copy.copy(fun)
        whole._terms = [(differences(codes[0]),) for codes in fun._terms]
        return whole
    return fun if isinstance(fun, _Differenced | Builtin) else _Differenced(fun)


class _Differenced(Untraced):
    def __call__(self, x: Any, *args: Any) -> tuple[Real, Any]:
        point, tier = exact_array(x, "x"), Tier.choose(precision_of(x), 0, None)
        codes, numbers = adapted((self,), Layout(point.shape), args), tier.numbers
        with numbers.context():
            function: Any = Term.of(codes, "the function", point.size).bind(point.size, tier)
            function.hold(*numbers.array(np.outer([-math.inf, math.inf], np.ones(point.size))))
            value = function.call(numbers.array(point.ravel()))
        if function.cause:
            raise OracleError(f"{function.name} has no slope here. {function.cause}")
        gradient = function.gradient if value < math.inf else function.gradient + math.nan
        return value, gradient.reshape(point.shape)[()]
