"""Each rule, where it is smooth: against NumPy's value, and against central differences."""

import copy
from fractions import Fraction

import gmpy2
import mpmath
import numpy as np
import pandas as pd
import pytest
import scipy.integrate
import scipy.sparse
import scipy.special
from numpy import linalg

import fastellipsoid as fe
from fastellipsoid._autodiff.tape import Tape, generic_direction
from fastellipsoid._autodiff.traced import start
from fastellipsoid._core.numbers import FLOAT64
from tests.autodiff.points import point

RANDOM = np.random.default_rng(0)
X = RANDOM.uniform(0.1, 0.9, 6)
A, LARGE, CUBE = (RANDOM.normal(size=shape) for shape in [(4, 6), (60, 6), (6, 3, 3)])
B = RANDOM.normal(size=4)
WAVES, KNOTS = np.exp(1j * A), np.array([0.1, 0.2, 0.35, 0.5, 0.7, 0.75])
GAPS = np.array([[0.1, np.nan, 0.3], [np.nan, 0.2, 0.7]])
TABLE, COLUMN = pd.DataFrame(A, columns=list("abcdef")), pd.Series(B)


def matrix(x):
    return x.reshape(2, 3)


def square(x):
    return np.tensordot(x, CUBE, 1)


def definite(x):
    return square(x) @ square(x).T + np.eye(3)


def writes_through_views(x):
    y = 2 * x
    head, table = y[:3], y.reshape(2, 3)
    head *= x[3:]
    table.T[0] += x[5]
    y[[4, 4]] = x[:2] ** 2
    y[y > 0.9] = 0.5
    np.multiply(y, x, out=y)
    return np.concatenate([y, head, table[1]])


def writes_to_a_copy(x):
    kept, alias, other = x.copy(), x, copy.deepcopy(x)
    alias -= 0.3
    other.flatten()[0] = 7
    other[[0, 1]][0] = 7
    turned = matrix(x).T.copy()
    turned.ravel()[1] = 7
    x.reshape(3, 2).T.ravel()[1] = 7
    return x * kept * other + turned.ravel()


def fills_an_array(x):
    out, table = np.zeros_like(x), np.ones((2, 2), like=x)
    for i in range(1, len(x)):
        out[i] = out[i - 1] * 0.3 + x[i] * 0.1
    table[0, 1] = out[-1]
    np.fill_diagonal(table, x[:2])
    return np.append(out, table)


def multiplies_in_place(x):
    alias = y = 2 * x
    table = np.outer(x[:3], x[3:])
    row = table[1]
    y @= np.outer(x, x)
    table @= CUBE[0]
    return np.append(alias, row)


def writes_through_einsum(x):
    table = np.outer(x, x)
    diagonal, turned = np.einsum("ii->i", table), np.einsum("ij->ji", table)
    diagonal += x
    turned[0] = x**2
    return np.append(table, diagonal)


def writes_to_a_product(x):
    r = A.dot(x)
    head = r[:2]
    r -= B
    r *= x[0]
    head[0] = 0.5
    return np.logaddexp(0, r).mean() + A.T.dot(r) + head.sum()


def writes_complex_numbers(x):
    z = WAVES @ x
    head, real = z[:2], z.real
    z += 1j * x[:4]
    z[3] = x[0]
    head *= 2 - 1j
    total = 0
    for entry in z:
        total += entry
    return np.append(abs(z + total), real)


def parts(*values):
    return np.concatenate([np.ravel(part) for z in values for part in (z.real, z.imag)])


def reuses_its_buffers(x):
    row, rows, parts = np.zeros(6), np.zeros((60, 6)), []
    for i in range(3):
        row[:], rows[:] = A[i], LARGE + i
        parts += [row @ x, (row * x).sum(), abs(rows @ x).sum(), np.where(row > 0, x, 0).sum()]
    return parts


