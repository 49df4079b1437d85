"""Small programs whose answers are worked out by hand."""

import codecs
import gzip
import re

# Maximise 3·chairs + 5·tables + 1.5. Both rows bind at (18/5, 21/5), for a value of 333/10.
WORKSHOP = """\
NAME          WORKSHOP
OBJSENSE
    MAX
ROWS
 N  profit
 L  wood
 L  hours
COLUMNS
    chairs    profit    3              wood      1
    chairs    hours     3
    tables    profit    5              wood      2
    tables    hours     1
RHS
    rhs       wood      12             hours     15
    rhs       profit    -1.5
BOUNDS
 UP bnd       chairs    10
ENDATA
"""

# The same with spaces in its names, which only the fixed format allows.
SPACED = WORKSHOP.replace("chairs", "ch irs").replace("wood", "w od").replace("rhs", "r s")


def with_sections(*lines, columns=(" x obj 1 r 1", " y obj 2 r 1"), rows=(" N obj", " G r")):
    """A free-format file with two columns and a row, and these lines from line 8 on."""
    return "\n".join(["NAME", "ROWS", *rows, "COLUMNS", *columns, *lines, "ENDATA", ""])


# WORKSHOP again.
WORKSHOP_LP = """\
\\Problem name: WORKSHOP
Maximize
 profit: 3 chairs + 5 tables + 1.5
Subject To
 wood: chairs + 2 tables <= 12
 hours: 3 chairs
   + tables <= 15
Bounds
 chairs <= 10
End
"""


def banded(kind, n, width, last_entry="1"):
    """An "mps" or "lp" file of n rows and columns, in which column j is in rows j, j + 1, ..."""
    columns = [{i: f"{1 + i % 7}.{j:07}" for i in range(j, min(j + width, n))} for j in range(n)]
    columns[-1][0] = "1"
    columns[0][width - 1] = last_entry
    if kind == "mps":
        entries = (f" x{j} r{i} {a}\n" for j in range(n) for i, a in columns[j].items())
        rows = "".join(f" L r{i}\n" for i in range(n))
        return f"ROWS\n N obj\n{rows}COLUMNS\n{''.join(entries)}ENDATA\n"
    terms = [[] for _ in range(n)]
    for j, column in enumerate(columns):
        for i, entry in column.items():
            terms[i].append(f"+ {entry} x{j} ")
    return "min\nst\n" + "".join(f"{''.join(row[::-1])}<= 0\n" for row in terms) + "end\n"


def each_line(edit):
    return lambda text: "".join(edit(line) + "\n" for line in text.splitlines())


SAVED = {
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "bom": lambda text: codecs.BOM_UTF8 + text.encode(),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 big-endian": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-le"),
    "utf-32": lambda text: text.encode("utf-32"),
    "latin-1": lambda text: text.encode("latin-1"),
    "gzip": lambda text: gzip.compress(text.encode("utf-16")),
    "tabs": each_line(lambda line: re.sub("^ +|(?<=^ UP) | {2,}", "\t", line)),
    "lower case": each_line(lambda line: re.sub(r"^ ?\w+", lambda word: word[0].lower(), line)),
    "no last newline": str.rstrip,
    "dos end of file": lambda text: text + "\x1a",
    "blank lines and comments": each_line(lambda line: f"* RHS 1 2\n \n   * ROWS\n{line} "),
    "trailing comments": each_line(lambda line: f"{line:62}$ wood 7"),
}
