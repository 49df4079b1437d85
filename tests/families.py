"""Families of problems that people solve: fits and Lagrangian duals. Each is `fun(x)`."""

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import minimum_spanning_tree


def fit_data(n, seed=0, rows_per_variable=4):
    random = np.random.default_rng(seed)
    A = random.normal(size=(rows_per_variable * n, n))
    return A, A @ random.normal(size=n) + random.laplace(size=len(A))


def one_norm_fit(A, b):
    def fun(x):
        residuals = A @ x - b
        return abs(residuals).sum(), np.sign(residuals) @ A

    return fun


def minimax_fit(A, b):
    def fun(x):
        residuals = A @ x - b
        worst = abs(residuals).argmax()
        return abs(residuals[worst]), np.sign(residuals[worst]) * A[worst]

    return fun


def skewed(fun, n, condition=1e6, seed=0):
    """The same function of variables that are rotated, and stretched by up to `condition`."""
    rotation = np.linalg.qr(np.random.default_rng(seed).normal(size=(n, n)))[0]
    change = np.logspace(0, -np.log10(condition), n)[:, None] * rotation

    def changed(x):
        value, slope = fun(change @ x)
        return value, slope @ change

    return changed


def logistic_fit(A, b):
    signed = A * np.sign(b)[:, None]

    def fun(x):
        margins = signed @ x
        return np.logaddexp(0, -margins).sum(), -np.exp(-np.logaddexp(0, margins)) @ signed

    return fun


def logistic_fit_in_a_ball(n):
    """The arguments of `minimize`."""
    fun = logistic_fit(*fit_data(n))
    return {"fun": fun, "x0": np.zeros(n), "constraints": [lambda x: (x @ x - 1, 2 * x)]}


def held_karp(n, seed=0):
    """Minus the 1-tree bound on a tour of random cities, as a function of their penalties."""
    cities = np.random.default_rng(seed).uniform(0, 1000, (n, 2))
    distances = np.linalg.norm(cities[:, None] - cities, axis=2)

    def fun(penalties):
        costs = distances + penalties + penalties[:, None]
        tree = minimum_spanning_tree(np.triu(costs[1:, 1:] - costs.min() + 1, 1)).tocoo()
        ends = np.r_[tree.row + 1, 0, 0], np.r_[tree.col + 1, costs[0, 1:].argsort()[:2] + 1]
        excess = np.bincount(np.concatenate(ends), minlength=n) - 2.0
        return -distances[ends].sum() - penalties @ excess, -excess

    return fun


def assignment_dual(n, seed=0):
    """Minus the dual that prices each job, and its least value."""
    costs = np.random.default_rng(seed).uniform(0, 100, (n, n))

    def fun(prices):
        jobs = (costs + prices).argmin(axis=1)
        excess = np.bincount(jobs, minlength=n) - 1.0
        return -costs[np.arange(n), jobs].sum() - prices @ excess, -excess

    return fun, -costs[linear_sum_assignment(costs)].sum()


def hidden_rows(n, count, seed=0):
    """The cost and the rows A·x ≤ b of a linear program, whose rows touch a ball."""
    random = np.random.default_rng([seed, n])
    A = random.normal(size=(count, n))
    return random.normal(size=n), A, np.linalg.norm(A, axis=1) + A @ random.normal(size=n)


def row_oracle(A, b, rule="first", tolerance=0):
    """It gives the first violated row, all of them, or the least violated; and keeps its points."""
    A, b = np.array(A), np.array(b)

    def oracle(x):
        oracle.points.append(x)
        if len(rows := np.flatnonzero((excess := A @ x - b) > tolerance)):
            chosen = {"first": rows[0], "all": rows, "least": rows[excess[rows].argmin()]}[rule]
            return A[chosen], b[chosen]
        return None

    oracle.points = []
    return oracle
