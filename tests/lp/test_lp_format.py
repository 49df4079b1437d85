"""What a file in the CPLEX LP format means, and what a bad one is told."""

import gzip
from dataclasses import asdict
from fractions import Fraction
from math import inf

import pytest

import fastellipsoid as fe
from tests.lp.samples import SAVED, WORKSHOP, WORKSHOP_LP

pytestmark = pytest.mark.filterwarnings("error::fastellipsoid.MPSWarning")


@pytest.fixture
def read(write):
    return lambda text, **options: fe.read_lp(write(text, "model.lp"), **options)


def with_lines(*lines, objective="x + 2 y"):
    """A file with two columns, and these lines from line 4 on."""
    return "\n".join(["Minimize", objective, "Subject To", *lines, "End", ""])


def test_a_file_is_read_as_its_twin_in_mps(read, write):
    assert asdict(read(WORKSHOP_LP)) == asdict(fe.read_mps(write(WORKSHOP)))


@pytest.mark.parametrize("saved", sorted(SAVED.keys() - {"blank lines and comments"}))
def test_the_way_of_saving_changes_nothing(read, saved):
    text = WORKSHOP_LP.replace("tables", "tablés").partition("\n")[2]
    variant = SAVED[saved](text)
    variant = variant.replace("$", "\\") if isinstance(variant, str) else variant
    assert read(text).column_names[1] == "tablés"
    assert asdict(read(variant)) == asdict(read(text))


@pytest.mark.parametrize(
    ("usual", "spellings"),
    [
        ("Maximize", ["MAX", "max:", "maximise", "Maximum"]),
        ("Subject To", ["st", "ST.", "s.t.", "S.T.", "such that", "subject  to:", "st:"]),
        ("Bounds", ["bound", "BOUNDS:"]),
        ("<=", ["<", "=<", "≤", "⩽", "\n<=\n"]),
        (" + ", ["+", " - -", " − − ", "\n+\n", " \\ a comment: End\n + "]),
        ("3 chairs", ["3chairs", "3 * chairs", "+3e0 chairs", "chairs + 2. chairs", ".3E+1chairs"]),
        ("End", ["bin\ngen\nsemi\nsos\nend", "Generals\nBinaries\nSemi-Continuous\nEND"]),
    ],
)
def test_every_spelling(read, usual, spellings):
    for spelling in spellings:
        assert asdict(read(WORKSHOP_LP.replace(usual, spelling))) == asdict(read(WORKSHOP_LP))


def test_a_program_on_one_line(read):
    program = read("minimise x + y st a: x + 2y >= 2 b: 2x + y >= 2 bounds x <= 4 y <= 5 end")
    assert (program.maximize, program.upper) == (False, [4, 5])
    assert fe.solve(program, exact=True).fun == Fraction(4, 3)


@pytest.mark.parametrize(
    ("line", "row", "limits"),
    [
        ("x - 0.1 y >= -2", {0: 1, 1: Fraction(-1, 10)}, (-2, inf)),
        ("x => 1e-30", {0: 1}, (Fraction(1, 10**30), inf)),
        ("r: -x == 3", {0: -1}, (3, 3)),
        ("r: 1 <= x + y <= 3", {0: 1, 1: 1}, (1, 3)),
        ("r: 3 >= 2 x >= -1", {0: 2}, (-1, 3)),
        ("-inf <= x + 1 <= 3", {0: 1}, (-inf, 2)),
        ("2 <= -1 x", {0: -1}, (2, inf)),
        ("x + 4 + y - x = 5", {1: 1}, (1, 1)),
        ("x <= 1e30", {0: 1}, (-inf, inf)),
        ("r: <= 0", {}, (-inf, 0)),
        ("r: 0 >= -1", {}, (-1, inf)),
        ("2 e1 + 2e1 x + 3d <= 1", {0: 20, 2: 2, 3: 3}, (-inf, 1)),
    ],
)
def test_rows(read, line, row, limits):
    program = read(with_lines(line, "y <= 7" if line.count("=") == 1 else "- y <= 7"))
    assert (program.rows[0], (program.row_lower[0], program.row_upper[0])) == (row, limits)
    assert program.row_upper[1:] == [7]


