"""`fe.mpi` on two real ranks. They start once, run every scenario, and report what they saw."""

import contextlib
import functools
import io
import itertools
import math
import signal
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import gmpy2
import numba
import numpy as np
import pytest

import fastellipsoid as fe
from tests.known import squared_distance
from tests.ranks import on_ranks

N = 3
X0 = np.zeros(N)
RANDOM = np.random.default_rng(0)
# Whole numbers, so that float64 holds the subgradients exactly.
ROWS, TARGETS = RANDOM.integers(-9, 10, (12, N)).astype(float), RANDOM.normal(size=12)
EVERY = slice(None)
TIERS = {"float64": 1e-8, "256": 1e-25}
SCENARIOS = {}


def one_norm(part):
    def fun(x):
        misses = ROWS[part] @ x - TARGETS[part]
        return abs(misses).sum(), np.sign(misses).astype(float) @ ROWS[part]

    return fun


def max_norm(part, less=0):
    def fun(x):
        misses = ROWS[part] @ x - TARGETS[part]
        top = abs(misses).argmax()
        return abs(misses[top]) - less, float(np.sign(misses[top])) * ROWS[part][top]

    return fun


def own(comm):
    return slice(comm.rank, None, comm.size)


def failing(fun, rank, comm, act, after=8):
    """`fun`, but on one rank `act(answer)` takes over after some calls."""
    calls = iter(range(after, -(10**9), -1))
    return lambda x: act(fun(x)) if comm.rank == rank and next(calls) <= 0 else fun(x)


def throw(error):
    def act(answer):
        raise error

    return act


def summary(result):
    return {
        "status": result.status,
        "message": result.message,
        "counts": [result.nit, result.nfev],
        "x": [repr(entry) for entry in result.x],
        "fun": str(gmpy2.mpq(result.fun)) if result.fun < math.inf else None,
    }


def outcome(run):
    try:
        answer = run()
    except BaseException as error:
        result = getattr(error, "result", None)
        return {"error": type(error).__name__, "text": str(error), "has_result": bool(result)}
    return summary(answer) if isinstance(answer, fe.Result) else answer


def scenario(function):
    SCENARIOS[function.__name__] = function
    return function


def run_scenarios(comm, folder):
    return {name: outcome(functools.partial(run, comm, folder)) for name, run in SCENARIOS.items()}


@pytest.fixture(scope="module")
def seen(tmp_path_factory):
    """For each scenario, what rank 0 and rank 1 saw."""
    first, second = on_ranks(run_scenarios, str(tmp_path_factory.mktemp("ranks")))
    return {name: (first[name], second[name]) for name in SCENARIOS}


def same(seen, name):
    first, second = seen[name]
    assert first == second
    assert "error" not in first, first
    return first


def solve(fun, precision="float64", **options):
    return fe.minimize(fun, X0, 10, **{"precision": precision, "tol": TIERS[precision]} | options)


def solve_sum(comm, **options):
    return solve(fe.mpi.Sum(one_norm(own(comm)), comm), **options)


# Each takes how to spread a function, and the rows that this process holds.
PROBLEMS = {
    "sum": lambda add, top, part: {"fun": add(one_norm(part))},
    "max": lambda add, top, part: {"fun": top(max_norm(part))},
    "constrained": lambda add, top, part: {
        "fun": add(one_norm(part)),
        "constraints": [top(max_norm(part, less=2.5)), squared_distance([0, 0, 1], 0.9)],
    },
}
CASES = list(itertools.product(PROBLEMS, TIERS, ("level", "ellipsoid", "r-algorithm")))


@scenario
def problems(comm, folder):
    def spread(name, precision, method):
        problem = PROBLEMS[name](fe.mpi.Sum, lambda f: fe.mpi.Max(f, comm.Dup()), own(comm))
        return summary(solve(**problem, precision=precision, method=method))

    return {"-".join(case): spread(*case) for case in CASES}


@pytest.mark.slow
@pytest.mark.parametrize(("name", "precision", "method"), CASES)
def test_ranks_agree_with_each_other_and_with_one_process(seen, name, precision, method):
    spread = same(seen, "problems")[f"{name}-{precision}-{method}"]
    alone = solve(**PROBLEMS[name](lambda f: f, lambda f: f, EVERY), precision=precision)
    assert alone.status == "optimal"
    assert spread["status"] == ("converged" if method == "r-algorithm" else "optimal")
    assert abs(gmpy2.mpq(spread["fun"]) - gmpy2.mpq(alone.fun)) <= TIERS[precision] * alone.fun


@numba.njit
def compiled_bowl(x):
    return ((x - 1) ** 2).sum(), 2 * (x - 1)


@scenario
def kinds_of_share(comm, folder):
    pair = (lambda x: x @ x, lambda x: 2 * x)
    return solve(fe.mpi.Sum([pair, compiled_bowl][comm.rank]))


def test_shares_may_be_of_different_kinds(seen):
    assert float(gmpy2.mpq(same(seen, "kinds_of_share")["fun"])) == pytest.approx(N / 2, rel=1e-8)


