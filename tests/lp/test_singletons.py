"""Columns with one entry cost no dimension."""

import shutil
from dataclasses import replace
from math import inf
from pathlib import Path

import numpy as np
import pytest
import scipy.optimize
from gmpy2 import mpq

import fastellipsoid as fe
from fastellipsoid._lp.arrays import program_from_arrays
from fastellipsoid._lp.clock import Clock
from fastellipsoid._lp.prepare.prepared import Prepared
from fastellipsoid._lp.prepare.presolve import Presolve
from tests.lp import families
from tests.lp.judge import assert_linprog_proved, assert_program_proved


def folded(*arguments):
    program, _ = program_from_arrays(*arguments)
    return Prepared(Presolve(program, Clock(), folding=True))


def value(problem, z):
    return problem.cost @ z + problem.constant + np.maximum(0, problem.hinges @ [*z, 1]).sum()


@pytest.mark.parametrize(("points", "features"), [(200, 5), (100, 25), (1100, 2)])
def test_quantile_regression_is_searched_in_its_coefficients(points, features):
    arguments = families.quantile(np.random.default_rng(0), points, features)
    result = fe.linprog(*arguments)
    assert result.status == "optimal"
    assert result.fun == pytest.approx(scipy.optimize.linprog(*arguments).fun, rel=1e-9)
    assert 0 < result.nit < 50 * features**2
    assert result.pivots <= 10


def test_bounds_that_are_written_as_rows_hide_no_such_column():
    c, _, _, E, d, _ = families.quantile(np.random.default_rng(0), 20, 3)
    assert folded(c, -np.eye(43)[3:], np.zeros(40), E.toarray(), d, (None, None)).dimension == 3


@pytest.mark.parametrize("seed", range(40))
def test_the_folded_objective_is_the_least_cost_of_the_columns(seed):
    rng = np.random.default_rng(seed)
    # Two free variables in each of three rows, and three columns of its own in each row.
    own = np.kron(np.eye(3), np.ones(3)) * rng.choice([-3, -1, 1, 2], 9)
    A, b = np.hstack([[[1, 2], [-1, 1], [3, -1]], own]), rng.integers(-3, 4, 3)
    kinds = [(0, inf), (-2, 3), (1, 4), (-inf, 2)]
    bounds = [(-inf, inf)] * 2 + [kinds[k] for k in rng.integers(0, 4, 9)]
    c = np.array([rng.integers(-4 * (high < inf), 1 + 4 * (low > -inf)) for low, high in bounds])
    rows = A[:1], b[:1], A[1:], b[1:]
    problem = folded(c, *rows, bounds)
    assert problem.dimension == 2
    normals, limits = problem.halfspaces()
    for z in rng.normal(size=(3, 2)) * 2:
        x = problem.lift(z)
        best = scipy.optimize.linprog(c, *rows, [(t, t) for t in x[:2]] + bounds[2:])
        assert best.success == np.all(normals @ z <= limits)
        if best.success:
            assert [value(problem, z), c @ x] == pytest.approx([best.fun] * 2)
            assert A[1:] @ x == pytest.approx(b[1:])


def test_columns_whose_cost_has_no_floor():
    arguments = [1, 1, -2], np.zeros((0, 3)), [], [[1, 1, -1]], [1], [(0, 1), (0, inf), (0, inf)]
    result = fe.linprog(*arguments, exact=True)
    assert result.status == "unbounded"
    assert_linprog_proved(result, *arguments)


def test_a_support_vector_machine_is_searched_in_its_weights():
    rng = np.random.default_rng(0)
    rows = np.hstack([rng.integers(-9, 10, (60, 3)), -np.eye(60)])
    bounds = [(None, None)] * 3 + [(0, None)] * 60
    program, _ = program_from_arrays([0] * 3 + [1] * 60, rows, [-1] * 60, None, None, bounds)
    program = replace(program, quadratic={j: {j: mpq(1)} for j in range(3)})
    result = fe.solve(program, exact=True)
    assert_program_proved(result, program)
    assert result.nit < 50 * 3**2


def small_quantile(**run):
    random = np.random.default_rng(0)
    X, y = random.integers(-9, 10, (12, 2)), random.integers(-20, 21, 12)
    rows, bounds = np.hstack([X, np.eye(12), -np.eye(12)]), [(None, None)] * 2 + [(0, None)] * 24
    return fe.linprog([0, 0] + [1] * 12 + [3] * 12, None, None, rows, y, bounds, exact=True, **run)


@pytest.mark.parametrize("writer", ["0.1.0", "this version"])
def test_a_checkpoint_resumes_in_the_dimensions_that_it_was_saved_in(tmp_path, writer):
    path, seen = tmp_path / "run.zip", []
    if writer == "0.1.0":
        shutil.copy(Path(__file__).with_name("checkpoints") / "quantile.zip", path)
    else:
        small_quantile(checkpoint=path, max_iter=12)
    small_quantile(checkpoint=path, max_iter=14, callback=lambda now: seen.append(now.nit))
    assert seen == [13, 14]
    assert small_quantile(checkpoint=path).fun == small_quantile().fun
