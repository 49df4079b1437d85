"""A user's function that is compiled with Numba, and so is called without Python."""

import functools
import math
from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import is_jitted

from fastellipsoid._core.errors import OracleError
from fastellipsoid._core.numbers import FLOAT64
from fastellipsoid._jit.pointers import address_of, call
from fastellipsoid._jit.struct import Vector, portable_with, virtual
from fastellipsoid._jit.user_code import NumbaError, native_signature
from fastellipsoid._jit.vectors import copy
from fastellipsoid._problem.user.checked import CheckedFunction

_POINT = types.float64[::1]
_GRADIENT = types.float64[:]
_ANSWER = types.Tuple((types.float64, _GRADIENT))

is_compiled = is_jitted  # whether something is a `numba.njit` function


class CompiledFunction(CheckedFunction):
    """Compiled code at an address: one function for both answers, or one for each."""

    address: int
    jac_address: int  # 0 if the function at `address` returns both
    argument: Vector

    def __init__(self, parts: list[tuple[int, Any]], n: int, name: str) -> None:
        super().__init__(n, FLOAT64, name)
        self.parts = parts  # keeps the code alive
        self.argument = np.zeros(n)
        self.address, self.jac_address = parts[0][0], parts[1][0] if len(parts) > 1 else 0

    @portable_with(_nrt=True)
    def call(self, x: Vector) -> float:
        # Compiled code cannot keep its argument, so one buffer serves every call.
        argument = self.argument
        copy(argument, x)
        if self.jac_address:
            value = call(self.address, types.float64, argument)
            if value == math.inf:
                return value
            copy(argument, x)
            gradient = call(self.jac_address, _GRADIENT, argument)
        else:
            value, gradient = call(self.address, _ANSWER, argument)
            if value == math.inf:
                return value
        if len(gradient) != len(x):
            self.refuse_length(x, len(gradient))
        copy(self.gradient, gradient)
        return value

    @virtual
    def refuse_length(self, x: Vector, length: int) -> None:
        """Raise for a subgradient of the wrong length."""
        raise self.error(f"a subgradient of shape ({length},), not {x.shape},", x)


def takes_vectors(code: Any, count: int = 1) -> bool:
    """Whether a compiled function can be called with this many vectors."""
    try:
        return bool(code.typingctx.resolve_function_type(numba.typeof(code), (_POINT,) * count, {}))
    except (NumbaError, TypeError):
        return False


@functools.lru_cache(maxsize=64)
def adapted_kernel(codes: tuple[Any, ...], shape: tuple[int, ...], maximize: bool) -> Any:
    """One compiled function of a flat x, which reshapes and negates around `(fun,)` or
    `(fun, jac)`. None if that needs Python, to convert or to explain."""
    sign, fun, jac = -1.0 if maximize else 1.0, codes[0], codes[-1]

    @numba.njit
    def flat(slopes: Vector) -> Vector:
        if slopes.ndim > 1 and slopes.shape != shape:
            raise OracleError("a function returned a subgradient whose shape is not x's")
        return (sign * slopes).ravel().astype(np.float64)

    def together(x: Vector) -> tuple[float, Vector]:
        value, slopes = fun(x.reshape(shape))
        return sign * float(value), flat(np.asarray(slopes))

    def apart(x: Vector) -> tuple[float, Vector]:
        return sign * float(fun(x.copy().reshape(shape))), flat(np.asarray(jac(x.reshape(shape))))

    wrapper = together if len(codes) == 1 else apart
    wrapper.__name__ = "minus " * maximize + fun.__name__
    try:
        return numba.njit((_POINT,))(wrapper)
    except (NumbaError, TypeError):
        return None


def compile_function(codes: tuple[Any, ...], n: int, name: str) -> CompiledFunction | None:
    """Bind `(fun,)` or `(fun, jac)`. None if they return something unusable or cannot be
    compiled, which a call from Python then explains."""
    wanted = (_ANSWER,) if len(codes) == 1 else (types.float64, _GRADIENT)
    try:
        return CompiledFunction(list(map(locate, codes, wanted)), n, name)
    except (NumbaError, TypeError):
        return None


@functools.lru_cache(maxsize=256)
def locate(code: Any, wanted: Any) -> tuple[int, Any]:
    """The address and the owner of code that takes a point and returns `wanted`."""
    signature = native_signature(code, (_POINT,))
    if signature and signature.args in ((_POINT,), (_GRADIENT,)):
        if _has_layout(signature.return_type, wanted):
            return address_of(code, signature.args), code
        if _may_be_none(signature.return_type):
            raise TypeError("only Python can take None for a subgradient")
    # Default arguments, integers, lists and the like need a wrapper, which cannot be cached.
    wrapper = numba.njit(wanted(_POINT))(_wrap(code, wanted))
    return address_of(wrapper, (_POINT,)), wrapper


def _wrap(code: Any, wanted: Any) -> Any:
    def both(x: Vector) -> tuple[float, Vector]:
        value, gradient = code(x)
        return float(value), np.asarray(gradient).astype(np.float64)

    def gradient(x: Vector) -> Vector:
        return np.asarray(code(x)).astype(np.float64)

    return {_ANSWER: both, _GRADIENT: gradient}.get(wanted, lambda x: float(code(x)))


def _may_be_none(given: Any) -> bool:
    parts = given if isinstance(given, types.BaseTuple) else (given,)
    return any(isinstance(part, types.Optional) for part in parts)


def _has_layout(given: Any, wanted: Any) -> bool:
    if isinstance(wanted, types.Tuple):
        is_pair = isinstance(given, types.Tuple) and len(given) == 2
        return is_pair and all(map(_has_layout, given, wanted))
    if isinstance(wanted, types.Array):
        return isinstance(given, types.Array) and (given.dtype, given.ndim) == (types.float64, 1)
    return bool(given == wanted)
