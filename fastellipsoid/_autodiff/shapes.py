"""Rules for what only moves entries about: indexing, writing, reshaping and stacking.

Most need no formula. NumPy's own function is run on the entries' positions, and says which entry
goes where.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from fastellipsoid._autodiff.operands import (
    Join,
    operand,
    positions,
    tape_of,
    traced,
    value_of,
)
from fastellipsoid._autodiff.tape import Linear, Node, Tape, shape_of
from fastellipsoid._autodiff.traced import RULES, Traced, TracedArray, record, rule
from fastellipsoid._core.numbers import Array

_BASIC = (int, np.integer, slice, type(None), type(...))


class Slice(Node):
    """A part of a node, by an index of integers and slices."""

    __slots__ = ("index", "whole")

    def __init__(self, whole: Node, index: Any) -> None:
        self.value, self.cotangent, self.whole, self.index = whole.value[index], None, whole, index

    def push(self, tape: Tape) -> Any:
        return self.whole.shift[self.index]

    def pull(self, tape: Tape, cotangent: Any) -> None:
        self.whole.add_at(tape, self.index, cotangent)


class View(TracedArray):
    """An array that shares its entries with another, so that a write to either changes both.

    Attributes:
        owner: The array that holds the entries, which is no view.
        moves: The functions of NumPy's that lead from it to this one.
    """

    __slots__ = ("_node", "_source", "moves", "owner")
    owner: TracedArray
    moves: tuple[Callable[[Array], Array], ...]

    def __init__(self, parent: Any, move: Callable[[Array], Array], node: Node) -> None:
        owner, moves = (parent.owner, parent.moves) if isinstance(parent, View) else (parent, ())
        self.tape, self.owner, self.moves = parent.tape, owner, (*moves, move)
        self._node, self._source = node, owner.node

    @property
    def node(self) -> Node:  # type: ignore[override]
        if self._source is not self.owner.node:
            self._source = self.owner.node
            self._node = gather(self.owner, self.places(*positions([self.owner.shape])) - 1).node
        return self._node

    def places(self, of_owner: Array) -> Array:
        """Given a number for each of the owner's entries, those of this array's."""
        return functools.reduce(lambda array, move: move(array), self.moves, of_owner)


def gather(a: Traced, places: Any) -> Any:
    """The entries of `a` at these places in its flat form."""
    tape, node, shape, size = a.tape, a.node, a.shape, a.size

    def take(values: Any) -> Any:
        return np.ravel(values)[places]

    def scatter(cotangent: Any) -> Any:
        total = tape.numbers.zeros(size)
        np.add.at(total, np.ravel(places), np.ravel(cotangent))
        return total.reshape(shape)[()]

    return record(tape, Linear(take(node.value), (node, take, scatter)))


def _gather_among(tape: Tape, parts: list[Any], places: Array) -> Any:
    """The entries at these `positions` among the parts. Position 0 holds a zero."""
    return gather(record(tape, Join([operand(tape, 0.0), *parts])), places)


def _as_view(parent: Any, move: Callable[[Array], Array], result: Any) -> Any:
    return View(parent, move, result.node) if result.shape and parent.shape else result


def _is_basic(index: Any) -> bool:
    entries = index if type(index) is tuple else (index,)
    return all(isinstance(entry, _BASIC) and type(entry) is not bool for entry in entries)


@rule("getitem")
def _getitem(a: TracedArray, index: Any) -> Any:
    if type(index) is int or _is_basic(index):
        part = record(a.tape, Slice(a.node, index))
        return _as_view(a, lambda array: array[index], part) if type(part) is TracedArray else part
    return gather(a, np.arange(a.size).reshape(a.shape)[index])


@rule("setitem")
def _setitem(a: TracedArray, index: Any, new: Any) -> None:
    tape, owner = tape_of(new, a), a.owner if isinstance(a, View) else a
    parts = [operand(tape, owner), operand(tape, new)]
    if a is owner and index is ... and isinstance(new, Traced) and new.shape == a.shape:
        a.node = new.node
        return
    places, new_places = positions([shape_of(value_of(part)) for part in parts])
    own = a.places(places) if isinstance(a, View) else places
    written = own.copy()
    written[index] = new_places
    is_new = written != own
    places.flat[own[is_new] - 1] = written[is_new]
    owner.node = _gather_among(tape, parts, places).node


@rule(np.fill_diagonal)
def _fill_diagonal(a: Any, val: Any) -> None:
    index = np.arange(min(a.shape))
    a[(index,) * a.ndim] = val


@rule(np.reshape)
def _reshape(a: Traced, shape: Any, order: Any = "C") -> Any:
    node, old = a.node, a.shape

    def move(values: Any, shape: Any = shape) -> Any:
        return np.asarray(values).reshape(shape, order=order)[()]

    value = move(node.value)
    result = record(a.tape, Linear(value, (node, move, lambda cotangent: move(cotangent, old))))
    return _as_view(a, move, result) if np.may_share_memory(value, node.value) else result


@rule(np.ravel)
def _ravel(a: Traced, order: Any = "C") -> Any:
    if order not in ("C", "F"):
        a.refuse_operation(f"np.ravel with order={order!r}")
    is_contiguous = np.asarray(a.node.value).flags[order]
    return _reshape(a, -1, order) if is_contiguous else _reshape(a, -1, order).copy()


def _rearrange(function: Callable[..., Any], a: Any, *more: Any, **options: Any) -> Any:
    """A function of one array, whose other arguments say how to move its entries."""
    tape = tape_of(a)
    (source,) = positions([a.shape])
    moved = function(source, *more, **options)

    def finish(places: Array, move: Callable[[Array], Array]) -> Any:
        result = gather(a, places - 1) if places.all() else _gather_among(tape, [a.node], places)
        return _as_view(a, move, result) if np.may_share_memory(places, source) else result

    def move(array: Array, part: Any = ...) -> Array:
        return function(array, *more, **options)[part]

    if isinstance(moved, list | tuple):
        return [finish(part, functools.partial(move, part=i)) for i, part in enumerate(moved)]
    return finish(moved, move)


def _combine(function: Callable[..., Any], arrays: Any, *more: Any, **options: Any) -> Any:
    """A function of a list of arrays, or for `np.block` of nested lists."""
    tape, parts = tape_of(arrays), list[Any]()
    count = 1

    def number(item: Any) -> Any:
        nonlocal count
        if function is np.block and isinstance(item, list):
            return [number(entry) for entry in item]
        parts.append(operand(tape, item))
        (places,) = positions([shape_of(value_of(parts[-1]))])
        count += places.size
        return places + (count - places.size - 1)

    numbered = number(arrays) if function is np.block else [number(item) for item in arrays]
    return _gather_among(tape, parts, function(numbered, *more, **options))


_REARRANGING = (
    "transpose swapaxes moveaxis matrix_transpose squeeze expand_dims broadcast_to flip fliplr "
    "flipud roll rot90 tile repeat take take_along_axis delete diag diagonal diagflat tril triu "
    "split array_split hsplit vsplit"
)
for _function in (getattr(np, name) for name in _REARRANGING.split()):
    RULES[_function] = functools.partial(_rearrange, _function)
for _function in (
    np.concatenate,
    np.stack,
    np.hstack,
    np.vstack,
    np.dstack,
    np.column_stack,
    np.block,
):
    RULES[_function] = functools.partial(_combine, _function)


def _each(function: Callable[..., Any], *items: Any) -> Any:
    results = [_rearrange(function, v) if isinstance(v, Traced) else function(v) for v in items]
    return results[0] if len(items) == 1 else tuple(results)


@rule(np.append)
def _append(arr: Any, values: Any, axis: Any = None) -> Any:
    return _combine(np.concatenate, [arr, values], axis)


@rule(np.insert)
def _insert(arr: Any, obj: Any, values: Any, axis: Any = None) -> Any:
    return _combine(lambda pair: np.insert(pair[0], obj, pair[1], axis), [arr, values])


@rule(np.pad)
def _pad(array: Any, pad_width: Any, mode: str = "constant") -> Any:
    if mode not in ("constant", "edge", "reflect", "symmetric", "wrap"):
        array.refuse_operation(f"np.pad with mode={mode!r}")
    return _rearrange(np.pad, array, pad_width, mode)


@rule(np.astype)
def _astype(a: Traced, dtype: Any, copy: bool = True) -> Any:
    if np.dtype(dtype) in (np.float64, object):
        return a.copy() if copy else a
    if not a.tape.is_open:
        return np.asarray(a.node.value).astype(dtype)[()]
    if np.dtype(dtype).kind != "f" or a.tape.is_wide:
        a.tape.refuse(f"x is converted to {np.dtype(dtype)}, which loses digits. Leave that out.")
    value, a.tape.has_short_floats = np.asarray(a.node.value).astype(dtype), True
    return record(a.tape, Linear(value, (a.node, np.positive, np.positive)))


def _array(copies: bool, like: Traced, item: Any, dtype: Any = None) -> Any:
    array = item if isinstance(item, Traced) and not copies else traced(like.tape, item)
    return array if dtype is None else _astype(array, dtype, copy=False)


def _create(function: Callable[..., Any], like: Traced, *more: Any, **options: Any) -> Any:
    """A constant array, which is traced if it is to hold floats, so that it can be written to."""
    array = function(*more, **options)
    return traced(like.tape, array) if array.dtype.kind in "fO" else array


def _full(like: Traced, shape: Any, fill_value: Any, dtype: Any = None) -> Any:
    array = _create(np.zeros, like, shape, dtype)
    array[...] = fill_value
    return array


def _full_like(a: Traced, fill_value: Any, dtype: Any = None, shape: Any = None) -> Any:
    return _full(a, a.shape if shape is None else shape, fill_value, dtype)


RULES.update(
    {
        np.atleast_1d: functools.partial(_each, np.atleast_1d),
        np.atleast_2d: functools.partial(_each, np.atleast_2d),
        np.array: functools.partial(_array, True),
        np.asarray: functools.partial(_array, False),
        np.asanyarray: functools.partial(_array, False),
        np.zeros: functools.partial(_create, np.zeros),
        np.empty: functools.partial(_create, np.zeros),
        np.ones: functools.partial(_create, np.ones),
        np.eye: functools.partial(_create, np.eye),
        np.full: _full,
        np.full_like: _full_like,
        np.zeros_like: lambda a, dtype=None, shape=None: _create(
            np.zeros, a, a.shape if shape is None else shape, dtype
        ),
        np.ones_like: lambda a, dtype=None, shape=None: _create(
            np.ones, a, a.shape if shape is None else shape, dtype
        ),
        np.copy: lambda a: a.copy(),
        np.real: lambda a: a,
        np.shape: lambda a: a.shape,
        np.ndim: lambda a: a.ndim,
        np.size: lambda a, axis=None: np.size(a.node.value, axis),
        np.iscomplexobj: lambda a: False,
        np.isrealobj: lambda a: True,
    }
)
RULES[np.empty_like] = RULES[np.zeros_like]
