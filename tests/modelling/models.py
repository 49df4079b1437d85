"""Small models that between them use every atom, attribute and cone."""

import inspect

import cvxpy as cp
import numpy as np
import scipy.sparse

RANDOM = np.random.default_rng(0)
A, B = RANDOM.normal(size=(5, 3)), RANDOM.normal(size=5)
C, W = RANDOM.normal(size=(2, 3)), RANDOM.uniform(0.5, 2, 3)
P = A.T @ A + np.eye(3)
HAS_SCALED_HUBER = "t" in inspect.signature(cp.huber).parameters  # from CVXPY 1.10 on


def as_matrix(x):
    """A 2 × 3 affine expression with distinct entries."""
    return cp.vstack([x, 2 * x[::-1]]) + C


def as_symmetric(x):
    return P + cp.diag(x) + x[0] * (1 - np.eye(3)) / 4


# Convex functions of three variables.
ATOMS = {
    "abs": lambda x: cp.sum(cp.abs(A @ x - B)),
    "exp": lambda x: cp.sum(cp.exp(A @ x)),
    "logistic": lambda x: cp.sum(cp.logistic(A @ x - B)),
    "xexp": lambda x: cp.sum(cp.xexp(cp.abs(x - 0.2))),
    "maximum": lambda x: cp.sum(cp.maximum(x, -2 * x[::-1], 0.1)),
    "minimum": lambda x: -cp.sum(cp.minimum(x, 1 - x[0], W)),
    "scalene": lambda x: cp.sum(cp.scalene(A @ x - B, 2, 3)),
    "log": lambda x: -W @ cp.log(x) - cp.log(1 - cp.sum(x)),
    "nested log": lambda x: -cp.log(cp.sum(cp.log(x))),
    "log of concave": lambda x: -cp.log(1 - cp.sum(cp.square(x - 3))),
    "log1p": lambda x: -cp.sum(cp.log1p(x / 2)),
    "entr": lambda x: -cp.sum(cp.entr(x)),
    "rel_entr": lambda x: cp.sum(cp.rel_entr(x, W)) + cp.rel_entr(x[0] + 1, x[1]),
    "kl_div": lambda x: cp.sum(cp.kl_div(W * [1, 0, 1], x)),
    "square": lambda x: cp.sum(cp.square(cp.pos(A @ x - B))),
    "fourth power": lambda x: cp.sum((A @ x - B) ** 4),
    "cube": lambda x: cp.sum(x**3),
    "cube of convex": lambda x: cp.sum((cp.abs(x) - 0.1) ** 3),
    "power 1.5": lambda x: cp.sum(cp.power(x + 1, 1.5, approx=False)),
    "powers 0 and 1": lambda x: cp.sum(x**0 + x**1),
    "sqrt": lambda x: -cp.sum(cp.sqrt(x)),
    "cube root": lambda x: -cp.sum(x ** (1 / 3)),
    "inv_pos": lambda x: cp.sum(cp.inv_pos(x)) + x[0] ** -2.5,
    "huber": lambda x: cp.sum(cp.huber(A @ x - B, 0.4)),
    "max": lambda x: cp.sum(cp.max(as_matrix(x), axis=0)) + cp.max(-x),
    "min": lambda x: -np.array([1, 2]) @ cp.min(as_matrix(x), axis=1),
    "norm1": lambda x: cp.norm(as_matrix(x), 1),
    "norm_inf": lambda x: cp.norm_inf(A @ x - B),
    "norm2": lambda x: cp.norm(A @ x - B) + cp.mixed_norm(as_matrix(x), 2, 1),
    "pnorm 3": lambda x: cp.pnorm(A @ x - B, 3),
    "pnorm 1/2": lambda x: -cp.pnorm(x, 0.5),
    "harmonic_mean": lambda x: -cp.harmonic_mean(x),
    "log_sum_exp": lambda x: cp.sum(cp.log_sum_exp(as_matrix(x), axis=1, keepdims=True)),
    "geo_mean": lambda x: -cp.geo_mean(x) - cp.geo_mean(x + 1, [1, 0, 3]),
    "geo_mean by rows": lambda x: -cp.sum(cp.geo_mean(as_matrix(x), [1, 2, 3], axis=1)),
    "inv_prod": lambda x: cp.inv_prod(x),
    "sum_squares": lambda x: cp.sum_squares(A @ x - B),
    "quad_over_lin": lambda x: cp.quad_over_lin(A @ x - B, x[0]),
    "quad_form": lambda x: cp.quad_form(x - 1, P),
    "sum_largest": lambda x: cp.sum_largest(A @ x - B, 2.5) - cp.sum_smallest(x, 2),
    "cvar": lambda x: cp.cvar(A @ x - B, 0.7),
    "cummax": lambda x: cp.sum(cp.cummax(as_matrix(x), axis=1) @ W),
    "dotsort": lambda x: cp.dotsort(A @ x - B, np.array([2, -1, 3])),
    "tv": lambda x: cp.tv(as_matrix(x)) + cp.tv(x),
    "std": lambda x: cp.std(A @ x - B) + cp.ptp(x),
    "sigma_max": lambda x: cp.sigma_max(as_matrix(x)),
    "nuclear norm": lambda x: cp.normNuc(as_matrix(x)),
    "lambda_max": lambda x: cp.lambda_max(as_symmetric(x)) - cp.lambda_min(as_symmetric(2 * x)),
    "lambda_sum_largest": lambda x: cp.lambda_sum_largest(as_symmetric(x), 2),
    "log_det": lambda x: -cp.log_det(as_symmetric(x) - P),
    "tr_inv": lambda x: cp.tr_inv(as_symmetric(x)),
    "von_neumann_entr": lambda x: -cp.von_neumann_entr(cp.symmetric_wrap(as_symmetric(x) / 8)),
    "matrix_frac": lambda x: cp.matrix_frac(as_matrix(x).T, as_symmetric(x)),
    "linear atoms": lambda x: cp.sum_squares(
        cp.hstack(
            [
                cp.cumsum(x) / W,
                cp.diff(x),
                cp.convolve(W[:2], x),
                cp.vec(cp.kron(C, as_matrix(x)), order="F")[::7],
                cp.upper_tri(as_symmetric(x)).flatten("C"),
                cp.reshape(as_matrix(x), (3, 2), order="F")[[2, 0], 1],
                cp.sum(as_matrix(x) @ P, axis=0) / 9,
                scipy.sparse.csr_array(C) @ x,
                cp.trace(as_symmetric(x)) / 9,
            ]
        )
        - np.arange(26) / 9
    ),
    "linear atoms of convex": lambda x: (
        cp.trace(cp.diag(cp.exp(x)))
        + cp.sum(cp.kron(abs(C), cp.reshape(cp.abs(x), (3, 1), order="C"))[:4] / 3)
        + cp.cumsum(cp.hstack([cp.square(x), x, 1]))[4]
        + cp.convolve(W, cp.abs(x - 1))[2]
    ),
    "constants": lambda x: (
        cp.sqrt(2) * cp.norm(x - cp.exp(W)) + 0 * cp.abs(x[0]) + cp.exp(x - x)[0]
    ),
    # Atoms of one kind run as one, so those that differ in a detail must be kept apart.
    "like atoms": lambda x: (
        sum(
            cp.huber(x[i] - 1, 0.1 + i % 2)
            + cp.power(x[i] + 2, [3, 4, 3][i])
            + cp.quad_form(x - i, P + i % 2)
            + cp.quad_over_lin(A[i:] @ x, 1 + i % 2)
            + cp.sum_largest(x - C[0] * i, 1 + i % 2)
            + cp.pnorm(x + i, 2 + i % 2)
            - cp.geo_mean(x + 2 + i, np.roll([1, 0, 1], i))
            + cp.exp(cp.exp(x[i]) / 9)
            for i in range(3)
        )
        / 20
    ),
}
if HAS_SCALED_HUBER:
    ATOMS["scaled huber"] = lambda x: cp.sum(cp.huber(A @ x - B, 0.7, cp.sqrt(x[2])))
    ATOMS["huber of no scale"] = lambda x: cp.sum(cp.huber(A @ x - B, 0.7, x[1])) + 9 * x[1]


