"""Inside another loop: separation oracles, known cuts and targets. Most figures are counts."""

import time

import numpy as np
import pytest

import fastellipsoid as fe
from benchmarks.ellalgo_peer import ellalgo_minimum
from benchmarks.test_calls import FAMILIES, geometric_mean
from tests.families import hidden_rows, row_oracle

N = 30


@pytest.mark.parametrize("rule", ["first", "all"])
def test_a_separation_oracle(benchmark, rule):
    cost, A, b = hidden_rows(40, 400)

    def solve(method):
        rows, began = fe.Separation(row_oracle(A, b, rule)), time.perf_counter()
        result = fe.minimize(
            lambda x: (cost @ x, cost), 0 * cost, 20, constraints=rows, method=method
        )
        assert result.status == "optimal"
        return result, time.perf_counter() - began

    benchmark.pedantic(solve, ["level"], warmup_rounds=1)
    solve("ellipsoid")
    for method in ("level", "ellipsoid"):
        result, seconds = solve(method)
        benchmark.extra_info.update({f"{method} rounds": result.ncev, f"{method} s": seconds})
    if rule == "first":
        oracle, began = row_oracle(A, b), time.perf_counter()
        value = ellalgo_minimum(lambda x: (cost @ x, cost), 0 * cost, 20, separate=oracle)
        assert value == pytest.approx(result.fun, rel=1e-6)
        seconds = time.perf_counter() - began
        benchmark.extra_info.update({"ellalgo rounds": len(oracle.points), "ellalgo s": seconds})


@pytest.mark.parametrize("family", FAMILIES)
def test_related_solves(benchmark, family):
    fun = FAMILIES[family](N)
    parent = benchmark.pedantic(fe.minimize, [fun, np.zeros(N)])
    figures = {"whole": parent.nfev, "again": fe.minimize(fun, parent.x, known=parent.known).nfev}
    for name, sign in (("above", 1), ("below", -1)):
        figures[name] = fe.minimize(
            fun, np.zeros(N), target=parent.fun + sign * abs(parent.fun) / 20
        ).nfev
    ratios = []
    for j in range(6):
        # The duals are level along (1, …, 1), so a second variable is held.
        low, high = np.full((2, N), [[-np.inf], [np.inf]])
        high[j] = parent.x[j] - parent.x.std() / 10
        if "fit" not in family:
            low[-1] = high[-1] = parent.x[-1]
        warm, cold = (
            fe.minimize(fun, parent.x, bounds=(low, high), known=k) for k in (parent.known, None)
        )
        assert warm.status == cold.status == "optimal"
        ratios.append(warm.nfev / cold.nfev)
    benchmark.extra_info.update(figures, child=geometric_mean(ratios))
