"""What the formats share: numbers, which are read exactly, and the program read so far."""

import contextlib
import functools
import re
import unicodedata
from collections import Counter
from typing import Any

from gmpy2 import mpq, mpz

from fastellipsoid._lp.files.errors import MPSError, quote
from fastellipsoid._lp.model import INFINITY, ZERO, Limit, Program, Rational, Row, is_finite

LimitedRow = tuple[Row, Limit, Limit]  # with its lower and its upper limit

ENTRIES_FOR_SIZE = 2  # a column with more entries counts for no more in the limits on size

_LARGEST_EXPONENT = 1_000
_LONGEST = 1_000  # characters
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
    if len(text) > _LONGEST:
        raise MPSError(f"{quote(text)} is too long: a number may have {_LONGEST:,} characters")
    sign = -1 if text.startswith("-") else 1
    if (parts := _NUMBER.fullmatch(text)) is None:
        if _INFINITY.fullmatch(text):
            return sign * INFINITY
        raise MPSError(f"expected a number, but found {quote(text)}")
    _, whole, fraction, exponent = parts.groups("")
    if abs(int(exponent or 0)) > _LARGEST_EXPONENT:
        raise MPSError(
            f"the exponent of {quote(text)} is beyond the limit of ±{_LARGEST_EXPONENT:,}"
        )
    value = mpz(whole + fraction, 10) * mpq(10) ** (int(exponent or 0) - len(fraction))
    return sign * (value if value < _INFINITE else INFINITY)


class Draft:
    """The columns and their bounds so far, and the warnings about the file.

    Attributes:
        outline: Whether only the size is wanted, so that most entries may be skipped. The reader
            then raises as soon as the program is known to be too large.
        line: The number of the line being read, which the reader keeps up to date.
        warnings: For each kind of choice that the file depends on, a message about its first use.
        columns: The index of each name.
        first_lines: The line on which each column is first named.
        entries: How many rows each column is in; counted only in an outline.
        lower, upper: The bounds that the file states, by column.
        upper_lines: The line that states each upper bound.
        triangle: The entries of the symmetric Q, with each pair of columns once.
    """

    def __init__(self, relax: bool, outline: bool) -> None:
        self.outline = outline
        self.line = 0
        self.warnings: dict[str, str] = {}
        self.columns: dict[str, int] = {}
        self.first_lines: dict[str, int] = {}
        self.entries: Counter[int] = Counter()
        self.lower: dict[int, Limit] = {}
        self.upper: dict[int, Limit] = {}
        self.upper_lines: dict[int, int] = {}
        self.triangle: dict[tuple[int, int], Rational] = {}
        self._relax = relax
        self._semicontinuous: set[int] = set()

    def warn(self, kind: str, message: str, line: int | None = None) -> None:
        """Note a choice on which readers differ."""
        self.warnings.setdefault(kind, f"line {line or self.line}: {message}")

    def set_bounds(self, name: str, low: Limit | None, high: Limit | None) -> None:
        """Set those of a column's bounds that are not None."""
        if low == INFINITY or high == -INFINITY:
            side, value = ("lower", low) if low == INFINITY else ("upper", high)
            raise MPSError(f"the {side} bound of {quote(name)} cannot be {value:+}")
        j = self.columns[name]
        for limits, limit in ((self.lower, low), (self.upper, high)):
            if limit is not None:
                if limits.get(j, limit) != limit:
                    self.warn("bound", f"a repeated bound on {quote(name)} replaces the first")
                limits[j] = limit
        if high is not None:
            self.upper_lines[j] = self.line

    def relax(self, name: str, kind: str) -> None:
        """Take an "integer" or "semi-continuous" column as continuous, if that was asked for."""
        if not self._relax:
            raise MPSError(
                f"{quote(name)} is {kind}, and only continuous variables are supported; "
                "relax=True (--relax) reads the continuous relaxation"
            )
        if kind == "semi-continuous":
            self._semicontinuous.add(self.columns[name])

    def is_bounded(self, name: str) -> bool:
        """Whether the file states any bound on a column."""
        return self.columns[name] in self.lower or self.columns[name] in self.upper

    def assemble(
        self, cost: Row, rows: dict[str, LimitedRow], if_negative: Limit, **fields: Any
    ) -> Program:
        """The program, given its rows by name, each with its limits.

        A column with only a negative upper bound is given the lower bound `if_negative`.
        """
        self._check_encodings()
        lower, upper = [], []
        for name, j in self.columns.items():
            low, high = self.lower.get(j, ZERO), self.upper.get(j, INFINITY)
            if high < 0 and j not in self.lower:
                low = if_negative
                message = (
                    "has a negative UP bound, so its lower bound is -inf, not 0"
                    if low
                    else "has a negative upper bound, and its lower bound stays 0"
                )
                self.warn("negative", f"{quote(name)} {message}", self.upper_lines[j])
            if j in self._semicontinuous:
                low, high = min(low, ZERO), max(high, ZERO)
            lower.append(low)
            upper.append(high)
        quadratic: dict[int, Row] = {}
        for (i, j), value in self.triangle.items():
            if value:
                quadratic.setdefault(i, {})[j] = quadratic.setdefault(j, {})[i] = value
        return Program(
            cost=[cost.get(j, ZERO) for j in self.columns.values()],
            rows=[{j: a for j, a in row.items() if a} for row, _, _ in rows.values()],
            row_lower=[low for _, low, _ in rows.values()],
            row_upper=[high for _, _, high in rows.values()],
            lower=lower,
            upper=upper,
            quadratic=quadratic,
            column_names=tuple(self.columns),
            row_names=tuple(rows),
            **fields,
        )

    def _check_encodings(self) -> None:
        """Refuse two columns whose names print the same, and warn of two that nearly do."""
        same: dict[str, str] = {}
        alike: dict[str, str] = {}
        for name, line in self.first_lines.items():
            printed = name if name.isascii() else _as_printed(name)
            if (other := same.setdefault(printed, name)) != name:
                cause = f"{quote(name)} is {quote(other)} in other characters: {name[:40]!a}"
                raise MPSError(f"{cause}, not {other[:40]!a}", line)
            if (other := alike.setdefault(unicodedata.normalize("NFKC", printed), name)) != name:
                self.warn("alike", f"{quote(name)} and {quote(other)} are two variables", line)


def _as_printed(name: str) -> str:
    """A name with its accents composed, and without invisible characters."""
    with contextlib.suppress(UnicodeError):  # a file that mixes in Latin-1 is all read as that
        name = name.encode("latin-1").decode()
    return unicodedata.normalize("NFC", "".join(c for c in name if unicodedata.category(c) != "Cf"))
