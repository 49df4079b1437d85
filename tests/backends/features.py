"""One small use of each feature. Each returns numbers that depend on every step that it made."""

import math

import numpy as np

import fastellipsoid as fe

_random = np.random.default_rng(0)
A, B = _random.normal(size=(9, 3)), _random.normal(size=9)
F = _random.normal(size=(4, 3, 3))
F = F + F.transpose(0, 2, 1)
ROWS = fe.LinearConstraint([[1, 1, 1], [1, -2, 0]], [0.5, -1], [0.5, 0.1])
BALL = fe.Norm(np.eye(3)) - 0.4


def misfit(x):
    return abs(A @ x - B).sum(), np.sign(A @ x - B) @ A


def in_cube(x):
    return (np.sign(x) * (abs(x) == abs(x).max()), 0.1) if abs(x).max() > 0.1 else None


def game(x, y):
    return (x[0] - 1) * (y[0] + 1), y + 1, x - 1


def digits(result):
    return result.status, result.nit, result.x.tolist(), result.fun, result.lower_bound


def solving(function, n=3, **options):
    """A solve, which takes further options."""
    options = {"method": "ellipsoid", "radius": 5} | options
    return lambda **more: digits(fe.minimize(function, np.zeros(n), **options | more))


def fit(n, **options):
    """A dense 1-norm fit by a Python function, with no other option."""
    random = np.random.default_rng(0)
    matrix, b = random.normal(size=(4 * n, n)), random.normal(size=4 * n)

    def function(x):
        return abs(matrix @ x - b).sum(), np.sign(matrix @ x - b) @ matrix

    return digits(fe.minimize(function, np.zeros(n), **options))


def cuts(n, precision, count):
    ellipsoid = fe.Ellipsoid(np.zeros(n), 1, precision)
    for g in np.random.default_rng(1).normal(size=(count, n)):
        ellipsoid.cut(g, ellipsoid.width(g) / 9)
    return ellipsoid.center.tolist(), ellipsoid.log_volume


def program(method):
    rows = np.random.default_rng(2).integers(-9, 10, (12, 4))
    return digits(fe.linprog([1, 2, -1, 1], rows, np.full(12, 20), bounds=(-5, 5), method=method))


def search():
    result = fe.minimize_global(lambda x: math.sin(5 * x[0]) + x[0] ** 2, [(-2, 2)])
    return result.x.tolist(), result.fun, result.nfev


def product(precision):
    left = fe.Matrix(A, precision) * "1/3"
    return (left.T @ left).to_numpy().tolist()


BUILT_IN = {
    "1-norm": solving(fe.Norm(A, B, 1)),
    "2-norm, constrained": solving(fe.Norm(A, B), constraints=[ROWS, BALL], bounds=(-1, 0.3)),
    "sum and maximum": solving(fe.Max(fe.Quadratic(A.T @ A, B[:3]), fe.MaxAffine(A, B)) + BALL / 3),
    "eigenvalue": solving(fe.MaxEigenvalue(F[0], F[1:]) + 9 * BALL),
    "certificate": solving(fe.Norm(A, B, math.inf), certificate=True),
    "r-algorithm": solving(fe.Norm(A, B, 1), method="r-algorithm", bounds=(-1, 0.3)),
    "level": solving(fe.Norm(A, B), method="level", constraints=[ROWS, BALL], radius=None),
    "ellipsoid, no radius": solving(fe.Norm(A, B, 1), constraints=ROWS, radius=None),
}
FEATURES = BUILT_IN | {
    "Python function": solving(misfit),
    "Python function, 30 digits": solving(misfit, tol=1e-30),
    "default call": lambda: digits(fe.minimize(misfit, np.zeros(3))),
    "sum": solving(fe.Sum([misfit, BALL, lambda x: x @ x]), method="level", radius=None),
    "differences": solving(fe.differences(lambda x: misfit(x)[0]), method="level", radius=None),
    "xtol": solving(misfit, method="level", radius=None, xtol=1e-6),
    "separation": solving(misfit, method="level", constraints=fe.Separation(in_cube)),
    "dd": solving(fe.Norm(A, B, 1), precision="dd"),
    "qd": solving(fe.Norm(A[:, :2], B), 2, precision="qd"),
    "256 bits": solving(fe.Norm(A, B, 1), precision=256),
    "saddle point": lambda: digits(fe.saddle_point(game, [0], [0], 3)),
    "linear program": lambda: program("ellipsoid"),
    "apex method": lambda: program("apex"),
    "global search": search,
    "cuts by hand": lambda: (cuts(11, "float64", 90), cuts(9, "dd", 9)),
    "matrices": lambda: (product("float64"), product("dd")),
}
