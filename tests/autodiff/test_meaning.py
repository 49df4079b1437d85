"""A traced call computes the user's function or is refused, whatever labels and memory do."""

import itertools

import numpy as np
import pandas as pd
import pytest
import scipy.sparse

import fastellipsoid as fe
from tests.autodiff.points import point

RANDOM = np.random.default_rng(1)
X, A = RANDOM.uniform(0.5, 2, 4), RANDOM.normal(size=(4, 4))
SHUFFLED, HOLED = pd.Series(A[0], [3, 1, 0, 2]), pd.Series([1, np.nan, -2, 3])
NAMED, FRAME = pd.Series(A[1], list("abcd")), pd.DataFrame(A, [3, 1, 0, 2], list("abcd"))


def is_traced(compute):
    """Whether it is traced. If so it is right, also at 0, where many functions have one value."""

    def fun(x):
        entries = compute(x)
        entries = entries.to_numpy() if hasattr(entries, "to_numpy") else entries
        entries = np.array(entries, like=x).ravel()
        return entries @ np.cos(np.arange(entries.size))

    differentiated = fe.autodiff(lambda x: fun(x))
    for x in (0 * X, X):
        try:
            value, gradient = differentiated(x)
        except (TypeError, AttributeError):
            return False
        x = x + 1e-5 * X  # beside any kink
        differences = [(fun(x + step) - fun(x - step)) / 2e-8 for step in 1e-8 * np.eye(4)]
        assert value == pytest.approx(fun(x - 1e-5 * X), abs=1e-12)
        if value:
            assert gradient == pytest.approx(np.array(differences, float), abs=1e-2)
    return True


def changes_in_place(x):
    alias = r = SHUFFLED * x
    r -= 1
    r[r < 0] = 0
    return alias


def gains_labels(x):
    y = x.copy()
    y += SHUFFLED
    return y[0]


def writes_by_label(x):
    r = SHUFFLED * x
    r[0] = 5
    return r


@pytest.mark.parametrize(
    "compute",
    [
        lambda x: (x * SHUFFLED - SHUFFLED**2).abs().mean(),
        lambda x: np.exp(x * NAMED).cumsum(),
        lambda x: (x * HOLED.fillna(0))[2],
        lambda x: (x * SHUFFLED)[1:],
        lambda x: (x * SHUFFLED).values[0] + (x * SHUFFLED).to_numpy()[1],
        lambda x: (x * SHUFFLED)[x * SHUFFLED > 0.1].sum(),
        lambda x: x * (x * SHUFFLED < 0.1)[0],
        lambda x: x * (3 in x * SHUFFLED),
        lambda x: np.where(HOLED.isna(), 0, x - HOLED),
        lambda x: (FRAME * x).sum(axis=1) * SHUFFLED,
        lambda x: (FRAME * x).T.max(axis=0),
        lambda x: (FRAME @ x)[0],
        lambda x: (FRAME @ x).mean() + np.var(FRAME[["b", "a"]].dot(x[:2])),
        lambda x: np.linalg.solve(A, pd.DataFrame(A) @ x),
        lambda x: (FRAME @ (x * NAMED).values).abs().max(),
        lambda x: (x * SHUFFLED) @ FRAME + NAMED,
        lambda x: np.linalg.norm(x - SHUFFLED) + np.var(x * SHUFFLED),
        lambda x: sum(x * SHUFFLED) + np.sort(x * SHUFFLED + np.arange(4))[0],
        changes_in_place,
    ],
)
def test_pandas_code_that_is_traced(compute):
    assert is_traced(compute)


