"""No term is taken as constant: what cannot be differentiated is named, with what to write."""

import functools
import math
import pickle
import traceback

import gmpy2
import numba
import numpy as np
import pandas as pd
import pytest
import scipy.linalg
import scipy.optimize
import scipy.sparse
import scipy.special
import scipy.stats

import fastellipsoid as fe
from fastellipsoid._autodiff.errors import DifferentiationError
from tests.autodiff.points import point

X = np.array([0.3, 0.7])


def stores_an_entry(x):
    buffer = np.zeros(2)
    buffer[0] = x[0]
    return buffer.sum()


def stores_a_slice(x):
    buffer = np.zeros(2)
    buffer[:] = x
    return buffer.sum()


def writes_to_out(x):
    buffer = np.zeros(2)
    np.exp(x, out=buffer)
    return max(0, buffer[0])


def adds_through_an_alias(x):
    buffer = alias = np.zeros(2)
    alias += x
    return buffer.sum()


def adds_to_a_row(x):
    table = np.zeros((2, 2))
    row = table[0]
    row += x
    return table.sum()


def swallows_the_error(x):
    try:
        return math.log(x[0])
    except Exception:
        return 1e10


def writes_through_asarray(x):
    np.asarray(x)[0] = 0
    return x.sum()


REFUSED = [
    (lambda x: float(x[0]), r"float\(\)"),
    (lambda x: math.exp(x[0]), "math module"),
    (lambda x: math.fsum(x), "math module"),
    (lambda x: np.float64(x[0]), "plain number"),
    (lambda x: np.asarray(x, dtype=float).sum(), "dtype=float"),
    (lambda x: np.array([x[0], x[1]]).astype(float).sum(), "plain number"),
    (lambda x: gmpy2.exp(x[0]), "cannot take the traced x"),
    (stores_an_entry, "like=x"),
    (stores_a_slice, "like=x"),
    (writes_to_out, "out="),
    (adds_through_an_alias, r"a = a \+ b"),
    (adds_to_a_row, r"a = a \+ b"),
    (swallows_the_error, "math module"),
    (writes_through_asarray, "read-only"),
    (lambda x: int(x[0]), r"int\(\)"),
    (lambda x: round(x[0], 3), r"round\(\)"),
    (lambda x: x[0] % 1, "%"),
    (lambda x: x.astype(int).sum(), "int64"),
    (lambda x: np.floor(x).sum(), "differentiate floor"),
    (lambda x: np.fft.hfft(x)[0], "np.fft.hfft"),
    (lambda x: np.isclose(x[0], 0), "np.isclose"),
    (lambda x: x.sum(where=[True, False]), "np.sum with where="),
    (lambda x: x.tobytes(), "tobytes"),
    (lambda x: float(str(x[0])), "Traced"),
    (lambda x: pickle.loads(pickle.dumps(x))[0], "pickles"),
    (lambda x: functools.cache(abs)(x[0]), "unhashable"),
    (scipy.special.logsumexp, "scipy's logsumexp, in place of which write np.logaddexp.reduce"),
    (lambda x: scipy.special.zetac(x[0]), "zetac"),
    (lambda x: np.linalg.eigh(np.diag(x))[1][0, 0], "eigenvectors"),
    (lambda x: (np.linalg.svd(np.diag(x)).U @ x).sum(), "singular vectors"),
    (lambda x: np.linalg.eigvalsh(np.array([[x[0], 1], [1, x[1]]]))[0], "cannot take the traced x"),
    (lambda x: np.linalg.lstsq(np.eye(2), x)[0][0], "lstsq"),
    (lambda x: scipy.optimize.linprog(x, bounds=(1, 2)).fun, "outside solver.*scipy's linprog"),
    (lambda x: fe.Norm(np.eye(2))(x)[0], "plain number"),
    (lambda x: fe.autodiff(np.sum)(x)[0], "already differentiated"),
    (lambda x: (x * np.ma.array([1, 2], mask=[0, 1])).sum(), "MaskedArray"),
    (lambda x: (x * 1j).sum(), "complex"),
    (lambda x: (1j * np.eye(2) @ np.asarray(x)).imag.sum(), "A @ x"),
    (lambda x: (1j * np.array([x[0], x[1]])).imag.sum(), "like=x"),
    (lambda x: np.var(x * 1j), "np.var of complex"),
    (lambda x: abs((x + 1j) ** 0.5).sum(), "natural number"),
    (lambda x: np.interp(0.5, x, [1, 2]), "np.interp"),
    (lambda x: np.interp(x[0], [0, 1, 1], [1, 2, 3]), "np.interp"),
    (lambda x: np.outer(x, x).T.ravel("K")[1], "order='K'"),
    (lambda x: np.array(x - [np.nan, 0]).max(), "NaN"),
    (lambda x: (x * pd.Series([1, 2]) + pd.Series([3, 4], [1, 0])).max(), "labels"),
    (lambda x: (x * pd.Series([1, 2])).std(), "np.std means something else in pandas"),
    (lambda x: (pd.DataFrame(np.eye(2)) * x).sum().max(), "np.sum means something else in pandas"),
]


