"""Netlib's small linear programs and quantile regression, beside HiGHS; and reading alone."""

import highspy
import numpy as np
import pytest
import scipy.optimize

import fastellipsoid as fe
from fastellipsoid._api.cli import main
from tests.lp import families
from tests.lp.samples import banded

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


@pytest.mark.parametrize("solver", ["default", "HiGHS"])
@pytest.mark.parametrize("points", [200, 2000])
def test_quantile_regression(benchmark, points, solver):
    benchmark.group = f"Quantile regression: {points} points, 5 coefficients"
    arguments = families.quantile(np.random.default_rng(0), points, 5)
    solve = fe.linprog if solver == "default" else scipy.optimize.linprog
    result = benchmark.pedantic(solve, arguments, rounds=3, warmup_rounds=1)
    assert result.fun == pytest.approx(scipy.optimize.linprog(*arguments).fun, rel=1e-8)


@pytest.mark.parametrize("kind", ["mps", "lp"])
@pytest.mark.parametrize(("n", "width"), [(2100, 2100), (500_000, 3)], ids=["dense", "sparse"])
def test_refusing(benchmark, tmp_path, capsys, kind, n, width):
    benchmark.group = "The command line, refusing a file of 30 to 50 MB"
    path = tmp_path / "model"
    path.write_text(banded(kind, n, width))
    benchmark.extra_info["MB"] = path.stat().st_size / 1e6
    assert benchmark.pedantic(main, (["solve", str(path)],)) == 1
    assert "program is too large" in capsys.readouterr().err
