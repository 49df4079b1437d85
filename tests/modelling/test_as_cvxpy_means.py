"""Each way to write an atom's parameters means what it does to CVXPY's own solvers."""

from fractions import Fraction

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse

import fastellipsoid.cvxpy  # noqa: F401

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
WRITINGS = {
    "plain": lambda p: p,
    "float": float,
    "numpy": np.float64,
    "fraction": Fraction,
    "constant": cp.Constant,
}


def assert_agrees(atom, shape=(2,)):
    """The tilt pulls the entries to both sides of 0, where a domain would stop them."""
    values = []
    for options in ({"method": "fastellipsoid"}, {"solver": cp.CLARABEL}):
        x = cp.Variable(shape)
        term, tilt = cp.sum(atom(x)), np.resize([3.0, -2.0, 1.0], shape)
        goal = (term if term.is_convex() else -term) + cp.sum(cp.multiply(tilt, x))
        problem = cp.Problem(cp.Minimize(goal), [x >= -2, x <= 3])
        value = problem.solve(**options)  # Clarabel's may be NaN, a rounding outside a domain
        values.append(problem.solution.opt_val if np.isnan(value) else value)
    assert values[0] == pytest.approx(values[1], rel=1e-6, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("approx", [True, False])
@pytest.mark.parametrize("write", WRITINGS)
@pytest.mark.parametrize("p", [-2, 0, 0.5, 1, 1.5, 2, 3, 4, 6])
def test_powers(p, write, approx):
    assert_agrees(lambda x: cp.power(x, WRITINGS[write](p), approx=approx))


@pytest.mark.parametrize("write", ["plain", "float", "numpy", "fraction"])
@pytest.mark.parametrize("p", [-1, 0.5, 1, 2, 3, 4])
def test_norms(p, write):
    assert_agrees(lambda x: cp.pnorm(x, WRITINGS[write](p)))


OTHERS = {
    "power of a convex argument": lambda x: cp.power(cp.abs(x) - 1, 3),
    "square of a concave argument": lambda x: cp.square(-cp.abs(x)),
    "huber with no middle": lambda x: cp.huber(x, 0),
    "mean that skips an entry": lambda x: cp.geo_mean(cp.vec(x, "F"), [1, 0, 2, 1, 0, 3]),
    "sum of a fraction": lambda x: cp.sum_largest(x, 1.5),
    "norms of rows": lambda x: cp.norm(x, 2, axis=1),
    "last axis": lambda x: cp.log_sum_exp(x, axis=-1, keepdims=True),
    "running maximum": lambda x: cp.cummax(x, axis=1),
    "one entry": lambda x: cp.norm(x[0, :1], "inf") + cp.geo_mean(x[1, :1]) * -1,
    "product with an exponential": lambda x: cp.xexp(cp.pos(x)),
    "divergence from a constant": lambda x: cp.kl_div(x, 2) + cp.rel_entr(1, x),
}


@pytest.mark.parametrize("name", OTHERS)
def test_domains_and_parameters(name):
    assert_agrees(OTHERS[name], (2, 3))


def test_a_constraint_that_is_listed_again_has_the_whole_dual():
    x = cp.Variable()
    cap = x <= 1
    cp.Problem(cp.Minimize((x - 4) ** 2), [cap] * 3).solve(method="fastellipsoid")
    assert cap.dual_value == pytest.approx(6, abs=1e-3)


def test_a_diagonal_variable_is_sparse():
    x = cp.Variable((3, 3), diag=True)
    cp.Problem(cp.Minimize(cp.sum_squares(x - 2))).solve(method="fastellipsoid")
    assert scipy.sparse.issparse(x.value)
    assert x.value.diagonal() == pytest.approx(2, abs=1e-3)


def test_an_infinite_limit_on_a_convex_function_binds_nothing():
    x = cp.Variable(2)
    problem = cp.Problem(cp.Maximize(x[0] - cp.abs(x[1] - 5)), [cp.square(x) <= [4, np.inf]])
    assert problem.solve(method="fastellipsoid") == pytest.approx(2)
