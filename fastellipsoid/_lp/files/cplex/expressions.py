"""Sums of terms in the LP format, and the keywords at which they end."""

import re
from collections import Counter
from dataclasses import dataclass, field

from gmpy2 import mpq

from fastellipsoid._lp.files.cplex.scanner import KEYWORD, NAME, NUMBER, Scanner
from fastellipsoid._lp.files.draft import ENTRIES_FOR_SIZE, Draft, without_zeros
from fastellipsoid._lp.files.errors import MPSError, quote
from fastellipsoid._lp.files.numbers import coefficient, number
from fastellipsoid._lp.model import ZERO, Limit, Rational, Row

_SIGNS = r"\s*+(?P<signs>(?:[+-]\s*+)*+)"
# Every part is optional. The quantifiers are possessive, so that no text takes long to refuse.
_TERM = re.compile(rf"{_SIGNS}(?:(?P<digits>{NUMBER})(?:\s*+\*)?+)?+(?:\s*+(?P<name>{NAME}))?+")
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


@dataclass
class Sum:
    """`x'·quadratic·x/2 + linear·x + constant`; `quadratic` is symmetric."""

    linear: Row = field(default_factory=dict)
    constant: Rational = ZERO
    quadratic: dict[int, Row] = field(default_factory=dict)


class Expressions(Scanner):
    """Reads numbers and sums, and adds the columns that they name to a draft."""

    def __init__(self, text: str, draft: Draft) -> None:
        super().__init__(text)
        self._draft = draft
        self._entries: Counter[int] = Counter()  # by column; counted only in an outline

    def keyword(self, position: int | None = None) -> re.Match[str] | None:
        """The keyword that comes next, unless the word is used as the name of a column or row."""
        found = KEYWORD.match(self.text, self.position if position is None else position)
        use = found and _AS_NAME.match(self.text, found.end())
        if not found or not use:
            return found
        kind, word = found.lastgroup, found[0].strip()
        if use["sign"]:  # bounds, and a row without a name, may begin with one
            is_keyword = kind in ("constraints", "bounds") and word not in self._draft.columns
        else:
            is_keyword = bool(use["heading"]) and kind not in ("minimize", "maximize", "end")
        return found if is_keyword or len(word.split()) > 1 else None

    def value(self) -> Limit | None:
        """The signed number that comes next, which may be infinite; None if there is none."""
        found = self.take(_VALUE)
        return _sign(found[1]) * number(found[2]) if found else None

    def column(self, name: str) -> int:
        """The index of a column, which is added if it is new."""
        columns = self._draft.columns
        if name not in columns and name.endswith(";"):
            raise MPSError(f"{quote(name)} ends in ';', as in lp_solve's format, which is not read")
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
                    total.linear[j] = total.linear.get(j, ZERO) + _factor(signs, digits)
            elif (opening := self.peek(_OPENING)) and (is_first or opening["signs"]):
                self.position = opening.end()
                if not is_objective:
                    raise MPSError("quadratic constraints are not supported")
                self._add_products(total.quadratic, _sign(opening["signs"]))
            elif self.peek(_PRODUCT):
                self.refuse("+ or -", "; a square or a product belongs within [ ] in the objective")
            else:
                break
            is_first = False
            if self._entries:
                self._skip_sized_terms()
        if self._draft.outline and not is_objective:
            self._entries.update(without_zeros(total.linear).keys())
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
        return "\n" in before[len(before.rstrip()) :] and bool(self.keyword(term.start("name")))

    def _skip_sized_terms(self) -> None:
        """Pass quickly over the terms whose columns have all the entries that an outline needs."""
        text, position, columns = self.text, self.position, self._draft.columns
        while found := _PLAIN_TERM.match(text, position):
            if self._entries[columns.get(found[1], -1)] < ENTRIES_FOR_SIZE:
                break
            position = found.end()
        self.position = position

    def _add_products(self, quadratic: dict[int, Row], sign: int) -> None:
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
        for pair, entry in products.items():
            for i, j in (pair, pair[::-1]):
                row = quadratic.setdefault(i, {})
                row[j] = row.get(j, ZERO) + sign * entry / scale


def _sign(signs: str) -> int:
    return -1 if signs.count("-") % 2 else 1


def _factor(signs: str, digits: str | None) -> Rational:
    size = coefficient(number(digits)) if digits else mpq(1)
    return -size if _sign(signs) < 0 else size
