"""Random programs, against HiGHS and against an independent check of each proof."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.optimize
from gmpy2 import mpq
from hypothesis import given, settings
from hypothesis import strategies as st

import fastellipsoid as fe
from fastellipsoid._lp.arrays import program_from_arrays
from tests.lp import families
from tests.lp.judge import assert_linprog_proved, assert_program_proved

GENERATORS = st.integers(0, 2**32).map(np.random.default_rng)
HIGHS_STATUS = {0: "optimal", 2: "infeasible", 3: "unbounded"}

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.mark.parametrize("family", families.WELL_SCALED)
@settings(max_examples=20)
@given(rng=GENERATORS, n=st.integers(1, 6))
def test_linear_programs_agree_with_highs(family, rng, n):
    arguments = family(rng, n)
    # With presolve, HiGHS calls some unbounded programs infeasible.
    theirs = scipy.optimize.linprog(*arguments, options={"presolve": False})
    ours = fe.linprog(*arguments, exact=True)
    assert ours.status == HIGHS_STATUS[theirs.status]
    if ours.success:
        assert float(ours.fun) == pytest.approx(theirs.fun, rel=1e-7, abs=1e-7)
    assert_linprog_proved(ours, *arguments)


@given(rng=GENERATORS, n=st.integers(1, 6))
def test_coefficients_over_twenty_orders_of_magnitude(rng, n):
    arguments = families.spread(rng, n)
    exact, rounded = fe.linprog(*arguments, exact=True), fe.linprog(*arguments)
    assert_linprog_proved(exact, *arguments)
    assert rounded.status == exact.status
    if exact.success:
        assert rounded.lower_bound <= exact.fun <= rounded.upper_bound
        assert abs(mpq(rounded.fun) - exact.fun) <= 1e-8 * max(1, abs(exact.fun))


@pytest.mark.parametrize(
    "family", [families.degenerate, families.no_interior, families.unbounded, families.spread]
)
@settings(max_examples=20)
@given(rng=GENERATORS, n=st.integers(1, 6), rank=st.integers(1, 6))
def test_quadratic_programs_are_proved(family, rng, n, rank):
    root = rng.integers(-2, 3, (rank, n))
    rows = [{j: mpq(a) for j, a in enumerate(row) if a} for row in (root.T @ root).tolist()]
    program, _ = program_from_arrays(*family(rng, n))
    program = replace(program, quadratic={i: row for i, row in enumerate(rows) if row})
    assert_program_proved(fe.solve(program, exact=True), program)


def test_a_dense_program_and_its_marginals():
    arguments = families.dense(np.random.default_rng(1), 24)
    theirs, ours = scipy.optimize.linprog(*arguments), fe.linprog(*arguments)
    for name in ("fun", "x", "slack", "con"):
        assert getattr(ours, name) == pytest.approx(theirs[name], abs=1e-8)
    for name in ("ineqlin", "eqlin", "lower", "upper"):
        assert getattr(ours, name).marginals == pytest.approx(theirs[name].marginals, abs=1e-8)
        assert getattr(ours, name).residual == pytest.approx(theirs[name].residual, abs=1e-8)
