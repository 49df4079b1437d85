"""The kernels' arithmetic against exact rationals and MPFR, cancellation included."""

import functools
import math
import random

import gmpy2
import numba
import numpy as np
import pytest
from gmpy2 import mpfr, mpq
from hypothesis import given, settings
from hypothesis import strategies as st

from fastellipsoid._backends.expansion import limbs
from fastellipsoid._backends.expansion.conversion import merge, split
from fastellipsoid._backends.mpfr import fused
from fastellipsoid._backends.mpfr.cells import Cells
from fastellipsoid._core.numbers import Numbers
from fastellipsoid._jit.lanes import LANES
from fastellipsoid._jit.mpfr_numbers import api as mpfr_api
from fastellipsoid._jit.mpfr_numbers.digits import exponent_range

EXACT = Numbers(3000)


@functools.cache
def numbers(bits, spread=70):
    """Numbers of `bits` bits, with runs of ones and zeros that provoke carries."""
    low, high = 2 ** (bits - 1), 2**bits - 1
    runs = st.integers(0, bits - 2).map(lambda k: 2**k)
    mantissas = (
        st.integers().map(lambda seed: random.Random(seed).randint(low, high))
        | runs.map(lambda run: low + run - 1)
        | runs.map(lambda run: high + 1 - run)
    )
    signs, powers = st.sampled_from([1, -1, 1, -1, 1, -1, 0]), st.integers(-spread, spread)
    return st.builds(
        lambda s, m, e: mpfr(s * m * mpq(2) ** (e - bits), bits), signs, mantissas, powers
    )


@st.composite
def terms(draw, bits, factor_bits):
    """a, b and c, where c often cancels some of the leading bits of a·b, or all of them."""
    a, b, c = draw(numbers(bits)), draw(numbers(factor_bits)), draw(numbers(bits))
    if cancelled := draw(st.just(0) | st.integers(1, bits + 10)):
        with EXACT.context():
            c = mpfr(-a * b * (1 + draw(numbers(bits, 0)) / 2**cancelled), bits)
    return a, b, c


@numba.njit
def run_expansions(a, b, c, out, like, like_b):
    x, z = limbs.load_limbs(a, 0, like), limbs.load_limbs(c, 0, like)
    y = limbs.load_limbs(b, 0, like_b)
    product = limbs.multiply(x, y)
    limbs.store_limbs(out, 0, limbs.add_product(z, x, y))
    limbs.store_limbs(out, LANES, product)
    limbs.store_limbs(out, 2 * LANES, limbs.add(product, z))
    limbs.store_limbs(out, 3 * LANES, limbs.two_products(x, y[:1], z, y[:1]))
    limbs.store_limbs(out, 4 * LANES, limbs.across(x))


def expansion_results(length, factor_length, a, b, c):
    """The exact values of the five results, and the leading limb of the last."""
    tables = np.zeros((3, length, LANES))
    for table, values in zip(tables, (a, b, c), strict=True):
        for limb in table:  # rounded to nearest, so that the limbs have either sign
            limb[:] = values
            values = values - limb.astype(object)
    out = np.zeros((length, 5 * LANES))
    run_expansions(*tables, out, (0,) * length, (0,) * factor_length)
    return *EXACT.array(out).sum(axis=0).reshape(5, LANES), out[0, -1]


@pytest.mark.parametrize(("length", "factor_length"), [(2, 1), (2, 2), (4, 1), (4, 4)])
@given(data=st.data())
def test_expansions_keep_their_error_bound(length, factor_length, data):
    cases = st.lists(terms(53 * length, 53 * factor_length), min_size=2, max_size=2)
    a, b, c = np.resize(data.draw(cases), (LANES, 3)).T
    bound = limbs.relative_error(length)
    with EXACT.context():
        total, product, added, blended, _, _ = expansion_results(length, factor_length, a, b, c)
        short = EXACT.array(b.astype(float))  # the first limb
        assert (abs(total - (a * b + c)) <= bound * (abs(a * b) + abs(c))).all()
        assert (abs(product - a * b) <= bound * abs(a * b)).all()
        assert (abs(added - (product + c)) <= bound * (abs(product) + abs(c))).all()
        assert (abs(blended - (a + c) * short) <= bound * (abs(a) + abs(c)) * abs(short)).all()


