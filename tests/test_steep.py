"""Functions whose slopes differ by many orders between the start and the answer.

Each of the `SHAPES` has its least value, 1, at 1.
"""

import math

import numpy as np
import pytest

import fastellipsoid as fe

METHODS = ["level", "ellipsoid", "r-algorithm"]
SHAPES = {
    "exponential": lambda t: np.exp(np.minimum(t - 1, 709)) - t + 1 if t < 710 else math.inf,
    "logarithm": lambda t: t - math.log(t) if t > 0 else math.inf,
    "eighth power": lambda t: 1 + (t - 1) ** 8,
    "penalty": lambda t: 1 + max(t - 1, 1e9 * (1 - t)),
}


def total(shape, units):
    return lambda x: sum(map(SHAPES[shape], x / units))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("units", [(10, 1), (0.1, 100), (1, 0.01)])
@pytest.mark.parametrize("shape", SHAPES)
def test_differences_pass_no_point_of_an_empty_set(shape, units, method):
    fun = total(shape, units)
    excess = fe.differences(lambda x: fun(x) - 1.5)
    result = fe.find_feasible(excess, [1, 1], bounds=(0, None), method=method, max_iter=100)
    assert not result.success and result.violation >= 0.5


@pytest.mark.parametrize("method", METHODS)
def test_an_empty_set_is_proved_from_a_start_with_no_slope(method):
    def excess(x):
        return np.sum(np.exp(x) - x) - 1.5 if max(x) < 709 else math.inf

    for constraint in (excess, fe.differences(excess)):
        result = fe.find_feasible(constraint, [0, 0], method=method)
        assert result.status == "infeasible" and result.violation >= 0.5


@pytest.mark.parametrize("radius", [None, 20])
@pytest.mark.parametrize(("unit", "x0"), [(1e-2, 10), (1e-4, 10), (1e-7, 1)])
def test_the_ellipsoid_method_pays_for_the_intervals_of_differences(unit, x0, radius):
    fun = fe.differences(lambda x: 1 + max(x[0] / unit - 1, 1e7 * (1 - x[0] / unit)))
    result = fe.minimize(fun, [x0], method="ellipsoid", radius=radius)
    assert result.lower_bound <= 1
    assert not result.success or result.fun == pytest.approx(1, abs=1e-8)


@pytest.mark.parametrize(("edge", "start"), [(0, 1e-12), (1, 1e-12), (1e6, 1e-9)])
def test_the_rounding_at_a_steep_start_is_left_behind(edge, start):
    """The mean of four numbers whose product is 1 is at least 1."""

    def fun(x):
        return 1 / np.prod(x - edge) + (x - edge).sum()

    result = fe.minimize(fun, np.full(3, edge + start), bounds=(edge, None))
    assert result.status == "optimal" and result.fun == pytest.approx(4)


@pytest.mark.parametrize("seed", [609, 844])
def test_a_point_that_was_feasible_refutes_cuts_that_conflict_by_noise(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(2, 6)
    normal, far = rng.normal(size=n), rng.choice([1, 1e3, 1e6, 1e9, 1e12])
    centre, limit = rng.normal(size=n) * far, rng.choice([0, 1.0])
    result = fe.minimize(
        lambda x: np.linalg.norm(x - centre),
        rng.normal(size=n) * rng.choice([0, 1]),
        constraints=lambda x: abs((normal @ x + 1e3) - (limit + 1e3)),
    )
    assert result.status == "optimal"
    assert result.fun == pytest.approx(abs(normal @ centre - limit) / np.linalg.norm(normal))


@pytest.mark.parametrize("far", [1, 1e6, 1e12])
def test_an_equality_from_differences_is_solved_with_a_tolerance_or_not_at_all(far):
    def solve(**options):
        on_line = fe.differences(lambda x: abs(x[0] + 2 * x[1]))
        away = np.array([3, 4]) * far
        return fe.minimize(
            lambda x: np.linalg.norm(x - away), [0, 0], constraints=on_line, **options
        )

    strict, loose, distance = solve(), solve(feas_tol=1e-8 * far), 11 * far / math.sqrt(5)
    assert not strict.success or strict.fun == pytest.approx(distance)
    assert loose.success and loose.fun == pytest.approx(distance)


@pytest.mark.parametrize(
    ("normal", "point", "x0", "skew"),
    [
        ([4, -3], [-500, 900], [-8, -5], 1),
        ([2, 1, 2, -3], [-500, -700, -400, -200], [-4, -6, 3, -4], 1 + 3.3e-8),
    ],
)
def test_a_drift_along_an_edge_in_float32_earns_no_verdict(normal, point, x0, skew):
    """The objective is 0 all along the constraint's edge, and positive within."""
    normal = np.array(normal, float)

    def excess(x):
        slope = 10 if (height := normal @ x - normal @ point) > 0 else 1
        return np.float32(slope * height), np.float32(slope * normal * skew)

    result = fe.minimize(lambda x: -normal @ (x - point), x0, constraints=excess, tol=1e-4)
    assert not result.success or abs(result.fun) < 1e-3


@pytest.mark.parametrize(
    ("term", "units"),
    [(lambda y: y - math.log(y), [1e-7, 1e-5]), (lambda y: y * math.log(y) - y + 2, [1e-7, 1])],
)
def test_wide_intervals_excuse_no_violation(term, units):
    def excess(z):
        return sum(term(y) if y > 0 else math.inf for y in z[:2] / units) - z[2]

    bounds = [(None, None), (None, None), (0, None)]
    result = fe.minimize(
        lambda z: z[2], [1, 1, 0], bounds=bounds, constraints=fe.differences(excess)
    )
    assert result.lower_bound <= 2 <= result.fun + 1e-8


@pytest.mark.parametrize("scale", [1, 1e12])
@pytest.mark.parametrize("power", [1, 1.5, 2])
@pytest.mark.parametrize("start", [0, 2e-10, 990.57])
def test_a_start_at_a_minimum_of_zero(start, power, scale):
    fun = fe.differences(lambda x: scale * (abs(x - start) ** power).sum())
    result = fe.minimize(fun, [start, start], bounds=[(start, None), (None, None)])
    assert result.lower_bound <= 0 == result.fun
    assert result.success or scale > 1
