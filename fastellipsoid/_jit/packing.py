"""Calling a portable method in any tier; above float64, by lending its structs to a kernel.

There Python keeps the fields, as mpfr and arrays of mpfr. For one call, each struct that the
method can reach is *packed* into a block, and afterwards its scalars are read back. Arrays are
not copied: the kernel overwrites their objects, once each belongs to its entry alone. Nothing is
rounded either way, so it does not matter how a run is split into calls.
"""

import contextlib
import ctypes
import functools
import itertools
import operator
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any

import numpy as np

from fastellipsoid._core.numbers import Numbers
from fastellipsoid._jit import interpreter, mirror
from fastellipsoid._jit.code import code_of, make_ready
from fastellipsoid._jit.layout import Layout
from fastellipsoid._jit.mpfr_numbers.api import addresses
from fastellipsoid._jit.mpfr_numbers.instructions import MOST_BITS
from fastellipsoid._jit.mpfr_numbers.number_type import MpfrArray, mpfr_type
from fastellipsoid._jit.mpfr_numbers.objects import OWN, own, spans_of

_KEPT: ContextVar[dict[int, "_Blocks"]] = ContextVar("blocks")


@contextlib.contextmanager
def keeping_blocks() -> Iterator[None]:
    """While entered, the last call's blocks serve the next, unless Python has changed a field."""
    token = _KEPT.set({})
    try:
        yield
    finally:
        _forget(_KEPT.get())
        _KEPT.reset(token)


def _forget(kept: dict[int, "_Blocks"]) -> None:
    while kept:
        kept.popitem()[1].held.clear()  # the callbacks in it would keep the matrix alive in a cycle


def run(struct: Any, method: Any, numbers: Numbers, *arguments: Any) -> Any:
    """Call a portable method whose arguments and result are ints, floats or bools.

    This is the one place that decides how. Above float64, plain Python runs it if a struct is a
    user's own or `calls_python` all the time, or if kernels lack such numbers.
    """
    if not numbers.wide:
        return getattr(struct.compiled(), method.__name__)(*arguments)
    kept, code = _KEPT.get({}), code_of(method, True)
    if (blocks := kept.get(id(struct))) and blocks.is_unchanged():
        return blocks.call(code.entry, arguments)
    _forget(kept)
    graph = _Graph(struct)
    if not (graph.can_pack and numbers.bits <= MOST_BITS and addresses()):
        return method(struct, *arguments)
    narrow = mirror.unlinked(graph.narrow)
    plans = {_plan(type(item)) for item in graph.wide}
    slots = (code for plan in plans for code in plan.codes if not code.entry)
    if make_ready([code, OWN, *slots, *mirror.codes_of(narrow)], struct.is_large):
        kept[id(struct)] = blocks = _Blocks(graph, numbers)
        return blocks.call(code.entry, arguments)
    graph.convert(numbers)
    return interpreter.run(
        code, struct, *arguments, convert=lambda: _Graph(struct).convert(numbers)
    )


class _Plan:
    """The fields of one class, sorted by how they are packed."""

    def __init__(self, cls: Any) -> None:
        layout = type(cls._layout).of(True)
        self.slots = mirror.slots_of(cls, layout)
        self.is_ours = cls.__module__.startswith("fastellipsoid.")
        self.codes = {code for _, code, _ in self.slots}
        self.signatures = {name: signature for name, (_, signature) in layout.slots.items()}
        self.reals: list[tuple[str, int]] = []  # each with its name and its word
        self.scalars: list[tuple[str, int, Any]] = []  # and its Python type
        self.arrays: list[mirror.ArrayField] = []
        self.nested: list[mirror.NestedField] = []
        for name, (index, kind) in layout.fields.items():
            if kind == mpfr_type:
                self.reals.append((name, index))
            elif kind in mirror.SCALARS:
                self.scalars.append((name, index, mirror.SCALARS[kind]))
            elif mirror.is_nested(kind):
                self.nested.append(mirror.NestedField(name, index, kind))
            else:
                self.arrays.append(mirror.ArrayField(name, index, kind))


_plan: Callable[[Any], _Plan] = functools.cache(_Plan)


class _Graph:
    """The structs that one leads to: those with mpfr in them, and the first compiled ones."""

    def __init__(self, root: Any) -> None:
        self.wide, self.narrow, self.can_pack = [root], list[Any](), True
        seen = {id(root)}
        for struct in self.wide:
            plan = _plan(type(struct))
            if struct.is_compiled or not plan.is_ours or getattr(struct, "calls_python", False):
                self.can_pack = False
                return
            for field in plan.nested:
                for member in field.members(struct):
                    if id(member) not in seen:
                        seen.add(id(member))
                        # A base class may lack the tier's numbers that its subclass has.
                        holds_mpfr = not member.is_compiled and type(member._layout).of(True).wide
                        (self.wide if field.is_wide or holds_mpfr else self.narrow).append(member)
        for struct in self.narrow:
            struct.compiled()

    def convert(self, numbers: Numbers) -> None:
        """Give each field the type that it would have after being packed and read back."""
        for struct in self.wide:
            plan = _plan(type(struct))
            for name, _ in plan.reals:
                setattr(struct, name, numbers.scalar(getattr(struct, name, 0)))
            for name, _, convert in plan.scalars:
                setattr(struct, name, convert(getattr(struct, name, 0)))
            for array in (getattr(struct, field.name, None) for field in plan.arrays):
                if array is not None and array.dtype.hasobject:
                    array[...] = numbers.array(array)


