"""Netlib's small linear programs, from the file to the answer, beside HiGHS; and reading alone."""

import highspy
import pytest

import fastellipsoid as fe

NETLIB = [
    *("adlittle", "afiro", "blend", "fit1d", "kb2", "recipe"),
    *("sc50a", "sc50b", "sc105", "share2b", "stocfor1", "scagr7"),
]
CASES = {name: [name] for name in [*NETLIB, "e226"]} | {"all twelve": NETLIB}


def highs(path):
    solver = highspy.Highs()
    solver.silent()
    solver.readModel(str(path))
    solver.run()
    return solver.getObjectiveValue()


def ours(path, **options):
    result = fe.solve(fe.read_mps(path), **options)
    assert result.status == "optimal"
    return float(result.fun)


SOLVERS = {"default": ours, "exact": lambda path: ours(path, exact=True), "HiGHS": highs}


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("case", CASES)
def test_netlib(benchmark, data, case, solver):
    benchmark.group = f"Netlib: {case}"
    solve, paths = SOLVERS[solver], [data / "netlib" / f"{name}.mps" for name in CASES[case]]
    solve(data / "netlib" / "afiro.mps")  # loads the kernels
    values = benchmark.pedantic(lambda: list(map(solve, paths)), rounds=1 if case == "e226" else 3)
    assert values == pytest.approx(list(map(highs, paths)), rel=1e-8)


@pytest.mark.parametrize("columns", [1_000, 10_000, 100_000])
def test_reading(benchmark, tmp_path, columns):
    benchmark.group = "Reading MPS, by the number of columns"
    rows = "".join(f" L r{i}\n" for i in range(100))
    entries = "".join(f" x{j} cost {j}.5 r{j % 100} 1.25e-3\n" for j in range(columns))
    path = tmp_path / "model.mps"
    path.write_text(f"NAME\nROWS\n N cost\n{rows}COLUMNS\n{entries}ENDATA\n")
    assert benchmark.pedantic(fe.read_mps, (path,), rounds=2).shape == (100, columns)
