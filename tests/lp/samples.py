"""Small programs whose answers are worked out by hand."""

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