@pytest.mark.parametrize(
    ("lines", "bounds"),
    [
        ("x >= -2", (-2, inf)),
        ("-2 <= x", (-2, inf)),
        ("2 >= x", (0, 2)),
        ("4 >= x >= 1", (1, 4)),
        ("x <= -1\nx >= -3", (-3, -1)),
        ("x = -2", (-2, -2)),
        ("x FREE", (-inf, inf)),
        ("-Infinity <= x <= +INF", (-inf, inf)),
        ("-1e30 <= x <= 1e20", (-inf, inf)),
        ("Generals\nx y", (0, inf)),
        ("x <= 5\nIntegers\nx", (0, 5)),
        ("Binary\nx", (0, 1)),
        ("x = 1\nBinaries\nx", (1, 1)),
        ("2 <= x <= 4\nSemis\nx", (0, 4)),
        ("x >= 0\nInts\nx", (0, inf)),
        ("Gens\ny\nBins\nx", (0, 1)),
        ("x <= 4\nSemi Continuous\nx > 2\ny > 1", (0, 4)),
        ("x <= 4\nSemi Integers\nx >= 2", (0, 4)),
        ("1 <= x <= 4\nGenerals\ny\ns.c.\nx", (0, 4)),
        ("1 <= x <= 4\nPartial Integers\nx > 2", (1, 4)),
    ],
)
def test_bounds(read, lines, bounds):
    program = read(with_lines("Bounds", lines), relax=True)
    assert (program.lower[0], program.upper[0]) == bounds


@pytest.mark.parametrize(
    "objective",
    [
        "x + [ 2 x ^ 2 + 2 x * y ] / 2",
        "[2x^2+2y*x]/2+x",
        "x - [ - 4 x * x - 2 x * y ] / 4 + [ x * y + y ^2 - y ^2 ]/2 + [ ] / 2",
    ],
)
def test_each_way_of_writing_the_quadratic_part(read, objective):
    program = read(with_lines(objective=objective))
    assert (program.cost, program.quadratic) == ([1, 0], {0: {0: 2, 1: 1}, 1: {0: 1}})


@pytest.mark.parametrize(
    "name",
    [
        *("x[1,a]", "x[-1][2]", "x(1,2)", "~r_1", "a.b#c/d", "inflow", "e", "gen[1]", "größe"),
        *("st", "end", "min", "max", "bin", "gen", "bounds", "free", "sos", "subject"),
        *("bins", "inf", "Infinity", "x[a[0],b[c[1]]]", "gen[a[0]]", "km/y", "y(1)", "m²", "a×b"),
    ],
)
def test_names_that_look_like_something_else(read, name):
    lines = (
        f"{name} + y\n + {name}\n - {name} >= 1",
        f"{name.partition('[')[0]}: {name} <= 3",
        "Bounds",
        f"{name} free",
    )
    program = read(with_lines(*lines, objective=f"cost: {name} + [ {name} ^ 2 ] / 2"))
    assert (program.column_names, program.lower) == ((name, "y"), [-inf, 0])
    assert (program.rows, program.quadratic) == ([{0: 1, 1: 1}, {0: 1}], {0: {0: 1}})


@pytest.mark.parametrize("name", ["gen", "bins", "sos", "st", "bounds", "end"])
@pytest.mark.parametrize("objective", ["{}", "0 x +\n{}", "1\n{}"])
def test_a_keyword_on_a_line_of_its_own_in_the_objective_is_a_variable(read, name, objective):
    program = read(with_lines(f"c: {name} <= 1", objective=objective.format(name)))
    assert (program.column_names[-1], program.cost[-1], len(program.rows)) == (name, 1, 1)