@pytest.mark.parametrize(
    "compute",
    [
        lambda x: (x * SHUFFLED)[0],
        lambda x: (x * SHUFFLED)[[0, 1]],
        lambda x: (x * HOLED.fillna(0))[1:][1],
        lambda x: np.flip(x * SHUFFLED) + SHUFFLED,
        lambda x: np.maximum(x * SHUFFLED, SHUFFLED.sort_index()),
        lambda x: ((x * SHUFFLED)[1:] - (x * SHUFFLED)[:-1]).sum(),
        lambda x: (x * SHUFFLED + NAMED).sum(),
        lambda x: (x - HOLED).sum(),
        lambda x: np.mean(x - HOLED),
        lambda x: (np.eye(4) @ x - HOLED).max(),
        lambda x: (pd.DataFrame(A) @ x - HOLED).max(),
        lambda x: (pd.DataFrame(A) @ x - HOLED).sum(),
        lambda x: (x * SHUFFLED).var(),
        lambda x: (FRAME * x).mean(),
        lambda x: np.cumsum(FRAME * x),
        lambda x: (pd.DataFrame(A) * x)[1],
        lambda x: sum(pd.DataFrame(A) * x) * x,
        lambda x: (x @ pd.DataFrame(A, columns=[3, 1, 0, 2]))[0],
        gains_labels,
        writes_by_label,
    ],
)
def test_pandas_code_that_positions_would_misread(compute):
    is_traced(compute)


@pytest.mark.parametrize("kind", [np.array, pd.DataFrame])
def test_a_long_product_is_recorded_as_a_whole(kind):
    data, sizes = kind(np.tile(A, (50, 1))), []

    def fun(x):
        value = abs(data.dot(x)).sum()
        sizes.append(len(x.tape.nodes))
        return value

    differentiated = fe.autodiff(fun)
    for x in (X, -X):
        assert differentiated(x)[1] == pytest.approx(50 * np.sign(A @ x) @ A)
    assert sizes[-1] < 10 and len(sizes) <= 3


def test_a_product_entry_by_entry_is_not_taken_for_the_dot_method():
    def compute(x):
        np.array(x)
        return np.multiply(A.astype(object), np.asanyarray(x, object))

    assert is_traced(compute)


KEPT, MASKED = [], np.ma.array(A[0], mask=[0, 1, 0, 0])


@pytest.mark.parametrize(
    "compute",
    [
        lambda x: (MASKED * x).sum(),
        lambda x: abs(MASKED - x).mean(),
        lambda x: (MASKED - x).compressed(),
        lambda x: np.ma.array(A, mask=A > 1).dot(x).sum(),
    ],
)
def test_masked_data_on_the_left_is_traced(compute):
    assert is_traced(compute)


def test_xarray_is_traced_where_positions_mean_the_same():
    xarray = pytest.importorskip("xarray")
    row, table = xarray.DataArray(A[0], dims="i"), xarray.DataArray(A, dims=("j", "i"))

    def writes_to_a_part(x):
        whole = x * row
        part = whole[1:]
        part += x[0]
        whole.values[0] = 2
        return whole

    assert is_traced(lambda x: abs(x - row).mean() + (x * row).var() + x[0] * row.sum())
    assert is_traced(lambda x: (x * table * row).T.sum(axis=0) + sum(x * table).values)
    assert is_traced(writes_to_a_part)
    assert not is_traced(lambda x: (x - row.where(row > 0)).sum())
    assert not is_traced(lambda x: x * row + table[:, 0])


def adds_up(x):
    total, parts = A[0].copy(), {"a": np.ones(4)}
    for column, entry in zip(A, x, strict=True):
        total -= column * entry
    parts["a"] *= total
    return parts["a"]


def test_a_plain_array_with_one_name_may_be_added_to(bits):
    assert is_traced(adds_up)
    slopes = fe.autodiff(lambda x: adds_up(x).sum())(point(X, bits))[1]
    assert slopes.astype(float) == pytest.approx(-A.sum(1))


@pytest.mark.parametrize("x", [0 * X, X])
@pytest.mark.parametrize("take", [lambda a: a, lambda a: a[:2]])
@pytest.mark.parametrize(
    "use",
    [np.sum, np.nansum, lambda a: max(0, a[0]), lambda a: a.fill(0) or 0, KEPT.append],
)
def test_a_plain_array_with_another_name_in_use_may_not(x, take, use):
    def fun(x):
        total = np.zeros(4)
        other = take(total)
        total += x
        return (use(other) or 0) + total.sum()

    with pytest.raises(fe.OracleError, match="shared plain array"):
        fe.autodiff(fun)(x)


