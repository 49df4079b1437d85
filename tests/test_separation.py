"""`fe.Separation`: a set that is known through any rows that a point violates."""

import math
from fractions import Fraction

import gmpy2
import numpy as np
import pytest
from scipy.optimize import linprog

import fastellipsoid as fe
from tests.families import hidden_rows, row_oracle

each_method = pytest.mark.parametrize("method", ["level", "ellipsoid"])
TRIANGLE = [[-1, 0], [0, -1], [1, 3]], [0, 0, 1]


@each_method
@pytest.mark.parametrize("rule", ["first", "all", "least"])
@pytest.mark.parametrize("seed", range(3))
def test_a_linear_program_from_an_infeasible_start(seed, rule, method):
    cost, A, b = hidden_rows(5, 40, seed)
    oracle, least = row_oracle(A, b, rule), linprog(cost, A, b, bounds=(None, None)).fun
    options = {"constraints": fe.Separation(oracle), "method": method, "certificate": True}
    result = fe.minimize(lambda x: (cost @ x, cost), np.full(5, 9), **options)
    assert (result.status, result.fun) == ("optimal", pytest.approx(least, rel=1e-8, abs=1e-8))
    assert least - 1e-6 <= result.certificate.verify() <= least + 1e-12
    assert result.ncev == len(oracle.points)
    assert oracle(result.x) is None


@each_method
@pytest.mark.parametrize("options", [{}, {"radius": 5}, {"tol": "1e-30"}], ids=str)
def test_beside_other_constraints(method, options):
    constraints = [
        fe.Separation(row_oracle([[1, 1, 0], [1, 0, 0]], [1, 9])),
        lambda x: x[1] ** 2 - 0.25,
        fe.LinearConstraint([1, 0, -1], 0, 0),
    ]
    result = fe.maximize(
        lambda x: x[1] * 3 + x[2], [2, 2, 2], constraints=constraints, method=method, **options
    )
    assert result.status == "optimal"
    assert 0 <= 2 - result.fun <= 2 * float(options.get("tol", 1e-8)) >= result.upper_bound - 2 >= 0


@each_method
@pytest.mark.parametrize("precision", ["float64", "dd"])
def test_an_empty_set_is_proved_empty(method, precision):
    rows = fe.Separation(row_oracle([*TRIANGLE[0], [-1, -1]], [*TRIANGLE[1], -2]))
    result = fe.find_feasible(rows, [5, 5], method=method, precision=precision, certificate=True)
    assert (result.status, result.certificate.verify()) == ("infeasible", math.inf)


@each_method
def test_a_disc_by_its_tangents(method):
    def tangent(x):
        return None if x @ x <= 1 else (x / np.linalg.norm(x), 1)

    result = fe.minimize(
        lambda x: x @ [3, 4], [7, 0], constraints=fe.Separation(tangent), method=method
    )
    assert (result.status, result.fun) == ("optimal", pytest.approx(-5, rel=1e-8))


@each_method
def test_an_equality_as_two_rows_with_a_tolerance(method):
    rows = fe.Separation(row_oracle([[1, 3], [-1, -3]], [1, -1], tolerance=1e-12))
    result = fe.minimize(lambda x: x @ x, [4, 4], constraints=rows, method=method)
    assert (result.status, result.fun) == ("optimal", pytest.approx(0.1, abs=1e-8))


def test_a_vertex_at_which_countless_rows_meet():
    def face(x):
        return (np.sign(x), 1) if abs(x).sum() > 1 else None

    cost = np.linspace(1, -3, 24)
    result = fe.minimize(lambda x: (cost @ x, cost), 0 * cost, constraints=fe.Separation(face))
    assert (result.status, result.fun) == ("optimal", pytest.approx(-3))
    assert result.nit < 150


def test_only_the_oracle_accepts_a_point_whatever_feas_tol_says():
    oracle = row_oracle(*TRIANGLE)
    result = fe.maximize(lambda x: x[0], [3, -3], constraints=fe.Separation(oracle), feas_tol=0.5)
    assert oracle(result.x) is None
    assert (result.fun, result.violation) == (pytest.approx(1), 0)


def test_exact_rows_keep_their_digits():
    def third(x):
        return ([1], Fraction(1, 3)) if 3 * x[0] > 1 else None

    result = fe.maximize(lambda x: x[0], [1], constraints=fe.Separation(third), tol="1e-50")
    assert result.fun <= gmpy2.mpq(1, 3) <= result.upper_bound
    assert result.gap <= 1e-50


def test_a_matrix_of_variables():
    def capped(x):
        return (np.ones((2, 2)), 1) if x.reshape(2, 2).shape == x.shape and x.sum() > 1 else None

    result = fe.minimize(
        lambda x: ((x - 1) ** 2).sum(), np.eye(2), constraints=fe.Separation(capped)
    )
    assert result.fun == pytest.approx(9 / 4)


@each_method
def test_a_checkpoint_keeps_the_rows(method, tmp_path):
    cost, A, b = hidden_rows(4, 30)

    def solve(**run):
        rows = fe.Separation(row_oracle(A, b))
        result = fe.minimize(
            lambda x: (cost @ x, cost), np.ones(4), constraints=rows, method=method, **run
        )
        return result.status, result.x.tolist(), result.lower_bound, result.ncev

    solve(checkpoint=tmp_path / "run.zip", max_iter=7)
    assert solve(checkpoint=tmp_path / "run.zip") == solve()


@each_method
@pytest.mark.parametrize("limit", [0, 2, None])
def test_a_checkpoint_refuses_another_oracle(method, limit, tmp_path):
    def solve(limit):
        rows = fe.Separation(lambda x: ([1], limit) if limit is not None and x[0] > limit else None)
        options = {"method": method, "checkpoint": tmp_path / "run.zip"}
        return fe.minimize(lambda x: abs(x[0] - 3), [5], constraints=rows, **options)

    assert solve(1).fun == solve(1).fun == pytest.approx(2)
    with pytest.raises(ValueError, match="another problem"):
        solve(limit)


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (([1, 1], 99), "only rows that x meets"),
        (([1, 1, 1], 0), r"a of shape \(3,\)"),
        (([[1, 1]], [0, 0]), "b of"),
        ((np.zeros((0, 2)), []), "no rows"),
        (([1, math.nan], 0), "NaN"),
        (([1, 1], -math.inf), "finite"),
        (False, "not None or a pair"),
    ],
)
def test_unusable_rows_are_named(answer, words):
    with pytest.raises(fe.OracleError, match=rf"constraint 0 \(<lambda>\) returned .*{words}"):
        fe.find_feasible(fe.Separation(lambda x: answer), [1, 1])


def test_an_oracle_that_changes_its_mind_is_refused():
    answers = iter([None])
    fickle = fe.Separation(lambda x: next(answers, ([1], -5)))
    with pytest.raises(fe.OracleError, match="which it had accepted"):
        fe.minimize(lambda x: x @ x, [1], constraints=fickle)
