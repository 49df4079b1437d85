"""Whole solves of CVXPY models, from building the problem, beside Clarabel."""

import cvxpy as cp
import numpy as np
import pytest

import fastellipsoid.cvxpy  # noqa: F401


def robust_fit(n):
    random = np.random.default_rng(n)
    A = random.normal(size=(4 * n, n))
    x = cp.Variable(n)
    return cp.Problem(cp.Minimize(cp.norm1(A @ x - random.laplace(size=4 * n))))


def tall_fit(rows):
    """Few variables and many data, each of which is a variable of the conic form."""
    random = np.random.default_rng(rows)
    A = random.normal(size=(rows, 10))
    labels = np.sign(A @ random.normal(size=10) + random.normal(size=rows))
    x = cp.Variable(10)
    return cp.Problem(cp.Minimize(cp.sum(cp.logistic(cp.multiply(-labels, A @ x))) + cp.norm1(x)))


def entropy(n):
    A = np.random.default_rng(n).uniform(size=(n // 3, n))
    p, inside = cp.Variable(n), np.arange(1, n + 1) / (n * (n + 1) / 2)
    return cp.Problem(cp.Maximize(cp.sum(cp.entr(p))), [A @ p == A @ inside, cp.sum(p) == 1])


def portfolio(n):
    random = np.random.default_rng(n)
    factors, w = random.normal(size=(n, n)), cp.Variable(n, nonneg=True)
    gain = random.uniform(size=n) @ w - cp.quad_form(w, factors.T @ factors / n)
    return cp.Problem(cp.Maximize(gain), [cp.sum(w) == 1])


def beamformer(n):
    """Complex weights for n antennas, with the least gain away from the target."""
    steering = np.exp(1j * np.pi * np.outer(np.sin(np.linspace(0, 1.5, 40)), np.arange(n)))
    w = cp.Variable(n, complex=True)
    return cp.Problem(cp.Minimize(cp.norm_inf(steering[10:] @ w)), [steering[0] @ w == 1])


def geometric(n):
    """The powers of n transmitters that make the worst interference least."""
    gains = np.random.default_rng(n).uniform(0.01, 0.1, (n, n))
    power = cp.Variable(n, pos=True)
    return cp.Problem(cp.Minimize(cp.max((gains @ power + 0.1) / power)), [cp.sum(power) <= n])


def control(steps):
    """Four states and one limited input, with the cost and the constraints stated step by step."""
    random = np.random.default_rng(0)
    A, B = 0.98 * np.linalg.qr(random.normal(size=(4, 4)))[0], random.normal(size=(4, 1))
    x, u = cp.Variable((4, steps + 1)), cp.Variable((1, steps))
    cost, constraints = 0, [x[:, 0] == 3]
    for t in range(steps):
        cost += cp.sum_squares(x[:, t + 1]) + cp.sum_squares(u[:, t])
        constraints += [x[:, t + 1] == A @ x[:, t] + B @ u[:, t], cp.norm(u[:, t], "inf") <= 1]
    return cp.Problem(cp.Minimize(cost), constraints)


SOLVERS = {
    "Clarabel": {"solver": cp.CLARABEL},
    "fastellipsoid": {"method": "fastellipsoid"},
    "fastellipsoid, no duals": {"method": "fastellipsoid", "certificate": False},
    "fastellipsoid, 30 digits": {"method": "fastellipsoid", "tol": 1e-30},
}
SMALL = [(robust_fit, 10), (entropy, 10), (portfolio, 10), (beamformer, 5), (geometric, 10)]
LARGE = [(robust_fit, 30), (entropy, 30), (tall_fit, 10_000), (control, 20), (control, 50)]
ONLY_FOR = {"fastellipsoid, no duals": [control], "fastellipsoid, 30 digits": [robust_fit, entropy]}
CASES = [
    pytest.param(model, n, solver, marks=[pytest.mark.slow] * ((model, n) in LARGE))
    for model, n in SMALL + LARGE
    for solver in SOLVERS
    if model in ONLY_FOR.get(solver, [model])
]


@pytest.mark.parametrize(("model", "n", "solver"), CASES)
def test_solve(benchmark, model, n, solver):
    benchmark.group = f"{model.__name__}, n = {n}"

    def solve(size, solver):
        (problem := model(size)).solve(gp=model is geometric, **SOLVERS[solver])
        return problem

    solve(4, solver)
    problem = benchmark.pedantic(solve, (n, solver), rounds=5 if (model, n) in SMALL else 1)
    assert problem.status == cp.OPTIMAL
    assert problem.value == pytest.approx(solve(n, "Clarabel").value, rel=1e-6)
