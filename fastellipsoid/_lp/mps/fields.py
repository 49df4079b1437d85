"""From a line to its fields, and from a field to a number."""

import re
from collections.abc import Callable

from gmpy2 import mpq, mpz

from fastellipsoid._lp.model import INFINITY, Limit, Rational, is_finite
from fastellipsoid._lp.mps.errors import MPSError, quote

LARGEST_EXPONENT = 1_000
LONGEST_NUMBER = 1_000

_INFINITE = 10**20
_NUMBER = re.compile(r"([+-]?)(?=\.?\d)(\d*)(?:\.(\d*))?(?:[eEdD]([+-]?\d+))?", re.ASCII)
_INFINITY = re.compile(r"[+-]?inf(inity)?", re.IGNORECASE | re.ASCII)

# Where the six fields of the fixed format lie; the numbers may run on as far as there is room.
_FIXED_FIELDS = ((1, 3), (4, 12), (14, 22), (24, 38), (39, 47), (49, None))
_FIXED_GAPS = (0, 3, 12, 13, 22, 23, 38, 47, 48)
_FIXED_COMMENT = re.compile(r"(?<= )[$*]")
_CARD_END, _CARD_NUMBER = 61, 72
NAME_END = _FIXED_FIELDS[1][1]  # of the field that names a column

_ASCII_FIELD = re.compile(r"\S+", re.ASCII)


def _split_fixed(line: str) -> list[str]:
    line = line.expandtabs()
    if line[_CARD_END:_CARD_NUMBER].isspace():
        line = line[:_CARD_END]
    if comment := _FIXED_COMMENT.search(line, _FIXED_FIELDS[3][0]):
        line = line[: comment.start()]
    for gap in _FIXED_GAPS:
        if line[gap : gap + 1].strip():
            raise MPSError(f"column {gap + 1} must be blank in a file whose names hold spaces")
    return [field for start, end in _FIXED_FIELDS if (field := line[start:end].strip())]


def _split_tabs(line: str) -> list[str]:
    return [field.strip() for field in line.split("\t") if field.strip()]


def layouts(text: str) -> list[Callable[[str], list[str]]]:
    """The ways in which a file may lay out its fields, in the order in which they are tried."""
    usual: list[Callable[[str], list[str]]] = [str.split, _split_fixed, _split_tabs]
    # Unicode has more spaces, and two of them are letters in code pages that we read as Latin-1.
    return usual if text.isascii() else [*usual, _ASCII_FIELD.findall]


def expect(fields: list[str], counts: tuple[int, ...], wanted: str) -> None:
    """Refuse a record unless it has one of these numbers of fields."""
    if len(fields) not in counts:
        raise MPSError(f"expected {wanted}, but found {quote(' '.join(fields[:8]))}")


def is_marker(fields: list[str]) -> bool:
    """Whether three fields begin or end the integer columns."""
    if fields[1].strip("'\"").upper() != "MARKER":
        return False
    if fields[2].strip("'\"").upper() not in ("INTORG", "INTEND"):
        raise MPSError(f"a marker must be 'INTORG' or 'INTEND', not {quote(fields[2])}")
    return True


def coefficient(value: Limit) -> Rational:
    """Refuse a number that cannot be an entry of a matrix or a cost."""
    if not is_finite(value):
        raise MPSError("a coefficient must be finite, and 1e20 or more counts as infinite")
    return value


def is_number(text: str) -> bool:
    """Whether `text` has the form of a number."""
    return bool(_NUMBER.fullmatch(text) or _INFINITY.fullmatch(text))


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
