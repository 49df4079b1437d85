"""Reshaping and negating around a `numba.njit` function, so that a solve still needs no Python."""

import functools
from typing import Any

import numba
import numpy as np

from fastellipsoid._core.errors import OracleError
from fastellipsoid._core.numbers import Array
from fastellipsoid._jit.user_code import NumbaError

_POINT = numba.float64[::1]


def takes_vectors(code: Any, count: int = 1) -> bool:
    """Whether a compiled function can be called with this many vectors."""
    points = (_POINT,) * count
    try:
        return bool(code.typingctx.resolve_function_type(numba.typeof(code), points, {}))
    except (NumbaError, TypeError):
        return False


@functools.lru_cache(maxsize=64)
def compiled_adaptors(
    codes: tuple[Any, ...], shape: tuple[int, ...], maximize: bool
) -> tuple[Any, ...] | None:
    """`adapted` for compiled code. None if that needs Python, to convert or to explain."""
    if not shape:
        if not all(map(takes_vectors, codes)):
            return None
        shape = (1,)
    if len(shape) == 1 and not maximize:
        return codes
    sign, fun, jac = -1.0 if maximize else 1.0, codes[0], codes[-1]

    @numba.njit
    def flat(slopes: Array) -> Array:
        if slopes.ndim > 1 and slopes.shape != shape:
            raise OracleError("a function returned a subgradient whose shape is not x's")
        return (sign * slopes).ravel().astype(np.float64)

    def together(x: Array) -> tuple[float, Array]:
        value, slopes = fun(x.reshape(shape))
        return sign * float(value), flat(np.asarray(slopes))

    def apart(x: Array) -> tuple[float, Array]:
        return sign * float(fun(x.copy().reshape(shape))), flat(np.asarray(jac(x.reshape(shape))))

    wrapper = together if len(codes) == 1 else apart
    wrapper.__name__ = "minus " * maximize + fun.__name__
    try:
        return (numba.njit((_POINT,))(wrapper),)
    except (NumbaError, TypeError):
        return None
