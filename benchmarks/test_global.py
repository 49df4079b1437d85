"""The global search beside `scipy.optimize.direct` and iOpt: error, calls and time.

All get the same compiled function. Each peer runs with the first of its settings, from the
cheapest up, that comes within 1e-3, or with the last if none does. The error and the calls are in
each result's `extra_info`, and `-s` prints them.
"""

import functools

import numba
import numpy as np
import pytest

import fastellipsoid as fe
from tests.multimodal import REPORT, STANDARD

CASES = REPORT | {name: STANDARD[name] for name in ("branin", "shubert", "ackley", "hartmann")}
ERROR = 1e-3

over_cases = pytest.mark.parametrize("name", CASES)
compiled = functools.cache(numba.njit)


def measure(benchmark, name, *attempts, rounds=1):
    """Time the first `attempt(fun, bounds) -> (value, calls)` that is accurate; give its error."""
    fun, bounds, minimum = CASES[name]
    compiled(fun)(np.zeros(len(bounds)))
    for attempt in attempts:
        if attempt is attempts[-1] or attempt(compiled(fun), bounds)[0] - minimum <= ERROR:
            break
    benchmark.group = f"global search, function {name}"
    value, calls = benchmark.pedantic(attempt, (compiled(fun), bounds), rounds=rounds)
    benchmark.extra_info.update(error=float(value - minimum), calls=int(calls))
    print(f"\n{benchmark.name}: error {value - minimum:.1e} after {calls:,} calls")
    return value - minimum


def search(fun, bounds, **options):
    result = fe.minimize_global(fun, bounds, **options)
    return result.fun, result.nfev


@over_cases
def test_compiled(benchmark, name):
    assert measure(benchmark, name, search, rounds=10) <= ERROR


@over_cases
def test_python(benchmark, name):
    def attempt(fun, bounds):
        return search(fun.py_func, bounds)

    assert measure(benchmark, name, attempt, rounds=2) <= ERROR


@over_cases
def test_direct(benchmark, name):
    direct = pytest.importorskip("scipy.optimize").direct

    def attempt(fun, bounds, **options):
        result = direct(fun, bounds, **options)
        return result.fun, result.nfev

    thorough = functools.partial(attempt, eps=1e-10, maxfun=20_000, vol_tol=0, len_tol=1e-10)
    assert np.isfinite(measure(benchmark, name, attempt, thorough, rounds=3))


@over_cases
def test_iopt(benchmark, name, monkeypatch):
    monkeypatch.setattr(np, "infty", np.inf, raising=False)  # iOpt 0.4 uses NumPy 1's name
    pytest.importorskip("iOpt")
    attempts = [functools.partial(iopt, r=r, eps=eps) for r, eps in ((2, 1e-2), (3, 1e-3))]
    assert np.isfinite(measure(benchmark, name, *attempts))


def iopt(fun, bounds, **options):
    from iOpt.problem import Problem
    from iOpt.solver import Solver
    from iOpt.solver_parametrs import SolverParameters

    values = []

    class Boxed(Problem):
        def calculate(self, point, function_value):
            values.append(fun(np.array(point.float_variables, dtype=float)))
            function_value.value = values[-1]
            return function_value

    problem = Boxed()
    problem.number_of_float_variables = problem.dimension = len(bounds)
    problem.number_of_objectives, problem.number_of_constraints = 1, 0
    problem.float_variable_names = list(map(str, range(len(bounds))))
    low, high = np.array(bounds, dtype=float).T
    problem.lower_bound_of_float_variables, problem.upper_bound_of_float_variables = low, high
    Solver(problem, SolverParameters(iters_limit=5000, refine_solution=True, **options)).solve()
    return min(values), len(values)


@pytest.mark.parametrize("threads", [1, 2])
def test_threads(benchmark, threads):
    fun, bounds, minimum = STANDARD["shekel"]
    search(compiled(fun), bounds, threads=threads, max_iter=1000)
    benchmark.group = "global search, threads"
    value, _ = benchmark.pedantic(search, (compiled(fun), bounds), {"threads": threads}, rounds=10)
    assert value - minimum <= ERROR
