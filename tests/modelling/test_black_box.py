"""A user's own function inside a CVXPY model."""

import math

import cvxpy as cp
import gmpy2
import numpy as np
import pytest

import fastellipsoid as fe
from fastellipsoid.cvxpy import concave, convex
from tests.modelling.models import A, B, as_matrix

OURS = {"method": "fastellipsoid"}


def by_hand(r):
    return float(np.abs(r).sum()), np.sign(np.asarray(r, float))


@pytest.mark.parametrize("fun", [by_hand, lambda r: abs(r).sum(), fe.Norm(np.eye(6), p=1)])
def test_it_agrees_with_the_atom_that_it_imitates(fun):
    def model(norm):
        x = cp.Variable(3)
        objective = cp.square(norm(as_matrix(x))) + cp.sum_squares(A @ x - B)
        return cp.Problem(cp.Minimize(objective), [norm(as_matrix(x - 1)) <= 5])

    ours, theirs = model(convex(fun, nonneg=True)), model(lambda r: cp.sum(cp.abs(r)))
    assert ours.solve(**OURS) == pytest.approx(theirs.solve(solver=cp.CLARABEL), rel=1e-7)
    assert ours.objective.value == pytest.approx(ours.value)
    expected = theirs.constraints[0].dual_value
    assert ours.constraints[0].dual_value == pytest.approx(expected, rel=1e-3) and expected > 1


def test_a_concave_function_of_a_concave_argument_to_many_digits():
    utility = concave(lambda t: -np.exp(-t), increasing=True)
    x = cp.Variable()
    problem = cp.Problem(cp.Maximize(utility(1 - cp.abs(x - 3))), [x <= 2.5])
    problem.solve(tol=1e-40, **OURS)
    with gmpy2.context(precision=200):
        assert abs(problem.solver_stats.extra_stats.fun + gmpy2.exp(-0.5)) < 1e-40


def test_only_what_is_declared_counts_for_the_rules():
    x = cp.Variable(2)
    assert not convex(by_hand)(cp.exp(x)).is_dcp()
    assert not cp.square(convex(by_hand)(x)).is_dcp()
    assert convex(by_hand, decreasing=True)(cp.log(x)).is_convex()
    assert concave(by_hand)(x).is_concave() and not concave(by_hand)(x).is_convex()


def test_cvxpy_can_evaluate_print_and_differentiate_it():
    x = cp.Variable((2, 2), name="x", value=np.array([[1, -2], [3, 4]]))
    atom = convex(by_hand)(x)
    assert (atom.value, str(atom)) == (10, "by_hand(x)")
    assert atom.grad[x].toarray().ravel().tolist() == [1, 1, -1, 1]


def test_it_may_be_infinite_away_from_the_start():
    barrier = convex(lambda t: (-math.log(t - 5), 1 / (5 - t)) if t > 5 else (math.inf, None))
    x = cp.Variable(value=9)
    value = cp.Problem(cp.Minimize(barrier(x) + 10 * x)).solve(**OURS)
    assert value == pytest.approx(51 + math.log(10))


@pytest.mark.filterwarnings("ignore:fastellipsoid ended")
@pytest.mark.parametrize(("kind", "tol"), [(float, 1e-30), (np.float32, 1e-11)])
def test_digits_that_it_lacks_are_not_claimed(kind, tol):
    short = convex(lambda r: (kind(abs(r).sum()), np.sign(r)))
    problem = cp.Problem(cp.Minimize(short(A @ cp.Variable(3) - B)))
    problem.solve(tol=tol, **OURS)
    assert problem.status == cp.OPTIMAL_INACCURATE
    assert kind.__name__ in problem.solver_stats.extra_stats.message


def test_faults_are_named():
    x = cp.Variable(2, value=[1, 2])
    with pytest.raises(cp.SolverError, match="not_convex"):
        wrong = convex(lambda r: (abs(r).sum(), -np.sign(r)))
        cp.Problem(cp.Minimize(wrong(x))).solve(**OURS)
    with pytest.raises(fe.OracleError, match="NaN"):
        cp.Problem(cp.Minimize(convex(lambda r: (math.nan, r))(x))).solve(**OURS)
    # From CVXPY 1.10 on, the words are its own.
    with pytest.raises(NotImplementedError, match=r"by_hand is a black box|'BlackBox' not supp"):
        cp.Problem(cp.Minimize(convex(by_hand)(x))).solve(solver=cp.CLARABEL)
    with pytest.raises(TypeError, match="callable"):
        convex(x)
