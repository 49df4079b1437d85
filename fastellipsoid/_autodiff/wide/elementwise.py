"""The ufuncs that NumPy lacks for mpfr, or that would lose its digits."""

import math
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import gmpy2
import numpy as np
from gmpy2 import mpfr

from fastellipsoid._core.numbers import Array, Real, exact

# As mpfr, since integer signs times float data would be summed in float64.
SIGNS = np.array([mpfr(0), mpfr(1), mpfr(-1)])


def _number(value: Any) -> Real:
    if type(value) is mpfr:
        return value
    is_plain = isinstance(value, float | int)
    return mpfr(
        value
        if is_plain
        else math.nan
        if value != value
        else exact(value, "what is computed with mpfr")
    )


_numbers = np.frompyfunc(_number, 1, 1)
_from_floats = np.frompyfunc(mpfr, 1, 1)


def as_mpfr(values: Any) -> Any:
    """A number as an mpfr, or an array as a new array of them."""
    is_float64 = isinstance(values, np.ndarray) and values.dtype == np.float64
    with np.errstate(all="ignore"):
        return _from_floats(values) if is_float64 else _numbers(values)


def is_nan(values: Any) -> Array:
    """`np.isnan`, for mpfr too."""
    return np.not_equal(values, values)


def sign(values: Any) -> Any:
    """`np.sign`, as mpfr."""
    return SIGNS[np.greater(values, 0).astype(int) - np.less(values, 0)]


def _logaddexp(a: Real, b: Real) -> Real:
    high, low = (a, b) if a > b else (b, a)
    return high + gmpy2.log1p(gmpy2.exp(low - high) if low != high else 1)


def _ufunc(function: Callable[..., Any], count: int = 1) -> np.ufunc:
    return np.frompyfunc(lambda *entries: function(*map(_number, entries)), count, 1)


_SAME_NAME = "exp exp2 expm1 log log2 log10 log1p sqrt cbrt sin cos tan sinh cosh tanh"
_INVERSES = "sin cos tan sinh cosh tanh"

UFUNCS: dict[str, Any] = {
    **{name: _ufunc(getattr(gmpy2, name)) for name in _SAME_NAME.split()},
    **{f"arc{name}": _ufunc(getattr(gmpy2, f"a{name}")) for name in _INVERSES.split()},
    "fabs": np.absolute,
    "float_power": np.power,
    "hypot": _ufunc(gmpy2.hypot, 2),
    "logaddexp": _ufunc(_logaddexp, 2),
}

# Stands in for the module `np` in formulas that serve every tier.
NAMESPACE = SimpleNamespace(**UFUNCS)
