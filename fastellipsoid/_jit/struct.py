"""Objects whose methods are written once, and run either interpreted or compiled.

A `Struct` is an ordinary object, so its fields may hold mpfr numbers and object arrays. When
they hold float64, `compiled()` moves them to a block of memory that kernels can reach, and its
`@portable` methods become kernels. Above float64, `packing.run` lends them to a kernel for one
call. A `@virtual` method is called through the block, so a kernel can call an override that it
has never seen, whether that is `@portable` or plain Python.

Only class-level annotations are fields; `saved` lists those that a checkpoint keeps. `Real`,
`Vector` and `Table` are the tier's numbers. `float`, `Floats`, `FloatTable` and
`Annotated[SomeStruct, float]` are float64 in every tier. Python does not check the arguments
that it passes to a compiled method: arrays must be C-contiguous and of the annotated kind.
"""

import inspect
import typing
from collections.abc import Callable, Mapping
from typing import Annotated, Any, ClassVar, Self, TypeAlias, TypeVar

import numpy as np
from numba import types
from numba.extending import overload, overload_method

from fastellipsoid._core.numbers import Array, Numbers
from fastellipsoid._jit.interpreter import Twin
from fastellipsoid._jit.kernel import OPTIONS
from fastellipsoid._jit.layout import Layout
from fastellipsoid._jit.mirror import mirror_of
from fastellipsoid._jit.mpfr_numbers.number_type import mpfr_type

Vector: TypeAlias = Annotated[Array, types.float64[::1]]
Table: TypeAlias = Annotated[Array, types.float64[:, ::1]]
# These hold float64 in every tier, as `float` does; the two above hold the tier's numbers.
Floats: TypeAlias = Annotated[Array, types.float64[::1], float]
FloatTable: TypeAlias = Annotated[Array, types.float64[:, ::1], float]
Indices: TypeAlias = Annotated[Array, types.int64[::1]]


_PACKAGE = "fastellipsoid."

F = TypeVar("F", bound=Callable[..., Any])


def portable_with(**options: Any) -> Callable[[F], F]:
    """`portable`, with options for Numba."""

    def mark(function: F) -> F:
        vars(function)["options"] = options
        if "." not in function.__qualname__:
            _register(overload(function, strict=False, jit_options=_inner(options)), function)
        return function

    return mark


def portable(function: F) -> F:
    """Mark a function or a struct's method as one that kernels can call, as Python can."""
    return portable_with()(function)


def twin(
    compiled: Callable[..., Any], wide: Any = None, *, is_exact: bool = False, **options: Any
) -> Callable[[F], F]:
    """Give a Python function the body `compiled` inside kernels.

    Args:
        wide: Another body, for calls with mpfr among their arguments and no array of float64.
        is_exact: Whether the Python function gives the same bits in float64.

    Where a body for mpfr works on addresses, and so cannot be interpreted, the Python function
    stands in for it, and must give the very same bits.
    """

    def mark(function: F) -> F:
        vars(function)["twin"] = Twin(compiled, wide or compiled, is_exact, options)
        _register(overload(function, strict=False, jit_options=_inner(options)), compiled, wide)
        return function

    return mark


def virtual(method: F) -> F:
    """Mark a method that subclasses override. An override in Python returns a float or None."""
    vars(method)["is_virtual"] = True
    return method


def stored(*names: str, **renamed: str) -> dict[str, str]:
    """A struct's `saved`: from each name in the file format to the attribute that it holds.

    To rename an attribute, write `name_in_the_file="attribute"`, and stored files still open.
    """
    return {name: name for name in names} | renamed


def _inner(options: dict[str, Any]) -> dict[str, Any]:
    return {**OPTIONS, "no_cpython_wrapper": True, **options}


def _is_wide(kind: Any) -> bool:
    return getattr(kind, "dtype", kind) == mpfr_type or getattr(kind, "wide", False)


def _register(decorator: Any, body: Callable[..., Any], wide: Any = None) -> None:
    def choose(*kinds: Any) -> Callable[..., Any]:
        has_floats = any(getattr(kind, "dtype", None) == types.float64 for kind in kinds)
        return wide if wide and any(map(_is_wide, kinds)) and not has_floats else body

    vars(choose)["__signature__"] = inspect.signature(body)
    decorator(choose)


class Struct:
    """The base of the objects that compiled and interpreted code share."""

    _layout: ClassVar[Any] = Layout()
    saved: ClassVar[dict[str, str]] = {}
    is_large = False  # whether its own methods do so much that interpreting them cannot pay

    def __init_subclass__(cls, *, mirror: bool = False) -> None:
        if mirror:
            return
        # Subclasses from outside the package may annotate whatever they like.
        declared = inspect.get_annotations(cls) if cls.__module__.startswith(_PACKAGE) else {}
        fields = {
            name: annotation
            for name, annotation in declared.items()
            if typing.get_origin(annotation) is not ClassVar
        }
        methods = {name: item for name, item in vars(cls).items() if inspect.isfunction(item)}
        slots = {name: f for name, f in methods.items() if hasattr(f, "is_virtual")}
        cls._layout = cls._layout.extend(cls, fields, slots)
        for name, method in methods.items():
            if name in slots or "options" in vars(method):
                Layout.methods[name].append(method)
            if (options := vars(method).get("options")) is not None:
                vars(method)["layout"] = cls._layout
                if name not in cls._layout.slots:
                    inner = _inner(options)
                    register = overload_method(
                        type(cls._layout), name, strict=False, jit_options=inner
                    )
                    _register(register, method)

    def state(self, prefix: str) -> dict[str, Any]:
        """The `saved` fields, by their stored names after `prefix`."""
        return {f"{prefix}.{key}": getattr(self, name) for key, name in self.saved.items()}

    def set_state(self, prefix: str, state: Mapping[str, Any]) -> None:
        """Take the `saved` fields from a `state`. Arrays are filled in place."""
        for key, name in self.saved.items():
            value = state[f"{prefix}.{key}"]
            if isinstance(value, np.ndarray):
                getattr(self, name)[...] = value
            else:
                setattr(self, name, value)

    @property
    def is_compiled(self) -> bool:
        """Whether `compiled()` has been called."""
        return "_address" in vars(self)

    def compiled(self) -> Self:
        """Make this object, and the structs in its fields, compiled. Unset scalars become 0."""
        if not self.is_compiled:
            mirror_of(type(self)).adopt(self)
        return self

    def prepared(self, numbers: Numbers) -> Self:
        """Make this object ready to work in these numbers. Only float64 can live in a block."""
        return self if numbers.wide else self.compiled()
