"""Every atom, attribute and cone gives Clarabel's answer, and keeps its digits above float64."""

import cvxpy as cp
import numpy as np
import pytest

import fastellipsoid.cvxpy  # noqa: F401
from fastellipsoid._cvxpy.atoms import RULES
from fastellipsoid._cvxpy.linear_atoms import name_of
from tests.modelling.models import ATOMS, HAS_SCALED_HUBER, MODELS, atom_model
from tests.modelling.reduced_models import COMPLEX, GEOMETRIC

ALL = {name: lambda name=name: atom_model(name) for name in ATOMS} | MODELS | COMPLEX | GEOMETRIC

pytestmark = pytest.mark.filterwarnings("ignore:.*(approximated|sparse CVXPY)")


def dense(value):
    return value.toarray() if hasattr(value, "toarray") else value


@pytest.mark.slow
@pytest.mark.parametrize("name", ALL)
def test_value_point_and_duals(name):
    ours, theirs = ALL[name](), ALL[name]()
    value = ours.solve(method="fastellipsoid", gp=(gp := name in GEOMETRIC))
    assert ours.status == cp.OPTIMAL
    assert value == pytest.approx(theirs.solve(solver=cp.CLARABEL, gp=gp), rel=1e-7, abs=1e-7)
    assert value == pytest.approx(ours.objective.value, rel=1e-9)
    for mine, other in zip(ours.variables(), theirs.variables(), strict=True):
        np.testing.assert_allclose(dense(mine.value), dense(other.value), atol=2e-4, strict=True)
    for mine, other in zip(ours.constraints, theirs.constraints, strict=True):
        for dual, expected in zip(mine.dual_variables, other.dual_variables, strict=True):
            if expected.value is None:
                assert dual.value is None
                continue
            assert np.size(dual.value) == np.size(expected.value)
            np.testing.assert_allclose(dual.value, expected.value, atol=2e-4)


def test_the_models_use_every_atom():
    used = {name_of(kind) for make in ALL.values() for kind in make().atoms()}
    # An exact atom shares its rule with the one that CVXPY approximates by default.
    absent = set() if HAS_SCALED_HUBER else {"huberperspective"}
    assert RULES.keys() - used == {"Pnorm", "GeoMean"} | absent


@pytest.mark.slow
@pytest.mark.parametrize("name", ALL)
def test_no_digits_are_lost_above_float64(name):
    """Rounding to float64 anywhere would stop the gap, or move the value between precisions."""
    results = []
    for options in ({"tol": 1e-22}, {"tol": 1e-22, "precision": 256}, {}):
        problem = ALL[name]()
        problem.solve(method="fastellipsoid", gp=name in GEOMETRIC, **options)
        assert problem.status == cp.OPTIMAL
        results.append(problem.solver_stats.extra_stats.fun)
    scale = max(1, abs(results[0]))
    assert abs(results[0] - results[1]) <= 2e-22 * scale
    assert abs(results[0] - results[2]) <= 2e-8 * scale
