"""The calls that differences take in 20 variables, beside the points of a solve with slopes."""

import numpy as np
import pytest
from scipy.special import huber, logsumexp

import fastellipsoid as fe
from tests import families

A, B = families.fit_data(20, rows_per_variable=5)
SIGNS = np.sign(B)
LOSSES = {
    "least squares": lambda x: ((A @ x - B) ** 2).sum(),
    "logistic": lambda x: np.logaddexp(0, -SIGNS * (A @ x)).sum() + x @ x,
    "soft maximum": lambda x: logsumexp(np.concatenate([A @ x - B, B - A @ x])),
    "Huber": lambda x: huber(1, A @ x - B).sum(),
    "lasso": lambda x: ((A @ x - B) ** 2).sum() + 50 * abs(x).sum(),
    "hinge": lambda x: np.maximum(1 - SIGNS * (A @ x), 0).sum() + x @ x,
    "eigenvalue": lambda x: 20 * np.linalg.eigvalsh(A.T @ A / 100 + np.diag(x))[-1] - x.sum(),
    "1-norm": lambda x: abs(A @ x - B).sum(),
    "minimax": lambda x: abs(A @ x - B).max(),
}


@pytest.mark.parametrize("name", LOSSES)
def test_calls(benchmark, name):
    benchmark.group = "From values alone, n = 20"
    result = benchmark.pedantic(fe.minimize, (fe.differences(LOSSES[name]), np.zeros(20)))
    benchmark.extra_info |= {"calls": result.nfev, "points": result.nit, "status": result.status}
    assert result.success
