"""A user's function that gives a value and no subgradient, in float64."""

from collections.abc import Callable
from typing import Any

from numba import types

from fastellipsoid._core.errors import OracleError
from fastellipsoid._core.float_errors import as_the_host_has_it
from fastellipsoid._core.numbers import FLOAT64, Array
from fastellipsoid._jit.pointers import call
from fastellipsoid._jit.struct import Struct, Vector, portable, virtual
from fastellipsoid._jit.user_code import NumbaError
from fastellipsoid._problem.user.answers import as_number
from fastellipsoid._problem.user.compiled_function import is_compiled, locate


class ValueFunction(Struct):
    """A Python callable.

    Attributes:
        calls_python: Whether a call needs the GIL.
        allows_threads: Whether several threads may call it at once.
    """

    calls_python, allows_threads = True, False

    def __init__(self, code: Callable[..., Any], name: str) -> None:
        self.code, self.name = as_the_host_has_it(code), name

    @virtual
    def value_at(self, x: Vector) -> float:
        """The value at x, which may not be finite. The user's code is free to write to x."""
        value = self.code(x.copy())
        if isinstance(value, float):
            return value
        if isinstance(value, tuple | list):
            raise self.error(f"a {type(value).__name__}, not one number,", x)
        return as_number(value, FLOAT64, x, self.error)

    def error(self, what: str, x: Array) -> OracleError:
        """The error for an unusable answer."""
        return OracleError(f"{self.name} returned {what} at x = {x.tolist()}")


class _CompiledValueFunction(ValueFunction):
    """A `numba.njit` function, which is called through its address."""

    address: int

    calls_python = False

    def __init__(self, code: Any, name: str) -> None:
        super().__init__(code, name)
        self.address, self.owner = locate(code, types.float64)
        # One parallel region inside another aborts some of Numba's threading layers.
        self.allows_threads = not code.targetoptions.get("parallel")

    @portable
    def value_at(self, x: Vector) -> float:
        return call(self.address, types.float64, x)


def value_function(code: Callable[..., Any], name: str) -> ValueFunction:
    """Bind a callable. Compiled code that returns no number is left to Python to explain."""
    try:
        return (_CompiledValueFunction if is_compiled(code) else ValueFunction)(code, name)
    except (NumbaError, TypeError):
        return ValueFunction(code, name)