@pytest.mark.parametrize(
    ("line", "bounds"),
    [("inf <= 3", (0, 3)), ("inf >= -inf", (-inf, inf)), ("-inf <= inf <= 3", (-inf, 3))],
)
def test_bounds_on_a_variable_named_inf(read, line, bounds):
    program = read(with_lines("Bounds", line, objective="inf"))
    assert (*program.lower, *program.upper) == bounds


@pytest.mark.parametrize(
    ("name", "rest"),
    [
        ("bound", "x + y >= -3"),
        ("bounds", "+1 x\n>= -3"),
        ("bounds", "x >= -3\nc: y <= 1"),
        ("Bounds", "x >= -3\nBounds\ny <= 1"),
        *((name, "x >= -3") for name in ("gen", "bin", "semi", "sos", "end")),
    ],
)
def test_a_keyword_and_a_colon_before_a_row_are_its_name(read, name, rest):
    program = read(with_lines(f"{name}:", rest))
    assert (program.row_names[0], program.row_lower[0], program.lower) == (name, -3, [0, 0])


@pytest.mark.parametrize(
    "text",
    [
        with_lines("Bounds:", "x >= -3").replace("Subject To", "Subject To:"),
        with_lines("Bounds:", "x >= -3", "y free"),
        with_lines("Bounds:", "-3 <= x <= 4"),
    ],
)
def test_bounds_with_a_colon_are_bounds_where_no_reader_takes_them_for_rows(read, text):
    assert (read(text).lower[0], read(text).rows) == (-3, [])


@pytest.mark.parametrize("line", ["1 <= x\n  - y <= 3", "1 <= x -\ny <= 3", "1 <=\nx - y\n<=\n3"])
def test_a_range_may_be_wrapped(read, line):
    program = read(with_lines(line))
    assert (program.rows, program.row_lower, program.row_upper) == ([{0: 1, 1: -1}], [1], [3])


@pytest.mark.parametrize(
    ("objective", "line"),
    [
        ("x-y", "c: x-y <= 1"),
        ("x1-x2 + x3", "x1-x3 >= 1"),
        ("sales-cost", "the-limit: sales <= 4"),
        ("flow[a-b] + 1e-3 x", "x-1 <= 4"),
    ],
)
def test_a_typed_difference_gets_no_warning(read, objective, line):
    assert len(read(with_lines(line, objective=objective)).rows) == 1


def test_a_row_without_a_name_gets_one_of_its_own(read):
    assert read(with_lines("x <= 1", "c1: y <= 1", "x >= 0")).row_names == ("c1_", "c1", "c3")


def test_glpk_keeps_the_constant_in_a_comment(read):
    comment = "\\* constant term = -5.5 *\\"
    assert read(with_lines(objective=f"x\n{comment}")).constant == -5.5
    assert read(with_lines(comment)).constant == 0


GUROBI = "\\ LP format - for model browsing. Use MPS format to capture full model detail.\n"
OR_TOOLS = "\\ Generated by MPModelProtoExporter\n"


def test_the_ordinary_files_of_writers_that_are_watched_get_no_warning(read):
    lines = "a-b: x - 1e-05 y <= 1e+06", "Bounds", "-infinity <= x <= 4", "Semi-continuous", "x"
    text = with_lines(*lines, objective="x + 2 y + [ 2 x ^2 ] / 2")
    for head in (GUROBI, OR_TOOLS):
        assert read(head + text, relax=True).upper == [4, inf]


