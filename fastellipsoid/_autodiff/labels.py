"""pandas data beside a traced x.

The rules go by position, where pandas goes by label, skips NaN, and has defaults of its own. So
each operation on labelled data is first tried both ways, on generic numbers. It is refused if the
results differ, and otherwise pandas has shown what labels the result has.
"""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from fastellipsoid._autodiff.operands import find_tape, tape_of, traced
from fastellipsoid._autodiff.tape import Tape, generic_direction
from fastellipsoid._autodiff.traced import RULES, Traced, TracedArray, name_of, rule, wrap
from fastellipsoid._autodiff.wide.elementwise import is_nan
from fastellipsoid._core.numbers import FLOAT64


class Labelled(TracedArray):
    """A traced array that stands where a Series or a DataFrame like `table` would."""

    __slots__ = ("table",)
    axes = property(lambda self: self.table.axes)
    values = property(lambda self: wrap(self.tape, self.node))

    def __init__(self, array: Traced, table: Any) -> None:
        self.tape, self.node, self.table = array.tape, array.node, table

    def to_numpy(self) -> Any:
        return self.values

    def copy(self, order: Any = None) -> Any:
        return Labelled(self, self.table)

    def __iter__(self) -> Iterator[Any]:
        return iter(self.values if self.ndim == 1 else self.table)

    def __contains__(self, label: Any) -> bool:
        return label in self.table


def _generic(item: Any) -> Any:
    """An operand, with plain generic numbers in place of traced ones, but for NaN."""
    is_table = hasattr(item, "iloc")
    if (tape := find_tape([np.asarray(item) if is_table else item])) is None:
        return item
    values = traced(tape, item).node.value
    values = np.where(is_nan(values), np.nan, generic_direction(np.shape(values)))[()]
    table = item if is_table else getattr(item, "table", None)
    return values if table is None else type(table)(values, *table.axes)


def _as_pandas_has_it(key: Any, written: Any, operands: Any, options: Any) -> Any:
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
    return item.to_numpy() if hasattr(item, "axes") else item


@rule("with labels")
def _with_labels(key: Any, written: Any, operands: Any, options: Any) -> Any:
    bare = list(map(_bare, operands))
    tape, tables = tape_of(*bare, *options.values()), [v for v in operands if hasattr(v, "axes")]
    for first, second in itertools.combinations(tables, 2):
        for a, b in itertools.product(first.axes, second.axes):
            if len(a) == len(b) and not a.equals(b) and a.isin(b).any():
                tape.refuse("Two pandas objects have their labels in different orders: align them.")
    if key == "setitem":
        target, index, new = operands
        is_masked = np.asarray(index).dtype == bool and not np.ndim(new)
        if isinstance(target, Labelled) and index is not ... and not is_masked:
            target.refuse_operation("a write to pandas data")
        return RULES[key](target, *bare[1:])
    if getattr(key, "__module__", None) == "numpy.linalg":  # which drops all labels first
        return RULES[key](*bare, **options)
    if (expected := _as_pandas_has_it(key, written, operands, options)) is None:
        tape.refuse(f"{name_of(key)} means something else in pandas here: use .to_numpy() first.")
    result = RULES[key](*bare, **options)
    if not hasattr(expected, "iloc"):
        return result
    is_traced = isinstance(result, Traced)
    return Labelled(result, expected) if is_traced else type(expected)(result, *expected.axes)
