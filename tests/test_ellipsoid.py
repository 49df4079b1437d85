"""`Ellipsoid`, against the textbook's formulas."""

import copy
import math
import pickle

import gmpy2
import numpy as np
import pytest

import fastellipsoid as fe


@pytest.mark.parametrize("precision", ["float64", "dd", "qd", 256])
@pytest.mark.parametrize("n", [2, 5, 19])
def test_cuts_follow_the_textbook(n, precision):
    random = np.random.default_rng(n)
    center, H = random.normal(size=n), 9 * np.eye(n)
    ellipsoid = fe.Ellipsoid(center, 3, precision)
    for _ in range(60):
        g, alpha = random.normal(size=n), random.uniform(-0.9 / n, 0.2)
        width = math.sqrt(g @ H @ g)
        assert float(ellipsoid.width(g)) == pytest.approx(width, rel=1e-9)
        assert ellipsoid.cut(g, alpha * width)
        axis, step = H @ g / width, (1 + n * alpha) / (n + 1)
        center = center - step * axis
        H = (
            n
            * n
            * (1 - alpha**2)
            / (n * n - 1)
            * (H - 2 * step / (1 + alpha) * np.outer(axis, axis))
        )
    assert ellipsoid.center.astype(float) == pytest.approx(center, abs=1e-9)
    unit_ball = n / 2 * math.log(math.pi) - math.lgamma(n / 2 + 1)
    assert ellipsoid.log_volume == pytest.approx(unit_ball + np.linalg.slogdet(H)[1] / 2, abs=1e-8)


def test_one_dimension_is_bisection():
    interval = fe.Ellipsoid([0], 8)
    interval.cut([1])
    interval.cut([-2], 2)
    assert (interval.center[0], interval.width([1])) == pytest.approx((-1.5, 1.5))


def test_cuts_that_leave_nothing_or_everything():
    ellipsoid = fe.Ellipsoid([1, 2], 1)
    assert not ellipsoid.cut([1, 0], 1.5)
    assert not ellipsoid.cut([0, 0], 1)
    assert ellipsoid.cut([1, 0], -0.6)
    assert ellipsoid.cut([0, 0])
    assert list(ellipsoid.center) == [1, 2]
    assert ellipsoid.log_volume == pytest.approx(math.log(math.pi))


def test_the_centre_is_a_copy():
    start = np.array([1.0, 2.0])
    ellipsoid = fe.Ellipsoid(start, 1)
    ellipsoid.center[:] = 0
    ellipsoid.cut(start)
    assert list(start) == [1, 2]
    assert ellipsoid.center == pytest.approx(start * (1 - 1 / 3 / 5**0.5))


def test_the_volume_is_kept_far_beyond_the_range_of_float64():
    ellipsoid, cuts = fe.Ellipsoid([0, 0], 1), 100_000
    for g in np.random.default_rng(0).normal(size=(cuts, 2)):
        assert ellipsoid.cut(g)
    each = math.log(math.sqrt(1 / 3) * 4 / 3)
    assert ellipsoid.log_volume == pytest.approx(math.log(math.pi) + cuts * each)
    assert np.isfinite(ellipsoid.center).all()


@pytest.mark.parametrize(("precision", "digits"), [("dd", 28), ("qd", 58), (400, 110)])
def test_a_point_is_kept_to_the_digits_of_the_tier(precision, digits):
    ellipsoid = fe.Ellipsoid([0, 0, 0], 2, precision)
    with gmpy2.context(precision=500):
        point = np.array([gmpy2.mpfr(1) / k for k in (3, 7, -11)])
        while abs(offset := ellipsoid.center - point).max() > 10.0**-digits:
            assert ellipsoid.cut(np.sign(offset).astype(float))
            assert ellipsoid.log_volume > -3 * 2.4 * (digits + 2)


def test_too_thin_is_an_error_and_not_a_nan():
    ellipsoid = fe.Ellipsoid([0, 0], 1)
    with pytest.raises(FloatingPointError, match="too thin"):
        for _ in range(10_000):
            ellipsoid.cut([1, 0])
    assert ellipsoid.center == pytest.approx([-1, 0])


@pytest.mark.parametrize(
    "cut", [([1, 2, 3],), (np.array([1, np.nan]),), ([1, 0], np.nan), ([np.inf, 0],)]
)
def test_bad_cuts(cut):
    with pytest.raises(ValueError, match=r"shape|finite|NaN"):
        fe.Ellipsoid([0, 0], 1).cut(*cut)


@pytest.mark.parametrize("precision", ["float64", "dd", 200])
@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda e: pickle.loads(pickle.dumps(e))]
)
def test_a_copy_goes_its_own_way(precision, clone):
    cuts = np.random.default_rng(0).normal(size=(200, 3))
    original = fe.Ellipsoid([1, 2, 3], 5, precision)
    assert all(map(original.cut, cuts[:100]))
    twin = clone(original)
    for ellipsoid in (original, twin):
        assert all(map(ellipsoid.cut, cuts[100:]))
    assert (list(twin.center), twin.log_volume) == (list(original.center), original.log_volume)
