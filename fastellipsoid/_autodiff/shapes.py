"""Rules for what only moves entries about: indexing, writing, reshaping and stacking.

Most need no formula. NumPy's own function is run on the entries' positions, and says which entry
goes where.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from fastellipsoid._autodiff.operands import Join, operand, places_among, tape_of, traced, value_of
from fastellipsoid._autodiff.tape import Linear, Node, Tape
from fastellipsoid._autodiff.traced import RULES, Copy, Traced, TracedArray, record, rule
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
            self._node = gather(self.owner, self.places(*places_among([self.owner]))).node
        return self._node

    def places(self, of_owner: Array) -> Array:
        """Given a number for each of the owner's entries, those of this array's."""
        return functools.reduce(lambda array, move: move(array), self.moves, of_owner)


def scatter(tape: Tape, values: Any, places: Any, size: int) -> Array:
    """For each of `size` places, the sum of the values that go there."""
    total = tape.numbers.zeros(size)
    np.add.at(total, np.ravel(places), np.ravel(values))
    return total


def gather(a: Traced, places: Any) -> Any:
    """The entries of `a` at these places in its flat form."""
    tape, node, shape, size = a.tape, a.node, a.shape, a.size

    def take(values: Any) -> Any:
        return np.ravel(values)[places]

    def give_back(cotangent: Any) -> Any:
        return scatter(tape, cotangent, places, size).reshape(shape)[()]

    tape.note_order(np.asarray(places))
    return record(tape, Linear(take(node.value), (node, take, give_back)))


def _gather_among(tape: Tape, parts: list[Any], places: Array) -> Any:
    """The entries at these places among the parts, counted from 1. Place 0 holds a zero."""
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
    if any(snapshot() is not None for snapshot in tape.snapshots.get(owner.node, ())):
        a.refuse_operation("a write to an array while the result of np.asarray on it is in use")
    if a is owner and index is ... and isinstance(new, Traced) and new.shape == a.shape:
        a.node = parts[1]
        return
    places, new_places = places_among(list(map(value_of, parts)), 1)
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


def _reshape(is_ravel: bool, a: Any, shape: Any, order: Any = "C") -> Any:
    """Whether the result is a view depends on how NumPy would have laid the array out."""
    tape, node, old, owner = a.tape, a.node, a.shape, a.owner if isinstance(a, View) else a
    is_unsure = tape.has_other_order and owner.ndim > 1 and not isinstance(owner, Copy)
    if order not in ("C", "F"):
        if tape.has_other_order and a.ndim > 1:
            a.refuse_operation(f"order={order!r} on an array that may be transposed")
        order = "C"

    def reshaped(values: Any, shape: Any = shape) -> Any:
        return np.asarray(values).reshape(shape, order=order)[()]

    def move(places: Array) -> Array:
        if is_unsure:
            tape.refuse("A write cannot be followed through a reshape that may or may not copy.")
        return places.ravel(order) if is_ravel else reshaped(places)

    link = node, reshaped, lambda cotangent: reshaped(cotangent, old)
    result = record(tape, Linear(reshaped(node.value), link))
    if not is_unsure and (a is not owner or order == "F"):
        layout = np.empty(owner.shape, bool)
        if not np.may_share_memory(layout, move(layout if a is owner else a.places(layout))):
            return result
    return _as_view(a, move, result)


def rearrange(function: Callable[..., Any], a: Any, *more: Any, **options: Any) -> Any:
    """A function of one array, whose other arguments say how to move its entries."""
    a = a if isinstance(a, Traced) else traced(tape_of(a), a)
    tape = a.tape
    (source,) = places_among([a], 1)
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
    """A function of a list of arrays."""
    tape = tape_of(arrays)
    parts = [operand(tape, item) for item in arrays]
    numbered = places_among(list(map(value_of, parts)), 1)
    return _gather_among(tape, parts, function(numbered, *more, **options))


@rule(np.block)
def _block(arrays: Any) -> Any:
    def leaves(item: Any) -> list[Any]:
        return [leaf for part in item for leaf in leaves(part)] if type(item) is list else [item]

    def nested(item: Any, numbered: Any) -> Any:
        return [nested(part, numbered) for part in item] if type(item) is list else next(numbered)

    return _combine(lambda numbered: np.block(nested(arrays, iter(numbered))), leaves(arrays))


def _functions(names: str) -> list[Any]:
    return [getattr(np, name) for name in names.split()]


_SPLITS = _functions("split array_split hsplit vsplit")
REARRANGING = _functions(
    "transpose swapaxes moveaxis matrix_transpose squeeze expand_dims broadcast_to flip fliplr "
    "flipud rot90 diag diagonal roll tile repeat take take_along_axis delete diagflat tril triu"
)
REARRANGING += np.fft.fftshift, np.fft.ifftshift
COMBINING = _functions("concatenate stack hstack vstack dstack column_stack")
RULES.update({f: functools.partial(rearrange, f) for f in REARRANGING + _SPLITS})
RULES.update({f: functools.partial(_combine, f) for f in COMBINING})


def _each(function: Callable[..., Any], *items: Any) -> Any:
    results = [rearrange(function, v) if isinstance(v, Traced) else function(v) for v in items]
    return results[0] if len(items) == 1 else tuple(results)


@rule(np.insert)
def _insert(arr: Any, obj: Any, values: Any, axis: Any = None) -> Any:
    return _combine(lambda pair: np.insert(pair[0], obj, pair[1], axis), [arr, values])


@rule(np.pad)
def _pad(array: Any, pad_width: Any, mode: str = "constant") -> Any:
    if mode not in ("constant", "edge", "reflect", "symmetric", "wrap"):
        array.refuse_operation(f"np.pad with mode={mode!r}")
    return rearrange(np.pad, array, pad_width, mode)


@rule(np.astype)
def _astype(a: Traced, dtype: Any, copy: bool = True) -> Any:
    if np.dtype(dtype) in (np.float64, object):
        return a.copy("K") if copy else a
    if np.dtype(dtype) == complex:
        return a + 0j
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


def _full(like: Traced, shape: Any, fill_value: Any, dtype: Any = None, **options: Any) -> Any:
    array = _create(np.zeros, like, shape, dtype, **options)
    if not array.shape:
        return array + fill_value
    array[...] = fill_value
    return array


def _full_like(a: Traced, fill_value: Any, dtype: Any = None, shape: Any = None) -> Any:
    shape = a.shape if shape is None else shape
    if type(fill_value) in (int, float):
        return _create(np.full, a, shape, fill_value, dtype or float)
    return _full(a, shape, fill_value, dtype)


RULES.update(
    {
        np.reshape: functools.partial(_reshape, False),
        np.ravel: lambda a, order="C": _reshape(True, a, -1, order),
        np.append: lambda arr, values, axis=None: _combine(np.concatenate, [arr, values], axis),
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
        np.zeros_like: lambda a, dtype=None, shape=None: _full_like(a, 0, dtype, shape),
        np.ones_like: lambda a, dtype=None, shape=None: _full_like(a, 1, dtype, shape),
        np.copy: lambda a, order="K": a.copy(order),
        np.real: lambda a: a.real,
        np.imag: lambda a: a.imag,
        np.shape: lambda a: a.shape,
        np.ndim: lambda a: a.ndim,
        np.size: lambda a, axis=None: np.size(a.node.value, axis),
        np.iscomplexobj: lambda a: a.dtype.kind == "c",
        np.isrealobj: lambda a: True,
    }
)
RULES[np.empty_like] = RULES[np.zeros_like]
