"""At a kink the answer is a true subgradient, however the function is written."""

import numpy as np
import pytest
import scipy.special
from numpy import linalg

import fastellipsoid as fe
from fastellipsoid._autodiff.differentiate import stepping_below
from tests.autodiff.points import point

N = 4


def branching_norm(r):
    squares = r @ r
    return 0 if squares == 0 else np.sqrt(squares)


def loop_maximum(r):
    best = r[0]
    for entry in r[1:]:
        if entry >= best:
            best = entry
    return best


def arrow(r):
    """A matrix with the eigenvalues ±‖r‖ and 0."""
    return np.block([[np.zeros((1, 1)), r[None]], [r[:, None], np.zeros((len(r), len(r)))]])


TURN = np.array([[1, 1, 1, 1], [1, -1, 1, -1], [1, 1, -1, -1], [1, -1, -1, 1]]) / 2

# Each list holds several ways to write one convex function of a vector of four entries.
SPELLINGS = [
    [
        lambda r: abs(r).sum(),
        lambda r: linalg.norm(r, 1),
        lambda r: (np.maximum(r, 0) - np.minimum(r, 0)).sum(),
        lambda r: (2 * np.clip(r, 0, None) - r).sum(),
        lambda r: np.where(r > 0, r, -r).sum(),
        lambda r: np.where(r == 0, 0, abs(r)).sum(),
        lambda r: r[r > 0].sum() - r[r < 0].sum(),
        lambda r: np.sign(r) @ r,
        lambda r: np.interp(r, [-64, 0, 64], [64, 0, 64]).sum(),
        lambda r: np.nansum(abs(np.append(r, np.nan))),
        lambda r: abs(r * 1j).sum(),
        lambda r: np.bincount([0, 1, 1, 0], abs(r)).sum(),
        lambda r: np.sqrt(r**2).sum(),
        lambda r: np.hypot(r, 0).sum(),
        lambda r: sum(max(v, -v) for v in r),
        lambda r: sum(abs(v) if v else 0 for v in r),
        lambda r: linalg.norm(np.diag(r), "nuc"),
        lambda r: abs(linalg.eigvalsh(np.diag(r))).sum(),
    ],
    [
        np.max,
        max,
        loop_maximum,
        lambda r: -(-r).min(),
        lambda r: np.sort(r)[-1],
        lambda r: r[np.argmax(r)],
        lambda r: r.sum() - np.sort(r)[:-1].sum(),
        lambda r: r.reshape(2, 2).max(0).max(),
        lambda r: (r[0] + r[1:].max() + abs(r[0] - r[1:].max())) / 2,
        lambda r: linalg.eigvalsh(np.diag(r))[-1],
        lambda r: np.asarray(r).max(),
        lambda r: np.eye(4).dot(r).max(),
        lambda r: np.fmax.accumulate(r)[-1],
        lambda r: np.nanmax(np.append(np.nan, r)),
        lambda r: linalg.eigh(np.diag(r) + 0j)[0][-1],
    ],
    [
        linalg.norm,
        branching_norm,
        lambda r: np.sqrt(r @ r),
        lambda r: (r**2).sum() ** 0.5,
        lambda r: np.hypot(np.hypot(r[0], r[1]), linalg.norm(r[2:])),
        lambda r: linalg.norm(r[None], 2),
        lambda r: linalg.norm(TURN @ r),
        lambda r: linalg.norm(r[:2] + 1j * r[2:]),
        lambda r: linalg.eigvalsh(arrow(r)).max(),
    ],
    [
        lambda r: np.sort(r)[-2:].sum(),
        lambda r: r[np.argsort(-r)[:2]].sum(),
        lambda r: 2 * np.median(r) + r.max() - sorted(r)[1],
    ],
    [lambda r: linalg.norm(r, 3), lambda r: np.cbrt((abs(r) * r * r).sum())],
    [
        lambda r: linalg.norm(r, np.inf),
        lambda r: np.sqrt((r * r).max()),
        lambda r: max(r.max(), -r.min()),
    ],
    [
        lambda r: linalg.norm(np.maximum(r, 0)),
        lambda r: np.sqrt(np.where(r > 0, r * r, 0).sum()),
        lambda r: linalg.norm(r - np.minimum(r, 0)),
    ],
    [
        lambda r: scipy.special.huber(1, r).sum(),
        lambda r: np.where(abs(r) < 1, r * r / 2, abs(r) - 0.5).sum(),
    ],
    [np.logaddexp.reduce, lambda r: r.max() + np.log(np.exp(r - r.max()).sum())],
    [lambda r: 2 * r.std(), lambda r: linalg.norm(r - r.mean())],
]
# These are convex too, but rounding splits their ties, so that no two spellings need cancel.
OTHERS = [
    lambda r: linalg.eigvalsh(TURN @ np.diag(r) @ TURN.T)[-2:].sum(),
    lambda r: linalg.norm(r.reshape(2, 2), "nuc"),
    lambda r: linalg.norm(np.outer(r, [1, 2, 2]), "nuc"),
    lambda r: linalg.norm(r.reshape(2, 2), 2),
    lambda r: linalg.norm(r, 30),
    lambda r: abs(np.fft.rfft(r, 6)).max(),
    lambda r: linalg.norm(r.reshape(2, 2) * [1, 1j], "nuc"),
]


