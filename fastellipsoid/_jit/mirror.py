"""How Python sees a compiled `Struct`: its fields and methods lead to the block."""

import ctypes
import functools
import inspect
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numba import types

from fastellipsoid._core.numbers import Array
from fastellipsoid._jit import interpreter
from fastellipsoid._jit.code import (
    Code,
    code_of,
    is_eager,
    make_ready,
    policy,
    python_caller,
)
from fastellipsoid._jit.interpreter import is_leaf
from fastellipsoid._jit.kernel import HAS_JIT
from fastellipsoid._jit.layout import Layout
from fastellipsoid._jit.mpfr_numbers.number_type import mpfr_type

SCALARS = {types.float64: float, types.int64: int, types.boolean: bool}
_LARGE_ARRAY = 2**18  # entries; one interpreted pass over them takes a good part of a second


class _Mirror:
    """Makes the instances of one class compiled. Small solves spend much of their time here.

    A block's virtual methods get their addresses only when a kernel is about to see it, which
    is called *linking*. All that a linked struct refers to is linked.
    """

    def __init__(self, cls: Any) -> None:
        layout = cls._layout
        fields = {name: _field(name, *place) for name, place in layout.fields.items()}
        self.writers = [(name, field.__set__) for name, field in fields.items()]
        self.nested = {name: item for name, item in fields.items() if isinstance(item, _Nested)}
        self.size, self.slots = 8 * (layout.words + 1), slots_of(cls, layout)
        self.has_code = not self.slots
        portable = inspect.getmembers(cls, lambda member: hasattr(member, "layout"))
        members = fields | {name: _entry(method) for name, method in portable}
        members |= {"_numba_type_": layout, "__module__": cls.__module__, "_mirror": self}
        members |= {"__index__": _linked_address, "_is_linked": False, "_has_unlinked": False}
        self.cls = type(cls.__name__, (cls,), members, mirror=True)

    def adopt(self, struct: Any) -> None:
        """Move the struct's fields into a new block."""
        state, block = vars(struct), memoryview(bytearray(self.size))
        state["_address"] = address(block)
        state["_words"], state["_floats"] = block.cast("q"), block.cast("d")
        struct.__class__ = self.cls
        for name, write in self.writers:
            if name in state:
                write(struct, state.pop(name))
        if self.has_code and not struct._has_unlinked and policy() != "never":
            self.link(struct)

    def link(self, struct: Any) -> None:
        """Fill in the struct's virtual methods, whose code has been `compiled`."""
        words, state = struct._words, vars(struct)
        for index, code, python_name in self.slots:
            words[index], words[index + 1] = code.address, state["_address"]
            if python_name:
                state[f"_bound_{python_name}"] = bound = getattr(struct, python_name)
                words[index + 1] = id(bound)
        state["_is_linked"] = self.has_code = True


mirror_of: Callable[[Any], _Mirror] = functools.cache(_Mirror)


def slots_of(cls: Any, layout: Layout) -> list[tuple[int, Code, str | None]]:
    """For each virtual method: its word, its code, and its name if that code calls Python."""
    return [
        (index, code_of(method, layout.wide), None)
        if hasattr(method := getattr(cls, name), "layout")
        else (index, python_caller(signature.args, signature.return_type == mpfr_type), name)
        for name, (index, signature) in layout.slots.items()
    ]


def address(buffer: Any) -> int:
    """Where a buffer's data start."""
    try:
        return ctypes.addressof(ctypes.c_char.from_buffer(buffer))
    except (TypeError, ValueError):  # an array that is read-only or empty
        return int(buffer.ctypes.data)


def unlinked(roots: Iterable[Any]) -> list[Any]:
    """The compiled structs that these lead to, themselves included, and that are not linked."""
    found, waiting = {}, list(roots)
    while waiting:
        struct = waiting.pop()
        if not struct._is_linked and id(struct) not in found:
            found[id(struct)], state = struct, vars(struct)
            for name, field in struct._mirror.nested.items():
                if name in state:
                    waiting += field.members(state[name])
    return list(found.values())


def codes_of(structs: Iterable[Any]) -> list[Code]:
    """What linking these structs needs."""
    return [code for struct in structs for _, code, _ in struct._mirror.slots]


def link(structs: list[Any]) -> None:
    """Fill in the virtual methods of `unlinked` structs, and compile them if need be."""
    for code in codes_of(structs):
        code.compiled()
    for struct in structs:
        struct._mirror.link(struct)


