"""`fe.AskTell` is `minimize`, bit for bit, wherever its process may end."""

import math
import threading

import gmpy2
import numpy as np
import pytest

import fastellipsoid as fe
from tests.families import row_oracle

A = np.random.default_rng(0).normal(size=(9, 3))


def misfit(x):
    signs = np.sign(A @ x - 1)
    return signs @ (A @ x - 1), signs @ A, signs


def barrier(x):
    return (x.sum() - np.log(x).sum(), 1 - 1 / x) if x.min() > 0 else (math.inf, None)


def cancelling(x):
    return (x @ x + 1e9) - 1e9, 2 * x


def flat(x):
    return np.exp(x.sum()) - 2 * x.sum() + (x[0] - x[1]) ** 2, np.exp(x.sum()) - 2 + 2 * (
        x[0] - x[1]
    ) * np.array([1, -1, 0])


def in_float32(x):
    return np.float32(misfit(x)[0]), np.float32(misfit(x)[1])


def constrained():
    rows = fe.Separation(row_oracle([[-1, 0, 0], [0, -1, 0]], [-0.1, -0.2]))
    return {"constraints": [lambda x: x @ x - 1, rows, fe.LinearConstraint([1, 1, 1], 1, 1)]}


CASES = {
    "plain": (misfit, lambda: {"certificate": True, "history": True}),
    "constraints": (misfit, constrained),
    "digits": (misfit, lambda: {"tol": 1e-25, "bounds": (-1, 0.1)}),
    "domain": (barrier, dict),
    "noise": (cancelling, dict),
    "flat": (flat, dict),
    "float32": (in_float32, dict),
    "not convex": (lambda x: (x @ x, -x), dict),
    "radius": (misfit, lambda: {"radius": 1}),
    "target": (misfit, lambda: {"target": 1}),
    "budget": (misfit, lambda: {"max_calls": 7}),
    "iterations": (misfit, lambda: {"max_iter": 5}),
    "ellipsoid": (lambda x: (x @ x, 2 * x), lambda: {"gtol": 0.5}),
}
X0 = [9, 2, 30]


def fingerprint(result):
    counts = result.nit, result.nfev, result.ncev
    return result.status, result.x.tolist(), result.lower_bound, counts, repr(result.primal)


@pytest.mark.slow
@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize("name", CASES)
def test_it_asks_what_minimize_asks(name, restarts, tmp_path):
    (fun, options), called, asked = CASES[name], [], []
    expected = fe.minimize(lambda x: called.append(x.tolist()) or fun(x), X0, **options())
    threads, file = threading.active_count(), tmp_path / "run.zip" if restarts else None
    solver = fe.AskTell(X0, checkpoint=file, **options())
    while (x := solver.ask()) is not None:
        if restarts:
            solver = fe.AskTell(X0, checkpoint=file, **options())
        assert solver.ask().tolist() == x.tolist()
        assert solver.result.status == "stopped"
        asked.append(x.tolist())
        with gmpy2.context(precision=getattr(x[0], "precision", 53)):
            solver.tell(*fun(x))
        if restarts:
            solver = fe.AskTell(X0, checkpoint=file, **options())
    assert asked == called
    assert fingerprint(solver.result) == fingerprint(expected)
    assert threading.active_count() == threads


def finish(solver, fun=misfit):
    while (x := solver.ask()) is not None:
        solver.tell(*fun(x))
    return solver.result


def test_a_constraint_is_called_once_for_each_point():
    oracle = row_oracle([[-1, 0, 0]], [-1])
    result = finish(fe.AskTell(X0, constraints=fe.Separation(oracle)))
    assert result.ncev == len(oracle.points)


@pytest.mark.parametrize(
    "answer", [(1.0,), (1.0, [1, 2]), (-math.inf, X0), ("low", X0), ([1, 2], X0), (1.0, X0, "plan")]
)
def test_a_bad_answer_leaves_the_question_open(answer):
    solver = fe.AskTell(X0)
    solver.tell(*misfit(solver.ask()))
    question = solver.ask()
    with pytest.raises(fe.OracleError):
        solver.tell(*answer)
    assert (solver.ask() == question).all()
    assert fingerprint(finish(solver)) == fingerprint(fe.minimize(misfit, X0))
    with pytest.raises(ValueError, match="has ended"):
        solver.tell(*misfit(question))


def test_an_answer_that_contradicts_a_known_cut_can_be_told_again():
    solver = fe.AskTell(X0, known=[(X0, 0, [0, 0, 0])])
    with pytest.raises(fe.OracleError, match="contradicts"):
        solver.tell(-1, X0)
    assert finish(solver).status == "optimal"


def test_a_budget_can_be_raised_in_the_middle_of_the_audit(tmp_path):
    whole, asked = fe.minimize(misfit, X0), []
    for budget in range(whole.nfev - 12, whole.nfev + 1):
        solver = fe.AskTell(X0, max_calls=budget, checkpoint=tmp_path / "run.zip")
        result = finish(solver, lambda x: asked.append(x) or misfit(x))
    assert (fingerprint(result), len(asked)) == (fingerprint(whole), whole.nfev)


def test_it_goes_on_to_more_digits_and_minimize_can_take_over(tmp_path):
    file = tmp_path / "run.zip"
    coarse = finish(fe.AskTell(X0, checkpoint=file))
    solver = fe.AskTell(X0, checkpoint=file, tol=1e-20)
    assert solver.ask().tolist() == coarse.x.tolist()
    solver.tell(*misfit(solver.ask()))
    assert fe.minimize(misfit, X0, checkpoint=file, tol=1e-20).gap <= 1e-19


def test_answers_in_the_callers_own_precision_get_the_right_advice():
    result = finish(
        fe.AskTell(X0, tol=1e-25), lambda x: (abs(3 * x - 1).sum() + 1, 3 * np.sign(3 * x - 1))
    )
    assert result.status == "precision_limit"
    assert "gmpy2.context(precision=212)" in result.message


def test_the_result_so_far_and_the_shape_of_x():
    seen = []
    solver = fe.AskTell(np.ones((2, 2)), callback=seen.append)
    assert (solver.result.fun, solver.result.nfev) == (math.inf, 0)
    solver.tell(4, np.ones((2, 2)))
    assert (solver.result.fun, solver.result.nfev) == (4, 1)
    assert finish(solver, lambda x: (abs(x).sum(), np.sign(x))).fun <= 1e-8
    assert seen and all(result.x.shape == (2, 2) for result in seen)
