"""Sums of terms in the LP format, and the keywords at which they end."""

import re
from dataclasses import dataclass, field

from gmpy2 import mpq

from fastellipsoid._lp.files.cplex.scanner import KEYWORD, NAME, NUMBER, Scanner
from fastellipsoid._lp.files.draft import ENTRIES_FOR_SIZE, Draft, coefficient, number
from fastellipsoid._lp.files.errors import MPSError, quote
from fastellipsoid._lp.model import ZERO, Limit, Rational, Row

_SIGNS = r"\s*+(?P<signs>(?:[+-]\s*+)*+)"
# Every part is optional. The quantifiers are possessive, so that no text takes long to refuse.
_FACTOR = rf"(?P<digits>{NUMBER})(?!['’_]\d{{3}})"  # or 1_000 would be 1 times _000
_TERM = re.compile(rf"{_SIGNS}(?:{_FACTOR}(?:\s*+\*)?+)?+(?:\s*+(?P<name>{NAME}))?+")
_PLAIN_TERM = re.compile(rf"\s*+[+-] *+(?:{NUMBER})?+ *+({NAME})")
_VALUE = re.compile(rf"{_SIGNS}({NUMBER}|inf(?:inity)?+(?![^\s<>=]))", re.IGNORECASE)
_OPENING, _CLOSING = re.compile(rf"{_SIGNS}\["), re.compile(r"\s*+\]")
_DIVISOR = re.compile(rf"\s*+/\s*+({NUMBER})")
_SECOND_FACTOR = re.compile(rf"\s*+(?:\^\s*+2(?:\.0*+)?+(?![\w.])|\*\s*+({NAME}))")
_PRODUCT = re.compile(r"\s*+[*^]")
# What may show, on the same line, that a word is used as a name and not as a keyword.
_AS_NAME = re.compile(
    r"[^\S\n]*+(?:[<>=*^]|free(?!\S)|(?P<sign>[+-])|(?P<heading>:[^\S\n]*+\n)|:)", re.IGNORECASE
)
# What cannot begin a list of names, and so shows the same on a later line too.
_AS_NO_LIST = re.compile(rf"\s*+(?::\s*+(?:{NUMBER})?+\s*+(?:{NAME})?+)?+\s*+[-+<>=*^]")
# The statements that are good both as bounds and as rows, and those that are only bounds.
_BOUNDS_OR_ROWS = re.compile(rf"(?:\s*+{NAME}\s*+[<>=]++[-+\s]*+(?:{NUMBER}|inf\w*+))*+", re.I)
_ONLY_BOUND = re.compile(rf"{_VALUE.pattern}\s*+[<>=]|\s*+{NAME}\s++free(?!\S)", re.IGNORECASE)
_NEGATIVE_LOWER = re.compile(r"(?<!<)[>=]\s*+-")
LISTS = ("general", "integer", "binary", "semicontinuous", "partial", "unsupported")


@dataclass
class Sum:
    """`linear·x + constant`, and whether it names a variable more than once."""

    linear: Row = field(default_factory=dict)
    constant: Rational = ZERO
    has_repeats: bool = False


