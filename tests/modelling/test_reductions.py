"""What a verdict, a value and an option mean for a complex or a geometric program."""

from fractions import Fraction

import cvxpy as cp
import gmpy2
import numpy as np
import pytest

from fastellipsoid.cvxpy import convex, value_of
from tests.modelling.reduced_models import M
from tests.modelling.test_solving import solved

pytestmark = pytest.mark.filterwarnings("ignore:(fastellipsoid ended|.*sparse CVXPY)")


def test_a_complex_variable_has_all_its_digits():
    z = cp.Variable(complex=True)
    problem, result = solved(cp.Minimize(cp.abs(z)), [(1 + 2j) * z == 1], tol=1e-40)
    point = value_of(problem, z)
    assert z.value.dtype == complex and z.value == pytest.approx(0.2 - 0.4j, abs=1e-15)
    with gmpy2.context(precision=300):
        assert abs(5 * point - (1 - 2j)) < 1e-40 and abs(5 * result.fun**2 - 1) < 1e-39


def test_a_small_real_part_is_kept():
    z = cp.Variable(complex=True)
    solved(cp.Minimize(1e6 * cp.abs(z - (3e-6 + 4e-5j))))
    assert z.value == pytest.approx(3e-6 + 4e-5j, rel=1e-8)


@pytest.mark.parametrize(
    ("structure", "nearest"),
    [
        ({"symmetric": True}, (M + M.T) / 2),
        ({"diag": True}, M * np.eye(2)),
        ({"sparsity": ([0], [1])}, M * [[0, 1], [0, 0]]),
    ],
)
def test_a_complex_variable_keeps_its_structure(structure, nearest):
    z = cp.Variable((2, 2), complex=True, **structure)
    solved(cp.Minimize(cp.sum_squares(z - M)))
    assert z.value + np.zeros((2, 2)) == pytest.approx(nearest, abs=1e-4)


def test_squares_are_summed_along_their_axis():
    z = cp.Variable((2, 2), complex=True)
    problem, _ = solved(cp.Minimize(cp.sum_squares(z, axis=0)[0]), [z == M])
    assert problem.value == pytest.approx((abs(M[:, 0]) ** 2).sum())
    x = cp.Variable((2, 2), pos=True)
    problem, _ = solved(cp.Minimize(cp.sum_squares(x, axis=0)[0]), [x == abs(M)], gp=True)
    assert problem.value == pytest.approx((abs(M[:, 0]) ** 2).sum())


def test_a_black_box_takes_real_parts_only():
    z, norm = cp.Variable(complex=True), convex(lambda r: abs(r).sum())
    problem, _ = solved(cp.Minimize(norm(cp.hstack([cp.real(z), cp.imag(z)]))), [z == 1 - 2j])
    assert problem.value == pytest.approx(3)
    with pytest.raises(ValueError, match="complex"):
        norm(z)


@pytest.mark.parametrize(
    ("attribute", "value"),
    [("complex", M), ("imag", 1j * M.imag), ("hermitian", M + M.conj().T), ("pos", abs(M))],
)
def test_the_solve_starts_from_the_present_value(attribute, value):
    x, gp = cp.Variable((2, 2), value=value, **{attribute: True}), attribute == "pos"
    solved(cp.Minimize(cp.sum_squares(x)), gp=gp, max_calls=1)
    assert x.value == pytest.approx(value, rel=1e-14)


def fence(unit=1, sense=cp.Minimize, **options):
    """The least of x + 2y with xy ≥ 3 is √24. Or the most of its reciprocal."""
    x, y = cp.Variable(pos=True), cp.Variable(pos=True)
    goal = unit * (x + 2 * y) if sense is cp.Minimize else unit * 24 / (x + 2 * y)
    return solved(sense(goal), [x * y >= 3], gp=True, **options)


@pytest.mark.parametrize("sense", [cp.Minimize, cp.Maximize])
@pytest.mark.parametrize("unit", [2.0**-300, 1, 2.0**300])
@pytest.mark.parametrize("tol", [0.5, 1e-3, 1e-10, 1e-30])
def test_the_gap_is_relative_in_the_users_units(tol, unit, sense):
    problem, result = fence(unit, sense, tol=tol)
    high = getattr(result, "upper_bound", result.fun)
    with gmpy2.context(precision=300):
        best = unit * gmpy2.sqrt(24)
        assert problem.status == cp.OPTIMAL and problem.value == float(result.fun)
        assert result.lower_bound <= best * (1 + tol / 1000) and best * (1 - tol / 1000) <= high
        assert high - result.lower_bound <= tol * result.fun
        assert result.gap == pytest.approx(high - result.lower_bound, rel=1e-12, abs=0)


