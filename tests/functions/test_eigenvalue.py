"""`MaxEigenvalue`, above all where eigenvalues repeat."""

from fractions import Fraction

import gmpy2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import fastellipsoid as fe
from tests.functions.reference import symmetric

EPS = 2.0**-52


def check_against_lapack(matrix):
    value, gradient = fe.MaxEigenvalue(0 * matrix, [matrix, np.eye(len(matrix))])([1, 0])
    spectrum = np.linalg.eigvalsh(matrix)
    error = (8 + len(matrix)) * EPS * abs(spectrum).max()
    assert abs(value - spectrum[-1]) <= error
    assert abs(gradient[0] - spectrum[-1]) <= error
    assert gradient[1] == pytest.approx(1, abs=1e-14)


def wilkinson(order):
    return np.diag(abs(np.arange(order) - order // 2.0)) + np.eye(order, k=1) + np.eye(order, k=-1)


HARD = {
    "zero": np.zeros((3, 3)),
    "single": np.array([[-2.0]]),
    "negative identity": -np.eye(7),
    "diagonal": np.diag([1.0, 5, -9, 5]),
    "orthogonal to ones": np.eye(6) - 1 / 6,
    "Wilkinson": wilkinson(21),
    "glued": np.kron(np.eye(3), wilkinson(7)) + 1e-13 * (np.eye(21, k=1) + np.eye(21, k=-1)),
    "graded": np.outer(*[10.0 ** -np.arange(0, 160, 20)] * 2),
    "large": symmetric(np.random.default_rng(0), 60, 60),
}


@pytest.mark.parametrize("scale", [1, -1, 1e-200, 1e200])
@pytest.mark.parametrize("name", HARD)
def test_hard_matrices(name, scale):
    check_against_lapack(scale * HARD[name])


@given(arrays(float, (6, 6), elements=st.sampled_from([0, 0, 0, 1, -1, 3, 1e-9, -1e-17, 1e-170])))
def test_matrices_with_ties_and_zeros(matrix):
    check_against_lapack(matrix + matrix.T)


@pytest.mark.parametrize("gap", [0, Fraction(1, 10**20), Fraction(1, 10**100), 1])
def test_a_planted_cluster_in_400_bits(gap):
    mirror = np.array([3, -1, 4, 1, -5, 9], object)
    rotation = np.eye(6, dtype=object) - np.outer(mirror, mirror) * Fraction(2, mirror @ mirror)
    matrix = rotation * [2 - gap, -7, 2, 0, 2 - gap**2, 2 - 3 * gap] @ rotation
    value, _ = fe.MaxEigenvalue(matrix, [np.eye(6)])([gmpy2.mpfr(0, 400)])
    assert abs(value - 2) < 2.0**-392


@pytest.mark.parametrize("tol", ["1e-10", "1e-30"])
def test_the_lovasz_number_of_the_pentagon_is_the_root_of_five(tol):
    edges = [np.outer(*np.eye(5)[[i, (i + 1) % 5]]) for i in range(5)]
    function = fe.MaxEigenvalue(np.ones((5, 5)), [edge + edge.T for edge in edges])
    result = fe.minimize(function, np.arange(5) / 5, 10, tol=tol)
    assert result.status == "optimal"
    assert result.lower_bound <= gmpy2.context(precision=300).sqrt(5) <= result.fun


def test_asymmetry_from_rounding_is_accepted():
    random = np.random.default_rng(1)
    basis = random.normal(size=(5, 5))
    matrix = basis * random.normal(size=5) @ basis.T
    assert (matrix != matrix.T).any()
    check_against_lapack(matrix)


@pytest.mark.parametrize(
    ("F0", "F", "words"),
    [
        ([[0, 1], [2, 0]], [np.eye(2)], "F0 must be symmetric"),
        (np.eye(2), [np.eye(2), [[0, "1e-400"], [0, 0]]], r"F\[1\] must be symmetric"),
        (np.eye(2), [np.eye(3)], r"F\[0\] has shape \(3, 3\)"),
        (np.eye(2), np.eye(2), "list of matrices"),
        (np.eye(2), [], "empty"),
        (np.ones((2, 3)), [np.eye(2)], "square"),
    ],
)
def test_bad_matrices_are_refused(F0, F, words):
    with pytest.raises(ValueError, match=words):
        fe.MaxEigenvalue(F0, F)