@pytest.mark.parametrize("length", [2, 4])
@given(data=st.data())
def test_the_first_limb_leads_a_sum_that_cancels(length, data):
    bits = 53 * length
    a = data.draw(st.lists(numbers(bits, 3), min_size=LANES - 1, max_size=LANES - 1))
    with EXACT.context():
        left_over = data.draw(numbers(bits, 0)) / 2 ** data.draw(st.integers(0, bits))
        a = np.array([*a, mpfr(left_over - sum(a), bits)])
        *_, totals, leading = expansion_results(length, 1, a, a, a)
        allowed = 3 * limbs.relative_error(length) * abs(a).sum()
        assert abs(totals - a.sum()).max() <= allowed
        assert abs(leading - a.sum()) <= allowed + 2.0**-52 * abs(a.sum())


@pytest.mark.parametrize("length", [2, 4])
@pytest.mark.parametrize("on_kernels", [True, False])
@given(data=st.data())
def test_limbs_hold_the_tiers_numbers_exactly(length, on_kernels, data):
    values = np.array(data.draw(st.lists(numbers(53 * length, 690), min_size=3, max_size=3)))
    table, back = np.empty((length, 3)), np.empty(3, object)
    with Numbers(53 * length).context():
        (split if on_kernels else split.__wrapped__)(values, table, 7)
        (merge if on_kernels else merge.__wrapped__)(back, table, 7)
    with EXACT.context():
        assert (EXACT.array(table).sum(axis=0) * 2**7).tolist() == values.tolist()
    assert back.tolist() == values.tolist()


@numba.njit
def run_fused(long, short):
    a, c, total, blended, scratch = long.at(0), long.at(1), long.at(2), long.at(3), long.at(4)
    fused.add_product(total, a, short.at(0), scratch)
    fused.blend(blended, a, short.at(1), c, short.at(2), scratch)


@pytest.mark.parametrize("bits", [53, 64, 65, 127, 128, 256, 1000])
@settings(max_examples=80)
@given(data=st.data())
def test_fused_products_are_as_good_as_mpfrs(mpfr_kernels, bits, data):
    a, b, c = data.draw(terms(bits, data.draw(st.sampled_from([53, 53, bits]))))
    s, t = mpfr(b, 53), data.draw(st.just(mpfr(1)) | numbers(53, 2))
    long, short = Cells(5, bits), Cells(3, bits)
    long.read(np.array([a, c, c, 0, 0]))
    short.read(np.array([b, s, t]))
    short.shorten()
    run_fused(long, short)
    _, _, total, blended, _ = long.objects()
    eps = Numbers(bits).eps
    with EXACT.context():
        assert abs(total - (a * b + c)) <= eps * (abs(a * b) + abs(c))
        assert abs(blended - (a * s + c * t)) <= eps * (abs(a * s) + abs(c * t))
        assert (mpfr(total, bits), mpfr(blended, bits)) == (total, blended)


@numba.njit
def is_all_finite(table):
    return exponent_range(table)[2]


@given(values=st.lists(st.floats(), min_size=1))
def test_cells_hold_every_float(mpfr_kernels, values):
    cells = Cells(len(values), 130)
    for dtype in (float, object):
        cells.read(np.array(values, dtype))
        assert [repr(float(value)) for value in cells.objects()] == list(map(repr, values))
    assert is_all_finite(cells.table) == all(map(math.isfinite, values))


def test_cells_refuse_a_vector_of_another_length(mpfr_kernels):
    cells = Cells(3, 100)
    with pytest.raises(ValueError, match="expected 3 numbers"):
        cells.read(np.zeros(4))
    with pytest.raises(ValueError, match="broadcast"):
        cells.write(np.empty(2, object))


def test_a_hidden_mpfr_gives_no_library(monkeypatch):
    monkeypatch.delattr(gmpy2, "_C_API")
    assert mpfr_api.addresses.__wrapped__() is None
