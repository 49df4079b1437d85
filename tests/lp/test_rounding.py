"""When a row given in floats may be missed, and when it may not."""

from fractions import Fraction

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse

import fastellipsoid as fe
from tests.lp.samples import with_sections

TENTHS = {"c": [1, 1], "A_eq": [[1, 0], [0, 1], [1, 1]], "b_eq": [0.1, 0.2, 0.3]}


def test_masses_that_balance_only_up_to_rounding():
    rng = np.random.default_rng(3)
    masses = np.concatenate([each / each.sum() for each in rng.random((2, 4))])
    sums = np.vstack([np.kron(np.eye(4), np.ones(4)), np.kron(np.ones(4), np.eye(4))])
    transport = {"c": rng.random(16), "A_eq": sums, "b_eq": masses}
    assert fe.linprog(**transport, exact=True).status == "infeasible"
    result = fe.linprog(**transport)
    assert result.fun == pytest.approx(scipy.optimize.linprog(**transport).fun, rel=1e-12)
    assert np.abs(result.con).max() < 1e-15
    assert "rounding" in result.message


def test_an_equality_that_is_redundant_only_up_to_rounding():
    rng = np.random.default_rng(0)
    rows = rng.random((3, 8))
    rows[2] = 0.3 * rows[0] + 0.7 * rows[1]
    problem = {"c": rng.random(8), "A_eq": rows, "b_eq": rows @ rng.random(8)}
    assert fe.linprog(**problem).fun == pytest.approx(scipy.optimize.linprog(**problem).fun)


def test_a_sparse_matrix_of_floats_gives_way():
    rows = scipy.sparse.csr_array([[0.1, 0], [0, 0.1], [0.3, 0.3]])
    result = fe.linprog([1, 1], A_eq=rows, b_eq=[1, 1, 6])
    assert (result.status, result.upper_bound) == ("optimal", np.inf)


@pytest.mark.parametrize(("gap", "far"), [(0.1, 1e15), (1e-4, 1e12), (1e-7, 1e9)])
def test_large_variables_hide_no_contradiction(gap, far):
    result = fe.linprog([1, 0], [[1, -1], [-1, 1]], [0.1, -0.1 - gap], bounds=(far, None))
    assert result.status == "infeasible"


def test_numbers_that_are_not_floats_never_give_way(write):
    assert fe.linprog([1], [[1], [-1]], [1, -1 - Fraction(1, 2**50)]).status == "infeasible"
    text = with_sections("RHS", f" r {1 + 2**-50:.50f}", "BOUNDS", " UP x 1", " UP y 0")
    assert fe.solve(fe.read_mps(write(text))).status == "infeasible"


@pytest.mark.parametrize("tol", ["1e-40", 0])
def test_no_row_gives_way_by_more_than_tol(tol):
    assert fe.linprog(**TENTHS, tol=tol).status == "infeasible"


def test_the_leeway_does_not_decide_the_value():
    # Literally only the origin is feasible, and with the rows taken as equal there is no optimum.
    result = fe.linprog([-1, 0], A_eq=[[1, -1], [1, -1 - 2**-50]], b_eq=[0, 0])
    assert (result.status, result.fun, result.upper_bound) == ("optimal", 0, 0)


def test_a_slight_contradiction_is_called_slight():
    single = fe.linprog(**TENTHS | {"b_eq": np.float32(TENTHS["b_eq"])})
    plain = fe.linprog(**TENTHS | {"b_eq": [0.1, 0.2, 0.4]})
    assert single.status == plain.status == "infeasible"
    assert "rounded?" in single.message
    assert "rounded?" not in plain.message


@pytest.mark.parametrize(("cost", "is_faint"), [(0.1 + 0.2, True), (0.4, False)])
def test_a_ray_that_only_rounding_tilts_is_called_faint(cost, is_faint):
    result = fe.linprog([cost, -0.3], A_eq=[[1, -1]], b_eq=[0], bounds=(None, None))
    assert result.status == "unbounded"
    assert ("faint" in result.message) == is_faint
