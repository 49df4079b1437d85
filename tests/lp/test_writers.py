"""Both readers, on what other tools really write and on mutations of it."""

import contextlib
import random
import re

import pytest

import fastellipsoid as fe
from fastellipsoid._lp.files.reading import read_to_solve
from tests.lp import writers
from tests.lp.samples import SAVED, SPACED, WORKSHOP, WORKSHOP_LP

QUADRATIC = [writers.highs, writers.pyomo, writers.gurobi]
CASES = [(writer, False) for writer in [*QUADRATIC, writers.pulp, writers.glpk]]
CASES += [(writer, True) for writer in QUADRATIC]
READERS = {"lp": fe.read_lp, "mps": fe.read_mps}


@pytest.mark.filterwarnings("error::fastellipsoid.MPSWarning")
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", READERS)
@pytest.mark.parametrize(("writer", "quadratic"), CASES)
def test_a_written_model_has_the_optimum_that_highs_finds(tmp_path, writer, quadratic, kind, seed):
    model, path = writers.Model.random(seed, quadratic), tmp_path / f"model.{kind}"
    writer(model, path)
    options = {}
    if (writer, kind) == (writers.glpk, "mps"):
        with pytest.warns(fe.MPSWarning, match="GLPK"):
            fe.read_mps(path)
        options["constant_sign"] = "plus"
        model.maximize = False  # GLPK writes no sense in MPS
    if writer is writers.pulp:
        model.constant = 0  # which PuLP does not write
    highs = writers.highs_of(model)
    highs.run()
    program = READERS[kind](path, **options)
    result = fe.solve(program)
    assert result.status == "optimal"
    assert result.fun == pytest.approx(highs.getObjectiveValue(), rel=1e-6)
    text = path.read_text()
    for saved in ("crlf", "utf-16", "gzip", "no last newline"):
        variant = SAVED[saved](text)
        path.write_bytes(variant.encode() if isinstance(variant, str) else variant)
        assert vars(READERS[kind](path, **options)) == vars(program)


@pytest.mark.parametrize("name", ["netlib/afiro.mps", "netlib/forplan.mps", "qps/qafiro.qps"])
def test_a_public_program_that_highs_rewrites_as_lp(data, tmp_path, name):
    highs = pytest.importorskip("highspy").Highs()
    highs.silent()
    (tmp_path / "model.mps").write_bytes((data / name).read_bytes())
    highs.readModel(str(tmp_path / "model.mps"))
    highs.writeModel(str(tmp_path / "model.lp"))
    mps, lp = fe.read_mps(data / name), fe.read_lp(tmp_path / "model.lp")
    assert numbers(lp) == numbers(mps)


def numbers(program):
    """As floats, since HiGHS writes 17 digits; in no order, since it renames and splits rows."""
    lines = program.cost, program.upper, *(row.values() for row in program.rows)
    lines += tuple(row.values() for row in program.quadratic.values())
    return {tuple(sorted(map(float, line))) for line in lines}


QUADRATIC_LP = WORKSHOP_LP.replace("1.5", "[ - chairs ^ 2 ] / 2").replace("End", "Gen\ntables\nEnd")
WORDS = [*"[]^*/:<>=+-$\\.e\t\n\0é", "inf", "1e400", "free", "st", "end", "RHS", "'MARKER'", "FR"]


def mutated(text, chance):
    pieces = re.split(r"(\s+)", text) if chance.random() < 0.7 else list(text)
    for _ in range(chance.randint(1, 3)):
        at = chance.randrange(len(pieces))
        pieces[at : at + chance.randint(0, 2)] = chance.choices(
            chance.choice([pieces, WORDS]), k=chance.randint(0, 2)
        )
    return "".join(pieces)


@pytest.mark.filterwarnings("ignore::fastellipsoid.MPSWarning")
@pytest.mark.parametrize(
    ("kind", "text"),
    [("lp", WORKSHOP_LP), ("lp", QUADRATIC_LP), ("mps", WORKSHOP), ("mps", SPACED)],
    ids=["lp", "quadratic lp", "free mps", "fixed mps"],
)
@pytest.mark.parametrize("count", [400, pytest.param(8000, marks=pytest.mark.slow)])
def test_a_mutated_file_is_read_or_refused_with_a_line(write, kind, text, count):
    chance, outcomes = random.Random(count), set()
    for _ in range(count):
        path = write(content := mutated(text, chance))
        try:
            program = READERS[kind](path, relax=True)
        except fe.MPSError as error:
            assert 1 <= error.line <= content.count("\n") + 1, content
            outcomes.add("refused")
            with contextlib.suppress(fe.MPSError):
                read_to_solve(path, True, None)
        else:
            assert program.shape == (len(set(program.row_names)), len(set(program.column_names)))
            assert vars(read_to_solve(path, True, None)) == vars(program), content
            outcomes.add("read")
    assert outcomes == {"read", "refused"}