def random_convex(random, centre, depth):
    """A convex function, with ties at `centre`. Its terms cancel, so that no rule of thumb such
    as sign(0) = 0 gives a subgradient."""

    def pick(items):
        return items[random.integers(len(items))]

    if depth and random.random() < 0.7:
        f, g = (random_convex(random, centre, depth - 1) for _ in range(2))
        gap = f(centre) - g(centre)
        return pick(
            [
                lambda x: f(x) + 2 * g(x),
                lambda x: max(f(x), g(x) + gap),
                lambda x: np.maximum(f(x), g(x) + gap),
                lambda x: np.logaddexp(f(x), g(x)),
            ]
        )
    matrix = random.integers(-1, 2, (4, N)) * (random.random((4, 1)) < 0.9)
    offset = random.integers(-1, 2, 4) * (random.random() < 0.5) - matrix @ centre
    linear, family = random.integers(-2, 3, N), pick(SPELLINGS)
    f, g, h = (pick(family) for _ in range(3))
    outer = pick(OTHERS) if random.random() < 0.15 else lambda r: 2 * f(r) - 3 * g(r) + 2 * h(r)
    return lambda x: outer(matrix @ x + offset) + linear @ x


def check_random_functions(seeds, bits):
    for seed in seeds:
        random = np.random.default_rng(seed)
        centre = random.integers(-1, 2, N) * float(seed % 3 > 0)
        fun = random_convex(random, centre, depth=seed % 3)
        value, gradient = fe.autodiff(fun)(point(centre, bits))
        assert float(value) == pytest.approx(fun(centre), abs=1e-12), seed
        for step in 1e-4 * np.r_[np.eye(N), -np.eye(N), random.normal(size=(12, N))]:
            assert fun(centre + step) >= value + gradient @ step - 1e-12, seed


@pytest.mark.slow
def test_random_convex_functions_at_ties(bits):
    check_random_functions(range(60 if bits else 250), bits)


@pytest.mark.slow
def test_many_random_convex_functions_at_ties(bits):
    check_random_functions(range(1000, 1600 if bits else 3000), bits)


@pytest.mark.parametrize("family", range(len(SPELLINGS)))
@pytest.mark.parametrize("x", [[0, 0, 0, 0], [1, 1, 0, -1]])
def test_all_spellings_give_the_same_subgradient(family, x, bits):
    first, *others = (fe.autodiff(f)(point(x, bits))[1].astype(float) for f in SPELLINGS[family])
    for gradient in others:
        assert gradient == pytest.approx(first, abs=1e-14)


@pytest.mark.parametrize("scale", [1e-100, 1e-40, 1, 1e40])
def test_a_tie_leaves_the_other_terms_alone_at_any_scale(scale):
    gradient = fe.autodiff(lambda x: linalg.norm(x - [scale, 0]) + 0 * linalg.norm(x))([0, 0])[1]
    assert gradient == pytest.approx([-1, 0], abs=1e-15)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    ("fun", "x", "slope"),
    [
        (lambda x: np.where(x > 1, x * np.log(x), x - 1), -2, 1),
        (lambda x: np.where(x > 0, abs(np.sqrt(x)) ** 4, 0) + x, -2, 1),
        (lambda x: x * np.sqrt(x) + x, 0, 1),
        (lambda x: x**1.5 + x**1 + x**0, 0, 1),
        (lambda x: np.inf if x > 1 else -x, 1, -1),
        (lambda x: 0 if x == 0 else x, 0, 1),
        (lambda x: 0 if x * x == 0 else abs(x) + 5 * x, 0, 6),
        (lambda x: np.logaddexp(x, -np.inf), 0, 1),
    ],
)
def test_special_cases_and_the_edge_of_the_domain(fun, x, slope, bits):
    value, gradient = fe.autodiff(fun)(point(x, bits))
    assert (value, float(gradient)) == (fun(np.float64(x)), pytest.approx(slope, abs=1e-15))


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    ("fun", "words"),
    [
        (lambda x: -np.sqrt(x), "slope is infinite"),
        (lambda x: -np.sqrt(-x), "slope is infinite"),
        (lambda x: -(x**0.99), "slope is infinite"),
        (lambda x: -scipy.special.entr(x), "slope is infinite"),
        (lambda x: 1 if x == 0 else x, "x == 0"),
        (lambda x: np.where(x > 0, x * np.log(x), 0), "x == 0"),
    ],
)
def test_where_there_is_no_subgradient_none_is_given(fun, words, bits):
    with pytest.raises(fe.OracleError, match=words):
        fe.autodiff(fun)(point(0, bits))


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    "fun", [lambda x: np.inf if x <= 0 else x, lambda x: -np.log(x), lambda x: (np.inf, None)]
)
def test_infinity_is_passed_on(fun, bits):
    value, gradient = fe.autodiff(fun)(point(0, bits))
    assert value == np.inf and gradient != gradient


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    "fun",
    [
        np.max,
        np.min,
        lambda r: np.maximum(0, r).sum(),
        lambda r: np.sort(r).sum(),
        lambda r: np.sort(r)[-1],
    ],
)
def test_a_nan_is_not_lost(fun, bits):
    value, _ = fe.autodiff(lambda x: fun(np.log(x)))(point([2, -1, 3], bits))
    assert value != value


def test_on_a_bound_ties_are_broken_from_within(bits):
    with stepping_below(np.array([1.0, 1.0])):
        gradient = fe.autodiff(lambda x: np.clip(x, 0, 1) @ [2, -3])(point([1, 0], bits))[1]
    assert list(gradient) == [2, -3]
