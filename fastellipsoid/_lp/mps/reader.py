"""Finding the sections of a file, and the layout of its fields."""

import io
import warnings
from collections.abc import Callable
from os import PathLike

from fastellipsoid._lp.model import Program
from fastellipsoid._lp.mps.errors import MPSError, MPSWarning, quote
from fastellipsoid._lp.mps.fields import NAME_END, layouts
from fastellipsoid._lp.mps.sections import Sections
from fastellipsoid._lp.mps.source import read_text

_RECORDS: dict[str, Callable[[Sections, list[str]], None]] = {
    "OBJSENSE": Sections.sense,
    "OBJSENS": Sections.sense,
    "OBJNAME": Sections.objective_name,
    "ROWS": Sections.row,
    "COLUMNS": Sections.column,
    "RHS": Sections.side,
    "RANGES": Sections.range,
    "BOUNDS": Sections.bound,
    "QUADOBJ": Sections.triangle_entry,
    "QSECTION": Sections.triangle_entry,
    "QMATRIX": Sections.square_entry,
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


def read_mps(path: str | PathLike[str], *, relax: bool = False) -> Program:
    """Read a linear or quadratic program from an MPS or QPS file, for `solve`.

    The file may be in the fixed or the free format, and packed with gzip. Its numbers are read as
    exact decimals. An `MPSWarning` is issued where other readers might take it differently.

    Args:
        path: The file.
        relax: Read integer variables as continuous, where they would otherwise be refused.

    Raises:
        MPSError: The file is malformed, cut off, too large, or needs what is not supported.
    """
    text = read_text(path)
    errors = []
    for split in layouts(text):
        reader = _Reader(split, relax)
        try:
            program = reader.read(text)
        except MPSError as error:
            errors.append(MPSError(error.args[0], max(1, reader.sections.line)))
        else:
            for doubt in reader.sections.doubts.values():
                warnings.warn(doubt, MPSWarning, stacklevel=2)
            return program
    # The layout that got furthest is the file's own.
    raise max(errors, key=lambda error: error.line or 0)


class _Reader:
    """One pass over a file, on the assumption that `split` finds its fields."""

    def __init__(self, split: Callable[[str], list[str]], relax: bool) -> None:
        self.sections = Sections(relax)
        self._split = split
        self._section: str | None = None
        self._needs_word = False

    def read(self, text: str) -> Program:
        for self.sections.line, line in enumerate(io.StringIO(text), 1):
            words = line.split(None, 8)
            if not words:
                continue
            if self._is_comment(line, words):
                if words[0].upper().startswith("*SENSE:MAX"):
                    self.sections.doubt("sense", "a comment sets no sense; write OBJSENSE MAX")
            elif self._section == "ENDATA":
                if words[0].upper() in _HEADERS - {"ENDATA"}:
                    raise MPSError(f"the section {words[0].upper()} comes after ENDATA")
                self.sections.doubt("tail", "the text after ENDATA is ignored")
            elif self._is_header(line, self._uncommented(words, 1)):
                self._begin(words[0].upper(), line.split(None, 1)[1:])
            else:
                self._record(line, words)
        if self._section is None:
            raise MPSError("the file is empty")
        if self._section != "ENDATA":
            raise MPSError(f"the file ends in {self._section} with no ENDATA; is it cut off?")
        return self.sections.program()

    def _is_known(self, name: str) -> bool:
        return name in self.sections.rows or name in self.sections.columns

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
        if len(words) == 1 or (word == "NAME" and not self.sections.rows):
            return True
        if word not in _WITH_ARGUMENT:
            return False
        # A record has at least three fields, unless it is in ROWS and begins with a type.
        return len(words) == 2 or not self.sections.rows or word == "CSECTION"

    def _begin(self, section: str, rest: list[str]) -> None:
        if self._needs_word:
            raise MPSError(f"{self._section} has no value")
        if section in _UNSUPPORTED:
            raise MPSError(f"{_UNSUPPORTED[section]} ({section}) are not supported")
        self._section, self._needs_word = section, section in _ONE_WORD
        argument = self._uncommented("".join(rest).split(), 0)
        if section == "NAME":
            self.sections.name = " ".join(argument)
        elif section == "QSECTION" and argument not in ([], [self.sections.objective]):
            raise MPSError("quadratic constraints (QSECTION of another row) are not supported")
        elif argument and self._needs_word:
            self._word(argument)

    def _word(self, words: list[str]) -> None:
        _RECORDS[self._section or ""](self.sections, words)
        self._needs_word = False

    def _record(self, line: str, words: list[str]) -> None:
        if self._needs_word:
            self._word(self._uncommented(words, 1))
        elif len(words) == 1 and not line[0].isspace():
            cut = "" if line.endswith("\n") else "; is the file cut off?"
            raise MPSError(f"{quote(words[0])} is not the name of a section{cut}")
        elif self._section in (None, "NAME", *_ONE_WORD):
            raise MPSError(f"expected a section of an MPS file, but found {quote(line.strip())}")
        elif not line.endswith("\n"):
            raise MPSError(f"the file ends in {self._section} with no ENDATA; is it cut off?")
        else:
            first = 2 if self._section in ("ROWS", "BOUNDS") else 1
            fields = self._uncommented(self._split(line), first)
            if self._section == "COLUMNS" and line[:NAME_END].isspace():
                self.sections.continued_column(fields or words)
            else:
                _RECORDS[self._section or ""](self.sections, fields or words)
