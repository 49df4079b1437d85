"""The words of the LP format, and a position in a text that moves over them."""

import re
from typing import NoReturn

from fastellipsoid._lp.files.errors import MPSError, quote

_OPERATORS = r"\s+\-*^<>=:\[\]"
_DEEPEST_BRACKETS = 8


def _brackets(excluded: str = "", depth: int = _DEEPEST_BRACKETS) -> str:
    """The pattern of a pair of brackets, with no space or `excluded` character inside."""
    inner = f"|{_brackets(excluded, depth - 1)}" if depth > 1 else ""
    return rf"\[(?:[^\s\[\]{excluded}]++{inner})*+\]"


# A name may hold brackets in pairs, as in x[1,2], but a lone one belongs to the quadratic part.
NAME = rf"(?![\d/,;‐-―]|\.\d)[^{_OPERATORS}](?:[^{_OPERATORS}]++|{_brackets()})*+"
NUMBER = r"(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eE][+-]?[0-9]++)?+"
_WORD_ENDS = rf"(?=[{_OPERATORS}]|\Z)(?!{_brackets('*^')})"

# The spellings of the keyword that begins each kind of section.
_KEYWORDS = {
    "minimize": r"min(?:imi[sz]e|imum)?",
    "maximize": r"max(?:imi[sz]e|imum)?",
    "constraints": r"subject\s++to|such\s++that|s\.\s?t\.?|st\.?",
    "bounds": r"bounds?",
    "unsupported": (
        r"(?:lazy|general)[ \t]++(?:constraints?|constrs?)|(?:user|model)[ \t]++cuts"
        r"|delayed[ \t]++rows|gencons|pwlobj|sos"
    ),
    "semicontinuous": r"semi[- \t]*+(?:continuous|integers?)|semis?|s\.[ci]\.",
    "partial": r"partial[ \t]++integers?|partials|p\.i\.",
    "general": r"gen(?:eral)?s?",
    "integer": r"int(?:eger)?s?",
    "binary": r"bin(?:ary|aries|s)?",
    "end": r"end",
}
_ANY_KEYWORD = "|".join(f"(?P<{kind}>{words})" for kind, words in _KEYWORDS.items())
KEYWORD = re.compile(rf"\s*+(?:{_ANY_KEYWORD}){_WORD_ENDS}", re.IGNORECASE)

_COMMENT = re.compile(r"\\.*")
_SPACE = re.compile(r"\s*+")
_TYPESET = {"−": "-", "≤": "<=", "≥": ">=", "⩽": "<=", "⩾": ">=", "≦": "<=", "≧": ">="}


class Scanner:
    """A text without its comments, and how far it has been read."""

    def __init__(self, text: str) -> None:
        for symbol, plain in _TYPESET.items():
            text = text.replace(symbol, plain)
        self.text = _COMMENT.sub("", text)
        self.position = 0
        self._counted, self._line = 0, 1

    def peek(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        """The match of a pattern here."""
        return pattern.match(self.text, self.position)

    def take(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        """The match of a pattern here, which is then passed."""
        if found := pattern.match(self.text, self.position):
            self.position = found.end()
        return found

    def is_exhausted(self) -> bool:
        """Whether only space is left."""
        return self.next_word() == len(self.text)

    def starts_line(self, position: int | None = None) -> bool:
        """Whether the next word, from here or from a position, is the first on its line."""
        position = self.position if position is None else position
        return self.text.find("\n", position, self.next_word(position)) >= 0

    def indent(self, position: int) -> int:
        """How far along its line the next word from a position stands."""
        word = self.next_word(position)
        return word - self.text.rfind("\n", 0, word) - 1

    def line(self, position: int | None = None) -> int:
        """The line of a position; by default of the next word, or of the last if there is none."""
        if position is None:
            position = self.position if self.is_exhausted() else self.next_word()
        if position < self._counted:
            self._line -= self.text.count("\n", position, self._counted)
        self._line += self.text.count("\n", self._counted, position)
        self._counted = position
        return self._line

    def refuse(self, wanted: str, advice: str = "") -> NoReturn:
        """Raise the error for a next word that is not what is wanted."""
        if self.is_exhausted():
            raise MPSError("the file ends with no End; is it cut off?", self.line())
        found = self.text[self.next_word() :].partition("\n")[0]
        raise MPSError(f"expected {wanted}, but found {quote(found.strip())}{advice}", self.line())

    def next_word(self, position: int | None = None) -> int:
        """Where the next word begins, from here or from a position."""
        found = _SPACE.match(self.text, self.position if position is None else position)
        return found.end() if found else self.position