UNARY = (
    "exp exp2 expm1 log log2 log10 log1p sqrt cbrt square reciprocal sin cos tan sinh cosh tanh "
    "arcsin arccos arctan arcsinh arctanh negative positive fabs cumsum sort diff mean var std "
    "prod max min ptp median flip diag"
)
CASES = {name: getattr(np, name) for name in UNARY.split()} | {
    f.__name__: f
    for f in (
        writes_through_views,
        writes_to_a_copy,
        fills_an_array,
        multiplies_in_place,
        writes_through_einsum,
        writes_to_a_product,
        writes_complex_numbers,
        reuses_its_buffers,
    )
}
CASES |= {
    "arccosh": lambda x: np.arccosh(1 + x),
    "arithmetic": lambda x: (0.1 - x) * (x + 0.3) / 0.7 / (2 + x[0]) + 3 / x - (+x),
    "powers": lambda x: x**2 + x**0.3 + x**-3 + 0.7**x + x ** x[::-1] + (-x) ** 3 + x**0,
    "rational data": lambda x: x * Fraction(1, 3) + [1, 2, 3, 4, 5, 6] + (B[0] > 0),
    "broadcasting": lambda x: matrix(x)[:, None] * x[:3, None] + x[:2].reshape(2, 1, 1),
    "hypot": lambda x: np.hypot(x, 0.3) + np.hypot(x[0], x) + np.hypot.reduce(x),
    "logaddexp": lambda x: np.logaddexp(x, 0.3) + np.logaddexp(1, x) + np.logaddexp.reduce(x[1:]),
    "kinks": lambda x: abs(x - 0.5) + np.maximum(x, x[::-1]) + np.fmin(0.4, x) + x.clip(0.3, 0.6),
    "where": lambda x: np.where(x > 0.5, x[0] * x, 0.1) * 0.3 + np.sign(x - 0.5) * 0.1 * x,
    "builtins": lambda x: sum(abs(v) for v in x) + max(x) - min(x[0], 0.2, x[1]) + sorted(x)[2],
    "indexing": lambda x: np.r_[x[[0, 0, 5]], x[x > 0.5], x[-1], x[::-2], matrix(x)[1, [0, 2]]],
    "stacking": lambda x: np.vstack([x, np.hstack([x[3:], 0.1, x[:2]]), np.ones(6)]) * 0.3,
    "block": lambda x: np.block([[matrix(x), np.eye(2)], [x[:5]]]),
    "columns": lambda x: np.column_stack([x, x**2]).T.ravel("F") + np.tile(x, 2) + x.repeat(2),
    "moving": lambda x: np.tril(np.outer(x, x)) + np.roll(x, 2) + np.pad(x[:3], (1, 2)),
    "splitting": lambda x: (
        np.multiply(*np.split(x, 2)) + np.delete(np.insert(x, 1, 9), [0, 2, 3, 4])
    ),
    "axes": lambda x: square(x).sum(0) * square(x).max(1) + square(x).min(0, keepdims=True),
    "several axes": lambda x: (CUBE * x[:, None, None]).max((0, 2)) + (CUBE * x[:3]).mean((0, 1)),
    "along rows": lambda x: (
        np.sort(square(x), 0) + np.cumsum(square(x), 1) + np.diff(square(x), axis=0, prepend=0)
    ),
    "average": lambda x: np.average(matrix(x), 1, [1, 2, 3]) + np.var(matrix(x), 1, ddof=1),
    "running extremes": lambda x: (
        np.maximum.accumulate(x) + np.minimum.accumulate(square(x).mT, 1).sum()
    ),
    "lists": lambda x: np.mean([v * v for v in x]) + np.std(list(x)) + np.max([x, x[::-1]], 0),
    "orders": lambda x: x[np.argsort(x)[-2:]] + x[x.argmax()] + np.partition(x, 2)[2],
    "outer": lambda x: np.subtract.outer(x, B) * np.kron(x[:2, None], np.ones((3, 4))),
    "matmul": lambda x: (A @ x) @ A + x @ x + A.T.dot(B * x[0]) + np.dot(x, A.T) @ A.tolist(),
    "large product": lambda x: np.tanh(LARGE @ x) @ LARGE,
    "matrices": lambda x: matrix(x) @ square(x) @ CUBE[0] + x[:2] @ matrix(x) + square(x) @ x[3:],
    "stacks": lambda x: (CUBE * x[0]) @ x[:3] + x[3:] @ (CUBE * x[1]) + (CUBE @ square(x))[:, 0],
    "einsum": lambda x: np.einsum("i,ijk,k->j", x, CUBE, x[:3]) + np.einsum("ii", square(x)),
    "inner": lambda x: np.inner(A, x) + np.vdot(x, x) + np.trace(square(x)) + np.vecdot(A, x),
    "convolve": lambda x: np.convolve(x, B)[:6] + np.convolve(B, x, "same") + np.polyval(x, B[0]),
    "sparse": lambda x: scipy.sparse.csr_array(A).dot(x) + x @ scipy.sparse.coo_array(A.T),
    "sparse matrix": lambda x: (
        scipy.sparse.csc_matrix(A) * x + (scipy.sparse.csr_matrix(A[:, :2]) @ matrix(x)).sum(1)
    ),
    "pandas": lambda x: (TABLE @ x - COLUMN).abs() + COLUMN * x[0] + x @ TABLE.T,
    "pandas methods": lambda x: (
        (TABLE.dot(x) - COLUMN).pow(2).sum()
        + (A @ x - COLUMN).pow(2).mean()
        + (A @ x * COLUMN).clip(lower=0.1).values
        + (COLUMN - A @ x).std(ddof=1)
    ),
    "pandas beside arrays": lambda x: COLUMN @ (COLUMN - A @ x) + np.sum(np.asarray(TABLE * x)),
    "asarray": lambda x: np.exp(np.asarray(x)) @ x + np.linalg.norm(np.array([x[0], x[1] ** 2])),
    "like": lambda x: linalg.eigvalsh(np.array([[x[0], 0.1], [x[1], 2]], like=x)),
    "vector norms": lambda x: [linalg.norm(x - 0.5, p) for p in (None, 1, 2, 3, 1.1, np.inf)],
    "norms of rows": lambda x: linalg.norm(matrix(x), axis=0) + linalg.norm(square(x), 1, 1, True),
    "matrix norms": lambda x: [linalg.norm(matrix(x), p) for p in ("fro", "nuc", 1, 2, -2, np.inf)],
    "eigvalsh": lambda x: linalg.eigvalsh(square(x)) + linalg.eigvalsh(square(x), "U") ** 2,
    "stacked eigvalsh": lambda x: linalg.eigvalsh(CUBE * x[:3]),
    "svd": lambda x: linalg.svd(matrix(x).T, compute_uv=False),
    "determinants": lambda x: linalg.slogdet(square(x))[1] + linalg.det(square(x)),
    "solve": lambda x: (
        linalg.solve(square(x), x[:3]) + linalg.solve(CUBE[0], square(x)) + linalg.inv(definite(x))
    ),
    "cholesky": lambda x: linalg.cholesky(definite(x)),
    "logistic": lambda x: scipy.special.expit(x) + scipy.special.log_expit(x),
    "entropy": lambda x: (
        scipy.special.entr(x)
        + scipy.special.kl_div(x, x[::-1])
        + scipy.special.xlogy(np.arange(6), x)
    ),
    "huber": lambda x: scipy.special.huber(0.2, x - 0.5),
    "dot method": lambda x: np.logaddexp(0, A.dot(x) - B) + A[:, :3].dot(square(x)).max(1),
    "dot method of integers": lambda x: np.arange(12).reshape(2, 6).dot(x) + A[0].dot(x),
    "dot method on a stack": lambda x: CUBE.dot(x[:3]) + CUBE[0].dot(CUBE[1].dot(x[3:])),
    "dot method of complex data": lambda x: parts(WAVES.dot(x)),
    "dot method beside sparse": lambda x: np.exp(A.dot(x)) + scipy.sparse.csr_array(A) @ x,
    "asanyarray": lambda x: np.asanyarray(x).ndim * x + scipy.integrate.trapezoid(x**2),
    "normal": lambda x: [getattr(scipy.special, f)(9 * x - 5) for f in NORMAL.split()],
    "gamma": lambda x: scipy.special.gamma(x) + scipy.special.gammaln(-x) * scipy.special.logit(x),
    "full": lambda x: np.full(6, x[0], like=x) * np.full_like(x, 2) + abs(x.astype(complex) + 1j),
    "more of scipy.special": lambda x: [
        scipy.special.pseudo_huber(0.3, x - 0.5) + scipy.special.pseudo_huber(x, 0.1),
        scipy.special.xlog1py(np.arange(6), -x) + scipy.special.exp10(x) + scipy.special.log1p(x),
        scipy.special.boxcox(x, np.arange(6) / 10) + scipy.special.boxcox1p(0.3, x),
    ],
    "accumulate": lambda x: [
        ufunc.accumulate(square(x), axis)
        for ufunc in (np.logaddexp, np.logaddexp2, np.multiply, np.hypot, np.fmax, np.add)
        for axis in (0, 1)
    ],
    "cumprod": lambda x: matrix(x).cumprod() + np.cumprod(matrix(x), 1).ravel(),
    "nan": lambda x: [
        f((matrix(x) - GAPS) ** 2, **options).sum()
        for f in (np.nansum, np.nanmean, np.nanmax, np.nanmin, np.nanprod, np.nanvar, np.nancumsum)
        for options in ({}, {"axis": 0}, {"axis": 1})
    ],
    "nan in a product": lambda x: np.nanstd(np.vstack([A, GAPS.ravel()]) @ x, ddof=1),
    "interp": lambda x: [
        np.interp([0, 0.1, 0.3, 0.5, 0.75, 1], KNOTS, x),
        np.interp(x, KNOTS, KNOTS**2) + np.interp(x[0], [0, 1], [x[1], 3]),
        np.interp(x, KNOTS[1:4], x[:3], left=-1, right=x[5]),
    ],
    "gradient": lambda x: [
        *(np.gradient(x, h, edge_order=order) for h in (0.3, KNOTS) for order in (1, 2)),
        np.ravel(np.gradient(matrix(x), 0.1, KNOTS[:3]))[3:9],
        np.gradient(matrix(x), axis=0).ravel(),
    ],
    "trapezoid": lambda x: np.hstack(
        [
            np.trapezoid(x, KNOTS) + np.trapezoid(KNOTS, x) + np.trapezoid(x, dx=0.1),
            np.trapezoid(matrix(x), KNOTS[:2], axis=0),
            np.trapezoid(matrix(x), matrix(KNOTS)),
        ]
    ),
    "bincount": lambda x: np.bincount([3, 0, 3, 1, 1, 3], weights=x, minlength=5),
    "correlate": lambda x: np.hstack(
        [np.correlate(*pair, mode) for pair in ((x, B), (B, x)) for mode in MODES]
    ),
    "eigh and svd": lambda x: (
        linalg.eigh(square(x), "U").eigenvalues[1:] + linalg.svd(matrix(x), False)[1]
    ),
    "complex arithmetic": lambda x: parts(
        (x + 0.1j) * (0.3 - 1j * x) / (x[0] + 2j) - x / WAVES[0] + (1j * x) / 0.3,
        np.exp(x * WAVES[1]).conj() ** 3 + np.square(-(x + 1j)) + np.polyval(x, WAVES[2]),
    ),
    "complex products": lambda x: parts(
        WAVES @ x @ WAVES, np.vdot(x * 1j, WAVES[0]), np.outer(x, WAVES[0]), x[0] + 1j * x[1]
    ),
    "complex shapes": lambda x: parts(
        np.concatenate([x * 1j, x, [2j]])[::2],
        (x * WAVES).T.reshape(3, 8).mean(0),
        np.where(x > 0.5, np.diff(x * WAVES[0])[0], x),
    ),
    "complex norms": lambda x: [
        *(linalg.norm(x * WAVES - 1, p) for p in (None, 1, 2, "nuc")),
        *(linalg.norm(WAVES @ x, p) for p in (None, 1, np.inf)),
    ],
    "hermitian": lambda x: [linalg.eigvalsh(square(x) + 1j * definite(x), side) for side in "LU"],
    "fft": lambda x: parts(
        *(f(x, n, norm=norm) for f in TRANSFORMS for n in (None, 5, 8) for norm in NORMS)
    ),
    "fft of complex values": lambda x: parts(
        np.fft.fftshift(np.fft.ifft(x * WAVES, axis=0)),
        np.fft.irfft(np.fft.rfft(x) * WAVES[0, :4]),
        np.fft.fft2(matrix(x), (3, 2)),
        np.fft.ifftn(CUBE * x[:3]),
    ),
    "order in memory": lambda x: matrix(x).ravel("K") + matrix(x).reshape(6, order="A"),
}
NORMAL, MODES = "erf erfc ndtr log_ndtr", ("full", "same", "valid")
TRANSFORMS, NORMS = (np.fft.fft, np.fft.ifft, np.fft.rfft, np.fft.irfft), (None, "ortho", "forward")
each_case = pytest.mark.parametrize("name", CASES)