class Expressions(Scanner):
    """Reads numbers and sums, and adds the columns and the products that they name to a draft.

    Attributes:
        may_name_row: Whether `bounds:` may be a row's name here, as it is to other readers.
    """

    def __init__(self, text: str, draft: Draft) -> None:
        super().__init__(text)
        self.may_name_row = True
        self.draft = draft

    def keyword(self, position: int | None = None) -> re.Match[str] | None:
        """The keyword that comes next, unless the word is used as the name of a column or row."""
        found = KEYWORD.match(self.text, self.position if position is None else position)
        if not found or len(found[0].split()) > 1:
            return found
        kind, use = found.lastgroup, _AS_NAME.match(self.text, found.end())
        if kind in LISTS and _AS_NO_LIST.match(self.text, found.end()):
            return None
        if not use:
            return found
        if use["sign"]:  # bounds, and a row without a name, may begin with one
            is_new = found[0].strip() not in self.draft.columns
            is_keyword = kind in ("constraints", "bounds") and is_new
        elif use["heading"] and kind == "bounds" and self.may_name_row:
            is_keyword = self._heads_bounds(use)
        else:
            is_keyword = bool(use["heading"]) and kind not in ("minimize", "maximize", "end")
        return found if is_keyword else None

    def _heads_bounds(self, colon: re.Match[str]) -> bool:
        """Whether `bounds:` is a heading, as what follows it shows, and not a row's name."""
        shared = _BOUNDS_OR_ROWS.match(self.text, colon.end()) or colon
        after = KEYWORD.match(self.text, shared.end())
        if not after or after.lastgroup == "bounds":
            return bool(_ONLY_BOUND.match(self.text, shared.end()))
        if _NEGATIVE_LOWER.search(shared[0]):  # only then do the two readings differ
            raise MPSError(
                "this may name a row or begin the bounds; for the bounds leave out the colon, "
                "and for a name put the row on the same line",
                self.line(colon.start()),
            )
        return True

    def value(self) -> Limit | None:
        """The signed number that comes next, which may be infinite; None if there is none."""
        found = self.take(_VALUE)
        return _sign(found[1]) * number(found[2]) if found else None

    def column(self, name: str) -> int:
        """The index of a column, which is added if it is new."""
        columns = self.draft.columns
        if name not in columns:
            if name.endswith(";"):
                raise MPSError(f"{quote(name)} ends in ';', but lp_solve's format is not read")
            self.draft.first_lines[name] = self.line(self.position)
        return columns.setdefault(name, len(columns))

    def sum(self, *, is_objective: bool) -> Sum:
        """The terms that come next, of which there may be none."""
        total, is_first = Sum(), True
        while True:
            if term := self._term(is_first):
                signs, digits, name = term
                if not name:
                    total.constant += _factor(signs, digits)
                else:
                    j = self.column(name)
                    total.has_repeats |= j in total.linear
                    total.linear[j] = total.linear.get(j, ZERO) + _factor(signs, digits)
            elif (opening := self.peek(_OPENING)) and (is_first or opening["signs"]):
                self.position = opening.end()
                if not is_objective:
                    raise MPSError("quadratic constraints are not supported")
                self._add_products(_sign(opening["signs"]))
            elif self.peek(_PRODUCT):
                self.refuse("+ or -", "; a square or a product belongs within [ ] in the objective")
            else:
                break
            is_first = False
            if self.draft.entries:
                self._skip_sized_terms()
        if self.draft.outline and not is_objective:
            self.draft.entries.update(j for j, entry in total.linear.items() if entry)
        return total

    def _term(self, is_first: bool) -> tuple[str, str | None, str | None] | None:
        """The signs, the number and the name of the next term."""
        found = self.peek(_TERM)
        if not found or not (is_first or found["signs"]):
            return None
        signs, digits, name = found.groups()
        if name and self._is_keyword_next(found):
            name = None
        if not (digits or name):
            if signs and not self.peek(_OPENING):
                self.position = found.start("signs") + len(signs.rstrip())
                self.refuse("a number or a variable after the sign")
            return None
        self.position = found.end("name" if name else "digits")
        return signs, digits, name

    def _is_keyword_next(self, term: re.Match[str]) -> bool:
        """Whether the name in a term begins a line, and is the keyword of the next section."""
        before = self.text[term.start() : term.start("name")]
        found = "\n" in before[len(before.rstrip()) :] and self.keyword(term.start("name"))
        if not found or len(found[0].split()) > 1:
            return bool(found)
        # No section ends in a sign, and none comes between the objective and the rows.
        after = self.keyword(found.end())
        is_before_rows = after is not None and after.lastgroup == "constraints"
        return not (is_before_rows or (term["signs"] and not term["digits"]))

    def _skip_sized_terms(self) -> None:
        """Pass quickly over the terms whose columns have all the entries that an outline needs."""
        text, position, columns = self.text, self.position, self.draft.columns
        while found := _PLAIN_TERM.match(text, position):
            if self.draft.entries[columns.get(found[1], -1)] < ENTRIES_FOR_SIZE:
                break
            position = found.end()
        self.position = position

    def _add_products(self, sign: int) -> None:
        """Read what follows an opening bracket."""
        products: dict[tuple[int, int], Rational] = {}
        while not self.take(_CLOSING):
            term = self._term(is_first=not products)
            signs, digits, name = term or ("", None, None)
            if not name:
                self.refuse("a term such as + 2 x ^ 2 or - x * y, or the closing ]")
            factor = self.take(_SECOND_FACTOR) or self.refuse("^ 2, or * and a second variable")
            pair = self.column(name), self.column(factor[1] or name)
            products[pair] = products.get(pair, ZERO) + _factor(signs, digits)
        divisor = self.take(_DIVISOR)
        scale = _factor("", divisor[1] if divisor else None)
        if not scale:
            raise MPSError("the quadratic part is divided by zero")
        if not divisor and any(products.values()):
            message = (
                "no / 2 follows the brackets, so they are not halved, as CPLEX would halve them"
            )
            self.draft.warn("halved", message, self.line(self.position))
        triangle = self.draft.triangle
        for (i, j), entry in products.items():
            pair = min(i, j), max(i, j)
            triangle[pair] = triangle.get(pair, ZERO) + sign * (2 if i == j else 1) * entry / scale


def _sign(signs: str) -> int:
    return -1 if signs.count("-") % 2 else 1


def _factor(signs: str, digits: str | None) -> Rational:
    size = coefficient(number(digits)) if digits else mpq(1)
    return -size if _sign(signs) < 0 else size