@scenario
def built_in_shares(comm, folder):
    total = fe.mpi.Sum(fe.Norm(ROWS[own(comm)], TARGETS[own(comm)], 1))
    results = [solve(total, precision, certificate=True) for precision in TIERS]
    return [
        [summary(result), float(result.fun - result.certificate.verify())] for result in results
    ]


def test_built_in_shares_keep_their_digits_and_give_a_certificate(seen):
    for (spread, gap), (tier, tol) in zip(
        same(seen, "built_in_shares"), TIERS.items(), strict=True
    ):
        alone = solve(one_norm(EVERY), tier)
        assert spread["status"] == "optimal"
        assert abs(gmpy2.mpq(spread["fun"]) - gmpy2.mpq(alone.fun)) <= tol * alone.fun
        assert 0 <= gap <= 10 * tol * alone.fun


@scenario
def direct_call(comm, folder):
    value, gradient = fe.mpi.Sum(one_norm(own(comm)))([1, 2, 3])
    wide, _ = fe.mpi.Sum(squared_distance(comm.rank))([gmpy2.mpfr(2**-100, 256)])
    return [value, *gradient, gmpy2.mpq(wide) == 1 - gmpy2.mpq(2) ** -99 + gmpy2.mpq(2) ** -199]


def test_a_sum_is_callable_in_any_precision(seen):
    value, gradient = one_norm(EVERY)(np.array([1.0, 2, 3]))
    assert same(seen, "direct_call") == pytest.approx([value, *gradient, True])


@scenario
def dropped_share(comm, folder):
    def as_float(x):
        return one_norm(own(comm))(x.astype(float))

    def in_disguise(x):
        value, gradient = as_float(x)
        return gmpy2.mpfr(value), gradient

    sums = [fe.mpi.Sum([one_norm(own(comm)), f][comm.rank]) for f in (as_float, in_disguise)]
    return [summary(solve(fun, "256")) for fun in (*sums, lambda x: sums[0](x))]


def test_a_share_that_drops_to_float64_earns_no_digits(seen):
    for result in same(seen, "dropped_share"):
        assert result["status"] == "precision_limit"
        assert "drops to float64" in result["message"]


@scenario
def wrong_sign(comm, folder):
    return solve(fe.mpi.Sum(lambda x: (squared_distance(1)(x)[0], (2 - 2 * x) * comm.rank)))


def test_a_wrong_sign_is_noticed(seen):
    assert same(seen, "wrong_sign")["status"] == "not_convex"


@scenario
def time_limit(comm, folder):
    return solve_sum(comm, time_limit=[None, 0][comm.rank])


@scenario
def wrapped_time_limit(comm, folder):
    total = fe.mpi.Sum(one_norm(own(comm)))
    return solve(lambda x: total(x), time_limit=[0, None][comm.rank])


@scenario
def callback(comm, folder):
    return solve_sum(comm, callback=[None, lambda result: result.nit == 7][comm.rank])


def test_a_limit_on_one_rank_stops_all(seen):
    assert same(seen, "time_limit")["status"] == "time_limit"
    assert same(seen, "wrapped_time_limit")["status"] == "time_limit"
    assert same(seen, "callback")["status"] == "stopped"
    assert same(seen, "callback")["counts"][0] == 7


class DiskError(OSError):
    pass


def press_control_c(answer):
    signal.raise_signal(signal.SIGINT)
    return answer


FAULTS = {
    "raises": (throw(DiskError("sector 7")), ("DiskError", "OSError"), "sector 7"),
    "minus infinity": (lambda answer: (-math.inf, answer[1]), ("OracleError",) * 2, "-inf"),
    "shape": (lambda answer: (answer[0], [1, 2]), ("OracleError",) * 2, "shape (2,)"),
    "control-c": (press_control_c, ("KeyboardInterrupt",) * 2, ""),
}
PLACES = ("share", "wrapped", "constraint")
FAILURES = list(itertools.product(FAULTS, PLACES, TIERS))


@scenario
def failures(comm, folder):
    def run(fault, place, precision):
        spoil = functools.partial(failing, rank=1, comm=comm, act=FAULTS[fault][0])
        if place == "constraint":
            return solve_sum(comm, precision=precision, constraints=spoil(squared_distance(0, 9)))
        top = fe.mpi.Max(spoil(max_norm(own(comm))))
        return solve(top if place == "share" else lambda x: top(x), precision)

    return {"-".join(case): outcome(functools.partial(run, *case)) for case in FAILURES}


@pytest.mark.parametrize(("fault", "place", "precision"), FAILURES)
def test_a_failure_on_one_rank_ends_all_with_its_message(seen, fault, place, precision):
    other, culprit = (rank[f"{fault}-{place}-{precision}"] for rank in seen["failures"])
    _, kinds, words = FAULTS[fault]
    assert (culprit["error"], other["error"]) == kinds
    assert words in culprit["text"]
    assert other["text"].startswith("rank 1 raised")
    assert other["text"].endswith(culprit["text"])
    assert culprit["has_result"]
    assert other["has_result"]


