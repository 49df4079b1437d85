"""Arrays of separately traced numbers, for code that does not hand an operation over.

`np.asarray(x)`, `A.dot(x)` and pandas' `table @ x` work on these, one number at a time. A matrix
product then only notes its weights, and is recorded as a whole when its result is used.
"""

import itertools
import weakref
from typing import Any

import numpy as np

from fastellipsoid._autodiff.operands import Join, find_tape, operand, traced
from fastellipsoid._autodiff.shapes import KEEP_MEMORY
from fastellipsoid._autodiff.tape import Conversion, Node, Tape
from fastellipsoid._autodiff.traced import METHODS, RULES, Traced, is_known, record, rule
from fastellipsoid._core.numbers import Array


class _Deferred(Traced):
    """A number that is recorded only if something asks for its node."""

    __slots__ = ("_node", "entry")
    __init__: Any = object.__init__  # the quickest there is
    entry: "_Entry"
    tape: Any = property(lambda self: self.entry.column.tape)

    def compute(self) -> Any:
        raise NotImplementedError

    @property
    def node(self) -> Node:  # type: ignore[override]
        if not hasattr(self, "_node"):
            self._node: Node = self.compute().node
        return self._node


class _Entry(_Deferred):
    """column[place]."""

    __slots__ = ("column", "place")
    tape: Any = property(lambda self: self.column.tape)

    def __init__(self, column: Any, place: int) -> None:
        self.column, self.place = column, place

    def compute(self) -> Any:
        return self.column[self.place]

    def __mul__(self, weight: Any) -> Any:
        if type(weight) is not float and type(weight) is not int:
            return Traced.__mul__(self, weight)
        term = _Term()
        term.entry, term.weight = self, weight
        return term

    __rmul__ = __mul__


class _Term(_Deferred):
    """weight · entry."""

    __slots__ = ("weight",)
    weight: float

    def compute(self) -> Any:
        return RULES["multiply"](self.entry, self.weight)

    def __add__(self, other: Any) -> Any:
        if self.entry.place:
            return Traced.__add__(self, other)
        row = _Row()
        row.entry, row.weights = self.entry, [self.weight]
        return row + other


class _Row(_Deferred):
    """The weighted sum of a column as far as `entry`. A longer sum goes on with the same list."""

    __slots__ = ("weights",)
    weights: list[float]

    def compute(self) -> Any:
        count, column = self.entry.place + 1, self.entry.column
        return np.array(self.weights[:count]) @ (column[:count] if count < len(column) else column)

    def __add__(self, other: Any) -> Any:
        if type(other) is _Term:
            last, entry, weights = self.entry, other.entry, self.weights
            if entry.column is last.column and entry.place == len(weights) == last.place + 1:
                weights.append(other.weight)
                row = _Row()
                row.entry, row.weights = entry, weights
                return row
        return Traced.__add__(self, other)


@rule("to objects")
def _to_objects(a: Any, dtype: Any, copy: Any) -> Any:
    tape = a.tape
    if (dtype is not None and dtype != np.dtype(object)) or not (tape.is_open or tape.is_wide):
        return np.array(a.plain(), dtype)
    tape.conversions += 1
    if tape.conversion is Conversion.EMPTY:
        tape.offers += 1
        return np.array(None)
    held = Entries(a.shape, object)
    for index in np.ndindex(a.shape[1:]):
        column = RULES["getitem"](a, (slice(None), *index)).copy()
        entries = map(_Entry, itertools.repeat(column), range(len(a)))
        held[(slice(None), *index)] = np.fromiter(entries, object, len(a))
    if not copy:  # np.asarray promises the same memory, but no write would reach the other array
        held.flags.writeable = False
        tape.snapshots.setdefault(getattr(a, "owner", a).node, []).append(weakref.ref(held))
    held.tape = tape
    return held


@rule("from objects")
def _from_objects(tape: Tape, array: Array) -> Any:
    items = array.ravel().tolist()
    first = items[0]
    if type(first) is _Row and first.tape is tape and len(first.weights) == first.entry.place + 1:
        entry, column = first.entry, first.entry.column
        if len(column) == len(first.weights) and all(
            type(item) is _Row and item.entry is entry for item in items
        ):
            return (np.array([item.weights for item in items]) @ column).reshape(array.shape)
    return record(tape, Join([operand(tape, item) for item in items])).reshape(array.shape)


def _each(convert: Any, item: Any) -> Any:
    if type(item) is list or type(item) is tuple:
        return type(item)(_each(convert, entry) for entry in item)
    return convert(item) if isinstance(item, Entries) else item


def _whole(entries: Any) -> Any:
    array = np.asarray(entries)
    return array if (tape := find_tape([array])) is None else traced(tape, array)


def _redo(function: Any, has_rule: bool, operands: Any, options: Any) -> Any:
    """Call again with no `Entries`. Those that are written to, or that no rule can take, stay
    arrays of objects."""
    convert = _whole if has_rule else np.asarray
    options = {key: _each(np.asarray if key == "out" else convert, v) for key, v in options.items()}
    return function(*_each(convert, operands), **options)


class Entries(np.ndarray):
    """An array of traced numbers that hands its operations over, as one traced array.

    Attributes:
        tape: Known only to the result of `np.asanyarray`, which may be an offer.
    """

    __array_priority__ = 1  # so `A.dot(entries)` is of this class too
    tape: Tape | None = None

    @property
    def ndim(self) -> int:
        if self.tape is None or self.tape.conversion is not Conversion.OFFER:
            return len(self.shape)
        self.tape.offers += 1
        return 0

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, **options: Any) -> Any:
        has_rule = is_known(ufunc) and (
            method == "__call__" or f"{ufunc.__name__}.{method}" in RULES
        )
        result = _redo(getattr(ufunc, method), has_rule, operands, options)
        return options["out"][0] if "out" in options else result

    def __array_function__(self, function: Any, types: Any, operands: Any, options: Any) -> Any:
        has_rule = function in RULES and function not in KEEP_MEMORY
        return _redo(function, has_rule, operands, options)


def _method(name: str) -> Any:
    return lambda self, *more, **options: getattr(_whole(self), name)(*more, **options)


for _name in METHODS.keys() - {"diagonal", "ravel", "squeeze", "swapaxes"}:
    setattr(Entries, _name, _method(_name))