def summed(name):
    """A case as a function with one value, to which each entry matters."""

    def fun(x):
        entries = CASES[name](x)
        entries = entries.to_numpy() if isinstance(entries, pd.Series) else entries
        entries = np.array(entries, like=x).ravel()
        return entries @ np.cos(np.arange(entries.size))

    return fun


@each_case
def test_in_float64(name):
    fun, steps = summed(name), 1e-6 * np.eye(len(X))
    value, gradient = fe.autodiff(fun)(X)
    differences = [(fun(X + step) - fun(X - step)) / 2e-6 for step in steps]
    assert value == pytest.approx(fun(X.copy()), rel=1e-13)
    assert gradient == pytest.approx(np.array(differences, float), rel=1e-6, abs=1e-7)


@each_case
@pytest.mark.filterwarnings("ignore:invalid value encountered in matmul")
def test_above_float64_no_digit_is_lost(name):
    fun = fe.autodiff(summed(name))
    value, gradient = fun(point(X, 200))
    assert float(value) == pytest.approx(summed(name)(X.copy()), rel=1e-13)
    with gmpy2.context(precision=400):
        x, step = point(X, 400), generic_direction(X.shape) * gmpy2.mpfr(2) ** -120
        above, below = fun(x + step)[0], fun(x - step)[0]
        assert abs((above + below) / 2 - value) < 1e-55 * max(1, abs(value))
        assert abs((above - below) / 2 - gradient @ step) < 1e-55 * abs(gradient) @ step


