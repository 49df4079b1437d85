"""`solve`: senses, quadratic programs, limits and long runs."""

import os
import signal
from dataclasses import replace
from fractions import Fraction
from math import inf

import numpy as np
import pytest
import scipy.optimize

import fastellipsoid as fe
from fastellipsoid._lp.arrays import program_from_arrays
from fastellipsoid._lp.clock import Clock, OutOfTime
from fastellipsoid._lp.finish.basis import Basis
from tests.lp import families
from tests.lp.judge import assert_linprog_proved
from tests.lp.samples import WORKSHOP, with_sections


@pytest.fixture
def program():
    return program_from_arrays(*families.dense(np.random.default_rng(0), 12))[0]


def test_a_maximum_comes_back_in_its_own_sense(write):
    program = fe.read_mps(write(WORKSHOP))
    exact, rounded = fe.solve(program, exact=True), fe.solve(program)
    assert exact.fun == exact.upper_bound == Fraction(333, 10)
    assert dict(zip(exact.column_names, exact.x, strict=True)) == {
        "chairs": Fraction(18, 5),
        "tables": Fraction(21, 5),
    }
    assert list(exact.duals) == [Fraction(12, 5), Fraction(1, 5)]
    assert rounded.lower_bound < Fraction(333, 10) < rounded.upper_bound
    assert rounded.gap == rounded.upper_bound - rounded.fun


@pytest.mark.parametrize(
    ("edit", "status", "bound"),
    [
        (lambda text: text.replace(" L ", " G "), "unbounded", inf),
        (lambda text: text.replace(" 12 ", " -1 "), "infeasible", -inf),
    ],
)
def test_the_bound_of_a_maximum_that_does_not_exist(write, edit, status, bound):
    result = fe.solve(fe.read_mps(write(edit(WORKSHOP))))
    assert (result.status, result.upper_bound, result.success) == (status, bound, False)


def test_a_concave_maximum(write):
    # x + 2y - 3x²/2 - y² is greatest at (1/3, 1).
    text = with_sections("OBJSENSE MAX", "QUADOBJ", " x x -3", " y y -2")
    result = fe.solve(fe.read_mps(write(text)), tol="1e-50")
    assert abs(Fraction(*result.fun.as_integer_ratio()) - Fraction(7, 6)) < Fraction(1, 10**50)


@pytest.mark.parametrize(
    "lines",
    [
        ["QUADOBJ", " x x -1"],
        ["QUADOBJ", " x y 1"],
        ["QUADOBJ", " x x 1", " y y 1", " x y 1." + "0" * 30 + "1"],
        ["OBJSENSE MAX", "QUADOBJ", " x x 1"],
    ],
)
def test_a_program_that_is_not_convex_is_refused(write, lines):
    with pytest.raises(ValueError, match="not convex"):
        fe.solve(fe.read_mps(write(with_sections(*lines))))


def test_solve_takes_no_path():
    with pytest.raises(TypeError, match="read_mps"):
        fe.solve("model.mps")


def test_the_dual_is_searched_when_it_is_smaller():
    arguments = families.wide(np.random.default_rng(0), 8)
    result = fe.linprog(*arguments, exact=True)
    assert_linprog_proved(result, *arguments)
    assert 0 < result.nit < 64**2
    assert 0 < result.nfev <= result.nit + 1
    assert result.pivots <= 10


def test_an_optimum_far_outside_the_first_ball():
    # The two rows are so nearly parallel that no scaling brings their meeting point close.
    rows = [[1, -1], ["-0.999999999", 1]]
    assert fe.linprog([-1, 0], rows, [1, 1], exact=True).fun == -2 * 10**9


def test_klee_and_mintys_cube():
    n = 14
    rows = [[2 ** (i - j + 1) if j < i else int(i == j) for j in range(n)] for i in range(n)]
    result = fe.linprog([-(2 ** (n - 1 - j)) for j in range(n)], rows, 5 ** np.arange(1, n + 1))
    assert result.fun == -(5**n)


@pytest.mark.parametrize(
    ("options", "status", "nit"),
    [
        ({"max_iter": 300}, "iteration_limit", 300),
        ({"callback": lambda result: result.nit == 300}, "stopped", 300),
        ({"time_limit": 0}, "time_limit", 0),
    ],
)
def test_a_stop_claims_only_the_bound_of_the_box(program, options, status, nit):
    result = fe.solve(program, **options)
    assert (result.status, result.nit, result.upper_bound) == (status, nit, inf)
    assert result.lower_bound == pytest.approx(-5 * float(sum(map(abs, program.cost))))
    assert result.x.shape == (12,)
    assert result.fun >= fe.solve(program).fun


def test_a_stop_without_a_box_has_no_bound():
    result = fe.linprog(*families.unbounded(np.random.default_rng(0), 6), time_limit=0)
    assert (result.status, result.lower_bound) == ("time_limit", -inf)


@pytest.mark.parametrize("sense", [1, -1])
def test_a_stopped_search_of_the_dual_has_a_bound_that_closes(sense):
    c, *rows, _ = families.wide(np.random.default_rng(0), 8)
    optimum = scipy.optimize.linprog(c, *rows, (0, 3)).fun
    program, _ = program_from_arrays(1000 * sense * c, *rows, (0, 3))
    program = replace(program, maximize=sense < 0)
    stops = [fe.solve(program, max_iter=cuts) for cuts in (0, fe.solve(program).nit - 1)]
    first, last = (each.lower_bound if sense > 0 else -each.upper_bound for each in stops)
    assert first < last <= 1000 * optimum
    assert last == pytest.approx(1000 * optimum, rel=0.02)


def during_the_exact_phase(monkeypatch, action):
    refactorize = Basis.refactorize

    def hooked(basis):
        if basis._system.exact:
            action()
        refactorize(basis)

    monkeypatch.setattr(Basis, "refactorize", hooked)


def test_the_time_limit_holds_in_the_exact_phase(program, monkeypatch):
    def expired(clock):
        raise OutOfTime

    during_the_exact_phase(monkeypatch, lambda: monkeypatch.setattr(Clock, "check", expired))
    result = fe.solve(program, time_limit=1000)
    assert result.status == "time_limit"
    assert result.fun < inf


def test_ctrl_c_in_the_exact_phase_keeps_the_run(program, monkeypatch, tmp_path):
    whole, path = fe.solve(program), tmp_path / "run"
    during_the_exact_phase(monkeypatch, lambda: os.kill(os.getpid(), signal.SIGINT))
    with pytest.raises(KeyboardInterrupt) as caught:
        fe.solve(program, checkpoint=path)
    best = caught.value.result
    assert (best.status, best.nit) == ("stopped", whole.nit)
    assert best.fun == pytest.approx(whole.fun, rel=0.05)
    monkeypatch.undo()
    assert fe.solve(program, checkpoint=path).nit == whole.nit


def test_a_checkpoint_resumes_to_the_same_answer(program, tmp_path):
    whole, path, seen = fe.solve(program), tmp_path / "run", []
    fe.solve(program, checkpoint=path, max_iter=200)
    resumed = fe.solve(program, checkpoint=path, callback=lambda result: seen.append(result.nit))
    assert seen[0] == 201
    for result in (resumed, fe.solve(program, checkpoint=path)):
        assert (result.status, result.nit, list(result.x)) == ("optimal", whole.nit, list(whole.x))
    with pytest.raises(ValueError, match="another problem"):
        fe.solve(replace(program, maximize=True), checkpoint=path)
