"""The sections of a file in the CPLEX LP format."""

import re
from collections.abc import Iterator

from gmpy2 import mpq

from fastellipsoid._lp.files.cplex.expressions import Expressions, Sum
from fastellipsoid._lp.files.cplex.scanner import KEYWORD, NAME, NUMBER
from fastellipsoid._lp.files.draft import Draft, without_zeros
from fastellipsoid._lp.files.errors import MPSError, quote
from fastellipsoid._lp.files.numbers import coefficient, number
from fastellipsoid._lp.model import INFINITY, ZERO, Limit, Program, Row, is_finite
from fastellipsoid._lp.size import check_shape

_NAME = re.compile(rf"\s*+({NAME})")
_LABEL = re.compile(r"\s*+([^\s:<>=]++)[^\S\n]*+:")
_BLANK = re.compile(r"\s*+")
_COLON = re.compile(r"[^\S\n]*+:")
_RELATION = re.compile(r"\s*+(?:(?P<at_most><=?|=<)|(?P<at_least>>=?|=>)|(?P<equal>==?))")
_REVERSED = {"at_most": "at_least", "at_least": "at_most", "equal": "equal"}
_FREE = re.compile(r"\s++free(?!\S)", re.IGNORECASE)
_INDICATOR = re.compile(r"\s*+<?->")
_SEVERAL_OBJECTIVES = re.compile(r"\s*+multi-objectives\b", re.IGNORECASE)
# Writers put the program's name in the first comment, and GLPK the constant in another.
_TITLE = re.compile(r"\s*+\\[* ]*+(?:Problem name:|Problem:|Model )(.*)")
_CONSTANT = re.compile(rf"^[ \t]*+\\\* constant term = ([+-]?{NUMBER}) \*\\", re.MULTILINE)
_UNSUPPORTED = {
    "sos": "special ordered sets",
    "laz": "lazy constraints",
    "use": "user cuts",
    "gen": "general constraints",
    "pwl": "piecewise-linear objectives",
}


def parse_lp(text: str, relax: bool, *, outline: bool = False) -> tuple[Program, list[str]]:
    """The program in a text, and the warnings about it."""
    reader = _Reader(text, relax, outline)
    try:
        return reader.read(), list(reader.draft.warnings.values())
    except MPSError as error:
        line = error.line or reader.scanner.line(reader.scanner.position)
        raise MPSError(error.args[0], line) from None


