"""A result as a short aligned table."""

import textwrap
from decimal import MAX_EMAX, MIN_EMIN, ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context
from typing import Any

import numpy as np
from gmpy2 import mpfr, mpq

from fastellipsoid._core.numbers import Array, brief

_WIDTH = 88
_MOST_DIGITS = 60  # of a value or a bound; more would not fit on the line
_ENTRY_DIGITS, _MOST_ENTRIES = 8, 24
_LEADING = ("status", "success", "message", "fun", "lower_bound", "upper_bound", "gap", "x", "y")
_BRIEF = ("gap", "violation", "radius")
# A bound that is cut short is rounded outwards, so that it still holds as printed.
_ROUNDING = {"lower_bound": ROUND_FLOOR, "upper_bound": ROUND_CEILING}


def table(fields: dict[str, Any]) -> str:
    """One row for each field that is set, with the verdict first and the colons in a column."""
    names = [name for name in dict.fromkeys((*_LEADING, *fields)) if fields.get(name) is not None]
    margin = max(map(len, names))
    indent = " " * (margin + len(": "))
    cells = (_cell(name, fields[name], _WIDTH - len(indent)) for name in names)
    return "\n".join(
        f"{name:>{margin}}: " + cell.replace("\n", "\n" + indent)
        for name, cell in zip(names, cells, strict=True)
    )


def _cell(name: str, value: Any, width: int) -> str:
    if isinstance(value, np.ndarray):
        return _array(value, width)
    if name in _BRIEF:
        return brief(value, 3)
    if isinstance(value, mpfr | mpq) and len(str(value)) > _MOST_DIGITS:
        rounding = _ROUNDING.get(name, ROUND_HALF_EVEN)
        numerator, denominator = map(int, value.as_integer_ratio())
        context = Context(_MOST_DIGITS, rounding, MIN_EMIN, MAX_EMAX)
        return format(context.divide(numerator, denominator), "g")
    return textwrap.fill(str(value), width)


def _array(array: Array, width: int) -> str:
    return np.array2string(
        np.asarray(array),
        max_line_width=width,
        threshold=_MOST_ENTRIES,
        precision=_ENTRY_DIGITS,
        formatter={"object": lambda entry: brief(entry, _ENTRY_DIGITS)},
    )
