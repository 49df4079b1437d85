"""A result as a short aligned table."""

import decimal
import math
import textwrap
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Decimal
from typing import Any

import gmpy2
import numpy as np
from gmpy2 import mpfr, mpq

from fastellipsoid._core.numbers import FLOAT64, Array, Real, brief, log10

_WIDTH = 88
_MOST_DIGITS = 60  # of a value or a bound; more would not fit on the line
_ENTRY_DIGITS, _MOST_ENTRIES = 8, 24
_LEADING = ("status", "success", "message", "fun", "lower_bound", "upper_bound", "gap", "x")
_BRIEF = ("gap", "violation", "radius")
# A bound that is cut short is rounded outwards, so that it still holds as printed.
_ROUNDING = {"lower_bound": ROUND_FLOOR, "upper_bound": ROUND_CEILING}


def table(fields: dict[str, Any]) -> str:
    """One row for each field that is set, with the verdict first and the colons in a column."""
    order = dict.fromkeys((*_LEADING, "x_error", "y", *fields))
    names = [name for name in order if fields.get(name) is not None]
    margin = max(map(len, names))
    indent = " " * (margin + len(": "))
    if (errors := fields.get("x_error")) is not None:
        texts = np.frompyfunc(proved_digits, 2, 1)(np.asarray(fields["x"]), np.asarray(errors))
        sizes = np.frompyfunc(_rounded_up, 1, 1)(np.asarray(errors))
        fields = fields | {"x": np.asarray(texts, str), "x_error": np.asarray(sizes, str)}
    cells = (_cell(name, fields[name], _WIDTH - len(indent)) for name in names)
    return "\n".join(
        f"{name:>{margin}}: " + cell.replace("\n", "\n" + indent)
        for name, cell in zip(names, cells, strict=True)
    )


def proved_digits(value: Real, error: Real) -> str:
    """Write a number so that its last digit is off by at most 1; "?" if none is known."""
    if not max(abs(value), error) < math.inf:
        return "?"
    with gmpy2.context():
        least = abs(mpfr(value)) * mpfr(2) ** -getattr(value, "precision", FLOAT64.bits)
        place = math.ceil(log10(2 * max(error, least) or 0.5) + 1e-12)
    digits = round(mpq(value) / mpq(10) ** place)
    if not digits:
        return "?" if place > 0 else "0" if not error else f"0e{place}"
    return format(Decimal(f"{digits}e{place}"), "g")


def _rounded_up(error: Real) -> str:
    return _decimal(error, 2, ROUND_CEILING) if error < math.inf else "inf"


def _decimal(value: Real, digits: int, rounding: str) -> str:
    numerator, denominator = map(int, value.as_integer_ratio())
    context = decimal.Context(digits, rounding, decimal.MIN_EMIN, decimal.MAX_EMAX)
    return format(context.divide(numerator, denominator), "g")


def _cell(name: str, value: Any, width: int) -> str:
    if isinstance(value, np.ndarray):
        return _array(value, width)
    if name in _BRIEF:
        return brief(value, 3)
    if isinstance(value, mpfr | mpq) and len(str(value)) > _MOST_DIGITS:
        return _decimal(value, _MOST_DIGITS, _ROUNDING.get(name, ROUND_HALF_EVEN))
    return textwrap.fill(str(value), width)


def _array(array: Array, width: int) -> str:
    return np.array2string(
        np.asarray(array),
        max_line_width=width,
        threshold=_MOST_ENTRIES,
        precision=_ENTRY_DIGITS,
        formatter={"object": lambda entry: brief(entry, _ENTRY_DIGITS), "numpystr": str},
    )
