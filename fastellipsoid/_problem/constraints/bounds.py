"""Reading `bounds`: a pair for each variable, or the lower limits and then the upper ones."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from fastellipsoid._core.numbers import Array, as_array
from fastellipsoid._problem.constraints.linear import limits
from fastellipsoid._problem.user.answers import warn
from fastellipsoid._problem.user.scipy_forms import is_scipy

_LOWER_LABELS = ("low", "lower", "lb", "min")  # of a table's first row
# These would iterate over keys or characters, or in no order.
_MISLEADING = (Mapping, set, frozenset, str, bytes)
_UNAMBIGUOUS = (
    "If they are the lower and the upper limits, write bounds=list(zip(lower, upper)). "
    "Pairs that are written as tuples, [(low, high), (low, high)], are never in doubt."
)


def check_bounds(bounds: Any, shape: int | tuple[int, ...]) -> list[Array]:
    """A user's `bounds` on an x of this shape, as flat exact arrays of the lows and the highs."""
    shape = (shape,) if isinstance(shape, int) else shape or (1,)
    if bounds is None:
        return _limits((None, None), shape)
    if is_scipy(bounds, "Bounds"):
        return _limits((bounds.lb, bounds.ub), shape)
    rows = _rows_of(bounds)
    pairs, sides = _as_pairs(rows, shape), _as_sides(rows, shape)
    if pairs is not None and sides is not None:
        return _either(bounds, pairs, sides, shape)
    if pairs is None and sides is None:
        raise ValueError(
            f"bounds must be one (low, high) pair for each of the {math.prod(shape)} variables, "
            f"or (lower, upper) where each is a number or has the shape {shape}"
        )
    return _limits(sides if pairs is None else pairs, shape)


def count_variables(bounds: Any) -> int:
    """How many variables `bounds` are for, where there is no x0 to say."""
    if is_scipy(bounds, "Bounds"):
        return int(np.size(bounds.lb))
    rows = _rows_of(bounds)
    lengths = [len(array) for array in map(_objects, rows) if array.ndim]
    if not lengths:
        return min(1, len(rows))
    return max(lengths) if len(rows) == 2 else len(rows)


def _rows_of(bounds: Any) -> list[Any]:
    """The items of `bounds`; of a table, its rows, though it would iterate over its labels."""
    if any(hasattr(bounds, name) for name in ("__array__", "tolist", "toarray")):
        if (array := as_array(bounds, "bounds")).ndim:
            return list(array)
    elif isinstance(bounds, Iterable) and not isinstance(bounds, _MISLEADING):
        return list(bounds)
    raise TypeError(f"bounds must be (low, high) pairs, not a {type(bounds).__name__}")


def check_labels(x0: Any, bounds: Any) -> None:
    """Refuse pandas data whose labels are x0's in another order, since only places count."""
    sides = bounds if isinstance(bounds, list | tuple) else [bounds]
    labelled = [item for item in (x0, *sides) if hasattr(item, "iloc")]
    orders = [list(axis) for item in labelled for axis in item.axes[:1]]
    for order in orders[1:]:
        if order != orders[0] and set(order) == set(orders[0]):
            raise ValueError(
                "the labels of x0 and of the bounds are not all in one order, and entries are "
                "matched by place. Put them in one order first, as .reindex(labels) does."
            )


def _as_pairs(rows: list[Any], shape: tuple[int, ...]) -> Any:
    """The lows and the highs, if the rows are one pair for each variable; otherwise None."""
    items = [_objects((None, None) if row is None else row) for row in rows]
    if len({item.shape for item in items}) != 1:
        return None
    table = np.stack(items)
    is_table = table.shape in ((math.prod(shape), 2), (*shape, 2))
    return table.reshape(-1, 2).T if is_table else None


def _as_sides(rows: list[Any], shape: tuple[int, ...]) -> Any:
    """The lows and the highs, if those are the two rows; otherwise None."""
    if len(rows) != 2:
        return None
    fitting = ((), shape, (math.prod(shape),))
    return rows if all(_objects(row).shape in fitting for row in rows) else None


def _either(bounds: Any, pairs: Any, sides: Any, shape: tuple[int, ...]) -> list[Array]:
    """Choose between two readings that both have the right shape."""
    if hasattr(bounds, "iloc") and str(bounds.index[0]).lower() in _LOWER_LABELS:
        return _limits(sides, shape)
    suggests_sides = _suggests_sides(bounds)
    if len(shape) > 1:
        return _limits(sides if suggests_sides else pairs, shape)
    try:
        other = _limits(sides, shape)
    except ValueError:
        return _limits(pairs, shape)
    reading = "with two variables, bounds are read as a (low, high) pair for each"
    try:
        low, high = _limits(pairs, shape)
    except ValueError as error:
        raise ValueError(f"{error}; {reading}. {_UNAMBIGUOUS}") from None
    is_tuples = isinstance(bounds, list) and all(isinstance(row, tuple) for row in bounds)
    fixes_all = (low == high).all() and not is_tuples
    if (suggests_sides or fixes_all) and not np.array_equal([low, high], other):
        warn(f"{reading}: ({low[0]}, {high[0]}) and ({low[1]}, {high[1]}). {_UNAMBIGUOUS}")
    return [low, high]


def _suggests_sides(bounds: Any) -> bool:
    """Whether it is written as (lower, upper) usually is: two arrays, or a tuple of two lists."""
    if not isinstance(bounds, list | tuple):
        return False
    has_array = any(hasattr(row, "__array__") for row in bounds)
    return has_array or (isinstance(bounds, tuple) and any(isinstance(row, list) for row in bounds))


def _objects(values: Any) -> Array:
    return as_array(values, "bounds").astype(object)


def _limits(sides: Any, shape: tuple[int, ...]) -> list[Array]:
    arrays = (as_array(side, "bounds") for side in sides)
    low, high = (array.ravel() if array.shape == shape else array for array in arrays)
    return limits(low, high, math.prod(shape), ("the low bound", "the high bound"), "variable")
