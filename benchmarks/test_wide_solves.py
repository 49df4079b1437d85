"""Whole solves above float64: against float64 itself, and against SDPA-GMP."""

import numpy as np
import pytest
from scipy import sparse

import fastellipsoid as fe

VARIABLES, DIGITS = 10, 30


def fit(p):
    """The function, the start and the radius."""
    random = np.random.default_rng(0)
    A = random.normal(size=(120, 30))
    return fe.Norm(A, A @ random.normal(size=30) + random.laplace(size=120), p), np.zeros(30), 20


@pytest.mark.parametrize("precision", ["float64", "dd", "qd", 256])
@pytest.mark.parametrize("p", [1, 2])
def test_fit(benchmark, p, precision):
    benchmark.group = f"{p}-norm fit, 120 × 30, ellipsoid method, to 1e-8"
    arguments, options = fit(p), {"method": "ellipsoid"}
    fe.minimize(*arguments, precision=precision, max_iter=200, **options)
    rounds = {"float64": 30, 256: 2}.get(precision, 4)
    result = benchmark.pedantic(
        fe.minimize, arguments, options | {"precision": precision}, rounds=rounds
    )
    assert result.status == "optimal"


@pytest.mark.parametrize("precision", ["float64", "dd", "qd", 256])
def test_level_fit(benchmark, precision):
    benchmark.group = "1-norm fit, 120 × 30, level method, to 1e-8"
    arguments, options = fit(1), {"method": "level", "precision": precision}
    result = benchmark.pedantic(fe.minimize, arguments, options, rounds=4, warmup_rounds=1)
    assert result.status == "optimal"


@pytest.mark.parametrize("precision", ["dd", 256])
def test_watched_fit(benchmark, precision):
    benchmark.group = "1,000 iterations of the ellipsoid method with a callback, 120 × 30"
    options = {"method": "ellipsoid", "precision": precision, "max_iter": 1000}
    options["callback"] = lambda result: False
    result = benchmark.pedantic(fe.minimize, fit(1), options, rounds=4, warmup_rounds=1)
    assert result.nit == 1000


def matrices(order):
    """F0 to F10. With no trace in the Fᵢ, the largest eigenvalue has a minimum."""
    F = np.random.default_rng(0).integers(-9, 10, (VARIABLES + 1, order, order)).astype(float)
    F = F + F.transpose(0, 2, 1)
    F[:, 0, 0] -= np.trace(F, axis1=1, axis2=2)
    return F


def least_eigenvalue(F, **options):
    return fe.minimize(fe.MaxEigenvalue(F[0], F[1:]), np.zeros(VARIABLES), 10, **options)


@pytest.mark.parametrize("method", ["level", "ellipsoid", "r-algorithm"])
@pytest.mark.parametrize("order", [10, 30])
def test_eigenvalue(benchmark, order, method):
    benchmark.group = f"largest eigenvalue, order {order}, 10 variables, to 30 digits"
    F, options = matrices(order), {"method": method, "tol": 10.0**-DIGITS}
    least_eigenvalue(F, max_iter=50, **options)
    result = benchmark.pedantic(
        least_eigenvalue, (F,), options, rounds=1 if method == "ellipsoid" else 3
    )
    benchmark.extra_info["calls"] = result.nfev
    assert result.success


@pytest.mark.parametrize("order", [10, 30])
def test_sdpa_gmp(benchmark, order):
    """Maximise −t where t·I − F0 − Σ xᵢ·Fᵢ is positive semidefinite."""
    sdpap = pytest.importorskip("sdpap")
    benchmark.group = f"largest eigenvalue, order {order}, 10 variables, to 30 digits"
    F, tol = matrices(order), 10.0**-DIGITS
    rows = np.vstack([F[1:].reshape(VARIABLES, -1), -np.eye(order).ravel()])
    b, c = -np.eye(VARIABLES + 1)[:, -1:], -F[0].reshape(-1, 1)
    cones = sdpap.SymCone(s=(order,)), sdpap.SymCone(f=VARIABLES + 1)
    options = {"epsilonStar": tol, "epsilonDash": tol, "mpfPrecision": 200, "print": "no"}

    def solve():
        return sdpap.solve(*map(sparse.csc_matrix, (rows, b, c)), *cones, dict(options))

    _, y, _, _, outcome = benchmark.pedantic(solve, rounds=3)
    assert outcome["phasevalue"] == "pdOPT"
    # It hands its answer back in float64.
    assert y[-1, 0] == pytest.approx(least_eigenvalue(F, tol=1e-11).fun, rel=1e-10)