def test_another_name_sees_every_later_change_in_place():
    def fun(x):
        other = total = np.zeros(4)
        total += x
        total += 50
        return total.sum() + np.maximum(other - 30, 0).sum()

    with pytest.raises(fe.OracleError, match="shared plain array"):
        fe.autodiff(fun)(X)


def test_a_late_complaint_about_the_type_of_x_leads_to_differences():
    def fun(x):
        if x[0] > 1 and not isinstance(x, np.ndarray):
            raise TypeError("x is no array")
        return abs(x - 2).sum()

    with pytest.warns(UserWarning, match="cannot be traced"):
        assert fe.minimize(fun, np.zeros(2)).x == pytest.approx([2, 2])


def test_pandas_is_left_as_it_was():
    fe.autodiff(lambda x: (FRAME @ x).sum() + SHUFFLED @ x)(X)
    assert pd.DataFrame.dot.__module__ == "pandas.core.frame"
    assert not hasattr(pd.DataFrame.dot, "__wrapped__") and not hasattr(
        pd.Series.dot, "__wrapped__"
    )


MATRICES = [
    lambda x: A * x,
    lambda x: A.T * x,
    lambda x: (A * x).T,
    lambda x: (A * x).T + 1,
    lambda x: (A * x).T.copy(),
    lambda x: (A * x).copy("F"),
    lambda x: np.copy((A * x).T),
    lambda x: (A * x)[:, [0, 2, 1, 3]],
    lambda x: (A * x)[::-1],
    lambda x: np.sort((A * x).T + A.T),
    lambda x: np.zeros_like(A.T * x),
    lambda x: np.einsum("i,j->ji", x, x),
    lambda x: np.vstack([A.T[:2] * x, A.T[2:] * x]),
    lambda x: np.tile(x, 4).reshape(4, 4, order="F"),
    lambda x: A.dot(A * x),
]
VIEWS = [
    np.ravel,
    np.real,
    np.asarray,
    np.array,
    lambda m: m.flatten(),
    lambda m: m.reshape(2, 8),
    lambda m: m.reshape(16, order="F"),
    lambda m: m.reshape(16, order="A"),
    lambda m: m.ravel("K"),
    lambda m: m.T.ravel(),
    lambda m: m[:, 0].ravel(),
    lambda m: m[:, ::2].reshape(-1),
    lambda m: np.einsum("ii->i", m),
    lambda m: np.einsum("ji", m),
    lambda m: np.einsum("ij->i", m),
    lambda m: np.split(m, 2)[1],
]


@pytest.mark.parametrize("make", MATRICES)
def test_a_write_reaches_the_arrays_that_it_does_in_numpy(make):
    for take, target in itertools.product(VIEWS, range(2)):

        def compute(x, take=take, target=target):
            arrays = (matrix := make(x)), take(matrix)
            arrays[target][1] = 3 + x[0]
            return np.append(*arrays)

        is_traced(compute)


def test_a_write_to_an_array_that_is_no_longer_seen_as_objects():
    def compute(x):
        for _ in range(3):
            x = x + 0
            x += A.dot(x) / 4
        return x

    assert is_traced(compute)


def test_partial_sums_of_one_product_are_kept_apart():
    def compute(x):
        a, b, c, d = np.asarray(x)
        head = 2.0 * a + 3.0 * b
        return [head + 5.0 * c, head + 7.0 * c + 1.0 * d, head + 1.0 * d, head, 1.0 * b + 1.0 * a]

    assert is_traced(compute)


def test_a_function_that_needs_entries_only_in_some_calls():
    sparse = scipy.sparse.csr_array(A)
    fun = fe.autodiff(lambda x: (sparse @ x if x[0] > 0 else A.dot(x) + np.asarray(x)).sum())
    for sign in (1, 1, -1, 1):
        assert fun(sign * X)[1] == pytest.approx(A.sum(0) + (sign < 0))


@pytest.mark.slow
def test_a_function_with_its_own_subgradient_may_add_to_a_plain_array():
    def fun(x):
        slope = np.zeros(2)
        slope += 2 * (x - 0.1)
        return (x - 0.1) @ (x - 0.1), slope

    assert abs(fe.minimize(fun, [0, 0], 5, tol=1e-40).x - 0.1).max() < 1e-19