@pytest.mark.parametrize(
    "name", [name for name in CASES if name != "asanyarray"]
)  # which takes two calls
def test_the_shift_that_breaks_ties_agrees_with_the_gradient(name):
    tape = Tape(X, FLOAT64, generic_direction(X.shape))
    result = summed(name)(start(tape))
    slope = tape.gradient(result.node) @ tape.nodes[0].shift if tape.shift_of(result.node) else 0
    assert tape.shift_of(result.node) == pytest.approx(slope, rel=1e-9, abs=0)


@pytest.mark.parametrize("name", ["psi", "loggamma", "betaln", "ndtri", "erfinv", "exp1", "i0"])
def test_special_functions_that_have_only_float64(name):
    ufunc = getattr(scipy.special, name)

    def fun(x):
        return ufunc(*(x, x[::-1] ** 2)[: ufunc.nin]).sum()

    differences = [(fun(X + step) - fun(X - step)) / 2e-6 for step in 1e-6 * np.eye(len(X))]
    assert fe.autodiff(fun)(X)[1] == pytest.approx(differences, rel=1e-6)
    with pytest.raises(fe.OracleError, match="above float64"):
        fe.autodiff(fun)(point(X, 200))


def softplus(values):
    return np.logaddexp(0, values)


@pytest.mark.parametrize(
    "fun",
    [
        lambda x: np.exp([x[0], 0]).sum() + np.logaddexp.reduce([0, x[1]]),
        lambda x: scipy.special.ndtr(np.array([[x[2], 1]])).sum(),
        lambda x: (TABLE.dot(x) - COLUMN).pow(2).mean() + (TABLE @ x).std(ddof=1),
        lambda x: softplus(TABLE @ x).mean() + softplus(np.asarray(x)).sum(),
    ],
)
def test_ufuncs_of_lists_and_of_objects(fun, bits):
    value, gradient = fe.autodiff(fun)(point(X, bits))
    differences = [(fun(X + step) - fun(X - step)) / 2e-6 for step in 1e-6 * np.eye(len(X))]
    assert float(value) == pytest.approx(fun(X), rel=1e-13)
    assert gradient.astype(float) == pytest.approx(differences, abs=1e-8)


