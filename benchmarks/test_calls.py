"""Calls of the objective to a proved 1e-8, audits included, with no radius. These are counts, so
they do not depend on the machine's speed."""

import numpy as np
import pytest

import fastellipsoid as fe
from tests import families, known

# A tuned ConicBundle's calls to the same accuracy, with no proof.
CONIC_BUNDLE = {"Shor": 36, "Maxquad": 49, "Maxq": 164, "Goffin": 53, "L1HILB": 24, "TR48": 147}


FAMILIES = {
    "1-norm fit": lambda n: families.one_norm_fit(*families.fit_data(n)),
    "minimax fit": lambda n: families.minimax_fit(*families.fit_data(n)),
    "logistic fit": lambda n: families.logistic_fit(*families.fit_data(n, rows_per_variable=20)),
    "Held-Karp": families.held_karp,
    "assignment": lambda n: families.assignment_dual(n)[0],
}


def count(table):
    results = {name: fe.minimize(*problem) for name, problem in table.items()}
    assert all(result.status == "optimal" for result in results.values())
    return {name: result.nfev for name, result in results.items()}


def geometric_mean(ratios):
    return float(np.exp(np.log(ratios).mean()))


def test_calls_beside_conic_bundle(benchmark, data):
    table = {name: problem[:2] for name, problem in known.NONSMOOTH.items()}
    table["TR48"] = known.tr48(data)[:2]
    calls = benchmark.pedantic(count, [{name: table[name] for name in CONIC_BUNDLE}])
    ratio = geometric_mean([calls[name] / peer for name, peer in CONIC_BUNDLE.items()])
    benchmark.extra_info.update(calls, mean_ratio=ratio)


@pytest.mark.parametrize("family", FAMILIES)
def test_families(benchmark, family):
    table = {f"n = {n}": (FAMILIES[family](n), np.zeros(n)) for n in (20, 60)}
    if "fit" in family:
        table["n = 60, skewed"] = families.skewed(FAMILIES[family](60), 60), np.zeros(60)
    benchmark.extra_info.update(benchmark.pedantic(count, [table]))


def test_a_logistic_fit_in_a_ball(benchmark):
    result = benchmark.pedantic(fe.minimize, kwargs=families.logistic_fit_in_a_ball(40))
    assert result.status == "optimal"
    benchmark.extra_info.update(points=result.nit, calls=result.nfev)


@pytest.mark.parametrize("family", known.FAMILIES)
def test_a_hundred_digits(benchmark, family):
    problem = known.Planted(family, 10)
    result = benchmark.pedantic(fe.minimize, [problem, problem.x0], {"tol": "1e-100"})
    assert result.status == "optimal"
    benchmark.extra_info["calls"] = result.nfev
