"""Solves above float64 in compiled code."""

import functools
import gc
import itertools
import math
import sys
from fractions import Fraction

import gmpy2
import numba
import numpy as np
import pytest
from gmpy2 import mpfr

import fastellipsoid as fe
from fastellipsoid._backends.tier import Widening
from fastellipsoid._core.numbers import Numbers
from fastellipsoid._jit.mpfr_numbers.number_type import MpfrArray
from fastellipsoid._jit.mpfr_numbers.objects import own, spans_of
from tests.backends.features import BUILT_IN, A, B

pytestmark = pytest.mark.usefixtures("mpfr_kernels")
TIERS = {
    "dd": {"precision": "dd"},
    "qd": {"precision": "qd"},
    "auto": {},
    "bits": {"precision": 300},
}


def python_calls(solve):
    calls = []
    sys.setprofile(lambda frame, event, _: calls.append(event == "call"))
    try:
        solve()
    finally:
        sys.setprofile(None)
    return sum(calls)


@pytest.mark.slow
@pytest.mark.parametrize("tier", TIERS)
def test_an_iteration_makes_no_python_call(tier, monkeypatch):
    monkeypatch.setattr("fastellipsoid._run.loop._CHUNK_SECONDS", 1e9)  # so that no clock counts
    random = np.random.default_rng(0)
    function = fe.Norm(random.normal(size=(30, 10)), random.normal(size=30), 1)
    rows = fe.LinearConstraint(random.normal(size=(5, 10)), ub=0.1)

    def solve(max_iter):
        options = {"constraints": rows, "method": "ellipsoid", "tol": 1e-25, **TIERS[tier]}
        assert fe.minimize(function, np.zeros(10), 5, max_iter=max_iter, **options).nit == max_iter

    solve(1)
    assert python_calls(lambda: solve(5000)) - python_calls(lambda: solve(1000)) < 4000 / 2


@pytest.mark.slow
@pytest.mark.parametrize("name", BUILT_IN)
@pytest.mark.parametrize("tier", TIERS)
def test_where_the_chunks_end_changes_no_bit(tier, name):
    options = {"tol": 1e-25, "max_iter": 150, **TIERS[tier]}
    assert BUILT_IN[name](callback=lambda now: False, **options) == BUILT_IN[name](**options)


@pytest.mark.slow
@pytest.mark.parametrize("tier", TIERS)
@pytest.mark.parametrize("power", [-3000, 3000])
@pytest.mark.parametrize("p", [1, 2])
def test_data_far_beyond_the_range_of_float64(tier, power, p):
    unit = Fraction(2) ** power
    function = fe.Norm(np.array([[1, 0], [0, 1], [1, 1]]) / unit, [1, 1, 1], p)
    result = fe.minimize(function, [0, 0], 4 * unit, method="ellipsoid", tol=1e-20, **TIERS[tier])
    with gmpy2.context(precision=400):
        least = 1 if p == 1 else 1 / gmpy2.sqrt(3)
        assert result.lower_bound <= least <= result.fun + 2.0**-100
    assert result.status == "optimal"


@pytest.mark.slow
def test_a_number_that_python_holds_never_changes():
    seen, x0 = [], np.array([mpfr(1, 106), mpfr(2, 106), mpfr(3, 106)])

    def keep(now):
        seen.append(([*now.x, now.fun], repr([*now.x, now.fun]), hash(now.fun)))

    fe.minimize(fe.Norm(A, B), x0, 9, precision="dd", method="ellipsoid", callback=keep)
    assert x0.tolist() == [1, 2, 3]
    for numbers, text, hashed in seen:
        assert (repr(numbers), hash(gmpy2.mpq(numbers[-1]))) == (text, hashed)


@pytest.mark.slow
def test_the_matrix_is_freed_without_the_cycle_collector():
    gc.collect()
    gc.disable()
    try:
        BUILT_IN["1-norm"](precision="dd")
        assert not [item for item in gc.get_objects() if type(item) is Widening]
    finally:
        gc.enable()


def arithmetic(a, out):
    x, y = a[0], a[1]
    out[0], out[1], out[2], out[3], out[4] = x + y, x - 0.1, 3 * x, x / y, x**2
    out[5], out[6], out[7], out[8] = -x, abs(y), min(x, y, 0.5), max(x, y)
    out[9], out[10], out[11], out[12] = float(x), x < y, x >= y, x != y
    out[13] = 5e-324 if x else math.inf


SPECIAL = ["0", "-1/3", "2.5e-400", "7e400", "inf", "nan"]


@pytest.mark.parametrize("bits", [53, 106, 128, 512])
def test_kernels_compute_as_gmpy2_does(bits):
    entry = _compiled_arithmetic()
    numbers = Numbers(bits)
    with numbers.context():
        samples = [mpfr(gmpy2.mpq(text) if "/" in text else text) for text in SPECIAL]
        for pair in itertools.product(samples, repeat=2):
            given, found, wanted = np.array(pair), numbers.zeros(14), numbers.zeros(14)
            own([found], spans_of([found]), numbers)
            entry(np.frombuffer(given, np.int64), np.frombuffer(found, np.int64))
            arithmetic(given, wanted)
            assert repr(found.tolist()) == repr([+mpfr(value, bits) for value in wanted])


@functools.cache
def _compiled_arithmetic():
    return numba.njit(arithmetic).compile((MpfrArray(1), MpfrArray(1)))