@pytest.mark.parametrize(
    ("text", "warning", "attribute", "value"),
    [
        (with_lines("Bounds", "x <= -1"), "5: .*stays 0", "lower", [0, 0]),
        (with_lines("Bounds", "x <= 1", "x <= 2"), "6: a repeated", "upper", [2, inf]),
        (with_lines("Bounds", "X <= 1"), "5: 'X' is in neither", "upper", [inf, inf, 1]),
        (with_lines("r: x <= 1", "r: y <= 1"), "5: .*repeated", "row_names", ("r", "r_2")),
        (with_lines("Binary", "gen", objective="2 gen"), "5: .*the variable", "upper", [1]),
        (with_lines() + "x <= 1", "5: .*after End", "rows", []),
        (
            with_lines("Binary", "gen", " y", objective="gen + y"),
            "5: .*a keyword,",
            "upper",
            [inf] * 2,
        ),
        (with_lines("bin", "gen", "semi", objective="gen"), "5: .*a keyword,", "upper", [inf]),
        (with_lines("bin", " gen", objective="gen"), "5: .*the variable,", "upper", [1]),
        (with_lines("st - x >= 1"), "4: 'st' .*second heading", "rows", [{0: -1}]),
        (with_lines("r: 1 <= x", "- y <= 2"), "4: .*as a range", "rows", [{0: 1, 1: -1}]),
        (with_lines("x >= 1", "<= 2"), "5: .*no variables", "rows", [{0: 1}, {}]),
        *[
            (with_lines("x", f"+ {name} <= 1"), "5: .*one name", "column_names", ("x", "y", name))
            for name in ("x/2", "x/y", "x/2y", "z/2", "x/(2)", "abs(y)", "|x|", "x,y", "%")
        ],
        (with_lines("ｘ <= 1"), "4: .*two variables", "column_names", ("x", "y", "ｘ")),
        (with_lines(objective="3 go-on + go-off"), "2: 'go-on' .*Gurobi", "cost", [4, -1, -1]),
        (with_lines("t-1 + t-2 <= 0"), "4: 't-2' .*Gurobi", "row_upper", [3]),
        (GUROBI + with_lines("x-y <= 0"), "5: 'x-y' .*Gurobi", "rows", [{0: 1, 1: -1}]),
        (GUROBI + with_lines("2x <= 0"), "5: '2x' .*Gurobi", "rows", [{0: 2}]),
        (OR_TOOLS + with_lines("Bounds", "x <= 5"), "6: .*OR-Tools", "lower", [0, 0]),
        (with_lines("Bounds", "x <= 5", " x Free"), "6: .*CBC", "upper", [inf, inf]),
        (with_lines("Integers", "y"), "5: 'y' .*CPLEX and Xpress", "upper", [inf, inf]),
        (with_lines("Bounds", "x <= 5", "Binary", "x"), "7: .*narrowed", "upper", [1, inf]),
        (with_lines("Binary", "x", "Bounds", "x >= -1"), "5: .*narrowed", "lower", [0, 0]),
        (with_lines(objective="[x^2]"), "2: .*not halved", "quadratic", {0: {0: 2}}),
    ],
)
def test_a_likely_slip_is_warned_of(read, text, warning, attribute, value):
    with pytest.warns(fe.MPSWarning, match=f"line {warning}") as caught:
        assert getattr(read(text, relax=True), attribute) == value
    assert [each.filename for each in caught] == [__file__]


