"""The shapes above float64, against the definitions worked at a far higher precision."""

import math

import gmpy2
import numpy as np
import pytest
from gmpy2 import mpfr

from fastellipsoid._backends.registry import backend_for
from fastellipsoid._core.numbers import Numbers

EXACT = Numbers(8000)


def new_shape(backend, n, threads=None):
    return backend.shape(backend.numbers.zeros(n), threads)


def axis_of(shape):
    axis = np.empty(len(shape.center), object)
    shape.axis(axis)
    return axis


def extents_of(shape):
    extents = np.empty(len(shape.center), object)
    shape.extents(extents)
    return extents


def cut_at_random(shape, cuts, seed=0):
    """Cut with short and long vectors in turn, and return all that the shape reported."""
    reports = []
    for turn, g in enumerate(np.random.default_rng(seed).normal(size=(cuts, len(shape.center)))):
        reports += [shape.project(g if turn % 2 else g * (mpfr(1) / 3)), *axis_of(shape)]
        shape.move(mpfr(1) / 7)
        shape.dilate(0.6)
    return [*reports, *shape.center]


def flatten(shape, g, power):
    """Make the shape 2^power times thinner along g."""
    for _ in range(power // 4):
        shape.project(g)
        shape.dilate(1 / 16)


def solve_upper(factor, right):
    solution = right.copy()
    for i in reversed(range(len(factor))):
        solution[i] = (right[i] - factor[i, i + 1 :].dot(solution[i + 1 :])) / factor[i, i]
    return solution


def assert_cut_follows_definition(shape, g, tolerance):
    """Errors are measured in the ellipsoid's own frame, where its thin directions count."""
    old, center = shape.factor(), shape.center.copy()
    step, beta = mpfr(1) / 3, 0.75
    length, axis = shape.project(g), axis_of(shape)
    shape.move(step)
    shape.dilate(beta)
    new, moved = shape.factor(), shape.center
    with EXACT.context():
        p = EXACT.array(g).dot(old)
        xi = p / gmpy2.sqrt(p.dot(p))
        assert abs(length / xi.dot(p) - 1) < tolerance
        assert abs(solve_upper(old, axis) - xi).max() < tolerance
        assert (
            abs(center - step * axis - moved) <= 2 * shape.eps * (abs(center) + abs(axis))
        ).all()
        change = solve_upper(old, new)
        wanted = np.eye(len(g)) - (1 - beta**2) * np.outer(xi, xi)
        assert abs(change.dot(change.T) - wanted).max() < tolerance


@pytest.mark.parametrize("n", [1, 2, 8, 9, 35])
def test_a_cut_follows_the_definition(backend, n):
    shape = new_shape(backend, n)
    cut_at_random(shape, 6)
    assert_cut_follows_definition(shape, np.random.default_rng(1).normal(size=n), 1e-14)


@pytest.mark.parametrize("is_long", [False, True])
def test_a_thin_direction_keeps_the_digits_that_eps_promises(backend, is_long):
    shape = new_shape(backend, 11)
    g = np.random.default_rng(1).normal(size=11)
    g = g * (mpfr(1) / 3) if is_long else g
    cut_at_random(shape, 4)
    power = -gmpy2.get_exp(shape.eps) - 30
    flatten(shape, g, power)
    assert_cut_follows_definition(shape, g, 16 * shape.eps * 2**power)


@pytest.mark.parametrize("precision", [(4000, True), (4000, False)], indirect=True)
def test_a_condition_beyond_the_range_of_float64(precision):
    backend = backend_for(precision)
    with backend.numbers.context():
        shape, g = new_shape(backend, 4), np.array([0.3, -1.1, 0.7, 0.9])
        flatten(shape, g, 3400)
        assert shape.project(g) * mpfr(2) ** 3400 == pytest.approx(math.hypot(*g), rel=1e-10)
        assert_cut_follows_definition(shape, g, 1e-14)


def test_rows_of_any_range_or_else_a_floor(backend, precision):
    shape, tiny = new_shape(backend, 3), mpfr("1e-1000")
    shape.load(backend.numbers.array([[3, 4, 0], [0, tiny, tiny], [0, 0, tiny]]))
    extents = extents_of(shape)
    assert extents[0] == pytest.approx(5)
    if precision in ("dd", "qd"):
        assert extents[1] == extents[2] == 2.0**-250
    else:
        assert extents[1] / tiny == pytest.approx(math.sqrt(2))
        assert_cut_follows_definition(shape, np.array([0.0, 1.0, -2.0]), 1e-14)


def test_rows_at_the_floor_keep_their_digits(backend):
    shape, g = new_shape(backend, 6), np.random.default_rng(1).normal(size=6) * 2.0**-64
    power = -gmpy2.get_exp(shape.eps) - 30
    flatten(shape, g, power)
    shape.rescale(-249)
    assert_cut_follows_definition(shape, g, 16 * shape.eps * 2**power)


def test_extents_and_rescale_see_a_pending_dilation(backend):
    shape, twin = new_shape(backend, 10), new_shape(backend, 10)
    assert cut_at_random(shape, 5) == cut_at_random(twin, 5)
    shape.rescale(-20)
    lengths = np.linalg.norm(shape.factor().astype(float), axis=1) * 2**20
    assert extents_of(twin).astype(float) == pytest.approx(lengths, rel=1e-12)
    assert (shape.factor() * 2**20 == twin.factor()).all()


@pytest.mark.parametrize("start", ["0", "1e-500", "1", "1e500"])
@pytest.mark.parametrize("step", ["1e-600", "-1e-125", "0", "0.1", "1e600"])
def test_the_centre_and_the_step_may_have_any_range(backend, start, step):
    start, step = mpfr(start), mpfr(step)
    shape = backend.shape(np.array([start, start]), None)
    shape.project(np.array([0.0, 2.0]))
    shape.move(step)
    shape.move(step)
    assert shape.center[0] == start
    assert abs(shape.center[1] - (start - 2 * step)) <= 4 * shape.eps * (start + abs(step))


def test_the_centre_can_be_assigned_between_moves(backend):
    shape = new_shape(backend, 2)
    shape.project(np.array([1.0, 0.0]))
    shape.move(mpfr(1))
    shape.center[:] = mpfr(5), mpfr(6)
    shape.move(mpfr(1))
    assert shape.center.tolist() == [4, 6]


def test_a_zero_vector_has_no_length(backend):
    assert new_shape(backend, 3).project(np.zeros(3)) == 0


def test_any_kind_of_vector_gives_the_same_length(backend):
    shape = new_shape(backend, 2)
    strided, mixed = np.array([3.0, 9.0, 4.0])[::2], np.array([3, 4.0], object)
    assert [shape.project(g) for g in (strided, mixed, np.array([mpfr(3), 4.0]))] == [5, 5, 5]


@pytest.mark.parametrize(("precision", "n"), [("dd", 330), ("qd", 203), (200, 130)])
def test_the_thread_count_changes_no_bit(precision, n):
    backend = backend_for(precision)
    with backend.numbers.context():
        shapes = [new_shape(backend, n, threads) for threads in (1, 2, 3, None)]
        reports = [[*cut_at_random(shape, 5), *shape.snapshot().flat] for shape in shapes]
    assert all(report == reports[0] for report in reports)


@pytest.mark.parametrize(("precision", "n"), [("dd", 330), ("qd", 203), (200, 130)])
def test_stripes_join_with_all_their_digits(precision, n):
    """Cutting again and again along g must go on shrinking ‖B'g‖ by exactly β."""
    backend = backend_for(precision)
    with backend.numbers.context():
        shape, g = new_shape(backend, n, 2), np.random.default_rng(1).normal(size=n)
        cut_at_random(shape, 3)
        length, power = shape.project(g), (-gmpy2.get_exp(shape.eps) - 30) // 4 * 4
        flatten(shape, g, power)
        assert shape.project(g) * 2**power == pytest.approx(length, rel=1e-7)


def test_a_snapshot_changes_no_later_bit_and_restores_them_all(backend):
    untouched, original, copy = (new_shape(backend, 19) for _ in range(3))
    for shape in (untouched, original):
        cut_at_random(shape, 5)
    cut_at_random(copy, 2, seed=9)
    copy.restore(original.snapshot())
    copy.center[:] = original.center
    later = [cut_at_random(shape, 5, seed=1) for shape in (untouched, original, copy)]
    assert later[0] == later[1] == later[2]


def test_the_stored_form_of_a_snapshot(backend, precision):
    shape = new_shape(backend, 3)
    shape.load(np.array([[1.0, 2, 4], [0, 3, 5], [0, 0, 6]]))
    packed = [1, 2, 3, 4, 5, 6]
    lower_limbs = {"dd": 1, "qd": 3}.get(precision)
    wanted = [packed, *[[0] * 6] * lower_limbs] if lower_limbs else packed
    assert shape.snapshot().tolist() == wanted
    with pytest.raises(ValueError, match="reshape"):
        shape.restore(np.ones(5))


def test_widening_carries_the_matrix_exactly(precision):
    factor = np.triu(np.random.default_rng(0).normal(size=(9, 9)))
    for backend in map(backend_for, (precision, 700)):
        with backend.numbers.context():
            shape = new_shape(backend, 9)
            shape.load(factor)
            assert (shape.factor() == factor).all()
            cut_at_random(shape, 3)
            factor = shape.factor()
            assert {entry.precision for entry in factor.flat} == {backend.bits}
            shape.load(factor)
            assert (shape.factor() == factor).all()