@pytest.mark.parametrize(("term", "words"), REFUSED)
def test_what_cannot_be_differentiated_is_named(term, words, bits):
    with pytest.raises(fe.OracleError, match=words):
        fe.autodiff(lambda x: x @ x + term(x))(point(X, bits))


@pytest.mark.parametrize(
    "fun",
    [
        scipy.linalg.norm,
        lambda x: scipy.special.softmax(x)[0],
        lambda x: scipy.linalg.eigvalsh(np.diag(x))[-1],
        lambda x: scipy.linalg.block_diag(x, x).sum(),
        lambda x: scipy.linalg.toeplitz(x).sum(),
        lambda x: -scipy.stats.norm.logpdf(x).sum(),
        lambda x: scipy.sparse.csr_array((x, ([0, 1], [0, 1])), dtype=float).sum(),
        lambda x: pd.Series(x).mean(),
        lambda x: pd.Series(x).max(),
        lambda x: pd.Series(x).clip(0.5).sum(),
        lambda x: pd.DataFrame({"a": x}).a.pow(2).sum(),
        lambda x: np.vectorize(abs)(x).sum(),
        lambda x: np.fromiter(x, float).sum(),
        lambda x: np.mean([x[0], x[1] ** 2]),
        lambda x: np.max([x, x**2]),
        lambda x: np.sum([np.exp(v) for v in x.tolist()]),
        lambda x: np.zeros(2).clip(x).sum(),
        lambda x: np.interp(0.5, [0, 1], [x[0], x[1]]),
        lambda x: x[0].item() ** 2,
        lambda x: complex(x[0]).real,
        lambda x: np.c_[x, x].sum(),
    ],
)
def test_other_libraries_are_right_or_refused(fun):
    try:
        gradient = fe.autodiff(fun)(X)[1]
    except DifferentiationError:
        return
    differences = [(fun(X + step) - fun(X - step)) / 2e-6 for step in 1e-6 * np.eye(2)]
    assert gradient == pytest.approx(differences, abs=1e-8)


@pytest.mark.parametrize(
    "fun",
    [
        lambda x: pd.to_numeric(pd.Series(list(x)), errors="coerce").sum(),
        lambda x: x @ x if isinstance(x, np.ndarray) else 0,
    ],
)
def test_a_function_that_treats_a_traced_x_otherwise_takes_differences(fun):
    with pytest.warns(UserWarning, match="for a plain x, but 0 for a traced one"):
        result = fe.minimize(fun, X, bounds=(-1, 1))
    assert result.fun == pytest.approx(fun(result.x))


def takes_a_mean(x):
    return pd.Series(list(x)).mean()


def fails_after_swallowing(x):
    return [0][int(swallows_the_error(x))]


