"""What the records of each section mean."""

from collections.abc import Iterator
from typing import Any

from gmpy2 import mpq

from fastellipsoid._lp.model import INFINITY, ZERO, Limit, Program, Rational, Row, is_finite
from fastellipsoid._lp.mps.errors import MPSError, quote
from fastellipsoid._lp.mps.fields import coefficient, expect, is_marker, is_number, number

_SENSES = {
    stem + ending: stem == "MAX" for stem in ("MIN", "MAX") for ending in ("", "IMIZE", "IMISE")
}
_VALUE = object()  # stands for the number on the line
# For each type of bound, what it sets the lower and the upper bound to.
_BOUNDS: dict[str, tuple[Any, Any]] = {
    "LO": (_VALUE, None),
    "UP": (None, _VALUE),
    "FX": (_VALUE, _VALUE),
    "FR": (-INFINITY, INFINITY),
    "MI": (-INFINITY, None),
    "PL": (None, INFINITY),
    "BV": (ZERO, mpq(1)),
    "LI": (_VALUE, None),
    "UI": (None, _VALUE),
    "SC": (None, _VALUE),
    "SI": (None, _VALUE),
}
_INTEGER, _SEMICONTINUOUS = ("BV", "LI", "UI"), ("SC", "SI")


class Sections:
    """Collects a program from records, each a list of fields.

    Attributes:
        line: The number of the line being read, which the caller keeps up to date.
        doubts: For each kind of choice that the file depends on, a warning about its first use.
    """

    def __init__(self, relax: bool) -> None:
        self.line = 0
        self.name = ""
        self.doubts: dict[str, str] = {}
        self.objective: str | None = None
        self.rows: dict[str, Row] = {}
        self.columns: dict[str, int] = {}
        self._relax = relax
        self._maximize: bool | None = None
        self._kinds: dict[str, str] = {}
        self._last_column = ""
        self._marked: dict[int, int] = {}  # the integer columns, and the line of each
        self._in_marker = False
        self._sets: dict[str, str] = {}
        self._last_sets: dict[str, str] = {}
        self._sides: dict[str, Limit] = {}
        self._ranges: dict[str, Limit] = {}
        self._lower: dict[int, Limit] = {}
        self._upper: dict[int, Limit] = {}
        self._upper_lines: dict[int, int] = {}
        self._semicontinuous: set[int] = set()
        self._triangle: dict[tuple[int, int], Rational] = {}
        self._square: dict[tuple[int, int], Rational] = {}
        self._square_lines: dict[tuple[int, int], int] = {}

    def doubt(self, kind: str, message: str, line: int | None = None) -> None:
        """Note a choice on which readers differ."""
        self.doubts.setdefault(kind, f"line {line or self.line}: {message}")

    def sense(self, fields: list[str]) -> None:
        """OBJSENSE."""
        if len(fields) != 1 or fields[0].upper() not in _SENSES:
            raise MPSError(f"OBJSENSE must be MIN or MAX, not {quote(' '.join(fields))}")
        maximize = _SENSES[fields[0].upper()]
        if self._maximize not in (None, maximize):
            raise MPSError("OBJSENSE is given twice, as MIN and as MAX")
        self._maximize = maximize

    def objective_name(self, fields: list[str]) -> None:
        """OBJNAME."""
        self.objective = " ".join(fields)
        if self.rows and self._kinds.get(self.objective) != "N":
            raise MPSError(f"OBJNAME names {quote(self.objective)}, which is not a row of type N")

    def row(self, fields: list[str]) -> None:
        """ROWS."""
        expect(fields, (2,), "a row's type and its name")
        kind, name = fields[0].upper(), fields[1]
        if kind not in ("N", "L", "G", "E"):
            raise MPSError(f"a row's type must be N, L, G or E, not {quote(fields[0])}")
        if name in self.rows:
            raise MPSError(f"the row {quote(name)} is declared twice")
        self.rows[name], self._kinds[name] = {}, kind
        if kind == "N" and self.objective is None:
            self.objective = name

    def column(self, fields: list[str]) -> None:
        """COLUMNS."""
        if len(fields) == 3 and fields[1] not in self.rows and is_marker(fields):
            self._in_marker = fields[2].strip("'\"").upper() == "INTORG"
            return
        expect(fields, (3, 5), "a column's name, then one or two rows, each with a value")
        name = fields[0]
        if name in self.columns and name != self._last_column:
            self.doubt("split", f"the column {quote(name)} appears again, and its parts are joined")
        self._last_column = name
        j = self.columns.setdefault(name, len(self.columns))
        if self._in_marker:
            self._allow("integer", name)
            self._marked.setdefault(j, self.line)
        for row, value in self._pairs(fields[1:]):
            self._put(self.rows[row], j, coefficient(value), name, row)

    def continued_column(self, fields: list[str]) -> None:
        """COLUMNS, where the field of the name is blank."""
        if self._last_column and len(fields) in (2, 4) and fields[0] in self.rows:
            self.doubt("blank", f"a blank name continues the column {quote(self._last_column)}")
            fields = [self._last_column, *fields]
        self.column(fields)

    def side(self, fields: list[str]) -> None:
        """RHS."""
        for row, value in self._pairs_of_set("RHS", fields):
            if not is_finite(value) and (self._kinds[row], value > 0) not in (("L", 1), ("G", 0)):
                raise MPSError(f"the row {quote(row)} cannot have an infinite right-hand side")
            self._put(self._sides, row, value, "RHS", row)

    def range(self, fields: list[str]) -> None:
        """RANGES."""
        for row, value in self._pairs_of_set("RANGES", fields):
            if self._kinds[row] == "N":
                self.doubt("free range", f"the range of {quote(row)}, of type N, is ignored")
            self._put(self._ranges, row, value, "RANGES", row)

    def bound(self, fields: list[str]) -> None:
        """BOUNDS."""
        kind = fields[0].upper()
        if kind not in _BOUNDS:
            raise MPSError(f"{quote(fields[0])} is not a type of bound: {', '.join(_BOUNDS)}")
        group, name, text = self._bound_fields(kind, fields)
        j, value = self._column(name), number(text)
        if not self._is_first_set("BOUNDS", group):
            return
        if kind in _INTEGER + _SEMICONTINUOUS:
            self._allow("integer" if kind in _INTEGER else "semi-continuous", name)
        if kind in _SEMICONTINUOUS:
            self._semicontinuous.add(j)
        low, high = (value if limit is _VALUE else limit for limit in _BOUNDS[kind])
        if low == INFINITY or high == -INFINITY:
            raise MPSError(f"the {kind} bound of {quote(name)} cannot be {value:+}")
        for limits, limit in ((self._lower, low), (self._upper, high)):
            if limit is not None:
                if limits.get(j, limit) != limit:
                    self.doubt("bound", f"a repeated bound on {quote(name)} replaces the first")
                limits[j] = limit
        if high is not None:
            self._upper_lines[j] = self.line

    def triangle_entry(self, fields: list[str]) -> None:
        """QUADOBJ and QSECTION, which list one triangle of Q."""
        for i, j, value in self._quadratic_entries(fields, bool(self._square)):
            self._put(self._triangle, (min(i, j), max(i, j)), value, *fields[:2])

    def square_entry(self, fields: list[str]) -> None:
        """QMATRIX, which lists all of Q."""
        for i, j, value in self._quadratic_entries(fields, bool(self._triangle)):
            self._put(self._square, (i, j), value, *fields[:2])
            self._square_lines[i, j] = self.line

    def program(self) -> Program:
        """The program that the records describe."""
        if self.objective is not None and self._kinds.get(self.objective) != "N":
            raise MPSError(f"OBJNAME names {quote(self.objective)}, which is not a row of type N")
        if not self.columns:
            raise MPSError("the file has no COLUMNS, so there is nothing to solve")
        names = [name for name, kind in self._kinds.items() if kind != "N"]
        limits = [self._row_limits(name) for name in names]
        bounds = [self._bounds(name, j) for name, j in self.columns.items()]
        cost = self.rows.get(self.objective or "", {})
        return Program(
            cost=[cost.get(j, ZERO) for j in self.columns.values()],
            rows=[_without_zeros(self.rows[name]) for name in names],
            row_lower=[low for low, _ in limits],
            row_upper=[high for _, high in limits],
            lower=[low for low, _ in bounds],
            upper=[high for _, high in bounds],
            quadratic=self._quadratic(),
            constant=-self._sides.get(self.objective or "", ZERO),
            maximize=bool(self._maximize),
            name=self.name,
            column_names=tuple(self.columns),
            row_names=tuple(names),
        )

    def _row_limits(self, name: str) -> tuple[Limit, Limit]:
        kind, side = self._kinds[name], self._sides.get(name, ZERO)
        if not is_finite(side):
            return -INFINITY, INFINITY
        width = self._ranges.get(name, ZERO if kind == "E" else INFINITY)
        if kind != "E":
            width = abs(width) if kind == "G" else -abs(width)
        other = side + width if is_finite(width) else width
        return min(side, other), max(side, other)

    def _bounds(self, name: str, j: int) -> tuple[Limit, Limit]:
        low, high = self._lower.get(j, ZERO), self._upper.get(j, INFINITY)
        if j in self._marked and j not in self._lower and j not in self._upper:
            message = f"the integer column {quote(name)} has no bounds, and is given 0 and 1"
            self.doubt("binary", message, self._marked[j])
            high = mpq(1)
        if high < 0 and j not in self._lower:
            message = f"{quote(name)} has a negative UP bound, so its lower bound is -inf, not 0"
            self.doubt("negative", message, self._upper_lines[j])
            low = -INFINITY
        return (min(low, ZERO), max(high, ZERO)) if j in self._semicontinuous else (low, high)

    def _quadratic(self) -> dict[int, Row]:
        entries = dict(self._triangle)
        for (i, j), value in self._square.items():
            mirror = self._square.get((j, i), ZERO)
            if mirror != value:
                message = "QMATRIX is not symmetric, and is averaged with its transpose"
                self.doubt("asymmetric", message, self._square_lines[i, j])
            entries[i, j] = (value + mirror) / 2
        matrix: dict[int, Row] = {}
        for (i, j), value in entries.items():
            if value:
                matrix.setdefault(i, {})[j] = matrix.setdefault(j, {})[i] = value
        return matrix

    def _bound_fields(self, kind: str, fields: list[str]) -> tuple[str, str, str]:
        """The set, the column and the value, of which the first and the last may be missing."""
        rest = fields[1:]
        if _VALUE in _BOUNDS[kind]:
            expect(fields, (3, 4), f"{kind}, the name of a set, a column and a value")
        else:
            expect(fields, (2, 3, 4), f"{kind}, the name of a set and a column")
            if len(rest) < 3 and (rest[-1] in self.columns or not is_number(rest[-1])):
                rest.append("0")
            elif len(rest) == 1:
                self._column(rest[0])
        group, name, text = ["", *rest][-3:]
        if name not in self.columns and text in self.columns and not group:
            raise MPSError(f"the {kind} bound of {quote(text)} has no value")
        return group, name, text

    def _quadratic_entries(
        self, fields: list[str], other_form: bool
    ) -> Iterator[tuple[int, int, Rational]]:
        expect(fields, (3, 5), "two columns and a value")
        if other_form:
            raise MPSError("Q is given both as a triangle (QUADOBJ or QSECTION) and as QMATRIX")
        for name, text in zip(fields[1::2], fields[2::2], strict=True):
            yield self._column(fields[0]), self._column(name), coefficient(number(text))

    def _pairs(self, fields: list[str]) -> list[tuple[str, Limit]]:
        for name in fields[::2]:
            if name not in self.rows:
                raise MPSError(f"the row {quote(name)} is not declared in ROWS")
        return list(zip(fields[::2], map(number, fields[1::2]), strict=True))

    def _pairs_of_set(self, section: str, fields: list[str]) -> list[tuple[str, Limit]]:
        named = len(fields) % 2
        if not 2 <= len(fields) <= 5 or (fields[-1] in self.rows and not is_number(fields[-1])):
            expect(fields, (), "the name of a set, then one or two rows, each with a value")
        pairs = self._pairs(fields[named:])
        return pairs if self._is_first_set(section, fields[0] if named else "") else []

    def _is_first_set(self, section: str, name: str) -> bool:
        name = self._last_sets[section] = name or self._last_sets.get(section, "")
        if not name or self._sets.setdefault(section, name) == name:
            return True
        used = quote(self._sets[section])
        self.doubt(
            section, f"the {section} set {quote(name)} is ignored; the first, {used}, is used"
        )
        return False

    def _column(self, name: str) -> int:
        if name not in self.columns:
            raise MPSError(f"the column {quote(name)} is not declared in COLUMNS")
        return self.columns[name]

    def _put(self, table: dict[Any, Limit], key: Any, value: Limit, *place: str) -> None:
        if key not in table:
            table[key] = value
        elif "repeated" not in self.doubts:
            where = ", ".join(map(quote, place))
            self.doubt("repeated", f"the entry for {where} is repeated; the first value is kept")

    def _allow(self, kind: str, name: str) -> None:
        if not self._relax:
            raise MPSError(
                f"{quote(name)} is {kind}, and only continuous variables are supported; "
                "relax=True (--relax) reads the continuous relaxation"
            )


def _without_zeros(row: Row) -> Row:
    return {j: entry for j, entry in row.items() if entry}
