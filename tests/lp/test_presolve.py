"""What a method is given."""

import numpy as np
import pytest

from fastellipsoid._lp.arrays import program_from_arrays
from fastellipsoid._lp.clock import Clock
from fastellipsoid._lp.prepare.dual import dualize
from fastellipsoid._lp.prepare.prepared import Prepared
from fastellipsoid._lp.prepare.presolve import Presolve
from tests.lp import families


def reduced(c, A_ub=None, b_ub=None, A_eq=None, b_eq=None, bounds=None):
    program, _ = program_from_arrays(c, A_ub, b_ub, A_eq, b_eq, bounds)
    return Presolve(program, Clock())


def prepared(*arguments, **keywords):
    return Prepared(reduced(*arguments, **keywords))


def test_a_row_can_force_its_variables_on_to_their_bounds():
    problem = prepared([-1, -1, -1], [[1, 2, 0], [1, 1, 1]], [0, 5])
    assert problem.dimension == 0
    assert list(problem.origin) == [0, 0, 5]


def test_opposite_inequalities_make_an_equality():
    problem = prepared([1, -1, 2], [[1, 2, 1], [-3, -6, -3]], [4, -12], bounds=(None, None))
    assert problem.dimension == 2
    assert problem.lift(np.array([3.0, -7.0])) @ [1, 2, 1] == pytest.approx(4)


def test_a_contradiction_is_flagged():
    assert reduced([1, 1], [[1, 1]], [-1]).contradictory


def test_dense_equalities_are_eliminated_with_the_objective_kept():
    rng = np.random.default_rng(0)
    c, A, b, E, d, bounds = families.dense(rng, 80)
    problem = prepared(c, A, b, np.vstack([E, E[0] + E[1]]), [*d, d[0] + d[1]], bounds)
    z = rng.normal(size=60)
    x = problem.lift(z)
    assert E @ x == pytest.approx(d)
    assert problem.cost @ z + problem.constant == pytest.approx(c @ x)
    rows, limits = problem.halfspaces()
    assert np.sum(rows @ z > limits) == np.sum(A @ x > b) + np.sum(abs(x) > 5)


def test_the_dual_of_a_knapsack_has_one_variable():
    # The best filling takes the first two items and half of the third, for 6 + 4 + 1.
    program, _ = program_from_arrays([-6, -4, -2], [[2, 2, 2]], [5], None, None, (0, 1))
    dual, hinges = dualize(program)
    problem = Prepared(Presolve(dual, Clock(), hinges))
    values = [
        problem.cost @ [y] + problem.constant + np.maximum(0, problem.hinges @ [y, 1]).sum()
        for y in (-1.1, -1, -0.9)
    ]
    assert values == pytest.approx([11.1, 11, 11.1])
