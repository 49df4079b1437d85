"""What the records of each section mean."""

from typing import Any

from gmpy2 import mpq

from fastellipsoid._core.numbers import brief
from fastellipsoid._lp.files.draft import ENTRIES_FOR_SIZE, Draft, coefficient, is_number, number
from fastellipsoid._lp.files.errors import MPSError, quote
from fastellipsoid._lp.model import INFINITY, ZERO, Limit, Program, Rational, Row, is_finite
from fastellipsoid._lp.size import check_shape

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
    "PI": (None, None),
}
_INTEGER, _SEMICONTINUOUS = ("BV", "LI", "UI", "PI"), ("SC", "SI")
CONSTANT_SIGNS = {"minus": -1, "plus": 1}  # that the objective's entry in RHS is given


class Sections(Draft):
    """Collects a program from records, each a list of fields.

    Attributes:
        section: The name of the section being read, or "" before the first.
        commented_maximize: The sense that a comment states, which holds if OBJSENSE is missing.
        writer: "GLPK", "lp_solve" or "ortools", if the comments show which wrote the file.
        negated_line: The line of lp_solve's comment that its model was to be maximised, or 0.
    """

    def __init__(self, relax: bool, outline: bool, constant_sign: str | None) -> None:
        super().__init__(relax, outline)
        self.commented_maximize = False
        self.section = self.name = self.writer = ""
        self.negated_line = 0
        self.objective: str | None = None
        self.rows: dict[str, Row] = {}
        self._constant_sign = constant_sign
        self._constant_line = 0
        self._constraints = 0  # the rows that are not of type N
        self._curved: set[int] = set()
        self._maximize: bool | None = None
        self._kinds: dict[str, str] = {}
        self._last_column = ""
        self._marked: dict[str, int] = {}  # the integer columns, and the line of each
        self._in_marker = False
        self._sets: dict[str, str] = {}
        self._last_sets: dict[str, str] = {}
        self._sides: dict[str, Limit] = {}
        self._ranges: dict[str, Limit] = {}
        self._square: dict[tuple[int, int], Rational] = {}
        self._square_lines: dict[tuple[int, int], int] = {}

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
        if self.rows:
            self._check_objective()

    def row(self, fields: list[str]) -> None:
        """ROWS."""
        _expect(fields, (2,), "a row's type and its name")
        kind, name = fields[0].upper(), fields[1]
        if kind not in ("N", "L", "G", "E"):
            raise MPSError(f"a row's type must be N, L, G or E, not {quote(fields[0])}")
        if name in self.rows:
            raise MPSError(f"the row {quote(name)} is declared twice")
        self.rows[name], self._kinds[name] = {}, kind
        self._constraints += kind != "N"
        if kind == "N" and self.objective is None:
            self.objective = name

    def column(self, fields: list[str]) -> None:
        """COLUMNS."""
        names_no_row = len(fields) == 3 and fields[1] not in self.rows
        if names_no_row and fields[1].strip("'\"").upper() == "MARKER":
            if (marker := fields[2].strip("'\"").upper()) not in ("INTORG", "INTEND"):
                raise MPSError(f"a marker must be 'INTORG' or 'INTEND', not {quote(fields[2])}")
            self._in_marker = marker == "INTORG"
            return
        _expect(fields, (3, 5), "a column's name, then one or two rows, each with a value")
        j = self.begin_column(fields[0])
        for row, value in self._pairs(fields[1:]):
            if self.outline and value and self._kinds[row] != "N" and j not in self.rows[row]:
                self.entries[j] += 1
            self._put(self.rows[row], j, coefficient(value), fields[0], row)

    def begin_column(self, name: str) -> int:
        """Add a column, or go on with it, and return its index."""
        if name in self.columns and name != self._last_column:
            self.warn("split", f"the column {quote(name)} appears again, and its parts are joined")
        self._last_column = name
        j = self.columns.setdefault(name, len(self.columns))
        self.first_lines.setdefault(name, self.line)
        if self._in_marker:
            self.relax(name, "integer")
            self._marked.setdefault(name, self.line)
        if self.outline:
            check_shape(self._constraints, len(self.columns))
        return j

    def is_sized(self, name: str) -> bool:
        """Whether a column's further records in this section would add nothing to an outline."""
        j = self.columns.get(name, -1)
        if self.section == "COLUMNS":
            return self.entries[j] >= ENTRIES_FOR_SIZE
        return self.section.startswith("Q") and j in self._curved

    def continued_column(self, fields: list[str]) -> None:
        """COLUMNS, where the field of the name is blank."""
        if self._last_column and len(fields) in (2, 4) and fields[0] in self.rows:
            self.warn("blank", f"a blank name continues the column {quote(self._last_column)}")
            fields = [self._last_column, *fields]
        self.column(fields)

    def side(self, fields: list[str]) -> None:
        """RHS."""
        for row, value in self._pairs_of_set(fields):
            may_be_infinite = self._kinds[row] in ("N", "L" if value > 0 else "G")
            if not is_finite(value) and (row == self.objective or not may_be_infinite):
                raise MPSError(f"the row {quote(row)} cannot have an infinite right-hand side")
            if row == self.objective:
                self._constant_line = self._constant_line or self.line
            self._put(self._sides, row, value, "RHS", row)

    def range(self, fields: list[str]) -> None:
        """RANGES."""
        for row, value in self._pairs_of_set(fields):
            if self._kinds[row] == "N":
                self.warn("free range", f"the range of {quote(row)}, of type N, is ignored")
            self._put(self._ranges, row, value, "RANGES", row)

    def bound(self, fields: list[str]) -> None:
        """BOUNDS."""
        kind = fields[0].upper()
        if kind not in _BOUNDS:
            raise MPSError(f"{quote(fields[0])} is not a type of bound: {', '.join(_BOUNDS)}")
        group, name, text = self._bound_fields(kind, fields)
        if self.writer == "ortools" and name not in self.columns:
            self.begin_column(name)  # it leaves a column with no entries out of COLUMNS
        self._column(name)
        value = number(text or "inf")
        if not self._is_first_set(group):
            return
        if kind in _INTEGER:
            self.relax(name, "integer")
        elif kind in _SEMICONTINUOUS:
            self.relax(name, "semi-continuous")
            if not value or (not text and self.writer != "lp_solve"):
                message = f"the {kind} bound of {quote(name)} is read as {value}"
                self.warn("semi", f"{message}; readers differ on whether it is 0 or infinite")
        self.set_bounds(name, *(value if limit is _VALUE else limit for limit in _BOUNDS[kind]))

    def quadratic(self, fields: list[str]) -> None:
        """QMATRIX, which lists all of Q; and QUADOBJ and QSECTION, which list one triangle."""
        _expect(fields, (3, 5), "two columns and a value")
        is_square = self.section == "QMATRIX"
        if self.triangle if is_square else self._square:
            raise MPSError("Q is given both as a triangle (QUADOBJ or QSECTION) and as QMATRIX")
        for name, text in zip(fields[1::2], fields[2::2], strict=True):
            i, j, value = self._column(fields[0]), self._column(name), coefficient(number(text))
            if value:
                self._curved.add(i)
            if is_square:
                self._put(self._square, (i, j), value, *fields[:2])
                self._square_lines[i, j] = self.line
            else:
                self._put(self.triangle, (min(i, j), max(i, j)), value, *fields[:2])

    def program(self) -> Program:
        """The program that the records describe."""
        self._check_objective()
        if not self.columns:
            raise MPSError("the file has no COLUMNS, so there is nothing to solve")
        maximize = self.commented_maximize if self._maximize is None else self._maximize
        if self.negated_line and self._maximize is None:
            message = "lp_solve negated the objective to minimise it, so its maximum is -fun"
            self.warn("negated", message, self.negated_line)
        for name, line in self._marked.items():
            if not self.is_bounded(name):
                message = f"the integer column {quote(name)} has no bounds, and is given 0 and 1"
                self.warn("binary", message, line)
                self.upper[self.columns[name]] = mpq(1)
        for (i, j), value in self._square.items():
            mirror = self._square.get((j, i), ZERO)
            if mirror != value:
                message = "QMATRIX is not symmetric, and is averaged with its transpose"
                self.warn("asymmetric", message, self._square_lines[i, j])
            self.triangle[min(i, j), max(i, j)] = (value + mirror) / 2
        names = [name for name, kind in self._kinds.items() if kind != "N"]
        return self.assemble(
            self.rows.get(self.objective or "", {}),
            {name: (self.rows[name], *self._row_limits(name)) for name in names},
            if_negative=-INFINITY,
            constant=self._constant(maximize),
            maximize=maximize,
            name=self.name,
        )

    def _check_objective(self) -> None:
        if self.objective is not None and self._kinds.get(self.objective) != "N":
            raise MPSError(f"OBJNAME names {quote(self.objective)}, which is not a row of type N")

    def _row_limits(self, name: str) -> tuple[Limit, Limit]:
        kind, side = self._kinds[name], self._sides.get(name, ZERO)
        if not is_finite(side):
            return -INFINITY, INFINITY
        width = self._ranges.get(name, ZERO if kind == "E" else INFINITY)
        if kind != "E":
            width = abs(width) if kind == "G" else -abs(width)
        other = side + width if is_finite(width) else width
        return min(side, other), max(side, other)

    def _constant(self, maximize: bool) -> Rational:
        entry = coefficient(self._sides.get(self.objective or "", ZERO))
        means_plus = self.writer == "GLPK" or (self.writer == "lp_solve" and not maximize)
        if entry and means_plus and self._constant_sign is None:
            message = (
                f"the objective's constant is read as {brief(-entry, 17)}, but {self.writer} wrote "
                f'this file and means {brief(entry, 17)}; constant_sign="plus" (--constant-sign '
                f'plus) reads it as {self.writer} does, and "minus" keeps it'
            )
            self.warn("constant", message, self._constant_line)
        return CONSTANT_SIGNS[self._constant_sign or "minus"] * entry

    def _bound_fields(self, kind: str, fields: list[str]) -> tuple[str, str, str]:
        """The set, the column and the value, of which the first and the last may be missing."""
        rest = fields[1:]
        if _VALUE in _BOUNDS[kind] and kind not in _SEMICONTINUOUS:
            _expect(fields, (3, 4), f"{kind}, the name of a set, a column and a value")
        else:
            _expect(fields, (2, 3, 4), f"{kind}, the name of a set and a column")
            # Where columns are named by numbers, `SC 1 2` is still a column and its bound.
            has_value = is_number(rest[-1]) and (
                rest[-1] not in self.columns
                or (kind in _SEMICONTINUOUS and rest[0] in self.columns)
            )
            if len(rest) == 1 or (len(rest) == 2 and not has_value):
                rest.append("")
        group, name, text = ["", *rest][-3:]
        if name not in self.columns and text in self.columns and not group:
            raise MPSError(f"the {kind} bound of {quote(text)} has no value")
        return group, name, text

    def _pairs(self, fields: list[str]) -> list[tuple[str, Limit]]:
        for name in fields[::2]:
            if name not in self.rows:
                raise MPSError(f"the row {quote(name)} is not declared in ROWS")
        return list(zip(fields[::2], map(number, fields[1::2]), strict=True))

    def _pairs_of_set(self, fields: list[str]) -> list[tuple[str, Limit]]:
        named = len(fields) % 2
        if not 2 <= len(fields) <= 5 or (fields[-1] in self.rows and not is_number(fields[-1])):
            _expect(fields, (), "the name of a set, then one or two rows, each with a value")
        pairs = self._pairs(fields[named:])
        return pairs if self._is_first_set(fields[0] if named else "") else []

    def _is_first_set(self, name: str) -> bool:
        section = self.section
        name = self._last_sets[section] = name or self._last_sets.get(section, "")
        if name and (first := self._sets.setdefault(section, name)) != name:
            message = f"set {quote(name)} is ignored; the first, {quote(first)}, is used"
            self.warn(section, f"the {section} {message}")
            return False
        return True

    def _column(self, name: str) -> int:
        if name not in self.columns:
            raise MPSError(f"the column {quote(name)} is not declared in COLUMNS")
        return self.columns[name]

    def _put(self, table: dict[Any, Limit], key: Any, value: Limit, *place: str) -> None:
        if key not in table:
            table[key] = value
        elif "repeated" not in self.warnings:
            where = ", ".join(map(quote, place))
            self.warn("repeated", f"the entry for {where} is repeated; the first value is kept")


def _expect(fields: list[str], counts: tuple[int, ...], wanted: str) -> None:
    """Refuse a record unless it has one of these numbers of fields."""
    if len(fields) not in counts:
        raise MPSError(f"expected {wanted}, but found {quote(' '.join(fields[:8]))}")
