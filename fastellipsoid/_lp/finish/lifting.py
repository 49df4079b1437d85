"""Exact solution of a dense system by p-adic lifting (Dixon 1982).

Elimination in rationals takes n³ operations on numbers of n words. Lifting inverts the matrix
once modulo a small prime, and then finds the solution one digit at a time in machine integers.
"""

import gmpy2
import numpy as np
from gmpy2 import mpq, mpz

from fastellipsoid._core.numbers import Array
from fastellipsoid._lp.clock import Clock
from fastellipsoid._lp.model import over_one_denominator

_DIGIT_BITS = 24  # a sum of 2^15 products of two digits fits in an int64
_PRIME = 2**_DIGIT_BITS - 3


class Lifting:
    """A square rational matrix, ready to solve with.

    Raises `ZeroDivisionError` if the prime divides its determinant, as it does if that is zero.
    """

    def __init__(self, rationals: Array, clock: Clock) -> None:
        self._clock = clock
        matrix, self._scales = np.zeros_like(rationals), np.empty(len(rationals), dtype=object)
        for i, row in enumerate(rationals):
            used = np.flatnonzero(row)
            matrix[i, used], self._scales[i] = over_one_denominator(row[used].tolist())
        # Hadamard's bound on the determinant, and on every minor.
        squares = (matrix**2).sum(axis=1)
        self._bits = sum(int(square).bit_length() + 1 for square in squares) // 2 + 1
        self._inverse = _inverse_modulo((matrix % _PRIME).astype(np.int64), clock)
        self._limbs = _limbs(matrix)

    def solve(self, b: Array) -> Array:
        """The x with Kx = b."""
        return self._lift(self._limbs, self._inverse, b * self._scales)

    def solve_transposed(self, c: Array) -> Array:
        """The y with K'y = c."""
        return self._lift(self._limbs.swapaxes(1, 2), self._inverse.T, c) * self._scales

    def _lift(self, limbs: Array, inverse: Array, b: Array) -> Array:
        if not b.any():
            return b.copy()
        numerators, denominator = over_one_denominator(b.tolist())
        residual = np.array([int(each) for each in numerators], dtype=object)
        numerator_bits = self._bits + np.abs(residual).sum().bit_length()
        weights = np.array([1 << (_DIGIT_BITS * k) for k in range(len(limbs))], dtype=object)
        solution, modulus = np.full(len(b), mpz(0), dtype=object), mpz(1)
        while modulus.bit_length() <= numerator_bits + self._bits + 2:
            self._clock.check()
            digit = inverse @ (residual % _PRIME).astype(np.int64) % _PRIME
            residual = (residual - weights @ (limbs @ digit).astype(object)) // _PRIME
            solution += digit.astype(object) * modulus
            modulus *= _PRIME
        return _fractions(solution, modulus, mpz(1) << numerator_bits) / denominator


def _limbs(matrix: Array) -> Array:
    """Matrices of signed digits that add up to an integer matrix, lowest first."""
    signs, rest = np.sign(matrix).astype(np.int64), np.abs(matrix)
    limbs = []
    while rest.any():
        limbs.append(signs * (rest % 2**_DIGIT_BITS).astype(np.int64))
        rest >>= _DIGIT_BITS
    return np.array(limbs)


def _inverse_modulo(matrix: Array, clock: Clock) -> Array:
    """Gauss-Jordan elimination modulo the prime."""
    n = len(matrix)
    both = np.hstack([matrix, np.eye(n, dtype=np.int64)])
    for k in range(n):
        clock.check()
        both[:, k] %= _PRIME  # the other columns are reduced when their turn comes
        best = k + int(np.argmax(both[k:, k]))
        both[[k, best]] = both[[best, k]]
        row = both[k, k:] % _PRIME * int(gmpy2.invert(int(both[k, k]), _PRIME)) % _PRIME
        others = np.flatnonzero(both[:, k])
        both[others, k:] -= np.outer(both[others, k], row)
        both[k, k:] = row
    return both[:, n:] % _PRIME


def _fractions(residues: Array, modulus: mpz, largest: mpz) -> Array:
    """The fractions with these residues and numerators up to `largest`, by Euclid's algorithm.

    They share most of their denominator, so after the first the algorithm ends almost at once.
    """
    fractions, common = [], mpz(1)
    for residue in residues:
        before, remainder = modulus, residue * common % modulus
        earlier, factor = mpz(0), mpz(1)
        while remainder > largest:
            quotient, rest = divmod(before, remainder)
            before, remainder = remainder, rest
            earlier, factor = factor, earlier - quotient * factor
        common *= factor
        fractions.append(mpq(remainder, common))
    return np.array(fractions, dtype=object)
