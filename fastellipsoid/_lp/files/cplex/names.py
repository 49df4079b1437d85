"""Names that were meant as arithmetic, and arithmetic that was meant as a name."""

import re

from fastellipsoid._lp.files.cplex.scanner import NAME, NUMBER
from fastellipsoid._lp.files.draft import Draft
from fastellipsoid._lp.files.errors import MPSError, quote

# \x96 and \x97 are the dashes of Windows, read as Latin-1.
_TYPESET = "×÷·•∙⋅∗⨯✕∕⁄‐-―\x96\x97﹣－＋＊／≠±√²³¼-¾⅐-⅞（）"
_SYMBOL = re.compile(rf"[{_TYPESET}]|^\(")
_ARITHMETIC = re.compile(
    rf"(?:[/,|%!){_TYPESET}]\(?|^(?:abs|sqrt|exp|log|ln|max|min|sin|cos)?\()(?:{NUMBER})?+"
)
_QUOTIENT = re.compile(rf"[^\W\d_]\d*+[/×÷·]{NUMBER}")

# To Gurobi a name is whatever stands between spaces.
_GUROBI = re.compile(r"^[ \t]*+\\ LP format - for model browsing", re.MULTILINE)
_WORD_BEGINS = r"(?<!\S)(?!(?i:semi-(?:continuous|integers?))(?!\S))"
_SEVERAL_TERMS = re.compile(rf"{_WORD_BEGINS}(?!\S*?:)(?:{NAME}[+-]|{NUMBER}(?![\s\]^]))\S*+")
_HYPHENATED = re.compile(rf"{_WORD_BEGINS}({NAME})(?:-\w[^\s+\-<>=:]*+)++(?!\S)")
_NAME_OR_LABEL = re.compile(rf"{NAME}:?+")
_WORD = re.compile(r"[^\W\d_]{2}")


def check_arithmetic(draft: Draft) -> None:
    """Find the names that are formulas in other variables, such as `x/2`, or part of one."""
    for opening, closing in ("()", "{}"):
        depths = {name: name.count(opening) - name.count(closing) for name in draft.columns}
        if min(depths.values()) < 0 < max(depths.values()):
            name = next(name for name, depth in depths.items() if depth)
            cause = f"{quote(name)} would be a variable: the format has no {opening} {closing}"
            raise MPSError(f"{cause} around a sum, so multiply it out", draft.first_lines[name])
    for name, line in draft.first_lines.items():
        parts = _ARITHMETIC.split(name)
        is_formula = len(parts) > 1 and all(part in draft.columns for part in parts if part)
        if is_formula and (symbol := _SYMBOL.search(name)):
            cause = f"{quote(name)} would be a variable: {quote(symbol[0])} is no operator"
            raise MPSError(f"{cause} of the format", line)
        if is_formula or _QUOTIENT.fullmatch(name):
            draft.warn("formula", f"{quote(name)} is read as one name, not as a formula", line)


def split_name(text: str, source: str) -> re.Match[str] | None:
    """The first word that is read as arithmetic, but seems to be one name, such as `NY-LA`.

    `text` is the `source` without its comments. Unless Gurobi wrote it, the sign of a name is that
    its first part is never used alone, and is a word or comes twice in a line, as in `x-1 + x-2`.
    """
    if _GUROBI.search(source):
        return _SEVERAL_TERMS.search(text)
    if not _HYPHENATED.search(text):
        return None
    alone = set(_NAME_OR_LABEL.findall(_HYPHENATED.sub("", text)))
    ends: dict[str, int] = {}
    for found in _HYPHENATED.finditer(text):
        first = found[1]
        is_repeated = first in ends and text.find("\n", ends[first], found.start()) < 0
        if first not in alone and (is_repeated or _WORD.search(first)):
            return found
        ends[first] = found.end()
    return None
