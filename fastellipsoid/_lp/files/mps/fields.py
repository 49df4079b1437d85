"""From a line to its fields."""

import re
from collections.abc import Callable

from fastellipsoid._lp.files.errors import MPSError, quote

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
    if line[NAME_END:].split(None, 1)[:1] == ["$"]:
        line = line[:NAME_END]
    elif comment := _FIXED_COMMENT.search(line, _FIXED_FIELDS[3][0]):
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
