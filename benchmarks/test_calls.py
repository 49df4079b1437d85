"""Calls of the objective to a proved 1e-8, audits included, with no radius. These are counts, so
they do not depend on the machine's speed."""

import importlib.util

import numpy as np
import pytest

import fastellipsoid as fe
from tests import families, known

# A tuned ConicBundle's calls to the same accuracy, with no proof.
CONIC_BUNDLE = {"Shor": 36, "Maxquad": 49, "Maxq": 164, "Goffin": 53, "L1HILB": 24, "TR48": 147}


def problems(data):
    table = {name: problem[:2] for name, problem in known.NONSMOOTH.items()}
    table["TR48"] = known.tr48(data)[:2]
    for n in (20, 50, 100):
        fit = families.fit_data(n)
        table[f"1-norm fit {n}"] = families.one_norm_fit(*fit), np.zeros(n)
        table[f"minimax fit {n}"] = families.minimax_fit(*fit), np.zeros(n)
    for n in (30, 60):
        table[f"Held-Karp {n}"] = families.held_karp(n), np.zeros(n)
        table[f"assignment {n}"] = families.assignment_dual(n)[0], np.zeros(n)
    return table


def count(table):
    results = {name: fe.minimize(*problem) for name, problem in table.items()}
    assert all(result.status == "optimal" for result in results.values())
    return {name: result.nfev for name, result in results.items()}


def geometric_mean(ratios):
    return float(np.exp(np.log(ratios).mean()))


def test_calls_beside_conic_bundle(benchmark, data):
    table = problems(data)
    calls = benchmark.pedantic(count, [{name: table[name] for name in CONIC_BUNDLE}])
    ratio = geometric_mean([calls[name] / peer for name, peer in CONIC_BUNDLE.items()])
    benchmark.extra_info.update(calls, mean_ratio=ratio)


@pytest.mark.slow
def test_calls_beside_the_prototype(benchmark, data):
    """The prototype has no audit, so ten calls are added to each of its counts."""
    specification = importlib.util.spec_from_file_location(
        "sketch", data.parent / "level_sketch.py"
    )
    specification.loader.exec_module(sketch := importlib.util.module_from_spec(specification))
    calls = benchmark.pedantic(count, [table := problems(data)])
    ratios = [calls[name] / (sketch.minimize(*table[name])[2] + 10) for name in table]
    benchmark.extra_info.update(calls, mean_ratio=geometric_mean(ratios), worst_ratio=max(ratios))


@pytest.mark.parametrize("family", known.FAMILIES)
def test_a_hundred_digits(benchmark, family):
    problem = known.Planted(family, 10)
    result = benchmark.pedantic(fe.minimize, [problem, problem.x0], {"tol": "1e-100"})
    assert result.status == "optimal"
    benchmark.extra_info["calls"] = result.nfev