class _Reader:
    """One pass over a file."""

    def __init__(self, text: str, relax: bool, outline: bool) -> None:
        self.draft = Draft(relax, outline)
        self.scanner = Expressions(text, self.draft)
        self._text = text
        self._rows: list[Row] = []
        self._limits: list[tuple[Limit, Limit]] = []
        self._labels: dict[str, int] = {}
        self._repeated: dict[int, str] = {}
        self._binary: set[int] = set()

    def read(self) -> Program:
        maximize = self._sense()
        objective = self._objective()
        self._sections()
        draft = self.draft
        if not draft.columns:
            raise MPSError("the file has no variables, so there is nothing to solve")
        for j in self._binary:
            draft.lower[j] = max(draft.lower.get(j, ZERO), ZERO)
            draft.upper[j] = min(draft.upper.get(j, INFINITY), mpq(1))
        title = _TITLE.match(self._text)
        quadratic = {i: without_zeros(row) for i, row in objective.quadratic.items()}
        return Program(
            cost=[objective.linear.get(j, ZERO) for j in draft.columns.values()],
            rows=self._rows,
            row_lower=[low for low, _ in self._limits],
            row_upper=[high for _, high in self._limits],
            quadratic={i: row for i, row in quadratic.items() if row},
            constant=objective.constant,
            maximize=maximize,
            name=title[1].strip().removesuffix("*\\").strip() if title else "",
            row_names=self._row_names(),
            **draft.column_fields(ZERO, "has a negative upper bound, and its lower bound stays 0"),
        )

    def _sense(self) -> bool:
        scanner = self.scanner
        if scanner.is_exhausted():
            raise MPSError("the file is empty")
        keyword = scanner.peek(KEYWORD)
        if not keyword or keyword.lastgroup not in ("minimize", "maximize"):
            scanner.refuse("Minimize or Maximize")
        scanner.position = keyword.end()
        scanner.take(_COLON)
        if scanner.take(_SEVERAL_OBJECTIVES):
            raise MPSError("several objectives are not supported")
        return keyword.lastgroup == "maximize"

    def _objective(self) -> Sum:
        scanner = self.scanner
        if not scanner.keyword():
            scanner.take(_LABEL)
        objective = scanner.sum(is_objective=True)
        if not scanner.peek(KEYWORD):
            scanner.refuse("+, - or a section such as Subject To")
        if comment := _CONSTANT.search(self._text):
            line = self._text.count("\n", 0, comment.start()) + 1
            if line < scanner.line():
                objective.constant += coefficient(number(comment[1]))
        return objective

    def _sections(self) -> None:
        """Read from the keyword that ends the objective to the end of the file."""
        scanner, may_constrain = self.scanner, True
        while True:
            keyword = scanner.take(KEYWORD) or scanner.refuse("End")
            scanner.take(_COLON)
            kind, word = keyword.lastgroup, " ".join(keyword[0].split())
            if kind == "end":
                return self._check_tail()
            if kind in ("minimize", "maximize"):
                raise MPSError("several objectives are not supported")
            if kind == "constraints" and not may_constrain:
                raise MPSError(f"{quote(word)} must come straight after the objective")
            may_constrain = kind == "constraints"
            for _ in self._statements(lists_names=kind not in ("constraints", "bounds")):
                if kind == "constraints":
                    self._constraint()
                elif kind == "bounds":
                    self._bound()
                elif kind == "unsupported":
                    raise MPSError(
                        f"{_UNSUPPORTED[word[:3].casefold()]} are not supported",
                        scanner.line(keyword.end()),
                    )
                else:
                    self._declaration(kind)

    def _statements(self, lists_names: bool) -> Iterator[None]:
        """Stop before each statement of a section."""
        scanner, draft = self.scanner, self.draft
        while not scanner.is_exhausted():
            draft.line = scanner.line()
            if keyword := scanner.keyword():
                word = keyword[0].strip()
                is_last = _BLANK.fullmatch(scanner.text, keyword.end())
                if is_last or not (lists_names and word in draft.columns):
                    return
                draft.warn("keyword", f"{quote(word)} is read as the variable, not as a keyword")
            yield

    def _check_tail(self) -> None:
        scanner = self.scanner
        if scanner.peek(KEYWORD):
            raise MPSError("a section comes after End", scanner.line())
        if not scanner.is_exhausted():
            self.draft.warn("tail", "the text after End is ignored", scanner.line())

    def _constraint(self) -> None:
        """`name: sum <= number`, where a number and a relation may also come before the sum."""
        scanner = self.scanner
        if label := scanner.take(_LABEL):
            self._name_row(label[1])
        sides = self._leading_side(is_row=True)
        total = scanner.sum(is_objective=False)
        sides += self._trailing_side(sides, "+, - or a relation such as <=")
        if scanner.take(_INDICATOR):
            raise MPSError("indicator constraints are not supported")
        if not self._ends_statement():
            advice = "; variables belong on the left, and one number on the right"
            scanner.refuse("the end of the line", advice)
        low, high = _limits(sides)
        low, high = -INFINITY if low is None else low, INFINITY if high is None else high
        if low > high or low == INFINITY or high == -INFINITY:
            raise MPSError(
                f"no number lies between the row's limits, {float(low)} and {float(high)}"
            )
        low, high = (side - total.constant if is_finite(side) else side for side in (low, high))
        self._rows.append(without_zeros(total.linear))
        self._limits.append((low, high))
        if self.draft.outline:
            check_shape(len(self._rows), len(self.draft.columns))

    def _ends_statement(self) -> bool:
        scanner = self.scanner
        if scanner.starts_line() or scanner.is_exhausted():
            return True
        is_apart = scanner.text[scanner.position].isspace()
        return is_apart and bool(scanner.peek(_LABEL) or scanner.keyword())

    def _bound(self) -> None:
        """`x <= number`, `number <= x`, both at once, or `x free`."""
        scanner = self.scanner
        sides = self._leading_side(is_row=False)
        name = self._variable()
        if not sides and scanner.take(_FREE):
            self.draft.set_bounds(name, -INFINITY, INFINITY)
        else:
            sides += self._trailing_side(sides, "a relation such as <=, or the word free")
            self.draft.set_bounds(name, *_limits(sides))

    def _leading_side(self, is_row: bool) -> list[tuple[str, Limit]]:
        """A number and a relation before the variables, as a relation that they stand in to it."""
        scanner, start = self.scanner, self.scanner.position
        value = scanner.value()
        relation = None if value is None else scanner.take(_RELATION)
        if relation:
            # In the row `0 >= -1`, the first number is the sum.
            is_empty_row = is_row and scanner.value() is not None and self._ends_statement()
            if not is_empty_row or scanner.peek(_RELATION):
                scanner.position = relation.end()
                return [(_REVERSED[relation.lastgroup or ""], value)]
        scanner.position = start
        return []

    def _trailing_side(
        self, leading: list[tuple[str, Limit]], wanted: str
    ) -> list[tuple[str, Limit]]:
        """A relation and a number after the variables, which are needed unless one came before."""
        scanner = self.scanner
        relation = scanner.take(_RELATION)
        if not relation:
            return [] if leading else scanner.refuse(wanted)
        value = scanner.value()
        if value is None:
            scanner.refuse("a number", "; variables belong on the left")
        return [(relation.lastgroup or "", value)]

    def _declaration(self, kind: str | None) -> None:
        name = self._variable()
        if kind == "semicontinuous":
            self.draft.relax_semicontinuous(name)
        else:
            self.draft.relax_integer(name)
        if kind == "binary":
            self._binary.add(self.draft.columns[name])

    def _variable(self) -> str:
        """The name that comes next, which should have been used before."""
        name = (self.scanner.take(_NAME) or self.scanner.refuse("a variable"))[1]
        if name not in self.draft.columns:
            self.draft.warn("unused", f"{quote(name)} is in neither the objective nor any row")
            self.scanner.column(name)
        return name

    def _name_row(self, label: str) -> None:
        if self._labels.setdefault(label, len(self._rows)) != len(self._rows):
            self.draft.warn("label", f"the name {quote(label)} is repeated, and is numbered")
            self._repeated[len(self._rows)] = label + "_"

    def _row_names(self) -> tuple[str, ...]:
        """A different name for each row; one that has none is named by its number."""
        names = {i: label for label, i in self._labels.items()}
        for i in range(len(self._rows)):
            if i not in names:
                name = f"{self._repeated.get(i, 'c')}{i + 1}"
                while name in self._labels:
                    name += "_"
                names[i] = name
        return tuple(names[i] for i in range(len(self._rows)))


def _limits(sides: list[tuple[str, Limit]]) -> tuple[Limit | None, Limit | None]:
    """The lower and the upper limit that one or two relations set."""
    limits = dict(sides)
    if len(sides) == 2 and limits.keys() != {"at_most", "at_least"}:
        raise MPSError("the two relations of a range must both be <=, or both >=")
    equal = limits.get("equal")
    return limits.get("at_least", equal), limits.get("at_most", equal)