class _Blocks:
    """The blocks of a graph. They keep their addresses while the kernel calls back to Python."""

    def __init__(self, graph: _Graph, numbers: Numbers) -> None:
        self.root, self.numbers = graph.wide[0], numbers
        self.blocks: dict[int, tuple[Any, int, Any, Any]] = {}  # struct, address, words, floats
        self.held: list[Any] = []  # what the blocks point to
        self.has_called_python = False
        self._pack(graph)

    def call(self, entry: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        self._lend()
        try:
            return entry(self._address(self.root), *arguments)
        finally:
            self._unpack()
            self.left = list(self._attributes())

    def _attributes(self) -> Iterator[Any]:
        return itertools.chain(*map(dict.values, self.states), *self.lists, [None])

    def is_unchanged(self) -> bool:
        """Whether each attribute is the very object that the last call left there."""
        return not self.has_called_python and all(map(operator.is_, self.left, self._attributes()))

    def _address(self, struct: Any) -> int:
        if id(struct) not in self.blocks:
            if struct.is_compiled:
                return struct.__index__()
            self.blocks[id(struct)] = struct, *mirror.new_block(struct)
        return self.blocks[id(struct)][1]

    def _pack(self, graph: _Graph) -> None:
        self.states, self.lists = list[Any](map(vars, graph.wide)), list[Any]()
        self.places, self.scalars, arrays, reals = [], [], [], []
        for struct, state in zip(graph.wide, self.states, strict=True):
            plan, address = _plan(type(struct)), self._address(struct)
            _, _, words, floats = self.blocks[id(struct)]
            for name, index in plan.reals:
                reals.append(getattr(struct, name, 0))
                self.places.append((state, name, words, index))
            for name, index, convert in plan.scalars:
                view = floats if convert is float else words
                view[index] = convert(getattr(struct, name, 0))
                self.scalars.append((state, name, view, index, convert))
            for field in plan.arrays:
                if (array := getattr(struct, field.name, None)) is not None:
                    field.write(words, array)
                    self.held.append(array)
                    arrays += [array] * array.dtype.hasobject
            self._pack_references(struct, plan, address, words)
        self.reals = np.fromiter(reals, object, len(reals))
        self.arrays = [*arrays, self.reals]
        self.spans = spans_of(self.arrays)

    def _pack_references(self, struct: Any, plan: _Plan, address: int, words: Any) -> None:
        for field in plan.nested:
            if (value := getattr(struct, field.name, None)) is not None:
                self.held += value, field.write(words, value, self._address)
                self.lists += [value] * field.is_list
        for index, code, python_name in plan.slots:
            words[index], words[index + 1] = code.address or code.compiled().address, address
            if python_name:
                self.held.append(functools.partial(self._call_python, struct, python_name))
                words[index + 1] = id(self.held[-1])

    def _lend(self) -> None:
        own(self.arrays, self.spans, self.numbers)
        for (_, _, words, index), number in zip(self.places, self.reals.tolist(), strict=True):
            words[index] = id(number)
        self.is_lent = True

    def _unpack(self) -> None:
        if self.is_lent:
            for (state, name, _, _), number in zip(self.places, self.reals.tolist(), strict=True):
                state[name] = number
            for state, name, view, index, convert in self.scalars:
                state[name] = convert(view[index])
        self.is_lent = False

    def _call_python(self, struct: Any, name: str, *arguments: Any) -> Any:
        """Run an override in plain Python, which may read and change any of the structs."""
        self.has_called_python = True
        self._unpack()
        signature = _plan(type(struct)).signatures[name]
        answer = getattr(struct, name)(*map(self._argument, arguments, signature.args))
        self._pack(_Graph(self.root))
        self._lend()
        return self.numbers.scalar(answer) if signature.return_type == mpfr_type else answer

    def _argument(self, value: Any, kind: Any) -> Any:
        if isinstance(kind, Layout):
            return next(item for item, address, *_ in self.blocks.values() if address == value)
        if isinstance(kind, MpfrArray):
            objects = (ctypes.py_object * value.size).from_address(value.ctypes.data)
            return np.asarray(objects).reshape(value.shape)
        return value
