"""Problems with known minima. Each function takes float64 or mpfr, and keeps all its digits."""

import json
from fractions import Fraction
from typing import Any, NamedTuple

import gmpy2
import numpy as np


class Known(NamedTuple):
    fun: Any
    x0: Any
    radius: float
    minimum: Any
    digits_error: float = 0.0  # of a published minimum that is not exact


def exp(value):
    return gmpy2.exp(value) if isinstance(value, gmpy2.mpfr) else np.exp(value)


def unit(x, index, length=1):
    vector = 0 * x
    vector[index] += length
    return vector


def highest(*pieces):
    value, gradient = max(pieces, key=lambda piece: piece[0])
    return value, np.array(gradient)


def _cb(first):
    def fun(x):
        a, b = x
        rising = 2 * exp(b - a)
        bowl = (2 - a) ** 2 + (2 - b) ** 2, [2 * a - 4, 2 * b - 4]
        return highest(first(a, b), bowl, (rising, [-rising, rising]))

    return fun


def dem(x):
    a, b = x
    return highest((5 * a + b, [5, 1]), (b - 5 * a, [-5, 1]), (x @ x + 4 * b, [2 * a, 2 * b + 4]))


def ql(x):
    a, b = x
    value, gradient = highest((0, [0, 0]), (4 - 4 * a - b, [-4, -1]), (6 - a - 2 * b, [-1, -2]))
    return x @ x + 10 * value, 2 * x + 10 * gradient


def _penalised_disc(slope, weight):
    def fun(x):
        value, gradient = highest((0, 0 * x), (x @ x - 1, 2 * x))
        return x @ np.array(slope) + weight * value, slope + weight * gradient

    return fun


def _separable(x, squares, linear, constant):
    return (squares * x + linear) @ x + constant, 2 * (squares * x) + linear


ROSEN_OBJECTIVE = [1, 1, 2, 1], [-5, -5, -21, 7], 0
ROSEN_CONSTRAINTS = [
    ([1, 1, 1, 1], [1, -1, 1, -1], -8),
    ([1, 2, 1, 2], [-1, 0, 0, -1], -10),
    ([1, 1, 1, 0], [2, -1, 0, -1], -5),
]


def separable(terms):
    return lambda x: _separable(x, *terms)


def rosen_suzuki(x):
    value, gradient = _separable(x, *ROSEN_OBJECTIVE)
    excess, push = highest((0, 0 * x), *(_separable(x, *terms) for terms in ROSEN_CONSTRAINTS))
    return value + 10 * excess, gradient + 10 * push


_SHOR_DIGITS = "00000 21113 12112 14122 32101 02101 11111 10121 00210 11200"
_SHOR_CENTRES = np.array([list(map(int, word)) for word in _SHOR_DIGITS.split()])
_SHOR_WEIGHTS = np.array([1, 5, 10, 2, 4, 3, 1.7, 2.5, 6, 3.5])


def shor(x):
    offsets = x - _SHOR_CENTRES
    values = _SHOR_WEIGHTS * (offsets * offsets).sum(axis=1)
    i = values.argmax()
    return values[i], 2 * _SHOR_WEIGHTS[i] * offsets[i]


def _maxquad():
    k, i, j = np.ogrid[1:6, 1:11, 1:11]
    upper = np.triu(np.exp(i / j) * np.cos(i * j) * np.sin(k), 1)
    matrices = upper + upper.transpose(0, 2, 1)
    matrices += np.eye(10) * (i / 10 * abs(np.sin(k)) + abs(matrices).sum(axis=2, keepdims=True))
    vectors = (np.exp(i / k) * np.sin(i * k))[..., 0]

    def fun(x):
        products = matrices @ x
        values = (products - vectors) @ x
        top = values.argmax()
        return values[top], 2 * products[top] - vectors[top]

    return fun


def maxq(x):
    i = abs(x).argmax()
    return x[i] ** 2, unit(x, i, 2 * x[i])


def maxl(x):
    i = abs(x).argmax()
    return abs(x[i]), unit(x, i, np.sign(x[i]))


def goffin(x):
    i = x.argmax()
    return len(x) * x[i] - x.sum(), len(x) * np.eye(1, len(x), i)[0] - 1


_HILBERT = 1 / (np.add.outer(np.arange(50), np.arange(50)) + 1)


def mxhilb(x):
    products = _HILBERT @ x
    i = abs(products).argmax()
    return abs(products[i]), np.sign(products[i]) * _HILBERT[i]


def l1hilb(x):
    products = _HILBERT @ x
    return abs(products).sum(), (np.sign(products) + 0 * products) @ _HILBERT


