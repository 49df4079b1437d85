"""Traced values in NumPy's own arrays, for code that does not hand an operation over.

`np.asarray(x)` holds separately traced numbers, on which NumPy works one at a time. A row of a
matrix product then only notes its weights, and is recorded as a whole when its result is used.
"""

import itertools
import weakref
from typing import Any

import numpy as np

from fastellipsoid._autodiff.tape import Conversion, Node, Tape
from fastellipsoid._autodiff.traced import RULES, Traced, rule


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
        self.tape.looped_rows += 1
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


class _Entries(np.ndarray):
    """The entries, with an offer to whoever reads `ndim`. An array made from them makes none."""

    tape: Tape | None = None

    @property
    def ndim(self) -> int:
        if self.tape is None or self.tape.conversion is not Conversion.OFFER:
            return len(self.shape)
        self.tape.offers += 1
        return 0

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if return_scalar else array


class _Factor(np.ndarray):
    """The offer to `A.dot(x)`, which asks for a copy of x, drops it, and asks for objects.

    If those have no axes, `dot` calls `np.multiply`. It does so with an aligned copy of them,
    which tells it from a user who means `np.multiply`.
    """

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, **options: Any) -> Any:
        is_product = ufunc is np.multiply and method == "__call__" and not options
        is_plain = type(data := operands[0]) is np.ndarray and data.dtype == object  # no np.matrix
        if not (is_product and is_plain and self.flags.aligned and operands[1] is self):
            return NotImplemented
        (a,) = self.item()
        a.tape.offers, a.tape.conversions = a.tape.offers - 1, a.tape.conversions - 1
        return np.dot(np.array(data.tolist()).reshape(data.shape), a)


@rule("to objects")
def _to_objects(a: Any, dtype: Any, copy: Any) -> Any:
    tape = a.tape
    if (dtype is not None and dtype != np.dtype(object)) or not (tape.is_open or tape.is_wide):
        return np.array(a.plain(), dtype)
    is_second = dtype is not None and not copy and tape.last_copy and tape.last_copy() is None
    if is_second and tape.conversion is Conversion.OFFER:
        tape.offers, tape.last_copy = tape.offers + 1, None
        factor = _Factor((), object)
        factor[()], factor.flags.aligned = (a,), False
        return factor
    tape.conversions += 1
    if tape.conversion is Conversion.EMPTY:
        tape.offers += 1
        return np.array(None)
    held = (_Entries if tape.conversion is Conversion.OFFER else np.ndarray)(a.shape, object)
    for index in np.ndindex(a.shape[1:]):
        column = RULES["getitem"](a, (slice(None), *index)).copy()
        entries = map(_Entry, itertools.repeat(column), range(len(a)))
        held[(slice(None), *index)] = np.fromiter(entries, object, len(a))
    tape.last_copy = weakref.ref(held) if copy else None
    if not copy:  # np.asarray promises the same memory, but no write would reach the other array
        held.flags.writeable, array = False, getattr(a, "array", a)
        tape.snapshots.setdefault(getattr(array, "owner", array).node, []).append(weakref.ref(held))
    if isinstance(held, _Entries):
        held.tape = tape
    return held
