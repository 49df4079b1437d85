"""What a well-formed file means, however it was saved."""

import re
from dataclasses import asdict
from fractions import Fraction
from math import inf

import highspy
import numpy as np
import pytest

import fastellipsoid as fe
from tests.lp.samples import SAVED, SPACED, WORKSHOP, each_line, with_sections

pytestmark = pytest.mark.filterwarnings("error::fastellipsoid.MPSWarning")


def test_a_file_is_read_in_full(write):
    program = fe.read_mps(write(WORKSHOP))
    assert asdict(program) == {
        "name": "WORKSHOP",
        "float_rows": (),
        "maximize": True,
        "column_names": ("chairs", "tables"),
        "row_names": ("wood", "hours"),
        "cost": [3, 5],
        "constant": Fraction(3, 2),
        "quadratic": {},
        "rows": [{0: 1, 1: 2}, {0: 3, 1: 1}],
        "row_lower": [-inf, -inf],
        "row_upper": [12, 15],
        "lower": [0, 0],
        "upper": [10, inf],
    }


def test_names_may_hold_spaces(write):
    program = fe.read_mps(write(SPACED))
    assert (program.column_names, program.row_names) == (("ch irs", "tables"), ("w od", "hours"))
    assert program.row_upper == [12, 15]


@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize("text", [WORKSHOP, SPACED], ids=["free", "fixed"])
def test_the_way_of_saving_changes_nothing(write, text, saved):
    text = text.replace("tables", "tablés")
    clean = asdict(fe.read_mps(write(text)))
    assert clean["column_names"][1] == "tablés"
    assert asdict(fe.read_mps(write(SAVED[saved](text)))) == clean


@pytest.mark.parametrize(
    "edit", [each_line(str.lstrip), each_line("  ".__add__), lambda text: re.sub(" +", "\t", text)]
)
def test_the_free_format_needs_no_particular_indentation(write, edit):
    text = WORKSHOP.replace("rhs", "RHS").replace("chairs", "BOUNDS")
    assert asdict(fe.read_mps(write(edit(text)))) == asdict(fe.read_mps(write(text)))


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("0.1", Fraction(1, 10)),
        ("-.25E+1", Fraction(-5, 2)),
        ("+7.", 7),
        ("1.5D3", 1500),
        ("010d-400", Fraction(1, 10**399)),
        ("0.12345678901234567890123", Fraction(12345678901234567890123, 10**23)),
        ("-99999999999999999999", 1 - 10**20),
        ("-1e20", -inf),
        ("-Infinity", -inf),
    ],
)
def test_numbers_are_exact(write, text, value):
    assert fe.read_mps(write(with_sections("BOUNDS", f" LO b x {text}"))).lower[0] == value


@pytest.mark.parametrize(
    ("kind", "width", "limits"),
    [
        ("L", "2", (3, 5)),
        ("L", "-2", (3, 5)),
        ("G", "2", (5, 7)),
        ("G", "-2", (5, 7)),
        ("E", "2", (5, 7)),
        ("E", "-2", (3, 5)),
        ("E", "1e30", (5, inf)),
        ("G", "0", (5, 5)),
    ],
)
def test_ranges(write, kind, width, limits):
    text = with_sections("RANGES", f" r {width}", "RHS", " r 5", rows=(" N obj", f" {kind} r"))
    program = fe.read_mps(write(text))
    assert (*program.row_lower, *program.row_upper) == limits


@pytest.mark.parametrize("group", ["", "bnd"])
@pytest.mark.parametrize(
    ("lines", "bounds"),
    [
        (["LO {} x -2"], (-2, inf)),
        (["UP {} x 2"], (0, 2)),
        (["UP {} x 1e20"], (0, inf)),
        (["UP {} x -2", "LO {} x -3"], (-3, -2)),
        (["FX {} x 2"], (2, 2)),
        (["FR {} x"], (-inf, inf)),
        (["FR {} x 0"], (-inf, inf)),
        (["MI {} x"], (-inf, inf)),
        (["MI {} x", "UP {} x -1"], (-inf, -1)),
        (["PL {} x"], (0, inf)),
        (["BV {} x"], (0, 1)),
        (["LI {} x 2", "UI {} x 4"], (2, 4)),
        (["LO {} x 2", "SC {} x 4"], (0, 4)),
        (["PI {} x 2", "UP {} x 4"], (0, 4)),
    ],
)
def test_bounds(write, group, lines, bounds):
    text = with_sections("BOUNDS", *(" " + line.format(group) for line in lines))
    program = fe.read_mps(write(text), relax=True)
    assert (program.lower[0], program.upper[0]) == bounds


