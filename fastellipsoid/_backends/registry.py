"""Finding a backend from a `precision` argument."""

import importlib
from collections.abc import Callable
from typing import Any

import numpy as np

from fastellipsoid._backends.protocol import Backend
from fastellipsoid._core.numbers import FLOAT64
from fastellipsoid._jit.kernel import compiler_lock

AUTO = "auto"
MOST_BITS = 2**24


def _built_in(module: str, name: str, *arguments: Any) -> Callable[..., Backend]:
    """A factory that imports its tier when first used, so that no tier waits for another."""

    def factory(*more: Any) -> Backend:
        with compiler_lock:  # so that no fork leaves the import half done
            tier = importlib.import_module(f"fastellipsoid._backends.{module}.backend")
        return getattr(tier, name)(*arguments, *more)

    return factory


_BUILT_IN: dict[str, Callable[[], Backend]] = {
    "float64": _built_in("float64", "Float64Backend"),
    "dd": _built_in("expansion", "ExpansionBackend", 2),
    "qd": _built_in("expansion", "ExpansionBackend", 4),
}
_ANY_BITS = _built_in("mpfr", "MpfrBackend")
_factories = dict(_BUILT_IN)


def register_backend(name: str, factory: Callable[[], Backend]) -> None:
    """Make `precision=name` use the `Backend` that `factory()` returns."""
    if not isinstance(name, str) or not callable(factory):
        raise TypeError("register_backend takes a name and a callable that returns a Backend")
    if name in (AUTO, "", *_BUILT_IN) or name.isdecimal():
        raise ValueError(f"the precision {name!r} is reserved; choose another name")
    _factories[name] = factory


def available_backends() -> list[str]:
    """The names that `precision` accepts, beside "auto" and a number of bits."""
    return list(_factories)


def check_precision(precision: Any) -> str | int:
    """Return a user's `precision` as "auto", a registered name, or a number of bits."""
    if isinstance(precision, str) and precision.isdecimal():
        precision = int(precision)
    if isinstance(precision, int | np.integer) and not isinstance(precision, bool):
        if not FLOAT64.bits <= precision <= MOST_BITS:
            raise ValueError(f"precision must be 53 to {MOST_BITS:,} bits, not {precision}")
        return int(precision)
    if isinstance(precision, str) and precision in (AUTO, *_factories):
        return precision
    names = ", ".join(map(repr, (AUTO, *_factories)))
    error = ValueError if isinstance(precision, str) else TypeError
    raise error(f"precision must be {names} or a whole number of bits, not {precision!r}")


def check_float64(precision: Any, method: str) -> None:
    """Refuse any other precision for a method that has only float64."""
    if check_precision(precision) not in (AUTO, "float64"):
        raise ValueError(
            f'{method} works only in float64: precision must be "float64" or "auto", '
            f"not {precision!r}"
        )


def backend_for(precision: Any) -> Backend:
    """The backend of a fixed precision."""
    precision = check_precision(precision)
    if precision == AUTO:
        raise ValueError('precision="auto" needs a tolerance to choose from; name a precision')
    backend = _ANY_BITS(precision) if isinstance(precision, int) else _factories[precision]()
    if not isinstance(backend, Backend):
        kind = type(backend).__name__
        raise TypeError(f"the factory of {precision!r} returned a {kind}, not a Backend")
    return backend
