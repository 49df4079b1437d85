"""Labelled data, of pandas or xarray, beside a traced x.

The rules go by position, where those libraries go by label, skip NaN, and have defaults of their
own. So each operation on labelled data is first tried both ways, on generic numbers. It is refused
if the results differ, and otherwise the library has shown what labels the result has.
"""

import functools
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from fastellipsoid._autodiff.operands import find_tape, tape_of, traced
from fastellipsoid._autodiff.tape import Tape, generic_direction
from fastellipsoid._autodiff.traced import RULES, Traced, TracedArray, has_labels, name_of, rule
from fastellipsoid._autodiff.wide.elementwise import is_nan
from fastellipsoid._core.numbers import FLOAT64


class Labelled(TracedArray):
    """A traced `array` that stands where labelled data like `table` would."""

    __slots__ = ("array", "table")
    node: Any = property(lambda self: self.array.node)
    axes = property(lambda self: getattr(self.table, "axes", ()))
    values = property(lambda self: self.array)

    def __init__(self, array: Any, table: Any) -> None:
        # A part of pandas data is copied when either is written to. One of xarray's is a view.
        self.array = array.copy("K") if hasattr(table, "iloc") else array
        self.tape, self.table = array.tape, table

    def to_numpy(self) -> Any:
        return self.array

    def copy(self, order: Any = None) -> Any:
        return Labelled(self.array.copy("K"), self.table)

    def __iter__(self) -> Iterator[Any]:
        if self.ndim == 1:
            return iter(self.array)
        return iter(self.table) if self.axes else super().__iter__()

    def __contains__(self, item: Any) -> bool:
        return item in (self.table if self.axes else self.array.ravel())


def is_frame(item: Any) -> bool:
    """Whether it is of pandas' own class for tables."""
    return type(item).__name__ == "DataFrame" and type(item).__module__.startswith("pandas")


def handing_over(frame: Any) -> Any:
    """The same table, which shares all its state, but leaves a product to a traced operand."""
    twin = object.__new__(_class_that_hands_over(frame.__class__))
    object.__setattr__(twin, "__dict__", vars(frame))
    return twin


@functools.cache
def _class_that_hands_over(kind: Any) -> Any:
    class DataFrame(kind):
        _constructor = property(type)

        def __reduce__(self) -> Any:
            return kind, (), self.__getstate__()

        def dot(self, other: Any) -> Any:
            return other.__rmatmul__(self) if isinstance(other, Traced) else super().dot(other)

    return DataFrame


def gathered(item: Any) -> Any:
    """A list, an array or a table that holds traced numbers, as one traced array."""
    is_table = hasattr(item, "iloc")
    array = item.to_numpy() if is_table else item
    if isinstance(item, Traced) or (tape := find_tape([array])) is None:
        return item
    return Labelled(traced(tape, array), item) if is_table else traced(tape, array)


def _labelled_as(table: Any, values: Any) -> Any:
    return type(table)(values, *table.axes) if hasattr(table, "iloc") else table.copy(data=values)


def _generic(item: Any) -> Any:
    """An operand, with plain generic numbers in place of traced ones, but for NaN."""
    if not isinstance(array := gathered(item), Traced):
        return item
    values = np.where(is_nan(array.node.value), np.nan, generic_direction(array.shape))[()]
    return _labelled_as(array.table, values) if isinstance(array, Labelled) else values


def _as_the_library_has_it(key: Any, written: Any, operands: Any, options: Any) -> Any:
    """The result on generic numbers, or None if the rule gives another."""
    passive = Tape(np.zeros(()), FLOAT64, None)
    stand_ins, options = list(map(_generic, operands)), {k: _generic(v) for k, v in options.items()}
    pairs = zip(operands, stand_ins, strict=True)
    positional = [_bare(old) if new is old else traced(passive, new) for old, new in pairs]
    with np.errstate(all="ignore"):
        expected, result = written(*stand_ins, **options), RULES[key](*positional, **options)
    if isinstance(expected, list):
        return None
    ours, theirs = np.asarray(result, float), np.asarray(expected, float)
    noise = 1e-9 * abs(ours).max(initial=0, where=np.isfinite(ours))
    is_same = ours.shape == theirs.shape and np.allclose(ours, theirs, 0, noise, equal_nan=True)
    return expected if is_same else None


def _bare(item: Any) -> Any:
    return item.to_numpy() if has_labels(item) else item


@rule("with labels")
def _with_labels(key: Any, written: Any, operands: Any, options: Any) -> Any:
    bare = list(map(_bare, operands))
    tape = tape_of(*bare, *options.values())
    for first, second in itertools.combinations((getattr(v, "axes", ()) for v in operands), 2):
        for a, b in itertools.product(first, second):
            if len(a) == len(b) and not a.equals(b) and a.isin(b).any():
                tape.refuse("Two pandas objects have their labels in different orders: align them.")
    if key == "setitem":
        target, index, new = operands
        is_masked = np.asarray(index).dtype == bool and not np.ndim(new)
        if isinstance(target, Labelled) and index is not ... and not is_masked:
            target.refuse_operation("a write to labelled data")
        return RULES[key](*bare)
    if getattr(key, "__module__", None) == "numpy.linalg":  # which drops all labels first
        return RULES[key](*bare, **options)
    if (expected := _as_the_library_has_it(key, written, operands, options)) is None:
        library = "pandas" if any(getattr(v, "axes", ()) for v in operands) else "xarray"
        tape.refuse(f"{name_of(key)} means something else in {library}: use .to_numpy() first.")
    result = RULES[key](*bare, **options)
    if not has_labels(expected) or not expected.shape:
        return result
    is_traced = isinstance(result, Traced)
    return Labelled(result, expected) if is_traced else _labelled_as(expected, result)
