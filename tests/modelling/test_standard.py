"""The continuous cases of the solver tests that ship with CVXPY."""

import inspect

import pytest
from cvxpy.tests import solver_test_helpers as standard

import fastellipsoid.cvxpy  # noqa: F401

NAME = "fastellipsoid"
SUITES = [kind for name, kind in vars(standard).items() if name.startswith("StandardTest")]
CASES = {
    name: case
    for suite in SUITES
    for name, case in inspect.getmembers(suite)
    if name.startswith("test_") and not name.startswith("test_mi_")
}
# These ask for the conic form, or for another solver's package, before they solve their problem.
PROBLEMS = {
    "test_lp_bound_attr": standard.lp_bound_attr,
    "test_qp_bound_attr": standard.qp_bound_attr,
    "test_lp_7": standard.lp_7,
}

pytestmark = pytest.mark.filterwarnings("ignore:fastellipsoid ended as at_radius")


@pytest.fixture(autouse=True)
def solved_by_us(monkeypatch):
    """The cases take only a solver's name. Their own checks may use another solver."""
    solve = standard.cp.Problem.solve

    def solve_by_us(problem, solver=None, **options):
        return solve(problem, **{"method" if solver == NAME else "solver": solver}, **options)

    monkeypatch.setattr(standard.cp.Problem, "solve", solve_by_us)


@pytest.mark.parametrize("name", sorted(CASES.keys() - PROBLEMS.keys()))
def test_case(name):
    CASES[name](NAME)


@pytest.mark.parametrize("name", PROBLEMS)
def test_problem_of_case(name):
    helper = PROBLEMS[name]()
    helper.solve(NAME)
    helper.verify_objective(4)
    helper.verify_primal_values(4)