def atom_model(name):
    """The atom, and a quadratic that makes the minimiser unique."""
    x = cp.Variable(3)
    return cp.Problem(cp.Minimize(ATOMS[name](x) + cp.sum_squares(x - [0.3, -0.4, 0.8])))


def _comparisons():
    x = cp.Variable(3)
    constraints = [
        *(A @ x <= B + 3, cp.sum(x) == 1, 2 * x[0] <= 0.2, x >= -5),
        *(cp.square(as_matrix(x)) <= 4, cp.NonNeg(cp.log(x[1] + 2) - 0.1)),
    ]
    return cp.Problem(cp.Minimize(cp.sum_squares(x - [3, -4, 5])), constraints)


def _maximum():
    x = cp.Variable(3)
    constraints = [cp.Zero(W @ x - 1), -3 * x[2] == -0.3, cp.norm(x) <= 0.55]
    return cp.Problem(cp.Maximize(cp.sum(cp.entr(x)) + 4 * x[0]), constraints)


def _second_order(axis):
    x = cp.Variable(3)
    cone = cp.SOC(cp.hstack([2, 2.5 + x[0]]), as_matrix(x) if axis else as_matrix(x).T, axis)
    return cp.Problem(cp.Minimize(cp.sum_squares(x - [-3, 4, 5])), [cone])