def tr48(data):
    numbers = json.loads((data / "nonsmooth" / "tr48.json").read_text())
    costs, demands, supplies = (np.array(numbers[key], dtype=float) for key in "ads")

    def fun(x):
        margins = x[:, None] - costs
        value = demands @ margins.max(axis=0) - supplies @ x
        return value, np.bincount(margins.argmax(axis=0), demands, 48) - supplies

    return Known(fun, np.zeros(48), 5000, -638565)


_ZIGZAG = np.r_[1:11, -11:-21:-1]
_cb2 = _cb(lambda a, b: (a**2 + b**4, [2 * a, 4 * b**3]))
_cb3 = _cb(lambda a, b: (a**4 + b**2, [4 * a**3, 2 * b]))

# The Lukšan–Vlček collection, but for TR48, which needs its data.
SMALL = {
    "CB2": Known(_cb2, [1, -0.1], 10, 1.9522245, 5e-8),
    "CB3": Known(_cb3, [2, 2], 10, 2),
    "DEM": Known(dem, [1, 1], 10, -3),
    "QL": Known(ql, [-1, 5], 10, Fraction(36, 5)),
    "LQ": Known(
        _penalised_disc([-1, -1], 1),
        [-0.5, -0.5],
        10,
        gmpy2.mpq(gmpy2.context(precision=999).sqrt(2)) * -1,
    ),
    "Mifflin1": Known(_penalised_disc([-1, 0], 20), [0.8, 0.6], 10, -1),
    "Rosen-Suzuki": Known(rosen_suzuki, np.zeros(4), 10, -44),
    "Shor": Known(shor, [0, 0, 0, 0, 1], 10, 22.600162, 5e-7),
}
LARGE = {
    "Maxquad": Known(_maxquad(), np.ones(10), 10, -0.8414083346, 5e-11),
    "Maxq": Known(maxq, _ZIGZAG, 100, 0),
    "Maxl": Known(maxl, _ZIGZAG, 100, 0),
    "Goffin": Known(goffin, np.arange(1, 51) - 25.5, 200, 0),
    "MXHILB": Known(mxhilb, np.ones(50), 10, 0),
    "L1HILB": Known(l1hilb, np.ones(50), 10, 0),
}
NONSMOOTH = SMALL | LARGE


def lookup(name, request):
    """A problem by its name, TR48 included."""
    return tr48(request.getfixturevalue("data")) if name == "TR48" else NONSMOOTH[name]


def squared_distance(center, less=0):
    """‖x − center‖² − less."""

    def fun(x):
        offset = x - center
        return offset @ offset - less, 2 * offset

    return fun


def thesis(number):
    """The arguments of `minimize` for an example of Bezborodov's thesis."""
    if number == 1:
        fun, x0 = squared_distance([0, 2]), [1, 2]
        constraints = [squared_distance([0, 0], 9), squared_distance([0, 4], 9)]
    else:
        fun, x0 = squared_distance(np.zeros(100)), np.eye(100)[0] / 2
        constraints = [squared_distance(axis / 2, 1) for axis in np.eye(100)]
    stop = {"cuts": "central", "tol": 0, "gtol": 1e-9}
    return {"fun": fun, "x0": x0, "radius": 10, "constraints": constraints, **stop}


FAMILIES = ("sharp", "smooth", "mixed", "flat")


class Planted:
    """A function of y = M(x − z), whose minimum is 0. `scale` multiplies M."""

    def __init__(self, family, n, condition=10.0, seed=0, scale=1.0):
        random = np.random.default_rng(seed)
        rows = max(1, n // 2) if family == "flat" else n
        left, right = (np.linalg.qr(random.normal(size=(k, k)))[0] for k in (rows, n))
        self.matrix = scale * (left * np.geomspace(1, condition, rows)) @ right[:rows]
        self.z = random.uniform(-1, 1, n)
        self.kinks = {"smooth": 0, "mixed": n // 2}.get(family, rows)
        self.x0, self.radius = np.zeros(n), 2 * n**0.5

    def __call__(self, x):
        y = self.matrix @ (x - self.z)
        sharp, smooth = y[: self.kinks], y[self.kinks :]
        slopes = np.concatenate([np.sign(sharp) + 0 * sharp, 2 * smooth])
        return abs(sharp).sum() + (smooth * smooth).sum(), slopes @ self.matrix

    def true_value(self, x):
        """The value at x, without the solver's rounding."""
        with gmpy2.context(precision=4000):
            return self(np.array([gmpy2.mpfr(entry) for entry in x]))[0]
