"""Complex and geometric programs that between them use every rule of the reductions."""

import cvxpy as cp
import numpy as np
import scipy.sparse

RANDOM = np.random.default_rng(2)
A, B, M = (RANDOM.normal(size=(*shape, 2)) @ [1, 1j] for shape in ((4, 2), (4,), (2, 2)))
H = M + M.conj().T
P = H + 6 * np.eye(2)
G = RANDOM.uniform(0.5, 2, (2, 3))


def _fit(term, constraints=lambda z: [], shape=2, **attributes):
    """A quadratic makes the minimiser unique."""

    def build():
        z = cp.Variable(shape, **(attributes or {"complex": True}))
        near = cp.sum_squares(z - (M if shape == (2, 2) else B[:2]))
        return cp.Problem(cp.Minimize(term(z) + near), constraints(z))

    return build


def _hermitian(term, constraints=lambda z: []):
    return _fit(term, constraints, (2, 2), hermitian=True)


def _nothing(z):
    return 0


def _mixed():
    z, t = cp.Variable(2, complex=True), cp.Variable(nonneg=True)
    gain = cp.real(cp.conj(B[:2]) @ z) + cp.log(t)
    return cp.Problem(cp.Maximize(gain), [cp.norm(z) + t <= 2, cp.imag(z[0]) >= 0.5])


def _complex_data():
    x, shift = cp.Variable(2), cp.Parameter(4, complex=True, value=B)
    return cp.Problem(cp.Minimize(cp.norm(A @ x - shift)), [1j * x[0] == 0.3j])


COMPLEX = {
    "modulus": _fit(lambda z: cp.sum(cp.abs(A @ z - B)), lambda z: [cp.abs(z) <= 0.2]),
    "norms": _fit(lambda z: sum(cp.norm(A @ z - B, p) for p in (1, 2, 3, "inf"))),
    "sparse data": _fit(lambda z: cp.norm(scipy.sparse.csr_array(A) @ z - B)),
    "equality": _fit(_nothing, lambda z: [A[0] @ z == 1 - 2j]),
    "quotient": _fit(lambda z: cp.norm(cp.cumsum(z) / (1 + 2j) - cp.convolve(B[:1], z))),
    "complex quad_form": _fit(lambda z: cp.quad_form(z, P)),
    "complex quad_over_lin": _fit(lambda z: cp.quad_over_lin(A @ z, 3 - cp.real(z[0]))),
    "complex SOC": _fit(_nothing, lambda z: [cp.SOC(cp.Constant(0.5), A @ z)]),
    "real product": _fit(
        lambda z: cp.exp(1j * (1j * cp.real(z[0]))) - cp.geo_mean(cp.imag(z), [0, 1])
    ),
    "imaginary": _fit(lambda z: cp.norm1(z + 1), imag=True),
    "singular values": _fit(lambda z: cp.sigma_max(z) + cp.normNuc(z - 1) / 3, shape=(2, 2)),
    "eigenvalues": _hermitian(lambda z: cp.lambda_max(z) - cp.log_det(z + P)),
    "density": _hermitian(
        lambda z: cp.real(cp.trace(H @ z)), lambda z: [z >> 0, cp.real(cp.trace(z)) == 1]
    ),
    "complex PSD": _fit(_nothing, shape=(2, 2), complex=True, PSD=True),
    "complex matrix_frac": _hermitian(lambda z: cp.matrix_frac(B[:2], z + P)),
    "mixed": _mixed,
    "complex data": _complex_data,
}


def _least(term, constraints=lambda x: [], **attributes):
    """The reciprocals keep the minimiser finite, and make it unique."""

    def build():
        x = cp.Variable(3, pos=True, **attributes)
        return cp.Problem(cp.Minimize(term(x) + cp.sum(G[0] / x)), constraints(x))

    return build


def _matrix(x):
    return cp.multiply(G, cp.vstack([x, x[::-1]]))


def _box():
    h, w, d = (cp.Variable(pos=True) for _ in range(3))
    limits = [2 * (h * w + h * d) <= 100, w * d <= 10, h / w <= 2, d / w >= 0.5]
    return cp.Problem(cp.Maximize(h * w * d), limits)


def _parameters():
    cost, power = cp.Parameter(pos=True, value=3), cp.Parameter(value=1.7)
    return _least(lambda x: cost**2 * x[0] ** power * x[1] + x[2] / cost)()


def _symmetric():
    x = cp.Variable((2, 2), pos=True, symmetric=True)
    return cp.Problem(cp.Minimize(cp.trace(x) + cp.sum(G[:, :2] / x) + x[0, 1]))


GEOMETRIC = {
    "box": _box,
    "monomials": _least(
        lambda x: x[0] ** (1 / 3) * cp.sqrt(x[1]) + cp.prod(x),
        lambda x: [x[0] * x[1] ** 2 == 3, x[2] <= 0.4],
    ),
    "products": _least(lambda x: cp.sum(G @ x) + cp.sum(cp.cumprod(x)) + cp.gmatmul(G, x)[0]),
    "extremes": _least(
        lambda x: cp.max(_matrix(x), axis=1)[0] + cp.sum(cp.maximum(x, 1.1)) + cp.norm_inf(x),
        lambda x: [cp.min(x) >= 0.2, cp.minimum(x[0], 5) >= 1.3],
    ),
    "positive norms": _least(lambda x: cp.pnorm(x, 3) + cp.norm(_matrix(x), 2, 0)[1] + cp.norm1(x)),
    "means": _least(lambda x: cp.geo_mean(x, [1, 0, 2]) + cp.geo_mean(_matrix(x), axis=1)[1]),
    "quadratics": _least(lambda x: cp.quad_form(x, G.T @ G) + cp.quad_over_lin(x[:2], x[2])),
    "exponentials": _least(
        lambda x: cp.sum(cp.exp(x)) + cp.xexp(x[0]), lambda x: [cp.log(x) >= 0.1]
    ),
    "one_minus_pos": _least(lambda x: 1 / cp.one_minus_pos(x[0] + x[1]) + x[2]),
    "Perron": _least(lambda x: cp.pf_eigenvalue(_matrix(x)[:, :2])),
    "resolvent": _least(lambda x: cp.trace(cp.eye_minus_inv(_matrix(x)[:, :2]))),
    "positive bounds": _least(cp.sum, bounds=[np.array([0, 2, 0.1]), np.array([0.3, np.inf, 5])]),
    "positive parameters": _parameters,
    "positive symmetric": _symmetric,
}
