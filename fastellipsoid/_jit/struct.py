"""Objects whose methods are written once, and run either interpreted or compiled.

A `Struct` is an ordinary object, so its fields may hold mpfr numbers and object arrays. When
they hold float64, `compiled()` moves them to a block of memory that kernels can reach, and its
`@portable` methods become kernels. A `@virtual` method is called through the block, so a kernel
can call an override that it has never seen, whether that is `@portable` or plain Python.

Only class-level annotations are fields; `saved` names those that a checkpoint keeps. Python
does not check the arguments that it passes to a compiled method: arrays must be C-contiguous
and of the annotated kind.
"""

import functools
import inspect
import typing
from collections.abc import Callable, Mapping
from typing import Annotated, Any, ClassVar, Self, TypeAlias, TypeVar

import numpy as np
from numba import types
from numba.extending import overload, overload_method

from fastellipsoid._core.numbers import Array
from fastellipsoid._jit.kernel import OPTIONS, kernel
from fastellipsoid._jit.layout import Layout
from fastellipsoid._jit.pointers import address_of, call_python

Vector: TypeAlias = Annotated[Array, types.float64[::1]]
Table: TypeAlias = Annotated[Array, types.float64[:, ::1]]
Indices: TypeAlias = Annotated[Array, types.int64[::1]]

_SCALARS = {
    float: types.float64,
    Any: types.float64,  # `Real`
    int: types.int64,
    bool: types.boolean,
    None: types.none,
}
_FORMATS = {types.float64: "d", types.int64: "q", types.boolean: "q"}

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


def twin(compiled: Callable[..., Any], **options: Any) -> Callable[[F], F]:
    """Give a Python function the body `compiled` inside kernels."""

    def mark(function: F) -> F:
        _register(overload(function, strict=False, jit_options=_inner(options)), compiled)
        return function

    return mark


def virtual(method: F) -> F:
    """Mark a method that subclasses override. An override in Python returns a float or None."""
    vars(method)["is_virtual"] = True
    return method


def _inner(options: dict[str, Any]) -> dict[str, Any]:
    return {**OPTIONS, "no_cpython_wrapper": True, **options}


def _register(decorator: Any, body: Callable[..., Any]) -> None:
    def choose(*kinds: Any) -> Callable[..., Any]:
        return body

    vars(choose)["__signature__"] = inspect.signature(body)
    decorator(choose)


def _kind(annotation: Any) -> Any:
    """The Numba type that an annotation stands for."""
    if typing.get_origin(annotation) is Annotated:
        return annotation.__metadata__[0]
    if typing.get_origin(annotation) is list:
        return types.Array(_kind(typing.get_args(annotation)[0]), 1, "C")
    return _SCALARS.get(annotation) or annotation._layout


def _signature(method: Callable[..., Any]) -> Any:
    annotations = dict(method.__annotations__)
    return _kind(annotations.pop("return"))(*map(_kind, annotations.values()))


