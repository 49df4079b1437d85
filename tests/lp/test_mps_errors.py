"""A bad file gets its line and the cause."""

import bz2
import gzip
import pickle
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastellipsoid as fe
from tests.lp.samples import SPACED, WORKSHOP, with_sections

MALFORMED = [
    ("", 1, "empty"),
    ("minimize\n x + y\n", 1, "not the name of a section.*read_lp"),
    ("<html> <body>\n", 1, "expected a section"),
    ("ROWS\n N obj\nENDATA\n", 3, "no COLUMNS"),
    (WORKSHOP.replace("MAX", "UP"), 3, "MIN or MAX"),
    (WORKSHOP.replace("    MAX\n", ""), 3, "OBJSENSE has no value"),
    (WORKSHOP + "NAME\nQUADOBJ\n chairs chairs 1\nENDATA\n", 19, "after ENDATA"),
    (SPACED.replace("12  ", "1x2 "), 14, "found '1x2'"),
    (SPACED.replace("hours     3", "hours   123"), 10, "column 23 must be blank"),
    (with_sections(rows=(" N obj", " X r")), 4, "N, L, G or E"),
    (with_sections(rows=(" N obj", " L obj")), 4, "declared twice"),
    (with_sections("OBJNAME r"), 8, "not a row of type N"),
    (with_sections(" z q 1"), 8, "row 'q' is not declared"),
    (with_sections(" z r"), 8, "each with a value"),
    (with_sections(" z r 1 obj"), 8, "each with a value"),
    (with_sections(" z r 1e20"), 8, "must be finite"),
    (with_sections(" z r 1e999999999"), 8, "exponent"),
    (with_sections(" z r 1e-999999999"), 8, "exponent"),
    (with_sections(" z r 0." + "3" * 2000), 8, "too long"),
    *[
        (with_sections(f" z r {text}"), 8, "expected a number")
        for text in ("1,5", "1_0", "nan", ".", "1e", "--1", "0x10", "1/2", "\u0663", "1\x00")
    ],
    (with_sections(" m 'MARKER' 'SOSORG'"), 8, "INTORG"),
    (with_sections(" m 'MARKER' 'INTORG'", " z r 1"), 9, "'z' is integer.*relax=True"),
    (with_sections("BOUNDS", " BV b x"), 9, "'x' is integer"),
    (with_sections("BOUNDS", " SC b x 4"), 9, "semi-continuous"),
    (with_sections("BOUNDS", " XX b x 1"), 9, "not a type of bound"),
    (with_sections("BOUNDS", " UP b x"), 9, "has no value"),
    (with_sections("BOUNDS", " UP b z 1"), 9, "column 'z' is not declared"),
    (with_sections("BOUNDS", " FR b z"), 9, "column 'z' is not declared"),
    (with_sections("BOUNDS", " FR 5"), 9, "column '5' is not declared"),
    (with_sections("BOUNDS", " LO b x 1e30"), 9, r"cannot be \+inf"),
    (with_sections("RHS", " r $ 5"), 9, "each with a value"),
    (with_sections(" z"), 8, "each with a value"),
    (with_sections("RHS", " b r"), 9, "each with a value"),
    (with_sections("RHS", " b r 1e30"), 9, "infinite right-hand side"),
    (with_sections("RHS", " b obj -1e30"), 9, "infinite right-hand side"),
    (with_sections(" \xf1 r 1", " n\u0303 obj 1"), 9, "in other characters"),
    (with_sections("BOUND", " UP b x 1"), 8, "'BOUND' is not the name of a section"),
    (with_sections("OBJSENSE MAX", "OBJSENSE MIN"), 9, "given twice"),
    (with_sections("QUADOBJ", " x x 1", "QMATRIX", " x x 2"), 11, "both as a triangle"),
    (with_sections(columns=(" " * 14 + "r 1",)), 6, "a column's name"),
    (with_sections("SOS"), 8, "special ordered sets"),
    (with_sections("QCMATRIX r"), 8, "quadratic constraints"),
    (with_sections("QSECTION r"), 8, "quadratic constraints"),
    (with_sections("QUADOBJ", " x z 1"), 9, "column 'z' is not declared"),
    (WORKSHOP.encode("utf-16")[:-3], 18, "UTF-16-LE text is damaged or cut off"),
    (gzip.compress(WORKSHOP.encode())[:-4], 19, "gzip data is cut off"),
]


@pytest.mark.parametrize(("content", "line", "cause"), MALFORMED, ids=[e[2] for e in MALFORMED])
def test_a_malformed_file(write, content, line, cause):
    with pytest.raises(fe.MPSError, match=f"^line {line}: .*{cause}") as caught:
        fe.read_mps(write(content))
    assert caught.value.line == line


@pytest.mark.parametrize("text", [WORKSHOP, SPACED], ids=["free", "fixed"])
def test_a_file_cut_off_anywhere_is_refused_at_its_last_line(write, text):
    for length in range(1, len(text.rstrip())):
        with pytest.raises(fe.MPSError) as caught:
            fe.read_mps(write(text[:length]))
        assert caught.value.line == len(text[:length].splitlines())


def test_a_file_that_unpacks_too_large_is_refused(write):
    with pytest.raises(fe.MPSError, match="limit is 64 MiB"):
        fe.read_mps(write(gzip.compress(b"\n" * 2**20) * 10_000))


def test_another_archive_is_named(write):
    with pytest.raises(fe.MPSError, match="bzip2"):
        fe.read_mps(write(bz2.compress(WORKSHOP.encode())))


def test_a_message_quotes_the_file_briefly_and_harmlessly(write):
    with pytest.raises(fe.MPSError) as caught:
        fe.read_mps(write(with_sections(f" z \x1b[2J{'q' * 10_000} 1")))
    message = str(pickle.loads(pickle.dumps(caught.value)))
    assert message.startswith("line 8")
    assert message.isprintable()
    assert len(message) < 120


PIECES = re.split(r"(\s+)", WORKSHOP)


@pytest.mark.filterwarnings("ignore::fastellipsoid.MPSWarning")
@given(
    st.dictionaries(
        st.integers(0, len(PIECES) - 1), st.sampled_from(PIECES) | st.text(), max_size=3
    )
)
def test_a_mangled_file_is_read_or_refused_with_a_line(tmp_path_factory, changes):
    path = tmp_path_factory.getbasetemp() / "mangled.mps"
    path.write_bytes("".join(changes.get(k, piece) for k, piece in enumerate(PIECES)).encode())
    try:
        program = fe.read_mps(path)
    except fe.MPSError as error:
        assert error.line >= 1
    else:
        assert program.shape == (len(program.row_names), len(program.column_names))
