"""Finding the sections of a file, and the layout of its fields."""

import io
import re
from collections.abc import Callable

from fastellipsoid._lp.files.errors import MPSError, quote
from fastellipsoid._lp.files.mps.sections import Sections
from fastellipsoid._lp.model import Program

_RECORDS: dict[str, Callable[[Sections, list[str]], None]] = {
    "OBJSENSE": Sections.sense,
    "OBJSENS": Sections.sense,
    "OBJNAME": Sections.objective_name,
    "ROWS": Sections.row,
    "COLUMNS": Sections.column,
    "RHS": Sections.side,
    "RANGES": Sections.range,
    "BOUNDS": Sections.bound,
    "QUADOBJ": Sections.quadratic,
    "QSECTION": Sections.quadratic,
    "QMATRIX": Sections.quadratic,
}
_UNSUPPORTED = {
    "QCMATRIX": "quadratic constraints",
    "CSECTION": "cones",
    "SOS": "special ordered sets",
    "SETS": "special ordered sets",
    "INDICATORS": "indicator constraints",
    "GENCONS": "general constraints",
    "PWLOBJ": "piecewise-linear objectives",
    "LAZYCONS": "lazy constraints",
    "USERCUTS": "user cuts",
}
_HEADERS = {"NAME", "ENDATA", *_RECORDS, *_UNSUPPORTED}
_ONE_WORD = ("OBJSENSE", "OBJSENS", "OBJNAME")  # their word may stand beside the header
_WITH_ARGUMENT = (*_ONE_WORD, "QSECTION", "QCMATRIX", "CSECTION")
_COMMENT = ("*", "$")
_CUT_OFF = "the file ends in {} with no ENDATA; is it cut off?"

# Where the six fields of the fixed format lie; the numbers may run on as far as there is room.
_FIXED_FIELDS = ((1, 3), (4, 12), (14, 22), (24, 38), (39, 47), (49, None))
_FIXED_GAPS = (0, 3, 12, 13, 22, 23, 38, 47, 48)
_FIXED_COMMENT = re.compile(r"(?<= )[$*]")
_CARD_END, _CARD_NUMBER = 61, 72
_NAME_END = _FIXED_FIELDS[1][1]  # of the field that names a column
_ASCII_FIELD = re.compile(r"\S+", re.ASCII)

# The comments in which PuLP and lp_solve state the sense, and by which writers are known.
_SENSE_COMMENT = re.compile(r"\s*\*\s*SENSE\s*:\s*(MIN|MAX)(IMI[SZ]E)?\b", re.IGNORECASE)
_NEGATED_COMMENT = re.compile(r"\s*\*\s*<meta\s+origsense='MAX'", re.IGNORECASE)
_WRITER_COMMENT = re.compile(
    r"\s*\*\s*(?:(?P<GLPK>Class:\s+(LP|MIP)|Format:\s+(Fixed|Free)\s+MPS)"
    r"|(?P<lp_solve><meta\s+creator='lp_solve)"
    r"|(?P<ortools>Generated\s+by\s+MPModelProtoExporter))\b",
    re.IGNORECASE,
)


def parse_mps(
    text: str, relax: bool, constant_sign: str | None, *, outline: bool = False
) -> tuple[Program, list[str]]:
    """The program in a text, and the warnings about it."""
    layouts: list[Callable[[str], list[str]]] = [str.split, _split_fixed, _split_tabs]
    # Unicode has more spaces, and two of them are letters in code pages that we read as Latin-1.
    if not text.isascii():
        layouts.append(_ASCII_FIELD.findall)
    errors = []
    for split in layouts:
        reader = _Reader(relax, outline, constant_sign)
        try:
            return reader.read(text, split), list(reader.warnings.values())
        except MPSError as error:
            errors.append((reader.line, MPSError(error.args[0], error.line or reader.line or 1)))
    # The layout that got furthest is the file's own.
    raise max(errors, key=lambda each: each[0])[1]


def _split_fixed(line: str) -> list[str]:
    line = line.expandtabs()
    if line[_CARD_END:_CARD_NUMBER].isspace():
        line = line[:_CARD_END]
    if line[_NAME_END:].split(None, 1)[:1] == ["$"]:
        line = line[:_NAME_END]
    elif comment := _FIXED_COMMENT.search(line, _FIXED_FIELDS[3][0]):
        line = line[: comment.start()]
    for gap in _FIXED_GAPS:
        if line[gap : gap + 1].strip():
            raise MPSError(f"column {gap + 1} must be blank in a file whose names hold spaces")
    return [field for start, end in _FIXED_FIELDS if (field := line[start:end].strip())]


def _split_tabs(line: str) -> list[str]:
    return [field.strip() for field in line.split("\t") if field.strip()]