@pytest.mark.parametrize("header", ["OBJSENSE MAX", "OBJSENSE\n MAXIMIZE", "objsens\nmax"])
def test_the_sense_in_each_spelling(write, header):
    assert fe.read_mps(write(WORKSHOP.replace("OBJSENSE\n    MAX", header))).maximize


def test_the_objective_is_the_first_free_row_unless_one_is_named(write):
    text = with_sections(rows=(" N obj", " N r"))
    assert fe.read_mps(write(text)).cost == [1, 2]
    named = fe.read_mps(write(text.replace("ROWS", "OBJNAME\n r\nROWS")))
    assert (named.cost, named.rows) == ([1, 1], [])


@pytest.mark.parametrize(
    "lines",
    [
        ["QUADOBJ", " x x 2", " y x 1"],
        ["QSECTION obj", " x x 2 y 1"],
        ["QMATRIX", " x x 2", " x y 1", " y x 1", " y y 0"],
    ],
)
def test_each_way_of_writing_the_quadratic_part(write, lines):
    assert fe.read_mps(write(with_sections(*lines))).quadratic == {0: {0: 2, 1: 1}, 1: {0: 1}}


def test_a_name_may_begin_like_a_comment(write):
    text = with_sections(
        "RHS", " $s $r 4", rows=(" N obj", " G $r"), columns=(" *x obj 1 $r 2", " $y $r 3 $ note")
    )
    program = fe.read_mps(write(text))
    assert program.column_names == ("*x", "$y")
    assert (program.rows, program.row_lower) == ([{0: 2, 1: 3}], [4])


@pytest.mark.parametrize(
    ("comment", "sections", "maximize"),
    [
        ("*SENSE:Maximize", [], True),
        ("* sense: max", [], True),
        ("*SENSE:Minimize", [], False),
        ("* sense: maximum likelihood", [], False),
        ("*SENSE:Maximize", ["OBJSENSE MIN"], False),
        ("*SENSE:Minimize", ["OBJSENSE MAX"], True),
    ],
)
def test_a_comment_states_the_sense_unless_objsense_does(write, comment, sections, maximize):
    assert fe.read_mps(write(f"{comment}\n{with_sections(*sections)}")).maximize is maximize


GLPK = "* Class:      LP\n* Format:     Free MPS\n"
LP_SOLVE = "*<meta creator='lp_solve v5.5'>\n"
MAXIMISED = LP_SOLVE + "*<meta origsense='MAX'>\n"


def test_lp_solve_means_the_usual_constant_when_it_states_a_maximum(write):
    program = fe.read_mps(write(MAXIMISED + with_sections("OBJSENSE MAX", "RHS", " a obj -2")))
    assert (program.maximize, program.constant) == (True, 2)


def test_lp_solve_leaves_out_an_infinite_semi_continuous_bound(write):
    path = write(LP_SOLVE + with_sections("BOUNDS", " LO b x 2", " SC b x"))
    program = fe.read_mps(path, relax=True)
    assert (program.lower, program.upper) == ([0, 0], [inf, inf])


def test_or_tools_names_an_unused_column_only_in_its_bounds(write):
    text = "* Generated by MPModelProtoExporter\n" + with_sections("BOUNDS", " UP b z 4")
    assert fe.read_mps(write(text)).upper == [inf, inf, 4]


@pytest.mark.parametrize("side", ["1e30", "-inf"])
def test_a_spare_free_row_may_have_an_infinite_side(write, side):
    text = with_sections("RHS", f" a spare {side} r 2", rows=(" N obj", " N spare", " G r"))
    program = fe.read_mps(write(text))
    assert (program.row_lower, program.constant) == ([2], 0)


@pytest.mark.parametrize(
    ("head", "entry", "sign", "constant"),
    [(GLPK, 2, "plus", 2), (GLPK, 2, "minus", -2), (GLPK, 0, None, 0), ("", 2, "plus", 2)],
)
def test_the_sign_of_the_constant_may_be_chosen(write, head, entry, sign, constant):
    path = write(head + with_sections("RHS", f" a obj {entry}"))
    assert fe.read_mps(path, constant_sign=sign).constant == constant
    with pytest.raises(ValueError, match="constant_sign must be"):
        fe.read_mps(path, constant_sign=1)


@pytest.mark.parametrize("text", [WORKSHOP, SPACED], ids=["free", "fixed"])
@pytest.mark.parametrize(
    ("before", "line"),
    [
        ("RHS\n", "    tables    $ hours     7"),
        ("BOUNDS\n", "    RHS       $ a comment that runs over every gap between the fields"),
        ("ENDATA\n", " UP bnd       $ tables    1"),
    ],
)
def test_a_line_with_only_a_name_before_its_comment_has_no_entry(write, text, before, line):
    edited = text.replace(before, f"{line}\n{before}")
    assert asdict(fe.read_mps(write(edited))) == asdict(fe.read_mps(write(text)))


