"""The r-algorithm's limits, progress and checkpoints."""

import functools
import signal

import pytest

import fastellipsoid as fe
from tests.known import Planted, squared_distance

pytestmark = pytest.mark.filterwarnings("error")
solve = functools.partial(fe.minimize, method="r-algorithm")


@pytest.mark.parametrize(
    ("limit", "status", "nit"),
    [
        ({"max_iter": 0}, "iteration_limit", 0),
        ({"max_iter": 30}, "iteration_limit", 30),
        ({"time_limit": 0}, "time_limit", 0),
        ({"callback": lambda result: result.nit == 17}, "stopped", 17),
    ],
)
def test_limits(limit, status, nit):
    problem = Planted("sharp", 5)
    result = solve(problem, problem.x0, **limit)
    assert (result.status, result.nit, result.fun) == (status, nit, problem(result.x)[0])


def test_history_and_progress_change_nothing(capsys):
    problem = Planted("sharp", 2)
    plain = solve(problem, problem.x0)
    watched = solve(problem, problem.x0, history=True, progress=True)
    assert watched.x.tolist() == plain.x.tolist()
    assert watched.history.fun[-1] == plain.fun
    assert f"{plain.nit} iterations" in capsys.readouterr().err


def throw(error):
    raise error


RESUMED = {
    "plain": {},
    "wide": {"tol": 1e-25},
    "edge": {"radius": 0.3, "certificate": True},
    "restarts": {"constraints": squared_distance(2, 9), "bounds": (None, 0.9)},
}
BREAKS = {
    OSError: functools.partial(throw, OSError),
    KeyboardInterrupt: functools.partial(signal.raise_signal, signal.SIGINT),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", RESUMED)
@pytest.mark.parametrize("kind", BREAKS)
def test_a_run_broken_inside_its_searches_resumes_with_the_same_bits(name, kind, tmp_path):
    problem, seen, breaks = Planted("mixed", 3), set(), []
    whole = solve(problem, problem.x0, **RESUMED[name])

    def fragile(x):
        is_new = tuple(x) not in seen
        seen.add(tuple(x))
        if is_new and len(seen) % 17 == 0:
            breaks.append(x)
            BREAKS[kind]()
        return problem(x)

    for _ in range(whole.nfev):
        try:
            resumed = solve(fragile, problem.x0, checkpoint=tmp_path / "run", **RESUMED[name])
            break
        except kind:
            continue
    assert len(breaks) >= 3
    for field in ("status", "message", "fun", "lower_bound", "nit", "precision"):
        assert getattr(resumed, field) == getattr(whole, field)
    assert resumed.x.tolist() == whole.x.tolist()