def test_large_arguments_cost_the_gradient_no_digits():
    x = np.array([1e8 + 0.5, 1e8])
    assert fe.autodiff(np.logaddexp.reduce)(x)[1] == pytest.approx(
        scipy.special.softmax(x), rel=1e-15
    )
    assert fe.autodiff(np.tanh)(20.0)[1] == pytest.approx(4 * np.exp(-40), rel=1e-15, abs=0)
    assert fe.autodiff(np.expm1)(-40.0)[1] == pytest.approx(np.exp(-40), rel=1e-15, abs=0)
    with gmpy2.context(precision=200):
        slope = float(0.1 * gmpy2.mpfr(1e200) ** (gmpy2.mpfr(0.1) - 1))
    assert fe.autodiff(lambda x: x**0.1)(1e200)[1] == pytest.approx(slope, rel=1e-15, abs=0)


@pytest.mark.parametrize("x", [-1e6, -40, -1, 0, 9])
def test_the_tails_of_the_normal_distribution(x, bits):
    value, slope = fe.autodiff(scipy.special.log_ndtr)(point(x, bits))
    with mpmath.workprec(600):
        expected = mpmath.log(mpmath.ncdf(x)), mpmath.npdf(x) / mpmath.ncdf(x)
        for number, exact in zip((value, slope), expected, strict=True):
            above, below = map(int, number.as_integer_ratio())
            assert abs(above / (below * exact) - 1) < (1e-57 if bits else 1e-13)


def test_data_in_float32_costs_the_gradient_no_digits():
    data = X.astype(np.float32)
    gradient = fe.autodiff(lambda x: (x / data + data**x).sum())(0 * X)[1]
    assert gradient == pytest.approx(1 / data.astype(float) + np.log(data.astype(float)), rel=1e-15)