@pytest.mark.parametrize("name", ["z", "RHS"])
def test_such_a_line_declares_its_column(write, name):
    program = fe.read_mps(write(with_sections(f" {name} $ r 1", "BOUNDS", f" UP b {name} 4")))
    assert (program.column_names, program.upper[2]) == (("x", "y", name), 4)


MARKED = (" m 'MARKER' 'INTORG'", " x obj 1 r 1", " m 'MARKER' 'INTEND'", " y obj 2")


@pytest.mark.parametrize(
    ("text", "warning", "attribute", "value"),
    [
        (with_sections("BOUNDS", " UP b x -1"), "9: .*negative UP", "lower", [-inf, 0]),
        (with_sections("RHS", " a r 1", " b r 2"), "10: the RHS set 'b'", "row_lower", [1]),
        (with_sections("RHS", " a obj 1", " b obj 2", " r 3"), "10: the RHS set", "row_lower", [0]),
        (with_sections(" z r 1", " " * 14 + "obj 7"), "9: a blank name.*'z'", "cost", [1, 2, 7]),
        (with_sections("RANGES", " a r 1", " b r 2"), "10: the RANGES set", "row_upper", [1]),
        (with_sections("BOUNDS", " LO a x 1", " LO b y 2"), "10: the BOUNDS set", "lower", [1, 0]),
        (with_sections("BOUNDS", " LO a x 1", " LO a x 2"), "10: a repeated", "lower", [2, 0]),
        (with_sections("RHS", " a r 1 r 2"), "9: .*repeated", "row_lower", [1]),
        (with_sections("RANGES", " a obj 1"), "9: .*type N", "row_upper", [inf]),
        (with_sections(" y r 5"), "8: .*repeated", "rows", [{0: 1, 1: 1}]),
        (with_sections(columns=(" x r 1", " y r 1", " x obj 4")), "8: .*again", "cost", [4, 0]),
        (with_sections("QMATRIX", " x y 2"), "9: .*symmetric", "quadratic", {0: {1: 1}, 1: {0: 1}}),
        (with_sections(columns=MARKED), "7: .*no bounds", "upper", [1, inf]),
        (GLPK + with_sections("RHS", " a obj 2"), "11: .*as -2, but GLPK.* 2;", "constant", -2),
        (LP_SOLVE + with_sections("RHS", " a obj 2"), "10: .*but lp_solve", "constant", -2),
        (MAXIMISED + with_sections(), "2: lp_solve negated", "maximize", False),
        (with_sections("BOUNDS", " SC b x"), "9: .*0 or infinite", "upper", [inf, inf]),
        (with_sections("BOUNDS", " SC b x 0"), "9: .*0 or infinite", "upper", [0, inf]),
        (with_sections() + " x r 3\n", "9: .*after ENDATA", "rows", [{0: 1, 1: 1}]),
    ],
    ids=lambda each: each if isinstance(each, str) and len(each) < 30 else "",
)
def test_a_choice_on_which_readers_differ_is_warned_of(write, text, warning, attribute, value):
    with pytest.warns(fe.MPSWarning, match=f"line {warning}") as caught:
        program = fe.read_mps(write(text), relax=True)
    assert getattr(program, attribute) == value
    assert [each.filename for each in caught] == [__file__]


def test_letters_that_latin_1_takes_for_spaces(write):
    name = "ma\u0430x".encode("cp866")
    text = with_sections().encode().replace(b" x ", b" " + name + b" ")
    assert fe.read_mps(write(text)).column_names == (name.decode("latin-1"), "y")


@pytest.mark.parametrize("name", ["forplan", "e226", "blend", "recipe"])
def test_netlib_is_read_as_highs_reads_it(data, name):
    path = data / "netlib" / f"{name}.mps"
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(path))
    theirs, ours = highs.getLp(), fe.read_mps(path)
    for mine, other in [
        (ours.cost, theirs.col_cost_),
        (ours.lower, theirs.col_lower_),
        (ours.upper, theirs.col_upper_),
        (ours.row_lower, theirs.row_lower_),
        (ours.row_upper, theirs.row_upper_),
        ([ours.constant], [theirs.offset_]),
    ]:
        assert list(map(float, mine)) == list(other)
    matrix = theirs.a_matrix_
    columns = np.repeat(range(theirs.num_col_), np.diff(matrix.start_))
    assert {(i, j): float(a) for i, row in enumerate(ours.rows) for j, a in row.items()} == dict(
        zip(zip(matrix.index_, columns, strict=True), matrix.value_, strict=True)
    )
    assert list(ours.column_names) == theirs.col_names_
    assert list(ours.row_names) == theirs.row_names_
