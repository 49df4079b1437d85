"""Problems with a planted minimiser, and with a known set of others, for `xtol`."""

from fractions import Fraction
from typing import NamedTuple

import numpy as np
from gmpy2 import mpq

import fastellipsoid as fe

KINDS = "smooth", "sharp", "mixed", "quartic", "flat", "half flat", "interval"
SETTINGS = "free", "bounds", "plane", "curved", "sum", "maximum"


class Located(NamedTuple):
    """`solve(**options)` must enclose all the `minimisers`."""

    solve: object
    minimisers: list
    is_unique: bool

    def check(self, result):
        x, errors = ([mpq(v) if v < np.inf else v for v in a] for a in (result.x, result.x_error))
        for minimiser in self.minimisers:
            assert all(abs(a - b) <= e for a, b, e in zip(x, minimiser, errors, strict=True))


def _parts(kind, y):
    """The terms, and their slopes. Only the last of the flat kinds leaves its y free."""
    sharp = {"sharp": len(y), "mixed": len(y) // 2, "interval": len(y)}.get(kind, 0)
    power = 4 if kind == "quartic" else 2
    values = np.concatenate([abs(y[:sharp]), y[sharp:] ** power])
    slopes = np.concatenate([np.sign(y[:sharp]) + 0 * y[:sharp], power * y[sharp:] ** (power - 1)])
    is_level = {"flat": True, "half flat": y[-1] < 0, "interval": -1 < y[-1] < 0}.get(kind, False)
    if is_level:
        values[-1] = slopes[-1] = 0 * y[-1]
    elif kind == "interval" and y[-1] < 0:
        values[-1] -= 1
    return values, slopes


def located(kind, setting, n, seed, spread=0, wrap=None):
    """A function of y = M(3x/units − z), where M has whole entries and so has its inverse."""
    random = np.random.default_rng([seed, n])
    lower, upper = (
        np.tril(random.integers(-1, 2, (n, n)), -1) + np.eye(n, dtype=int) for _ in "lu"
    )
    matrix = (lower @ upper.T if n < 7 else lower)[:, random.permutation(n)]
    z = random.integers(-4, 5, n)
    units = 2.0 ** random.integers(-spread, spread + 1, n)
    height, tilt = int(random.choice([0, 1, 100])), np.zeros(n, int)
    line = np.rint(np.linalg.inv(matrix)[:, -1]).astype(int)
    steps = {"flat": [-(10**9), 10**9], "half flat": [-(10**9)], "interval": [-1]}.get(kind, [])
    exact = np.array([mpq(unit) / 3 for unit in units])
    minimisers, options = [(z + step * line) * exact for step in [0, *steps]], {}

    def fun(x):
        y = matrix @ (3 * x / units - z)
        values, slopes = _parts(kind, y)
        return height + values.sum() + tilt @ y, 3 * ((slopes + tilt) @ matrix) / units

    def term(i):
        def value(x):
            values, slopes = _parts(kind, matrix @ (3 * x / units - z))
            return height + values[i], 3 * slopes[i] * matrix[i] / units

        return value

    def curved(x):
        """It holds y₀ ≥ y₁², against which the tilt presses."""
        y = matrix @ (3 * x / units - z)
        return y[1] * y[1] - y[0], 3 * (2 * y[1] * matrix[1] - matrix[0]) / units

    def given(code):
        """With `wrap`, that is applied to the function's value alone."""
        return wrap(lambda x: code(x)[0]) if wrap else code

    if setting == "bounds":
        first = Fraction(int(z[0]), 3) * Fraction(units[0])
        options["bounds"] = [(first, None)] + [(None, None)] * (n - 1)
        minimisers = [point for point in minimisers if point[0] >= first]
    elif setting == "plane":
        level = int(matrix[0] @ z)
        options["constraints"] = fe.LinearConstraint([3 * matrix[0] / units], level, level)
        tilt[0] = 5
    elif setting == "curved":
        options["constraints"], tilt[0] = [given(curved)], 5

    def solve(**more):
        if setting == "maximum":
            return fe.maximize(given(lambda x: [-part for part in fun(x)]), np.zeros(n), **more)
        objective = fe.Sum([given(term(i)) for i in range(n)]) if setting == "sum" else given(fun)
        return fe.minimize(objective, np.zeros(n), **options | more)

    return Located(solve, minimisers, len(minimisers) == 1)
