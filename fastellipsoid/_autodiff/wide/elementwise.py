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
_FAR_TAIL = 10_000  # not far beyond this, erfc is too small even for an mpfr


def _number(value: Any) -> Real:
    if type(value) is mpfr:
        return value
    if isinstance(value, float | int):
        return mpfr(value)
    return mpfr(math.nan if value != value else exact(value, "what is computed with mpfr"))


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


def _guarded(function: Callable[..., Any]) -> np.ufunc:
    """The ufunc of a formula that would lose digits, which is worked out with twice as many."""

    def rounded(a: Real) -> Real:
        with gmpy2.context(precision=2 * gmpy2.get_context().precision):
            value = function(a)
        return +value

    return _ufunc(rounded)


def _erfcx(a: Real) -> Real:
    if not a > _FAR_TAIL:
        return gmpy2.exp(a * a) * gmpy2.erfc(a)
    total = mpfr(1)  # of the asymptotic series, each of whose terms adds over ten bits
    for k in range(gmpy2.get_context().precision // 10, 0, -1):
        total = 1 - total * (2 * k - 1) / (2 * a * a)
    return total / (a * gmpy2.sqrt(gmpy2.const_pi()))


def _log_ndtr(a: Real) -> Real:
    t = a / gmpy2.sqrt(2)
    return gmpy2.log1p(-gmpy2.erfc(t) / 2) if a > 0 else gmpy2.log(_erfcx(-t) / 2) - t * t


_SAME_NAME = (
    "erf erfc gamma exp exp2 expm1 log log2 log10 log1p sqrt cbrt sin cos tan sinh cosh tanh"
)
_INVERSES = "sin cos tan sinh cosh tanh"

UFUNCS: dict[str, Any] = {
    **{name: _ufunc(getattr(gmpy2, name)) for name in _SAME_NAME.split()},
    **{f"arc{name}": _ufunc(getattr(gmpy2, f"a{name}")) for name in _INVERSES.split()},
    "fabs": np.absolute,
    "float_power": np.power,
    "hypot": _ufunc(gmpy2.hypot, 2),
    "logaddexp": _ufunc(_logaddexp, 2),
    "gammaln": _ufunc(lambda a: gmpy2.lgamma(a)[0]),
    "psi": _ufunc(gmpy2.digamma),
    "erfcx": _guarded(_erfcx),
    "ndtr": _guarded(lambda a: gmpy2.erfc(-a / gmpy2.sqrt(2)) / 2),
    "log_ndtr": _guarded(_log_ndtr),
    "logit": _guarded(lambda a: gmpy2.log(a / (1 - a))),
}

# Stands in for the module `np` in formulas that serve every tier.
NAMESPACE = SimpleNamespace(**UFUNCS)
