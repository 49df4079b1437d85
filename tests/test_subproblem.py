"""The small problems inside a step of the level method, and inside the check."""

import numpy as np
import pytest
from scipy.optimize import minimize, nnls

from fastellipsoid._backends.cholesky import Cholesky
from fastellipsoid._core.numbers import FLOAT64
from fastellipsoid._methods.level.subproblem import CONFLICT, SOLVED, Subproblem
from fastellipsoid._methods.proof.balance import balanced

each_seed = pytest.mark.parametrize("seed", range(5))


@each_seed
def test_the_factor_follows_its_matrix(seed):
    random = np.random.default_rng(seed)
    vectors, side = random.normal(size=(7, 9)), random.normal(size=7)
    matrix, factor = vectors @ vectors.T, Cholesky(7).compiled()
    for k in range(7):
        assert factor.append(matrix[k].copy(), matrix[k, k], side[k], 0.0)
    factor.remove(seed)
    kept = np.delete(np.arange(7), seed)
    lower = np.linalg.cholesky(matrix[np.ix_(kept, kept)])
    assert np.triu(factor.r[:6, :6]) == pytest.approx(lower.T)
    assert factor.first[:6] == pytest.approx(np.linalg.solve(lower, side[kept]))
    lost = vectors[kept, 0] / 2
    factor.downdate(lost.copy(), 0.5)
    expected = np.linalg.cholesky(lower @ lower.T - np.outer(lost, lost))
    assert np.triu(factor.r[:6, :6]) == pytest.approx(expected.T)


def test_a_dependent_column_is_refused():
    factor = Cholesky(2).compiled()
    assert factor.append(np.zeros(2), 1.0, 0.0, 0.0)
    assert not factor.append(np.array([3.0, 0.0]), 9.0, 0.0, 0.0)


def subproblem(normals, heights, is_objective):
    problem = Subproblem(*normals.shape).compiled()
    problem.gram[:], problem.heights[:], problem.e[:] = normals @ normals.T, heights, is_objective
    return problem


@each_seed
def test_the_proximal_weights_agree_with_slsqp(seed):
    random = np.random.default_rng(seed)
    normals, heights = random.normal(size=(12, 5)) + 0.5, random.uniform(size=12)
    is_objective = np.arange(12) % 3 > 0
    problem = subproblem(normals, heights, is_objective)
    assert problem.solve(12, 0.0, 1.0, 1.0) == SOLVED
    weights = np.zeros(12)
    weights[problem.active[: problem.factor.size]] = problem.weights[: problem.factor.size]

    def cost(w):
        return np.sum((w @ normals) ** 2) / 2 + w @ heights

    total = {"type": "eq", "fun": lambda w: w @ is_objective - 1}
    peer = minimize(cost, is_objective / 8, bounds=[(0, None)] * 12, constraints=total, tol=1e-12)
    assert weights @ is_objective == pytest.approx(1)
    assert cost(weights) == pytest.approx(peer.fun, rel=1e-3)


def test_constraints_that_leave_no_step_get_weights_that_show_it():
    normals = np.array([[0.0, 1.0], [1.0, 0.0], [-2.0, 0.0]])
    problem = subproblem(normals, [0.0, -1.0, -1.0], [1, 0, 0])
    assert problem.solve(3, 0.0, 1.0, 1.0) == CONFLICT
    assert problem.ray / problem.ray[2] == pytest.approx([0, 2, 1])


@each_seed
def test_rough_weights_are_made_to_cancel(seed):
    random = np.random.default_rng(seed)
    vectors, planted = random.normal(size=(7, 6)), random.uniform(0.5, 1, 7)
    vectors[-1] -= planted @ vectors / planted[-1]
    rough = planted * random.uniform(0.9, 1.1, 7)
    weights = balanced(vectors, np.ones(7), rough, 0.0, FLOAT64)
    expected = nnls(np.vstack([vectors.T, np.ones(7)]), np.r_[np.zeros(6), rough.sum()])[0]
    assert weights == pytest.approx(expected)
    assert abs(weights @ vectors).max() < 1e-14