def _linked_address(struct: Any) -> int:
    if not struct._is_linked:
        link(unlinked([struct]))
    return struct._address


def _entry(method: Callable[..., Any]) -> Callable[..., Any]:
    """A method that runs as machine code or is interpreted, whichever pays."""
    code = code_of(method, False)

    def call(struct: Any, *arguments: Any) -> Any:
        if (struct._is_linked and code.entry) or _prepare(code, struct, *arguments):
            return code.entry(struct._address, *arguments)
        return interpreter.run(code, struct, *arguments)

    vars(call)["code"] = code
    return call


def _prepare(code: Code, struct: Any, *arguments: Any) -> bool:
    """Get a call ready for machine code if that is due, and return whether it is."""
    if code.entry and is_leaf(code) and policy() != "never":
        return True
    must = not interpreter.can_interpret(code.function)
    structs, is_due = [], struct.is_large and policy() != "never"
    if is_leaf(code):
        must, is_due = must or is_due, code.lost > interpreter.patience(code.function)
    elif must or is_due or is_eager() or (HAS_JIT and code.is_at_hand()):  # or spare the search
        structs = unlinked([struct, *(item for item in arguments if hasattr(item, "_mirror"))])
    if not (must or make_ready([code, *codes_of(structs)], is_due)):
        return False
    code.compiled()
    link(structs)
    return True


def direct_call(struct: Any, method: Callable[..., Any]) -> Callable[..., Any] | None:
    """A compiled struct's portable method with no Python in between, if machine code is due.

    Keep the struct alive.
    """
    code, structs = code_of(method, False), unlinked([struct])
    if not make_ready([code, *codes_of(structs)]):
        return None
    link(structs)
    return functools.partial(code.entry, struct._address)


def _field(name: str, index: int, kind: Any) -> Any:
    if kind in SCALARS:
        return _scalar(index, SCALARS[kind])
    if isinstance(kind, Layout):
        return _Nested(name, index)
    if isinstance(kind.dtype, Layout):
        return _NestedList(name, index)
    return _Array(name, index, kind)


def _scalar(index: int, convert: type) -> property:
    view = "_floats" if convert is float else "_words"

    def write(struct: Any, value: Any) -> None:
        getattr(struct, view)[index] = convert(value)

    reads = {
        float: lambda struct: struct._floats[index],
        int: lambda struct: struct._words[index],
        bool: lambda struct: struct._words[index] != 0,
    }
    return property(reads[convert], write)


class _Nested:
    """A field that holds a struct. Python reads the object; the block points to it."""

    def __init__(self, name: str, index: int) -> None:
        self.name, self.index = name, index

    def members(self, value: Any) -> list[Any]:
        return [value]

    def _address(self, struct: Any, member: Any) -> int:
        if not member.compiled()._is_linked:
            if struct._is_linked:
                return _linked_address(member)
            struct._has_unlinked = True
        return member._address

    def __set__(self, struct: Any, value: Any) -> None:
        struct._words[self.index] = self._address(struct, value)
        vars(struct)[self.name] = value


class _NestedList(_Nested):
    def members(self, value: list[Any]) -> list[Any]:
        return value

    def __set__(self, struct: Any, value: list[Any]) -> None:
        addresses = np.array([self._address(struct, member) for member in value], np.int64)
        struct._words[self.index], struct._words[self.index + 1] = address(addresses), len(value)
        vars(struct).update({self.name: value, f"_addresses_{self.name}": addresses})


def misfit(name: str, form: tuple[Any, ...]) -> TypeError:
    """The error for an array that a kernel would misread."""
    return TypeError(f"the field {name} needs (dtype, ndim, contiguous) = {form}")


class _Array:
    def __init__(self, name: str, index: int, kind: Any) -> None:
        self.name, self.index = name, index
        self.form = np.dtype(kind.dtype.name), kind.ndim, True

    def __set__(self, struct: Any, value: Array) -> None:
        if (value.dtype, value.ndim, value.flags.c_contiguous) != self.form:
            raise misfit(self.name, self.form)
        words, index = struct._words, self.index
        words[index], words[index + 1] = address(value), len(value)
        if value.ndim == 2:
            words[index + 2] = value.shape[1]
        if value.size > _LARGE_ARRAY:
            struct.is_large = True
        vars(struct)[self.name] = value