class _Reader(Sections):
    """One pass over a file."""

    _needs_word = False  # after the header of a section that has only one
    _indents_headers = False
    _skipped: tuple[str, ...] = ()  # in an outline, how the lines to skip begin

    def read(self, text: str, split: Callable[[str], list[str]]) -> Program:
        """The program, on the assumption that `split` finds the fields of a line."""
        for self.line, line in enumerate(io.StringIO(text), 1):
            if line.startswith(self._skipped) or not (words := line.split(None, 8)):
                continue
            if self._is_comment(line, words):
                self._comment(line)
            elif self.section == "ENDATA":
                if words[0].upper() in _HEADERS - {"ENDATA"}:
                    raise MPSError(f"the section {words[0].upper()} comes after ENDATA")
                self.warn("tail", "the text after ENDATA is ignored")
            elif self._is_header(line, words):
                self._indents_headers |= line[0].isspace()
                self._begin(words[0].upper(), line.split(None, 1)[1:])
            else:
                self._record(line, words, split)
        if not self.section:
            raise MPSError("the file is empty")
        if self.section != "ENDATA":
            raise MPSError(_CUT_OFF.format(self.section))
        return self.program()

    def _comment(self, line: str) -> None:
        if sense := _SENSE_COMMENT.match(line):
            self.commented_maximize = sense[1].upper() == "MAX"
        elif _NEGATED_COMMENT.match(line):
            self.negated_line = self.line
        elif writer := _WRITER_COMMENT.match(line):
            self.writer = writer.lastgroup or ""

    def _is_known(self, name: str) -> bool:
        return name in self.rows or name in self.columns

    def _is_comment(self, line: str, words: list[str]) -> bool:
        if not words[0].startswith(_COMMENT):
            return False
        if line[0] == "*" or words[0] in _COMMENT:
            return True
        # Otherwise the mark may begin the name of a column or a set, which a known name follows.
        return not any(map(self._is_known, words[:3]))

    def _uncommented(self, fields: list[str], first: int) -> list[str]:
        """Drop a comment that begins at field `first` or later."""
        for k in range(first, len(fields)):
            if fields[k].startswith(_COMMENT) and not self._is_known(fields[k]):
                return fields[:k]
        return fields

    def _is_header(self, line: str, words: list[str]) -> bool:
        """Whether a line begins a section, as one with a column called RHS does not."""
        word = words[0].upper()
        if word not in _HEADERS or (self._needs_word and line[0].isspace()):
            return False
        count, words = len(words), self._uncommented(words, 1)
        if len(words) == 1 < count and line[0].isspace() and self.rows:
            return self._indents_headers  # or else it is a record with only a name
        if len(words) == 1 or (word == "NAME" and not self.rows):
            return True
        if word not in _WITH_ARGUMENT:
            return False
        # A record has at least three fields, unless it is in ROWS and begins with a type.
        return len(words) == 2 or not self.rows or word == "CSECTION"

    def _begin(self, section: str, rest: list[str]) -> None:
        if self._needs_word:
            raise MPSError(f"{self.section} has no value")
        if section in _UNSUPPORTED:
            raise MPSError(f"{_UNSUPPORTED[section]} ({section}) are not supported")
        self.section, self._needs_word = section, section in _ONE_WORD
        self._skipped = ()
        argument = self._uncommented("".join(rest).split(), 0)
        if section == "NAME":
            self.name = " ".join(argument)
        elif section == "QSECTION" and argument not in ([], [self.objective]):
            raise MPSError("quadratic constraints (QSECTION of another row) are not supported")
        elif argument and self._needs_word:
            self._word(argument)

    def _word(self, words: list[str]) -> None:
        _RECORDS[self.section](self, words)
        self._needs_word = False

    def _record(self, line: str, words: list[str], split: Callable[[str], list[str]]) -> None:
        if self._needs_word:
            self._word(self._uncommented(words, 1))
        elif len(words) == 1 and not line[0].isspace():
            cut = "" if line.endswith("\n") else "; is the file cut off?"
            raise MPSError(f"{quote(words[0])} is not the name of a section{cut}")
        elif self.section in ("", "NAME", *_ONE_WORD):
            raise MPSError(f"expected a section of an MPS file, but found {quote(line.strip())}")
        elif not line.endswith("\n"):
            raise MPSError(_CUT_OFF.format(self.section))
        else:
            first = 2 if self.section in ("ROWS", "BOUNDS") else 1
            fields = self._uncommented(split(line), first)
            self._dispatch(line, fields or words, has_comment=len(fields) < len(words))

    def _dispatch(self, line: str, fields: list[str], has_comment: bool) -> None:
        if has_comment and "$" in line and self._has_only_a_name(line, fields):
            if self.section == "COLUMNS":
                self.begin_column(fields[0])
        elif self.section == "COLUMNS" and line[:_NAME_END].isspace():
            self.continued_column(fields)
        else:
            _RECORDS[self.section](self, fields)
            if self.outline and len(fields) > 1 and self.is_sized(fields[0]):
                second = line.find(fields[1], line.find(fields[0]) + len(fields[0]))
                self._skipped = (line[:second],) if second > 0 else ()

    def _has_only_a_name(self, line: str, fields: list[str]) -> bool:
        """Whether a record names a column or a set and nothing else, so that it has no entry."""
        name = fields[-1]
        if self.section == "BOUNDS":
            return len(fields) == 2 and name not in self.columns
        if len(fields) != 1 or self.section == "ROWS":
            return False
        if self.section == "COLUMNS":
            return not (name in self.rows and line[:_NAME_END].isspace())
        return self.section not in ("RHS", "RANGES") or name not in self.rows
