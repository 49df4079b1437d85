"""Every tier, crossed with the table of known minima."""

import gmpy2
import numpy as np
import pytest

import fastellipsoid as fe
from tests import known

TIERS = {"float64": 1e-8, "dd": 1e-20, "qd": 1e-40, 256: 1e-50}
LARGE = [*known.LARGE, "TR48"]
each_method = pytest.mark.parametrize("method", ["level", "ellipsoid"])


def check(problem, result, tol):
    assert result.status == "optimal"
    assert result.success
    with gmpy2.context(precision=999):
        minimum = gmpy2.mpfr(problem.minimum)
        assert result.lower_bound <= minimum + problem.digits_error
        assert abs(result.fun - minimum) <= tol * max(1, abs(result.fun)) + problem.digits_error
    assert 0 <= result.gap <= tol * max(1, abs(result.fun))


@pytest.mark.parametrize("name", [*known.SMALL, *LARGE])
@each_method
def test_defaults(name, method, request):
    problem = known.lookup(name, request)
    result = fe.minimize(problem.fun, problem.x0, problem.radius, method=method)
    check(problem, result, 1e-8)
    assert result.fun == problem.fun(result.x)[0]
    assert result.gap == result.fun - result.lower_bound
    assert result.precision == "float64"


@pytest.mark.slow
@pytest.mark.parametrize("name", [*known.SMALL, *LARGE])
@each_method
def test_without_a_radius(name, method, request):
    problem = known.lookup(name, request)
    check(problem, fe.minimize(problem.fun, problem.x0, method=method), 1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("name", known.SMALL)
@pytest.mark.parametrize(
    "options", [{"method": "level"}, {"method": "ellipsoid"}, {"cuts": "central"}]
)
@pytest.mark.parametrize("precision", TIERS)
def test_small_problems_in_every_tier(name, options, precision):
    problem, tol = known.SMALL[name], TIERS[precision]
    result = fe.minimize(*problem[:3], precision=precision, tol=tol, **options)
    check(problem, result, tol)
    assert result.precision == precision


@pytest.mark.slow
@pytest.mark.parametrize("name", LARGE)
@pytest.mark.parametrize("precision", ["dd", "qd", 256])
@each_method
def test_large_problems_in_every_tier(name, precision, method, request):
    problem = known.lookup(name, request)
    check(problem, fe.minimize(*problem[:3], precision=precision, method=method), 1e-8)


@pytest.mark.parametrize("precision", TIERS)
def test_first_thesis_example(precision):
    result = fe.minimize(**known.thesis(1), precision=precision)
    assert result.status == "converged"
    assert np.allclose(result.x.astype(float), [0, 2], rtol=0, atol=1e-9)
    assert result.nit == pytest.approx(160, rel=0.0625)  # the last bits of x @ x decide the rest


@pytest.mark.parametrize(
    "precision", ["float64", *(pytest.param(p, marks=pytest.mark.slow) for p in ("dd", "qd", 256))]
)
def test_second_thesis_example(precision):
    result = fe.minimize(**known.thesis(2), precision=precision)
    assert (result.status, result.nit) == ("converged", 403)
    assert abs(result.x).max() < 1e-9
    assert result.lower_bound <= 0


def test_deep_cuts_save_iterations():
    problem = known.LARGE["Maxquad"]
    deep, central = (
        fe.minimize(*problem[:3], method="ellipsoid", cuts=cuts) for cuts in ("deep", "central")
    )
    assert deep.nit < central.nit