def _semidefinite():
    x = cp.Variable(3)
    return cp.Problem(cp.Minimize(W @ x), [as_symmetric(x) >> np.eye(3)])


def _exponential():
    x, y, z = cp.Variable((2, 1)), cp.Variable((2, 1)), cp.Variable((2, 1))
    misfit = cp.sum_squares(cp.hstack([x - 1, y, z]) - abs(C))
    return cp.Problem(cp.Minimize(misfit), [cp.ExpCone(x, y, z)])


def _power():
    x, z = cp.Variable((2, 2)), cp.Variable(2)
    cone = cp.PowCone3D(x[0], x[1], z, [0.3, 0.6])
    return cp.Problem(cp.Minimize(cp.sum_squares(x - C[:, :2]) + z[0] * 3 - z[1] * 4), [cone])


def _power_nd():
    x, z = cp.Variable(3), cp.Variable()
    cone = cp.PowConeND(x, z, np.array([0.2, 0.3, 0.5]))
    return cp.Problem(cp.Maximize(z), [cone, W @ x <= 1])


def _control():
    """So many inequalities are screened in one pass."""
    x, u = cp.Variable((2, 5)), cp.Variable(4)
    constraints = [x[:, 0] == 1]
    for t in range(4):
        constraints += [x[:, t + 1] == C[:, :2] @ x[:, t] + u[t], cp.square(u[t]) <= 0.01 * 3**t]
    return cp.Problem(cp.Minimize(sum(cp.sum_squares(x[:, t] - 1) for t in range(5))), constraints)


def _attribute(shape, **attribute):
    x = cp.Variable(shape, **attribute)
    target = np.random.default_rng(1).normal(size=shape)
    return cp.Problem(cp.Minimize(cp.sum_squares(x - target)))


MODELS = {
    "comparisons": _comparisons,
    "Maximize": _maximum,
    "SOC by columns": lambda: _second_order(0),
    "SOC by rows": lambda: _second_order(1),
    "PSD": _semidefinite,
    "ExpCone": _exponential,
    "PowCone3D": _power,
    "PowConeND": _power_nd,
    "control": _control,
    "nonneg": lambda: _attribute((2, 2), nonneg=True),
    "nonpos": lambda: _attribute(4, nonpos=True),
    "symmetric": lambda: _attribute((2, 2), symmetric=True),
    "PSD variable": lambda: _attribute((2, 2), PSD=True),
    "NSD variable": lambda: _attribute((2, 2), NSD=True),
    "diag": lambda: _attribute((3, 3), diag=True),
    "sparsity": lambda: _attribute((2, 3), sparsity=([0, 1, 1], [1, 0, 2])),
    "bounds": lambda: _attribute(4, bounds=[np.array([0.5, -1, -np.inf, 0]), 0.6]),
    "bounds by parameter": lambda: _attribute(4, bounds=[cp.Parameter(value=0.4), None]),
}
