"""pandas data beside a traced x. The result is a traced array, which has no labels."""

import functools
import sys
from typing import Any

import numpy as np

from fastellipsoid._autodiff.tape import Tape

_BY_COLUMNS = (np.sum, np.mean, np.max, np.min, np.prod, np.var, np.std, np.cumsum)


def leave_products_to(kind: type) -> None:
    """Have pandas, if it is loaded, leave `table @ x` to an x of this class.

    It does so for every other operator. Its `dot` has no such hook, and would go entry by entry,
    a thousand times slower, to a Series whose mean cannot be taken. Nothing else about it changes.
    """
    if (pandas := sys.modules.get("pandas")) is not None:
        _wrap_dot(pandas.DataFrame, kind)
        _wrap_dot(pandas.Series, kind)


@functools.cache
def _wrap_dot(table_class: Any, kind: Any) -> None:
    original = table_class.dot

    @functools.wraps(original)
    def dot(self: Any, other: Any) -> Any:
        return other.__rmatmul__(self) if isinstance(other, kind) else original(self, other)

    table_class.dot = dot


def check_labels(tape: Tape, table: Any) -> None:
    """pandas would match two orders of the same labels, where arrays match positions."""
    tape.has_met_frame |= table.ndim == 2
    for labels in table.axes:
        earlier = tape.labels.setdefault(len(labels), labels)
        if not earlier.equals(labels) and earlier.isin(labels).any():
            tape.refuse(
                "Two pandas objects have their labels in different orders, and differentiation "
                "goes by position. Align them first, with .reindex(), or use .to_numpy()."
            )


def check_method(array: Any, function: Any, more: Any, options: Any) -> None:
    """Refuse a method that would mean something else if the array were pandas's."""
    lacks_axis = array.tape.has_met_frame and array.ndim == 2 and not more and "axis" not in options
    lacks_ddof = function in (np.var, np.std) and "ddof" not in options
    if lacks_ddof or (lacks_axis and function in _BY_COLUMNS):
        array.tape.refuse(
            f"The method .{function.__name__}() has one default in pandas and another in NumPy. "
            f"Give {'ddof' if lacks_ddof else 'axis'}=, or convert the data with .to_numpy()."
        )
