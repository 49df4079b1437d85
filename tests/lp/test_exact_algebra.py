"""The parts on which a proof rests."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from gmpy2 import mpq
from hypothesis import given, settings
from hypothesis import strategies as st

import fastellipsoid as fe
from fastellipsoid._lp.arrays import program_from_arrays
from fastellipsoid._lp.clock import Clock, OutOfTime
from fastellipsoid._lp.finish.factor import factorize
from fastellipsoid._lp.prepare.convexity import is_positive_semidefinite
from fastellipsoid._lp.proof import Proof, holds

rationals = np.vectorize(lambda value: mpq(Fraction(value)), otypes=[object])


def factor_of(matrix, clock=None):
    i, j = np.nonzero(matrix)
    return factorize(len(matrix), i, j, matrix[i, j], clock or Clock())


@pytest.mark.parametrize(("n", "density"), [(1, 1), (6, 1), (40, 0.04), (30, 1)])
def test_a_planted_solution_is_recovered(n, density):
    rng = np.random.default_rng(n)
    matrix = rationals(rng.normal(size=(n, n)) * (rng.random((n, n)) < density) + np.eye(n)) / 3
    x = rationals(rng.normal(size=n)) / rng.integers(1, 1000, n).astype(object)
    factor = factor_of(matrix)
    assert list(factor.solve(matrix @ x)) == list(x)
    assert list(factor.solve_transposed(x @ matrix)) == list(x)
    assert list(matrix @ factor.solve(x)) == list(x)


@pytest.mark.parametrize("n", [3, 30])
def test_a_singular_matrix_is_noticed(n):
    matrix = rationals(np.random.default_rng(0).normal(size=(n, n)))
    matrix[-1] = matrix[0] - matrix[1] / 7
    with pytest.raises(np.linalg.LinAlgError):
        factor_of(matrix)


def test_the_time_limit_holds_within_a_factorization():
    with pytest.raises(OutOfTime):
        factor_of(rationals(np.random.default_rng(0).normal(size=(30, 30))), Clock(0))


@pytest.mark.parametrize(("n", "scale"), [(7, 10**40), (20, 10**40), (20, 1)])
@settings(max_examples=15)
@given(seed=st.integers(0, 2**32), rank=st.integers(1, 6), sign=st.sampled_from([-1, 0, 1]))
def test_convexity_is_decided_exactly(n, scale, seed, rank, sign):
    root = np.random.default_rng(seed).integers(-9, 10, (rank, n)).astype(object)
    matrix = rationals(root.T @ root) + rationals(sign * np.eye(n)) / scale
    rows = {i: {j: a for j, a in enumerate(row) if a} for i, row in enumerate(matrix) if row.any()}
    assert is_positive_semidefinite(rows, Clock()) == (sign >= 0)


# Minimise -x - y with x + 2y <= 4, 3x + y <= 7 and x, y >= 0.
PROGRAM, _ = program_from_arrays([-1, -1], [[1, 2], [3, 1]], [4, 7], None, None, None)
OPTIMUM = Proof(fe.Status.OPTIMAL, [mpq(2), mpq(1)], [mpq(-2, 5), mpq(-1, 5)])
TINY = mpq(1, 10**50)


def test_a_true_proof_holds():
    assert holds(PROGRAM, OPTIMUM)


@pytest.mark.parametrize(
    "change",
    [
        {"x": [2 - TINY, mpq(1)]},
        {"x": [2 + TINY, 1 - TINY]},
        {"witness": [mpq(-2, 5) + TINY, mpq(-1, 5)]},
        {"witness": [mpq(-2, 5) - TINY, mpq(-1, 5)]},
        {"status": fe.Status.INFEASIBLE},
        {"status": fe.Status.INFEASIBLE, "witness": [mpq(0), mpq(0)]},
        {"status": fe.Status.UNBOUNDED, "witness": [mpq(1), mpq(0)]},
        {"status": fe.Status.UNBOUNDED, "witness": [mpq(0), mpq(0)]},
    ],
)
def test_a_false_proof_does_not(change):
    assert not holds(PROGRAM, replace(OPTIMUM, **change))
