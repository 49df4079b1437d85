"""Two MPI ranks against one, on a sum that takes one rank more than 10 ms to evaluate."""

import time

import numpy as np

import fastellipsoid as fe
from tests.ranks import on_ranks

ROWS, COLUMNS, ROUNDS = 420_000, 6, 3


def logistic_loss(comm):
    """This rank's share of a logistic regression's loss."""
    random = np.random.default_rng(0)
    features = random.normal(size=(ROWS, COLUMNS))
    labels = np.sign(features.sum(axis=1) + random.logistic(size=ROWS))
    blocks = np.array_split(features * labels[:, None], 30)[comm.rank :: comm.size]

    def fun(x):
        value, gradient = 0.0, np.zeros(COLUMNS)
        for block in blocks:
            losses = np.logaddexp(0, -block @ x)
            value, gradient = value + losses.sum(), gradient + np.expm1(-losses) @ block
        return value / ROWS, gradient / ROWS

    return fun


def timed_solve(comm):
    """The least time of a whole solve, its calls and its value."""
    total, best = fe.mpi.Sum(logistic_loss(comm), comm), np.inf
    for _ in range(ROUNDS):
        comm.Barrier()
        began = time.perf_counter()
        result = fe.minimize(total, np.zeros(COLUMNS), method="r-algorithm")
        best = min(best, time.perf_counter() - began)
    assert result.success
    return best, result.nfev, result.fun


def test_two_ranks_against_one(benchmark):
    """The ranks time their own solves, since the benchmark's clock includes their launch."""
    benchmark.group = "launch of one rank and of two; the solves are in extra_info"
    launches = benchmark.pedantic(lambda: [on_ranks(timed_solve, ranks=k)[0] for k in (1, 2)])
    (alone, calls, value), (spread, spread_calls, spread_value) = launches
    benchmark.extra_info.update(
        one_rank_ms_a_call=1e3 * alone / calls,
        two_ranks_ms_a_call=1e3 * spread / spread_calls,
        calls=(calls, spread_calls),
        speed_up=alone / spread,
    )
    assert abs(value - spread_value) <= 1e-8