@scenario
def nan_on_one_rank(comm, folder):
    share = [lambda x: x[0], lambda x: -np.log(x[0])][comm.rank]
    with np.errstate(all="ignore"):
        return {
            tier: summary(fe.minimize(fe.mpi.Sum(share), [50], precision=tier)) for tier in TIERS
        }


@pytest.mark.parametrize("precision", TIERS)
def test_nan_on_one_rank_is_outside_the_domain(seen, precision):
    first, second = (rank[precision] for rank in seen["nan_on_one_rank"])
    assert first == second
    assert (first["status"], float(Fraction(first["fun"]))) == ("optimal", pytest.approx(1))


@scenario
def repeated_calls(comm, folder):
    def run(precision):
        calls = []

        def traced(x):
            calls.append(x)
            return np.log(np.exp(x).sum())

        share = fe.Norm(np.eye(2), [1, 2], 1) * 2
        total = fe.mpi.Sum(share + traced if comm.rank else share)
        return fe.minimize(total, [0, 0], precision=precision).nfev, len(calls)

    return {precision: run(precision) for precision in TIERS}


@pytest.mark.parametrize("precision", TIERS)
def test_the_calls_are_those_of_the_share_that_was_called_most(seen, precision):
    first, second = (rank[precision] for rank in seen["repeated_calls"])
    assert first[0] == second[0] == second[1]


@scenario
def failing_callback(comm, folder):
    return solve_sum(comm, callback=[throw(ZeroDivisionError("in the log")), None][comm.rank])


@scenario
def unusable_share(comm, folder):
    return solve(fe.mpi.Sum([one_norm(EVERY), compiled_bowl][comm.rank]), "256")


@scenario
def other_start(comm, folder):
    return fe.minimize(fe.mpi.Sum(one_norm(own(comm))), X0 + comm.rank, 10)


@scenario
def other_limit(comm, folder):
    return solve_sum(comm, max_iter=5 + comm.rank)


@scenario
def no_communicator(comm, folder):
    return fe.mpi.Sum(one_norm(EVERY), "world")


@scenario
def no_function(comm, folder):
    return fe.mpi.Max(3)


@pytest.mark.parametrize(
    ("name", "kind", "words"),
    [
        ("failing_callback", "ZeroDivisionError", "in the log"),
        ("unusable_share", "NumberTypeError", "rank 1's share"),
        ("other_start", "ValueError", "out of step"),
        ("other_limit", "ValueError", "out of step"),
        ("no_communicator", "TypeError", "comm must be"),
        ("no_function", "TypeError", "must be callable"),
    ],
)
def test_other_errors_reach_every_rank(seen, name, kind, words):
    for rank in seen[name]:
        assert rank["error"] == kind
        assert words in rank["text"]


@scenario
def checkpoint(comm, folder):
    # Each rank names a file of its own, as if they shared no disk.
    path = Path(folder, f"run{comm.rank}")
    share = failing(one_norm(own(comm)), 1, comm, throw(OSError()), after=7)
    broken = outcome(lambda: solve(fe.mpi.Sum(share), checkpoint=path))
    changed = outcome(lambda: solve(fe.mpi.Sum(one_norm(slice(0, 6))), checkpoint=path))
    nits = []
    resumed = summary(solve_sum(comm, checkpoint=path, callback=lambda now: nits.append(now.nit)))
    files = [file.name for file in Path(folder).iterdir()]
    return [broken["error"], changed["text"].partition(": ")[2], resumed, nits[0], files]


def test_the_first_rank_keeps_the_checkpoint_for_all(seen):
    error, refusal, resumed, first_nit, files = same(seen, "checkpoint")
    assert error == "OSError"
    assert "another problem" in refusal
    assert resumed == same(seen, "problems")["sum-float64-level"]
    assert first_nit > 5
    assert files == ["run0"]


@scenario
def progress(comm, folder):
    with contextlib.redirect_stderr(io.StringIO()) as text:
        solve_sum(comm, progress=True)
    return "digits" in text.getvalue()


def test_one_progress_bar_is_drawn(seen):
    assert seen["progress"] == (True, False)


@scenario
def other_args(comm, folder):
    total = fe.mpi.Sum(lambda x, top: (top - abs(x).sum(), -np.sign(x)))
    return [round(fe.maximize(total, X0 + 1, args=top).fun) for top in (1, 5)]


def test_each_maximisation_takes_its_own_args(seen):
    assert seen["other_args"] == ([2, 10], [2, 10])


def test_importing_the_package_does_not_start_mpi():
    code = "import sys, fastellipsoid as fe; fe.mpi.Sum; sys.exit('mpi4py' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], timeout=120).returncode == 0


def test_without_mpi4py_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "mpi4py.MPI", None)
    with pytest.raises(ImportError, match="`mpi` extra"):
        fe.mpi.Sum(one_norm(EVERY))
