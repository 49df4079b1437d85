"""Bringing what an operation is given onto the tape."""

import contextlib
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from gmpy2 import mpfr

from fastellipsoid._autodiff.errors import DifferentiationError
from fastellipsoid._autodiff.tape import Node, Tape, shape_of
from fastellipsoid._autodiff.traced import RULES, Traced, record, wrap
from fastellipsoid._autodiff.wide.elementwise import as_mpfr
from fastellipsoid._core.numbers import Array

_KEPT = "A value from an earlier call is used again, which hides its dependence on x."
_NESTED = "A value that depends on x reaches an inner solve."


class Join(Node):
    """The entries of several nodes and constants, one after another."""

    __slots__ = ("parts",)

    def __init__(self, parts: list[Any]) -> None:
        super().__init__(np.concatenate([np.ravel(value_of(part)) for part in parts]))
        self.parts = parts

    def push(self, tape: Tape) -> Any:
        shifts = (v.shift if isinstance(v, Node) else shift_of(tape, v) for v in self.parts)
        return np.concatenate(list(map(np.ravel, shifts)))

    def pull(self, tape: Tape, cotangent: Any) -> None:
        start = 0
        for part in self.parts:
            size, shape = getattr(value := value_of(part), "size", 1), shape_of(value)
            if isinstance(part, Node):
                part.add(cotangent[start : start + size].reshape(shape)[()])
            start += size


def value_of(operand: Any) -> Any:
    """The value of a node or a constant."""
    return operand.value if isinstance(operand, Node) else operand


def shift_of(tape: Tape, operand: Any) -> Any:
    """The shift of a node or a constant."""
    if isinstance(operand, Node):
        return tape.shift_of(operand)
    return tape.numbers.zeros(shape_of(operand))[()]


def tape_of(*items: Any) -> Tape:
    """The tape of the traced values among these, which may be in lists. An open one goes first."""
    for item in items:
        if isinstance(item, Traced) and item.tape.is_open:
            return item.tape
    if (tape := find_tape(items)) is None:
        raise TypeError("a Traced value was given where a plain one is needed, such as an index")
    return tape


def find_tape(items: Any) -> Tape | None:
    """`tape_of`, or None if nothing is traced."""
    found = None
    for item in items:
        if isinstance(item, Traced):
            found = item.tape
        elif isinstance(item, list | tuple):
            found = find_tape(item) or found
        elif isinstance(item, np.ndarray) and item.dtype == object:
            found = find_tape(item.flat) or found
        if found is not None and found.is_open:
            break
    return found


def refuse_nesting(tape: Tape, other: Tape) -> None:
    """If two calls that are both under way have met, refuse both."""
    if other is not tape and other.is_open and tape.is_open:
        with contextlib.suppress(DifferentiationError):
            other.refuse(_NESTED)
        tape.refuse(_NESTED)


def operand(tape: Tape, item: Any) -> Any:
    """A node, or else a constant in the tape's numbers that the user's code cannot change."""
    if isinstance(item, Traced):
        if item.tape is tape or not tape.is_open:
            return item.node
        refuse_nesting(tape, item.tape)
        if np.any(tape.direction):  # with none, only the value is wanted
            tape.refuse(_KEPT)
        item = item.node.value
    if type(item) is float or type(item) is int:
        return mpfr(item) if tape.is_wide else float(item)
    array = data(tape, item)
    if isinstance(array, Node):
        return array
    if tape.is_wide:
        return as_mpfr(array)
    # With data left in float32, a derivative such as 1/data would be rounded to that.
    copy = array.copy() if tape.has_short_floats else array.astype(np.float64)
    return copy if copy.ndim else copy[()]


def data(tape: Tape, item: Any) -> Any:
    """An item that is not itself traced, as an array of real numbers; or the node of its traced
    entries. The array may be the user's own."""
    if type(item) is np.ndarray and item.dtype.kind == "f":
        tape.note_order(item)
        return item
    if isinstance(item, list | tuple) and find_tape(item) is not None:
        return RULES[np.stack]([traced(tape, entry) for entry in item]).node
    if isinstance(item, np.matrix | np.ma.MaskedArray):
        tape.refuse(f"A {type(item).__name__} has arithmetic of its own: make it a plain array.")
    array = np.asarray(item.toarray() if hasattr(item, "toarray") else item)
    tape.note_order(array)
    if array.dtype == object and find_tape(array.flat) is not None:
        return record(tape, Join([operand(tape, v) for v in array.flat])).reshape(array.shape).node
    if array.dtype.kind not in "fiubO":
        tape.refuse(f"Data of type {array.dtype} cannot be traced here.")
    if tape.is_wide or array.dtype.kind == "f":
        return array
    if array.dtype == object and any(entry is None for entry in array.flat):
        raise TypeError("a Traced value cannot be combined with None")
    return array.astype(np.float64)


def traced(tape: Tape, item: Any) -> Any:
    """Anything as a traced value."""
    node = operand(tape, item)
    if isinstance(node, Node):
        return wrap(tape, node)
    return record(tape, Node(node if tape.is_wide else np.asarray(node, np.float64)))


def on_traced(formula: Callable[..., Any]) -> Callable[..., Any]:
    """Give a formula traced operands only, so that it is worked out in the tape's numbers."""
    return lambda *items: formula(*(traced(tape_of(*items), item) for item in items))


def places(shape: tuple[int, ...]) -> Array:
    """The place of each entry of an array in its `ravel()`."""
    return np.arange(math.prod(shape)).reshape(shape)


def places_among(parts: Sequence[Any], first: int = 0) -> list[Array]:
    """For each of several arrays, where its entries are among those of all, as in a `Join`."""
    starts = np.cumsum([first] + [getattr(part, "size", 1) for part in parts])
    return [np.asarray(places(shape_of(v)) + at) for v, at in zip(parts, starts, strict=False)]