@pytest.mark.parametrize(
    ("fun", "line"),
    [
        (stores_an_entry, "buffer[0] = x[0]"),
        (adds_to_a_row, "row += x"),
        (takes_a_mean, "return pd.Series(list(x)).mean()"),
        (swallows_the_error, "return math.log(x[0])"),
        (fails_after_swallowing, "return math.log(x[0])"),
        (writes_through_asarray, "np.asarray(x)[0] = 0"),
    ],
)
def test_a_refusal_or_its_cause_has_the_users_line(fun, line):
    with pytest.raises(DifferentiationError) as caught:
        fe.autodiff(fun)(X)
    errors = caught.value, caught.value.__cause__
    frames = [frame for error in errors for frame in traceback.extract_tb(error.__traceback__)]
    assert line in [frame.line for frame in frames]


@pytest.mark.slow
def test_a_ufunc_is_not_known_by_its_name_alone():
    @numba.vectorize(["float64(float64)"])
    def square(a):
        return a * a / 2

    with pytest.raises(DifferentiationError, match="square"):
        fe.autodiff(lambda x: square(x).sum())(X)


def distance(y, target):
    return abs(y - target).sum()


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "solve",
    [
        lambda x: fe.minimize(lambda y: y @ y, x, max_calls=9),
        lambda x: fe.minimize(lambda y: y @ y, [x[0], 1], max_calls=9),
        lambda x: fe.minimize(lambda y: y @ y, X, bounds=(x, None), max_calls=9),
        lambda x: fe.minimize(distance, [0, 0], args=(x,), max_calls=9),
        lambda x: fe.minimize(lambda y: distance(x, y), [0, 0], max_calls=9),
        lambda x: fe.minimize(lambda y: (distance(y, x), np.sign(y - x)), [0, 0], max_calls=9),
        lambda x: fe.minimize(lambda y: y @ y if y[0] > x[0] else np.inf, [1, 1], max_calls=9),
        lambda x: fe.minimize(fe.Norm(np.eye(2), x), [0, 0], max_calls=9),
        lambda x: fe.autodiff(distance)([0, 0], x),
    ],
)
def test_an_inner_solve_is_refused_even_if_its_error_is_swallowed(solve):
    def fun(x):
        try:
            solve(x)
        except Exception:
            return x[0]
        return x[1]

    with pytest.raises(DifferentiationError):
        fe.autodiff(fun)(X)


def test_a_value_from_an_earlier_call_is_refused():
    kept = {}
    fun = fe.autodiff(lambda x: kept.setdefault("square", x @ x) + x[0])
    fun(X)
    with pytest.raises(fe.OracleError, match="earlier call"):
        fun(X)


def test_a_function_may_remember_its_last_point():
    last = {"x": None}

    def fun(x):
        if not np.array_equal(x, last["x"]):
            last.update(x=x.copy(), value=abs(x - 1).sum())
        return last["value"]

    assert fe.minimize(fun, [0, 0], 5).x == pytest.approx([1, 1])


def test_a_function_may_log_and_print_its_values(capsys):
    points, values = [], []

    def fun(x):
        points.append(x.copy())
        values.append(value := abs(x - 1).sum())
        print(f"{value:.3f}", x, value <= min(values[-2:]))
        return value

    result = fe.minimize(fun, [0, 0], 5)
    assert np.array(values, float).min() == result.fun
    assert result.x.tolist() in np.array(points).tolist()
    assert (round(values[1]), np.floor(values[1]), np.allclose(points[1], 0)) == (2, 2, True)
    assert "Traced(2.000)" in capsys.readouterr().out


def test_the_functions_own_errors_are_left_alone():
    with pytest.raises(ValueError, match="broadcast") as caught:
        fe.autodiff(lambda x: x + np.ones(3))(X)
    assert type(caught.value) is ValueError


@pytest.mark.parametrize(
    ("fun", "words"),
    [(lambda x: x, r"shape \(2,\)"), (lambda x: None, "None"), (lambda x: (x @ x, x), "alone")],
)
def test_the_value_is_one_number(fun, words):
    with pytest.raises(fe.OracleError, match=words):
        fe.autodiff(fun)(X)


def test_a_solve_names_the_function():
    with pytest.warns(UserWarning, match=r"Constraint 0 \(stores_an_entry\) cannot be traced"):
        fe.minimize(np.sum, X, constraints=stores_an_entry, max_iter=1)
