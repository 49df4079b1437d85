"""A copy of a function that finds stand-ins does what the function does, or is not run."""

import functools

import numpy as np
import pandas as pd
import pytest

import fastellipsoid as fe
from tests.autodiff.test_meaning import FRAME, A, X


def mean_of(x, table=FRAME):
    return (table @ x).mean()


class Model:
    def __init__(self):
        self.table, self.calls = FRAME, 0

    def __call__(self, x):
        self.calls += 1
        return mean_of(x, self.table) if isinstance(self.table, pd.DataFrame) else 0


@pytest.mark.parametrize(
    ("fun", "args"),
    [
        (mean_of, ()),
        (mean_of, (FRAME,)),
        (functools.partial(mean_of, table=FRAME), ()),
        (Model(), ()),
        (Model().__call__, ()),
        (lambda x, data: (data["table"] @ x).mean(), ({"table": FRAME},)),
        (lambda x, data: mean_of(x, *data), ([FRAME],)),
        (lambda x, data: sum(mean_of(x, table) for table in data.values()), ({1: FRAME},)),
        (lambda x, *, table=FRAME: (table @ x).mean(), ()),
    ],
)
def test_a_table_is_found_where_the_function_keeps_it(fun, args):
    assert fe.autodiff(fun)(X, *args)[1] == pytest.approx(A.mean(0))
    result = fe.minimize(fun, X, args=args, bounds=(-1, 1))
    assert result.fun == pytest.approx(-abs(A.mean(0)).sum())


def test_a_function_with_a_table_still_changes_its_own_objects():
    model, table = Model(), FRAME.copy()

    def fun(x):
        table["a"] = 1.0
        return model(x) + (table @ x).mean() * (kink == np.abs)

    kink = np.abs
    assert fe.autodiff(fun)(X)[1][0] == pytest.approx(A[:, 0].mean() + 1)
    assert model.calls == 2 and set(table["a"]) == {1}


class Shelf:
    table, place = FRAME, id(FRAME)


@pytest.mark.parametrize(
    "fun",
    [
        lambda x: mean_of(x) + (x[0] > 0 and type(FRAME) is pd.DataFrame),
        lambda x: mean_of(x) + (x[0] > 0 and Shelf.table is FRAME),
        lambda x: mean_of(x) + (x[0] > 0 and Shelf.place == id(FRAME)),
    ],
)
def test_code_that_could_tell_a_stand_in_gets_none(fun):
    with pytest.raises(fe.OracleError):
        fe.autodiff(fun)(X)


def test_a_table_that_a_helper_replaces_is_read_anew():
    table = FRAME

    def scale(factor):
        nonlocal table
        table = factor * FRAME

    def fun(x):
        scale(1)
        first = mean_of(x, table)
        scale(2)
        return first + mean_of(x, table)

    assert fe.autodiff(fun)(X)[1] == pytest.approx(3 * A.mean(0))


LEVEL = 0


def test_a_function_with_lists_still_sees_and_sets_its_globals():
    def step():
        global LEVEL
        LEVEL += 1

    def fun(x):
        step()
        return np.exp([x[0], 0]).sum() + LEVEL

    assert fe.autodiff(fun)(0 * X)[0] == 2 + LEVEL
