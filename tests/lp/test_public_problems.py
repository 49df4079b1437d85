"""The public test problems, against their published values."""

import csv
from fractions import Fraction

import pytest
from gmpy2 import mpq

import fastellipsoid as fe
from tests.lp.judge import assert_program_proved

NETLIB = [
    *("adlittle", "afiro", "blend", "fit1d", "kb2", "recipe"),
    *("sc50a", "sc50b", "sc105", "share2b", "stocfor1", "scagr7"),
    *(pytest.param(name, marks=pytest.mark.slow) for name in ("e226", "forplan")),
]


@pytest.fixture(scope="module")
def expected(data):
    with open(data / "expected.csv", newline="") as file:
        return {row["file"]: row for row in csv.DictReader(file)}


@pytest.mark.parametrize("exact", [False, True], ids=["default", "exact"])
@pytest.mark.parametrize("name", NETLIB)
def test_netlib(data, expected, name, exact):
    program = fe.read_mps(data / "netlib" / f"{name}.mps")
    published = mpq(Fraction(expected[f"netlib/{name}.mps"]["value"])) + program.constant
    result = fe.solve(program, exact=exact)
    last_digit = abs(published) / 10**30
    assert result.status == "optimal"
    assert abs(mpq(result.fun) - published) <= (last_digit if exact else abs(published) / 10**8)
    assert result.lower_bound <= published + last_digit
    # The ellipsoid method found the optimum, and the finish only completed it.
    assert result.nit > 0
    assert result.pivots <= 10


@pytest.mark.parametrize("folder", ["qps", "infeasible", "formats"])
@pytest.mark.filterwarnings("error::fastellipsoid.MPSWarning")
def test_each_listed_status_and_value(data, expected, folder):
    rows = [row for name, row in expected.items() if name.startswith(folder)]
    assert rows
    for row in rows:
        if row["status"] == "refused":
            with pytest.raises(fe.MPSError, match="integer"):
                fe.read_mps(data / row["file"])
            continue
        program = fe.read_mps(data / row["file"])
        result = fe.solve(program)
        assert result.status == row["status"], row["file"]
        if result.success:
            # The QPs' values are published to 8 digits.
            assert result.fun == pytest.approx(float(row["value"]), rel=2e-8), row["file"]
        if not program.maximize:
            assert_program_proved(fe.solve(program, exact=True), program)
