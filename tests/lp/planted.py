"""Seeded random bounded linear programs with a known optimum."""

from typing import NamedTuple

import numpy as np


class Planted(NamedTuple):
    """Minimise c·x subject to Ax <= b, with x free. The only minimiser is `x`."""

    c: np.ndarray
    A: np.ndarray
    b: np.ndarray
    x: np.ndarray

    @property
    def optimum(self):
        return int(self.c @ self.x)

    @property
    def arguments(self):
        return {"c": self.c, "A_ub": self.A, "b_ub": self.b, "bounds": (None, None)}


def planted(n, seed, m=None):
    """A dense program in integers, with m > n rows; by default 2n + 2.

    n independent rows meet at x, and −c is a positive combination of them, so x is the minimiser.
    One more row closes their cone to a simplex, and the others cut that, but not at x.
    """
    rng, m = np.random.default_rng(seed), 2 * n + 2 if m is None else m
    A = rng.integers(1, 10, (m, n)) * rng.choice([-1, 1], (m, n))
    # Strict diagonal dominance makes the first n rows independent.
    A[range(n), range(n)] = np.abs(A[:n]).sum(axis=1) * rng.choice([-1, 1], n)
    A[n] = -rng.integers(1, 4, n) @ A[:n]
    x = rng.integers(-100, 101, n)
    slacks = np.abs(A).sum(axis=1) * rng.integers(1, 20, m)
    slacks[:n] = 0
    order = rng.permutation(m)
    return Planted(-rng.integers(1, 10, n) @ A[:n], A[order], (A @ x + slacks)[order], x)


def unit_rows(lp):
    """The rows, brought to length 1, and their limits."""
    lengths = np.linalg.norm(lp.A, axis=1)
    return lp.A / lengths[:, None], lp.b / lengths
