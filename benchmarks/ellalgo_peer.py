"""Solving with ellalgo, to the same tolerance."""

import numpy as np
from ellalgo.cutting_plane import cutting_plane_optim
from ellalgo.ell import Ell
from ellalgo.ell_config import Options


class _Oracle:
    def __init__(self, fun, separate):
        self.fun, self.separate = fun, separate

    def assess_optim(self, x, best):
        if row := self.separate and self.separate(x):
            return (row[0], row[0] @ x - row[1]), None
        value, gradient = self.fun(x)
        return ((gradient, 0.0), value) if value < best else ((gradient, value - best), None)


def ellalgo_minimum(fun, x0, radius, tol=1e-8, separate=None):
    """The best value, with deep cuts, once the ellipsoid's width along a cut is below tol."""
    space = Ell(float(radius) ** 2, np.array(x0, dtype=float))
    return cutting_plane_optim(_Oracle(fun, separate), space, np.inf, Options(10**8, tol**2))[1]
