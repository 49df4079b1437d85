"""Bad arguments are refused before any work, and numbers are read exactly."""

from decimal import Decimal
from fractions import Fraction

import gmpy2
import numpy as np
import pytest

import fastellipsoid as fe


def never_called(x):
    raise AssertionError("the function was called")


@pytest.mark.parametrize(
    ("arguments", "error", "cause"),
    [
        ({"fun": 3}, TypeError, "objective must be callable"),
        ({"jac": "2-point"}, TypeError, "fe.differences"),
        ({"x0": []}, ValueError, "x0"),
        ({"x0": [[1, 2], [3]]}, TypeError, "entry of x0"),
        ({"x0": [1, np.nan]}, ValueError, "x0.*NaN"),
        ({"x0": [1, np.inf]}, ValueError, "x0 must be finite"),
        ({"x0": [1, "1e400"]}, ValueError, "x0.*range of float64"),
        ({"x0": [1, 2j]}, TypeError, "x0"),
        ({"x0": [1, "one"]}, ValueError, "x0"),
        ({"radius": 0}, ValueError, "radius"),
        ({"radius": np.inf}, ValueError, "radius"),
        ({"radius": "1e400"}, ValueError, "radius"),
        ({"tol": -1}, ValueError, "tol"),
        ({"tol": "1e-999999999"}, ValueError, "exponent"),
        ({"feas_tol": -1}, ValueError, "feas_tol"),
        ({"gtol": np.nan}, ValueError, "gtol"),
        ({"cuts": "shallow"}, ValueError, "cuts"),
        ({"method": "newton"}, ValueError, "method"),
        ({"precision": "quad"}, ValueError, "'qd'"),
        ({"precision": 10}, ValueError, "bits"),
        ({"precision": 100.5}, TypeError, "precision"),
        ({"max_iter": -1}, ValueError, "max_iter"),
        ({"max_iter": 1.5}, ValueError, "max_iter"),
        ({"time_limit": -1}, ValueError, "time_limit"),
        ({"threads": 0}, ValueError, "threads"),
        ({"callback": 1}, TypeError, "callback"),
        ({"checkpoint": 1}, TypeError, "checkpoint"),
        ({"checkpoint": "no/such/folder/run"}, ValueError, "folder"),
        ({"bounds": [(0, 1)]}, ValueError, "each of the 2 variables"),
        ({"bounds": [(0, 1), (2, 1)]}, ValueError, "variable 1 allows no value"),
        ({"bounds": 1}, TypeError, "bounds"),
        ({"constraints": [1]}, TypeError, "constraint 0"),
        ({"constraints": {never_called}}, TypeError, "a set has no order"),
        ({"constraints": fe.LinearConstraint([1, 2, 3], 0)}, ValueError, "3 columns"),
    ],
)
def test_refused(arguments, error, cause):
    with pytest.raises(error, match=cause):
        fe.minimize(**{"fun": never_called, "x0": [1, 2], "radius": 1} | arguments)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [(([1, 2], 1, 0), "row 0 allows no value"), (([[1], [2]], [1, 2, 3]), "2 rows"), ((1,), "A")],
)
def test_bad_linear_constraints(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        fe.LinearConstraint(*arguments)


def test_a_matrix_too_large_for_memory_is_refused_with_its_size():
    with pytest.raises(MemoryError, match=r"3,000,000 × 3,000,000 .* 33,5\d\d.\d GiB"):
        fe.minimize(never_called, np.zeros(3_000_000), 1)
    with pytest.raises(MemoryError, match="GiB"):
        fe.Ellipsoid(np.zeros(3_000_000), 1, precision=256)


@pytest.mark.parametrize(
    "tenth", ["0.1", "1/10", Fraction(1, 10), Decimal("0.1"), gmpy2.mpfr("0.1", 999)]
)
def test_numbers_do_not_pass_through_float(tenth):
    result = fe.minimize(lambda x: (0, [0, 0]), [tenth, 10**30 + 1], tenth, precision=200)
    assert list(result.x) == [gmpy2.mpfr("0.1", 200), 10**30 + 1]
    assert result.radius == gmpy2.mpfr("0.1", 200)