MALFORMED = [
    ("\\ nothing\n", 1, "empty"),
    (WORKSHOP, 1, "expected Minimize or Maximize.*read_mps"),
    ("max: 3x + 2y;\nc1: x + y <= 4;\n", 1, "lp_solve"),
    ("min\nst\nend", 3, "no variables"),
    ("min x\n c: x >= 1\nend", 2, "Subject To, but found 'c: x >= 1'"),
    ("Minimize multi-objectives\n", 1, "several objectives"),
    (with_lines("Maximize", "x"), 4, "several objectives"),
    (with_lines(objective="x y"), 2, "found 'y'"),
    (with_lines(objective="x +"), 3, "after the sign"),
    (with_lines(objective="x ^ 2"), 2, r"within \[ \]"),
    (with_lines(objective="[ x ] / 2"), 2, r"\^ 2"),
    (with_lines(objective="[ x ^ 3 ] / 2"), 2, r"\^ 2"),
    (with_lines(objective="[ x ^ 2"), 3, "closing"),
    (with_lines(objective="[ x ^ 2 ] / 0"), 2, "divided by zero"),
    (with_lines(objective="– x"), 2, "found '– x'"),
    (with_lines("x + y", "r: x <= 1"), 5, "a relation"),
    (with_lines("x <= y"), 4, "belong on the left"),
    (with_lines("x <= 3 + y", "+ x <= 2"), 4, "belong on the left"),
    (with_lines("x <= 1,5", "- y <= 2"), 4, "found ',5'"),
    (with_lines("1,5 x <= 1"), 4, "found ',5 x"),
    (with_lines("x + 1_000y <= 1"), 4, "found '1_000y"),
    (with_lines("x / 2 <= 1"), 4, "found '/ 2"),
    (with_lines("1 <= x", "- y <= 2"), 4, "one range or two rows"),
    (with_lines("1 <= x + 1", "y <= 2"), 4, "one range or two rows"),
    (with_lines("r: 1 <= x + y", "   - x + y <= 2"), 4, "one range or two rows"),
    (with_lines("x <= 1", "bounds:", "y <= 1", "x >= -1"), 5, "name a row or begin the bounds"),
    *[
        (with_lines("y <= 1", f"{terms} <= 1"), 5, "multiply it out")
        for terms in ("3 (x - y)", "3(x+1)", "x - (2 + y)", "3 {x + y}", "z(1,-2)")
    ],
    *[
        (with_lines(f"{terms} <= 1"), 4, "is no operator")
        for terms in ("3×y", "x×3", "3·y", "x÷2", "x–y", "x‐2y", "x²", "½x", "3(x)")
    ],
    (with_lines("x\x96y <= 1").encode("latin-1"), 4, "is no operator"),
    (with_lines("\xf1 <= 1", "n\u0303 <= 2"), 5, "in other characters"),
    (with_lines("x\u200b <= 1"), 4, "in other characters"),
    (
        with_lines("añb <= 1", objective="a?b").encode().replace(b"?", b"\xf1"),
        4,
        "other characters",
    ),
    (with_lines("Delayed Rows", "x <= 1"), 4, "lazy"),
    (with_lines("x <> 1"), 4, "expected a number"),
    (with_lines("1 <= x >= 0"), 4, "both be <="),
    (with_lines("3 <= x + y <= 1"), 4, "no number lies between"),
    (with_lines("x >= inf"), 4, "no number lies between"),
    (with_lines("", "1e20 x <= 1"), 5, "must be finite"),
    (with_lines("x <= 1e999999999"), 4, "exponent"),
    (with_lines(f"0.{'3' * 2000} x <= 1"), 4, "too long"),
    (with_lines("r: [ x ^ 2 ] <= 1"), 4, "quadratic constraints"),
    (with_lines("r: x = 1 -> y <= 1"), 4, "indicator"),
    (with_lines("SOS", "s: S1:: x:1 y:2"), 4, "special ordered sets"),
    (with_lines("Lazy Constraints", "x <= 1"), 4, "lazy"),
    (with_lines("General Constraints", "g: x = ABS ( y )"), 4, "general constraints"),
    (with_lines("Bounds", "x + y <= 1"), 5, "or the word free"),
    (with_lines("Bounds", "2 x <= 1"), 5, "expected a variable"),
    (with_lines("Bounds", "x >= inf"), 5, r"cannot be \+inf"),
    (with_lines("Bounds", "Subject To"), 5, "straight after the objective"),
    (with_lines("Generals", "", "y"), 6, "'y' is integer.*relax=True"),
    (with_lines("Semi", "x"), 5, "semi-continuous"),
    (with_lines() + "Bounds\n", 5, "after End"),
    (gzip.compress(WORKSHOP_LP.encode())[:-4], 11, "gzip data is cut off"),
]


@pytest.mark.parametrize(("content", "line", "cause"), MALFORMED, ids=[e[2] for e in MALFORMED])
def test_a_malformed_file(read, content, line, cause):
    with pytest.raises(fe.MPSError, match=f"^line {line}: .*{cause}") as caught:
        read(content)
    assert caught.value.line == line


def test_a_file_cut_off_anywhere_is_refused(read):
    for length in range(len(WORKSHOP_LP.rstrip())):
        with pytest.raises(fe.MPSError):
            read(WORKSHOP_LP[:length])
