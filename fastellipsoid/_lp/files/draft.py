"""What a reader has collected of a program, whatever the format."""

from typing import Any

from fastellipsoid._lp.files.errors import MPSError, quote
from fastellipsoid._lp.model import INFINITY, ZERO, Limit, Row

ENTRIES_FOR_SIZE = 2  # a column with more entries counts for no more in the limits on size


class Draft:
    """The columns and their bounds so far, and the warnings about the file.

    Attributes:
        outline: Whether only the size is wanted, so that most entries may be skipped. The reader
            then raises as soon as the program is known to be too large.
        line: The number of the line being read, which the reader keeps up to date.
        warnings: For each kind of choice that the file depends on, a message about its first use.
        columns: The index of each name.
        lower, upper: The bounds that the file states, by column.
    """

    def __init__(self, relax: bool, outline: bool) -> None:
        self.outline = outline
        self.line = 0
        self.name = ""
        self.warnings: dict[str, str] = {}
        self.columns: dict[str, int] = {}
        self.lower: dict[int, Limit] = {}
        self.upper: dict[int, Limit] = {}
        self._relax = relax
        self._upper_lines: dict[int, int] = {}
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
            self._upper_lines[j] = self.line

    def relax_integer(self, name: str) -> None:
        """Take an integer column as continuous, if that was asked for."""
        self._allow("integer", name)

    def relax_semicontinuous(self, name: str) -> None:
        """Let a column be anywhere between its bounds and zero, if that was asked for."""
        self._allow("semi-continuous", name)
        self._semicontinuous.add(self.columns[name])

    def column_fields(self, lower_if_negative: Limit, warning: str) -> dict[str, Any]:
        """The fields of a `Program` that describe the columns.

        A column with a negative upper bound and no lower bound is given `lower_if_negative`, and
        the `warning`.
        """
        lower, upper = [], []
        for name, j in self.columns.items():
            low, high = self.lower.get(j, ZERO), self.upper.get(j, INFINITY)
            if high < 0 and j not in self.lower:
                low = lower_if_negative
                self.warn("negative", f"{quote(name)} {warning}", self._upper_lines[j])
            if j in self._semicontinuous:
                low, high = min(low, ZERO), max(high, ZERO)
            lower.append(low)
            upper.append(high)
        return {"lower": lower, "upper": upper, "column_names": tuple(self.columns)}

    def _allow(self, kind: str, name: str) -> None:
        if not self._relax:
            raise MPSError(
                f"{quote(name)} is {kind}, and only continuous variables are supported; "
                "relax=True (--relax) reads the continuous relaxation"
            )


def without_zeros(row: Row) -> Row:
    """A row as a `Program` holds it."""
    return {j: entry for j, entry in row.items() if entry}