class Struct:
    """The base of the objects that compiled and interpreted code share."""

    _layout: ClassVar[Any] = Layout()
    saved: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls, *, mirror: bool = False) -> None:
        if mirror:
            return
        # Subclasses from outside the package may annotate whatever they like.
        declared = inspect.get_annotations(cls) if cls.__module__.startswith(_PACKAGE) else {}
        fields = {
            name: _kind(annotation)
            for name, annotation in declared.items()
            if typing.get_origin(annotation) is not ClassVar
        }
        methods = {name: item for name, item in vars(cls).items() if inspect.isfunction(item)}
        slots = {name: _signature(f) for name, f in methods.items() if hasattr(f, "is_virtual")}
        cls._layout = cls._layout.extend(cls, fields, slots)
        for name, method in methods.items():
            if (options := vars(method).get("options")) is not None:
                vars(method)["layout"] = cls._layout
                if name not in cls._layout.slots:
                    inner = _inner(options)
                    register = overload_method(
                        type(cls._layout), name, strict=False, jit_options=inner
                    )
                    _register(register, method)

    def state(self, prefix: str) -> dict[str, Any]:
        """The `saved` fields, by their names after `prefix`."""
        return {f"{prefix}.{name}": getattr(self, name) for name in self.saved}

    def set_state(self, prefix: str, state: Mapping[str, Any]) -> None:
        """Take the `saved` fields from a `state`. Arrays are filled in place."""
        for name in self.saved:
            value = state[f"{prefix}.{name}"]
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
        if self.is_compiled:
            return self
        state = vars(self)
        values = {name: state.pop(name) for name in self._layout.fields if name in state}
        block = np.zeros(self._layout.words + 1, np.int64)
        words = block.data
        state.update(_address=_address(block), _views={"q": words, "d": block.view(float).data})
        original: Any = type(self)
        self.__class__ = _mirror(original)
        for name, value in values.items():
            setattr(self, name, value)
        for name, (index, signature) in self._layout.slots.items():
            method = getattr(original, name)
            if hasattr(method, "layout"):
                words[index], words[index + 1] = _compile(method)[1], state["_address"]
            else:
                state[f"_bound_{name}"] = bound = getattr(self, name)
                words[index], words[index + 1] = _trampoline(signature.args), id(bound)
        return self


def _address(array: Array) -> int:
    return int(array.__array_interface__["data"][0])


@functools.cache
def _compile(method: Any) -> tuple[Callable[..., Any], int, Any]:
    """A portable method's entry from Python, its address, and the owner of its code."""
    signature = _signature(method)
    arguments = (method.layout, *signature.args)
    dispatcher = kernel(method, **method.options)
    entry = dispatcher.compile(signature.return_type(*arguments))
    return entry, address_of(dispatcher, arguments), dispatcher


@functools.cache
def _trampoline(kinds: tuple[Any, ...]) -> int:
    # A tuple is passed as its members are, so one kernel serves every signature.
    arguments = (types.intp, types.Tuple(kinds))
    call_python.compile(arguments)
    return address_of(call_python, arguments)


@functools.cache
def _mirror(cls: Any) -> Any:
    """The class of `cls`'s compiled instances, whose fields and methods go to the block."""
    members: dict[str, Any] = {"_numba_type_": cls._layout, "__module__": cls.__module__}
    for name, (index, kind) in cls._layout.fields.items():
        members[name] = _scalar(index, kind) if kind in _FORMATS else _Reference(name, index, kind)
    for name, method in inspect.getmembers(cls, lambda member: hasattr(member, "layout")):
        members[name] = _entry(method)
    return type(cls.__name__, (cls,), members, mirror=True)


def _entry(method: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *arguments: _compile(method)[0](*arguments)


def _scalar(index: int, kind: Any) -> property:
    view = _FORMATS[kind]
    convert = {types.float64: float, types.int64: int, types.boolean: bool}[kind]

    def write(struct: Any, value: Any) -> None:
        struct._views[view][index] = convert(value)

    return property(lambda struct: convert(struct._views[view][index]), write)


class _Reference:
    """A field that holds an array or structs. Python reads the object; the block points to it."""

    def __init__(self, name: str, index: int, kind: Any) -> None:
        self.name, self.index, self.kind = name, index, kind

    def __set__(self, struct: Any, value: Any) -> None:
        words, kind = struct._views["q"], self.kind
        vars(struct)[self.name] = value
        if isinstance(kind, Layout):
            words[self.index] = value.compiled()._address
            return
        if isinstance(kind.dtype, Layout):
            value = np.array([member.compiled()._address for member in value], np.int64)
            vars(struct)[f"_addresses_{self.name}"] = value
        elif value.dtype != kind.dtype.name or value.ndim != kind.ndim or not value.flags["C"]:
            raise TypeError(f"the field {self.name} needs an {kind}")
        for offset, word in enumerate((_address(value), *value.shape)):
            words[self.index + offset] = word
