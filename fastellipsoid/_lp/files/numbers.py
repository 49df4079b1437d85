"""The numbers in a file, read exactly."""

import functools
import re

from gmpy2 import mpq, mpz

from fastellipsoid._lp.files.errors import MPSError, quote
from fastellipsoid._lp.model import INFINITY, Limit, Rational, is_finite

LARGEST_EXPONENT = 1_000
LONGEST_NUMBER = 1_000

_INFINITE = 10**20
_NUMBER = re.compile(r"([+-]?)(?=\.?\d)(\d*)(?:\.(\d*))?(?:[eEdD]([+-]?\d+))?", re.ASCII)
_INFINITY = re.compile(r"[+-]?inf(inity)?", re.IGNORECASE | re.ASCII)


def coefficient(value: Limit) -> Rational:
    """Refuse a number that cannot be an entry of a matrix or a cost."""
    if not is_finite(value):
        raise MPSError("a coefficient must be finite, and 1e20 or more counts as infinite")
    return value


def is_number(text: str) -> bool:
    """Whether `text` has the form of a number."""
    return bool(_NUMBER.fullmatch(text) or _INFINITY.fullmatch(text))


@functools.lru_cache(maxsize=1024)  # most files repeat a few numbers
def number(text: str) -> Limit:
    """The exact value of a decimal, which is infinite from 1e20 up."""
    if len(text) > LONGEST_NUMBER:
        raise MPSError(
            f"{quote(text)} is too long: a number may have {LONGEST_NUMBER:,} characters"
        )
    parts = _NUMBER.fullmatch(text)
    if parts is None and not _INFINITY.fullmatch(text):
        raise MPSError(f"expected a number, but found {quote(text)}")
    sign = -1 if text[0] == "-" else 1
    if parts is None:
        return sign * INFINITY
    _, whole, fraction, exponent = parts.groups("")
    if abs(int(exponent or 0)) > LARGEST_EXPONENT:
        raise MPSError(
            f"the exponent of {quote(text)} is beyond the limit of ±{LARGEST_EXPONENT:,}"
        )
    value = mpz(whole + fraction, 10) * mpq(10) ** (int(exponent or 0) - len(fraction))
    return sign * (value if value < _INFINITE else INFINITY)
