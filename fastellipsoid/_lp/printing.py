"""A program's result as text and as JSON."""

import json
import math
from typing import Any

from gmpy2 import is_infinite, mpfr, mpq

from fastellipsoid._core.numbers import Real
from fastellipsoid._lp.result import ProgramResult

_DIGITS_OF_A_FRACTION = 40
_WIDEST_NAME = 24  # longer names are written in full, but move no other line


def printable(text: str) -> str:
    """Text with every character that could act on a terminal written as an escape."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def as_json(result: ProgramResult) -> str:
    """One JSON object. Real numbers are strings, which no reader rounds."""
    document: dict[str, Any] = {
        "status": str(result.status),
        "success": result.success,
        "message": result.message,
        "sense": result.sense,
        "fun": _full(result.fun),
        **_bounds(result),
        "gap": _outwards(result.gap, up=True),
        **{key: getattr(result, key) for key in ("nit", "nfev", "pivots", "precision")},
    }
    for key in ("x", "duals", "reduced_costs", "farkas", "ray"):
        vector = _by_name(result, key)
        document[key] = vector and {name: _full(value) for name, value in vector.items()}
    return json.dumps(document, indent=2)


def as_text(result: ProgramResult) -> str:
    """A summary, then the entries of the answer that are not zero."""
    summary = {"status": str(result.status), "fun": _full(result.fun)}
    if isinstance(result.fun, mpq) and result.fun.denominator > 1:
        decimal = mpfr(result.fun, 4 * _DIGITS_OF_A_FRACTION)
        summary["decimal"] = format(decimal, f".{_DIGITS_OF_A_FRACTION}g")
    summary |= _bounds(result) | {"sense": str(result.sense), "nit": str(result.nit)}
    lines = _table(summary | {"message": printable(result.message)})
    for key in ("x", "ray") if result.farkas is None else ("farkas",):
        if (vector := _by_name(result, key)) is not None:
            shown = {name: _full(value) for name, value in vector.items() if value}
            lines += ["", f"{key} ({len(shown)} of {len(vector)} are not zero)", *_table(shown)]
    return "\n".join(lines)


def _by_name(result: ProgramResult, key: str) -> dict[str, Real] | None:
    names = result.row_names if key in ("duals", "farkas") else result.column_names
    vector = getattr(result, key)
    return None if vector is None else dict(zip(names, vector, strict=True))


def _table(texts: dict[str, str]) -> list[str]:
    width = min(_WIDEST_NAME, max((len(printable(name)) for name in texts), default=0))
    return [f"{printable(name):{width}}  {text}" for name, text in texts.items()]


def _full(value: Real) -> str:
    """All the digits that tell a float or an mpfr from its neighbours; an mpq as `p/q`."""
    return repr(float(value)) if isinstance(value, float) else str(value)


def _bounds(result: ProgramResult) -> dict[str, str]:
    return {
        "lower_bound": _outwards(result.lower_bound, up=False),
        "upper_bound": _outwards(result.upper_bound, up=True),
    }


def _outwards(bound: Real, *, up: bool) -> str:
    """`_full` for a bound, which must still hold if its digits are read as an exact decimal."""
    text = _full(bound)
    if isinstance(bound, mpq) or is_infinite(bound):
        return text
    if (mpq(text) >= mpq(bound)) if up else (mpq(text) <= mpq(bound)):
        return text
    value = mpfr(bound, 53) if isinstance(bound, float) else bound
    digits = math.ceil(value.precision * math.log10(2)) + 2  # enough to read back as `bound`
    return format(value, f".{digits}{'U' if up else 'D'}g")
