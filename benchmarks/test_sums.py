"""`fe.Sum`: its rounds beside its total's, its growth with the terms, and its workers."""

import time
import tracemalloc
from functools import partial

import highspy
import numpy as np
import pytest
import scipy.sparse as sparse
from scipy.optimize import linprog

import fastellipsoid as fe
from tests import sums

PROBLEMS = [
    *[(sums.recourse, 20, 30), (sums.recourse, 40, 100)],
    *[(sums.commitment, 24, 40), (sums.commitment, 72, 40)],
    *[(sums.assignment, 100, 5), (sums.assignment, 100, 20)],
]
SITES, CUSTOMERS, SCENARIOS = 15, 30, 1000


def timed(solve):
    began = time.perf_counter()
    return solve(), time.perf_counter() - began


@pytest.mark.parametrize(("maker", "n", "count"), PROBLEMS)
def test_rounds(benchmark, maker, n, count):
    terms, x0 = maker(n, count)
    forms = {"plain": terms, "units": sums.in_units(terms, n), "skewed": sums.skewed(terms, n)}
    benchmark.pedantic(fe.minimize, [fe.Sum(terms), x0], warmup_rounds=1)
    for name, changed in forms.items():
        apart, whole = (fe.minimize(join(changed), x0) for join in (fe.Sum, sums.as_total))
        assert apart.status == whole.status == "optimal"
        benchmark.extra_info[name] = f"{apart.nfev} against {whole.nfev}"


@pytest.mark.parametrize("count", [100, 1000, 10_000])
def test_growth_with_the_terms(benchmark, count):
    terms, x0 = sums.recourse(50, count)
    fe.minimize(fe.Sum(terms[:50]), x0)
    result, seconds = benchmark.pedantic(timed, [partial(fe.minimize, fe.Sum(terms), x0)])
    assert result.status == "optimal"
    in_terms = timed(lambda: [term(result.x) for term in terms])[1]
    tracemalloc.start()
    fe.minimize(fe.Sum(terms), x0)
    megabytes = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    benchmark.extra_info.update(
        rounds=result.nfev,
        ms_per_round=1e3 * seconds / result.nfev,
        ms_in_terms=1e3 * in_terms,
        megabytes=megabytes,
    )


def slowed(term, x):
    end = time.thread_time() + 0.01
    while time.thread_time() < end:
        pass
    return term(x)


def test_two_workers_on_terms_of_ten_milliseconds(benchmark):
    terms, x0 = sums.recourse(20, 99)
    fe.minimize(fe.Sum(terms), x0)
    terms = [partial(slowed, term) for term in terms]
    alone, one = timed(partial(fe.minimize, fe.Sum(terms), x0))
    spread, two = benchmark.pedantic(timed, [partial(fe.minimize, fe.Sum(terms, 2), x0)])
    assert (spread.x == alone.x).all()
    benchmark.extra_info.update(seconds_alone=one, speedup=one / two)


class Shipping:
    """The least cost of meeting one scenario's demands from the sites, or else from outside."""

    supply = sparse.kron(sparse.eye(SITES, SITES + 1), np.ones((1, CUSTOMERS)))
    delivery = sparse.kron(np.ones((1, SITES + 1)), sparse.eye(CUSTOMERS))
    rows = sparse.vstack([supply, -delivery], "csr")

    def __init__(self, costs, demands):
        self.costs, self.demands, self.model = costs, demands, None

    def __call__(self, capacities):
        sites = np.arange(SITES, dtype=np.int32)
        if self.model is None:  # which then starts each round from its last basis
            self.model, (height, width) = highspy.Highs(), self.rows.shape
            self.model.setOptionValue("output_flag", False)
            self.model.setOptionValue("presolve", "off")
            self.model.addVars(width, np.zeros(width), np.full(width, np.inf))
            self.model.changeColsCost(width, np.arange(width, dtype=np.int32), self.costs)
            limits = np.full(height, -np.inf), np.append(capacities, -self.demands)
            rows = self.rows.indptr, self.rows.indices, self.rows.data
            self.model.addRows(height, *limits, self.rows.nnz, *rows)
        self.model.changeRowsBounds(SITES, sites, np.full(SITES, -np.inf), capacities)
        self.model.run()
        prices = np.array(self.model.getSolution().row_dual[:SITES])
        return self.model.getObjectiveValue() / SCENARIOS, prices / SCENARIOS


def test_a_two_stage_program_beside_its_extensive_form(benchmark):
    random = np.random.default_rng(0)
    building, places = random.uniform(2, 4, SITES), random.uniform(0, 10, (SITES + CUSTOMERS, 2))
    distances = np.linalg.norm(places[:SITES, None] - places[SITES:], axis=2)
    costs = np.append(distances, np.full(CUSTOMERS, 30))
    demands = random.gamma(4, 5, (SCENARIOS, CUSTOMERS))

    def decomposed(workers):
        terms = [lambda x: (building @ x, building), *(Shipping(costs, row) for row in demands)]
        return fe.minimize(fe.Sum(terms, workers), np.zeros(SITES), bounds=(0, None))

    first = sparse.vstack([-sparse.eye(SITES + CUSTOMERS, SITES)] * SCENARIOS)
    rows = sparse.hstack([first, sparse.kron(sparse.eye(SCENARIOS), Shipping.rows)], "csr")
    limits = np.column_stack([np.zeros((SCENARIOS, SITES)), -demands]).ravel()
    objective = np.append(building, np.tile(costs / SCENARIOS, SCENARIOS))

    fe.minimize(fe.Sum(sums.recourse(SITES, 50)[0]), np.zeros(SITES), bounds=(0, None))
    result, seconds = benchmark.pedantic(timed, [partial(decomposed, None)])
    assert result.status == "optimal"
    figures = {
        "rounds": result.nfev,
        "ours": seconds,
        "two workers": timed(lambda: decomposed(2))[1],
    }
    for method in ("highs-ds", "highs-ipm"):
        whole = partial(linprog, objective, rows, limits, method=method, options={"time_limit": 90})
        peer, figures[method] = timed(whole)
        assert not peer.success or peer.fun == pytest.approx(result.fun, rel=1e-7)
        figures[f"{method} finished"] = peer.success
    benchmark.extra_info.update(figures)
