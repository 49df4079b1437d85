"""How Python sees a compiled `Struct`: its fields and methods lead to the block."""

import ctypes
import functools
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.core.compiler_lock import global_compiler_lock

from fastellipsoid._core.numbers import Array
from fastellipsoid._jit.kernel import kernel
from fastellipsoid._jit.layout import Layout, signature_of
from fastellipsoid._jit.pointers import address_of, call_python

_SCALARS = {types.float64: float, types.int64: int, types.boolean: bool}


class _Mirror:
    """Makes the instances of one class compiled. Small solves spend much of their time here."""

    def __init__(self, cls: Any) -> None:
        layout = cls._layout
        fields = {name: _field(name, *place) for name, place in layout.fields.items()}
        self.writers = [(name, field.__set__) for name, field in fields.items()]
        self.size = 8 * (layout.words + 1)
        self.slots = []
        for name, (index, signature) in layout.slots.items():
            method = getattr(cls, name)
            in_python = not hasattr(method, "layout")
            code = _trampoline(signature.args) if in_python else _compile(method)[1]
            self.slots.append((index, code, name if in_python else None))
        portable = inspect.getmembers(cls, lambda member: hasattr(member, "layout"))
        members = fields | {name: _entry(method) for name, method in portable}
        members |= {"_numba_type_": layout, "__module__": cls.__module__}
        members["__index__"] = lambda struct: struct._address
        self.cls = type(cls.__name__, (cls,), members, mirror=True)

    def adopt(self, struct: Any) -> None:
        """Move the struct's fields into a new block."""
        state, block = vars(struct), memoryview(bytearray(self.size))
        state["_address"] = address = _address(block)
        state["_words"] = words = block.cast("q")
        state["_floats"] = block.cast("d")
        struct.__class__ = self.cls
        for name, write in self.writers:
            if name in state:
                write(struct, state.pop(name))
        for index, code, python_name in self.slots:
            words[index], words[index + 1] = code, address
            if python_name:
                state[f"_bound_{python_name}"] = bound = getattr(struct, python_name)
                words[index + 1] = id(bound)


mirror_of: Callable[[Any], _Mirror] = functools.cache(_Mirror)


def _address(buffer: Any) -> int:
    try:
        return ctypes.addressof(ctypes.c_char.from_buffer(buffer))
    except (TypeError, ValueError):  # an array that is read-only or empty
        return int(buffer.ctypes.data)


@global_compiler_lock  # or two threads could each make the code, and one copy lose its owner
@functools.cache
def _compile(method: Any) -> tuple[Callable[..., Any], int, Any]:
    """A portable method's entry from Python, its address, and the owner of its code."""
    signature = signature_of(method)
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


def _entry(method: Callable[..., Any]) -> Callable[..., Any]:
    """A method that is compiled when first called."""
    entry = None

    def call(struct: Any, *arguments: Any) -> Any:
        nonlocal entry
        entry = entry or _compile(method)[0]
        return entry(struct._address, *arguments)

    return call


def direct_call(struct: Any, method: Callable[..., Any]) -> Callable[..., Any]:
    """A compiled struct's portable method, with no Python in between. Keep the struct alive."""
    return functools.partial(_compile(method)[0], struct._address)


def _field(name: str, index: int, kind: Any) -> Any:
    if kind in _SCALARS:
        return _scalar(index, _SCALARS[kind])
    if isinstance(kind, Layout):
        return _Nested(name, index)
    if isinstance(kind.dtype, Layout):
        return _NestedList(name, index)
    return _Array(name, index, kind)


def _scalar(index: int, convert: type) -> property:
    view = "_floats" if convert is float else "_words"

    def write(struct: Any, value: Any) -> None:
        getattr(struct, view)[index] = convert(value)

    return property(lambda struct: convert(getattr(struct, view)[index]), write)


class _Nested:
    """A field that holds a struct. Python reads the object; the block points to it."""

    def __init__(self, name: str, index: int) -> None:
        self.name, self.index = name, index

    def __set__(self, struct: Any, value: Any) -> None:
        struct._words[self.index] = value.compiled()._address
        vars(struct)[self.name] = value


class _NestedList(_Nested):
    def __set__(self, struct: Any, value: list[Any]) -> None:
        addresses = np.array([member.compiled()._address for member in value], np.int64)
        struct._words[self.index], struct._words[self.index + 1] = _address(addresses), len(value)
        vars(struct).update({self.name: value, f"_addresses_{self.name}": addresses})


class _Array:
    def __init__(self, name: str, index: int, kind: Any) -> None:
        self.name, self.index = name, index
        self.form = np.dtype(kind.dtype.name), kind.ndim, True

    def __set__(self, struct: Any, value: Array) -> None:
        if (value.dtype, value.ndim, value.flags.c_contiguous) != self.form:
            raise TypeError(f"the field {self.name} needs (dtype, ndim, contiguous) = {self.form}")
        words, index = struct._words, self.index
        words[index], words[index + 1] = _address(value), len(value)
        if value.ndim == 2:
            words[index + 2] = value.shape[1]
        vars(struct)[self.name] = value
