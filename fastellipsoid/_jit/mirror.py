"""How Python sees a compiled `Struct`: its fields and methods lead to the block."""

import ctypes
import functools
import inspect
import sys
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numba import types

from fastellipsoid._core.numbers import Array
from fastellipsoid._jit import interpreter
from fastellipsoid._jit.code import Code, code_of, is_eager, make_ready, policy, python_caller
from fastellipsoid._jit.interpreter import is_leaf
from fastellipsoid._jit.kernel import HAS_JIT
from fastellipsoid._jit.layout import Layout
from fastellipsoid._jit.mpfr_numbers.api import PAYLOAD
from fastellipsoid._jit.mpfr_numbers.number_type import mpfr_type

SCALARS = {types.float64: float, types.int64: int, types.boolean: bool}
_LARGE_ARRAY = 2**18  # entries; one interpreted pass over them takes a good part of a second
CAN_READ_ARRAYS = object.__basicsize__ == 8 * PAYLOAD and sys.byteorder == "little"
_read_word = ctypes.c_int64.from_address


class _Mirror:
    """Makes the instances of one class compiled. Small solves spend much of their time here.

    A block's virtual methods get their addresses only when a kernel is about to see it, which
    is called *linking*. All that a linked struct refers to is linked.
    """

    def __init__(self, cls: Any) -> None:
        layout = cls._layout
        fields = {name: _field(name, *place) for name, place in layout.fields.items()}
        self.writers = [(name, field.__set__) for name, field in fields.items()]
        self.nested = [field for field in fields.values() if isinstance(field, NestedField)]
        self.slots = slots_of(cls, layout)
        self.has_code = not self.slots
        portable = inspect.getmembers(cls, lambda member: hasattr(member, "layout"))
        members = fields | {name: _entry(method) for name, method in portable}
        members |= {"_numba_type_": layout, "__module__": cls.__module__, "_mirror": self}
        members |= {"__index__": _linked_address, "_is_linked": False, "_has_unlinked": False}
        self.cls = type(cls.__name__, (cls,), members, mirror=True)

    def adopt(self, struct: Any) -> None:
        """Move the struct's fields into a new block."""
        state = vars(struct)
        state["_address"], state["_words"], state["_floats"] = new_block(struct)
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


def new_block(struct: Any) -> tuple[int, Any, Any]:
    """A block of zeros for a struct: its address, and views of it as words and as floats."""
    block = memoryview(bytearray(8 * (struct._layout.words + 1)))
    return ctypes.addressof(ctypes.c_char.from_buffer(block)), block.cast("q"), block.cast("d")


def address(array: Array) -> int:
    """`array.ctypes.data`, in a fifth of the time where objects are laid out as usual."""
    return _read_word(id(array) + 8 * PAYLOAD).value if CAN_READ_ARRAYS else array.ctypes.data


def unlinked(roots: Iterable[Any]) -> list[Any]:
    """The compiled structs that these lead to, themselves included, and that are not linked."""
    found, waiting = {}, list(roots)
    while waiting:
        struct = waiting.pop()
        if not struct._is_linked and id(struct) not in found:
            found[id(struct)] = struct
            for field in struct._mirror.nested:
                waiting += field.members(struct)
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
    return (NestedField if is_nested(kind) else ArrayField)(name, index, kind)


def is_nested(kind: Any) -> bool:
    """Whether a field holds a struct or a list of them."""
    return isinstance(getattr(kind, "dtype", kind), Layout)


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


class NestedField:
    """A struct, or a list of them. Python reads the object; the block points to it."""

    def __init__(self, name: str, index: int, kind: Any) -> None:
        self.name, self.index, self.is_list = name, index, not isinstance(kind, Layout)
        self.is_wide = getattr(kind, "dtype", kind).wide

    def members(self, struct: Any) -> Iterable[Any]:
        """The structs in this field of another."""
        value = getattr(struct, self.name, None)  # an unset field of a mirror reads as `self`
        return () if value is None or value is self else value if self.is_list else (value,)

    def write(self, words: Any, value: Any, address_of: Callable[[Any], int]) -> Array | None:
        """Point a block to the structs. For a list, return the array that must be kept alive."""
        if not self.is_list:
            words[self.index] = address_of(value)
            return None
        addresses = np.array(list(map(address_of, value)), np.int64)
        words[self.index], words[self.index + 1] = address(addresses), len(value)
        return addresses

    def __set__(self, struct: Any, value: Any) -> None:
        kept = self.write(struct._words, value, functools.partial(_member_address, struct))
        if self.is_list:
            vars(struct)[f"_addresses_{self.name}"] = kept
        vars(struct)[self.name] = value


def _member_address(struct: Any, member: Any) -> int:
    if not member.compiled()._is_linked:
        if struct._is_linked:
            return _linked_address(member)
        struct._has_unlinked = True
    return member._address


class ArrayField:
    """An array of float64, of int64 or of mpfr."""

    def __init__(self, name: str, index: int, kind: Any) -> None:
        dtype = np.dtype(object if kind.dtype == mpfr_type else kind.dtype.name)
        self.name, self.index, self.form = name, index, (dtype, kind.ndim, True)

    def write(self, words: Any, value: Array) -> None:
        """Point a block to an array, unless a kernel would misread it."""
        if (value.dtype, value.ndim, value.flags.c_contiguous) != self.form:
            raise TypeError(f"the field {self.name} needs (dtype, ndim, contiguous) = {self.form}")
        words[self.index], words[self.index + 1] = address(value), len(value)
        if value.ndim == 2:
            words[self.index + 2] = value.shape[1]

    def __set__(self, struct: Any, value: Array) -> None:
        self.write(struct._words, value)
        if value.size > _LARGE_ARRAY:
            struct.is_large = True
        vars(struct)[self.name] = value