def test_constants_exponents_and_bounds_are_not_rounded_to_float64():
    x = cp.Variable(2, pos=True, bounds=[3, None])
    goal = 7 * x[0] ** (1 / 3) + cp.pnorm(x, 3) + cp.geo_mean(x, [1, 2]) + 2
    problem, result = solved(cp.Minimize(goal), gp=True, tol=1e-40)
    with gmpy2.context(precision=300):
        assert abs(result.fun - (7 * gmpy2.cbrt(3) + gmpy2.cbrt(54) + 5)) < 1e-38
        assert abs(value_of(problem, x) - Fraction(3)).max() < 1e-38


@pytest.mark.parametrize("sense", [cp.Minimize, cp.Maximize])
@pytest.mark.parametrize("target", [4.8, 5])
def test_a_target_is_in_the_users_units(target, sense):
    problem, result = fence(sense=sense, target=target)
    is_reached = (target > 24**0.5) == (sense is cp.Minimize)
    assert result.status == ("target_reached" if is_reached else "target_unreachable")
    assert problem.status == cp.USER_LIMIT
    assert is_reached == (result.fun <= target if sense is cp.Minimize else result.fun >= target)


def test_callbacks_and_the_history_are_in_the_users_units():
    seen = []
    _, result = fence(1000, callback=seen.append, history=True)
    for each in (each for each in seen if each.fun < np.inf):
        assert each.fun == pytest.approx(1000 * (each.x @ [1, 2]))
        assert 0 <= each.lower_bound <= 1000 * 24**0.5
    assert result.history.fun[-1] == result.fun == pytest.approx(1000 * 24**0.5)


@pytest.mark.parametrize(
    ("sense", "limits", "status", "value"),
    [
        (cp.Minimize, (2, 1), cp.INFEASIBLE, np.inf),
        (cp.Maximize, (2, 1), cp.INFEASIBLE, 0),
        (cp.Minimize, None, cp.UNBOUNDED_INACCURATE, 0),
        (cp.Maximize, None, cp.UNBOUNDED_INACCURATE, np.inf),
    ],
)
def test_geometric_programs_without_a_solution(sense, limits, status, value):
    x = cp.Variable(pos=True)
    problem, _ = solved(sense(x), [x >= limits[0], x <= limits[1]] if limits else [], gp=True)
    assert (problem.status, problem.value, x.value) == (status, value, None)


@pytest.mark.parametrize("tol", [1e-10, 1e-20])
def test_a_value_that_is_not_attained_gets_a_finite_point(tol):
    x, y = cp.Variable(pos=True), cp.Variable(pos=True)
    problem, result = solved(cp.Minimize(1 + 1 / x), [x**3 * y == 1], gp=True, tol=tol)
    assert problem.status == cp.OPTIMAL and result.lower_bound <= 1 and result.gap <= tol
    assert 1 / x.value <= tol and x.value**3 * y.value == pytest.approx(1)


def test_so_does_one_that_is_not_proved():
    x = cp.Variable(pos=True)
    problem, _ = solved(cp.Minimize(1 + 1 / x), gp=True, tol=1e-20)
    assert problem.value == 1 and 1e20 <= x.value < np.inf


def test_a_value_beyond_float64_is_not_called_optimal():
    x = cp.Variable(pos=True)
    with pytest.raises(cp.SolverError, match="range of float64"):
        solved(cp.Minimize(x**4), [x >= 1e100], gp=True)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"radius": 1}, "no option 'radius'"),
        ({"xtol": 1e-3}, "no option 'xtol'"),
        ({"tol": 0, "atol": 1e-3}, "tol in place of atol"),
        ({"target": 0}, "target must be finite and positive"),
    ],
)
def test_options_that_logarithms_would_falsify(options, cause):
    with pytest.raises(ValueError, match=cause):
        fence(**options)


def test_geometric_programs_that_are_refused():
    x = cp.Variable(2, pos=True)
    with pytest.raises(cp.error.DCPError, match="pass gp=True"):
        solved(cp.Minimize(x[0] * x[1]))
    with pytest.raises(cp.error.DGPError, match="maximize"):
        solved(cp.Maximize(cp.sum(x)), gp=True)
    for goal in (cp.sum(cp.diag(x)), 1 / cp.log1p(x[0])):
        with pytest.raises(cp.SolverError, match=r"no rule for (diag_vec|log1p)"):
            solved(cp.Minimize(goal), gp=True)
    with pytest.raises(cp.SolverError, match="integer"):
        solved(cp.Minimize(cp.Variable(pos=True, integer=True)), gp=True)
    with pytest.raises(cp.error.ParameterError, match="cost"):
        solved(cp.Minimize(cp.Parameter(pos=True, name="cost") * x[0]), gp=True)
