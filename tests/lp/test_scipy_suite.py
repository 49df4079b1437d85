"""SciPy's own tests of `linprog`, run on ours with the status translated to SciPy's number."""

from unittest import mock

import pytest
from scipy.optimize import OptimizeResult

import fastellipsoid as fe

pytestmark = pytest.mark.filterwarnings("ignore:the option .* is ignored")


class Marks:
    """Pytest's marks, with `slow` in the place of any that only SciPy declares."""

    def __getattr__(self, name, real=pytest.mark):
        is_standard = name in ("filterwarnings", "parametrize", "skip", "skipif", "xfail")
        return getattr(real, name if is_standard else "slow")


with mock.patch("pytest.mark", Marks()):
    theirs = pytest.importorskip("scipy.optimize.tests.test_linprog")

CODES = {"optimal": 0, "iteration_limit": 1, "infeasible": 2, "unbounded": 3}
# docs/linear-programs.md gives the reasons.
DIFFERENCES = {
    "test_callback": "the callback's result is read-only, and has no phase",
    "test_integrality_without_highs": "integers are refused, not relaxed with a warning",
    "test_optimize_result": "the message is our own",
    "test_unbounded_no_nontrivial_constraints_1": "x is a feasible point, not an infinite one",
    "test_unbounded_no_nontrivial_constraints_2": "x is a feasible point, not an infinite one",
}


def linprog(*arguments, **keywords):
    result = fe.linprog(*arguments, **keywords)
    return OptimizeResult({**result, "status": CODES[result.status]})


class TestCommon(theirs.LinprogCommonTests):
    method = "ellipsoid"

    @pytest.fixture(autouse=True)
    def _on_our_linprog(self, monkeypatch, request):
        self.options = {}
        monkeypatch.setattr(theirs, "linprog", linprog)
        if reason := DIFFERENCES.get(request.node.name):
            request.applymarker(pytest.mark.xfail(reason=reason, strict=True))
