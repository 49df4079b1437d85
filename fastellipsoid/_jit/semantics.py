"""Where kernels compute otherwise than Python does, and Python that computes as they do."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from gmpy2 import mpfr

_LONGEST_CHAIN = 0x10000  # the highest integer power that Numba takes by multiplying


def divisor(value: Any) -> Any:
    """The same number, but one by which a division gives infinity or NaN if it is zero."""
    return np.float64(value) if type(value) in (float, int) and value == 0 else value


def power(base: Any, exponent: Any) -> Any:
    """base ** exponent, by the same steps as in a kernel."""
    if mpfr in (type(base), type(exponent)) or not isinstance(base + exponent, float):
        return base**exponent
    if isinstance(exponent, float) or abs(exponent) > _LONGEST_CHAIN:
        # LLVM replaces the simplest powers.
        simple = {0.5: np.sqrt, 2.0: np.square, -1.0: np.reciprocal}.get(exponent)
        return simple(np.float64(base)) if simple else MATH.pow(base, exponent)
    result, rest = 1.0, abs(exponent)
    while rest:
        result, base, rest = result * base if rest & 1 else result, base * base, rest >> 1
    return 1 / divisor(result) if exponent < 0 else result


def _without_errors(name: str, special: Callable[..., Any]) -> Callable[..., Any]:
    function = getattr(math, name)

    def call(*arguments: Any) -> Any:
        try:
            return function(*arguments)
        except (ValueError, OverflowError):
            return special(float(arguments[0]), *arguments[1:])

    return call


class _Math:
    """`math`, giving infinity or NaN where that raises."""

    hypot = staticmethod(np.hypot)  # Python has an algorithm of its own
    pow = staticmethod(_without_errors("pow", np.power))
    ldexp = staticmethod(np.ldexp)

    def __getattr__(self, name: str) -> Any:
        item = getattr(math, name)
        if callable(item) and hasattr(np, name):
            item = _without_errors(name, getattr(np, name))
        setattr(self, name, item)
        return item


MATH = _Math()
