"""Functions for the global search, with their boxes and published minima.

Each is written so that `numba.njit` takes it.
"""

from collections.abc import Callable
from math import cos, e, exp, pi, sin, sqrt
from typing import NamedTuple

import numpy as np


class Case(NamedTuple):
    fun: Callable
    bounds: list
    minimum: float


def square(half_width):
    return [(-half_width, half_width)] * 2


def cubic(v):
    return 4 * v[0] ** 2 + 8 * v[1] ** 3 + 16 * v[0]


def sextic(v):
    return v[0] ** 3 - v[1] ** 6 + 2 * v[0] * v[1] - 10


def wave(v):
    return v[0] * cos(4 * v[1] - 1)


def ridge(v):
    return cos(0.1 * v[1]) + 12 * v[0] - v[0] ** 2 + 6


def booth(v):
    return (v[0] + 2 * v[1] - 7) ** 2 + (2 * v[0] + v[1] - 5) ** 2


def mccormick(v):
    return sin(v[0] + v[1]) + (v[0] - v[1]) ** 2 - 1.5 * v[0] + 2.5 * v[1] + 1


def square_valley(v):
    return 100 * (v[1] - v[0] ** 2) ** 2 + 1 - v[0] ** 2


def cubic_valley(v):
    return 100 * (v[1] - v[0] ** 3) ** 2 - (1 - v[0]) ** 2


def three_humps(v):
    return 2 * v[0] ** 2 - 1.05 * v[0] ** 4 + v[0] ** 6 / 6 + v[0] * v[1] + v[1] ** 2


# From a 2018 Nizhny Novgorod report on the nested scheme, under its numbers.
REPORT = {
    "1": Case(cubic, square(15), -27016),
    "2": Case(sextic, square(20), -64008810),
    "3": Case(wave, square(5), -5),
    "4": Case(ridge, square(5), -78.1224174),
    "5": Case(cubic, square(10), -8016),
    "6": Case(booth, square(1000), 0),
    "7": Case(mccormick, square(1000), -1000.5161048),
    "8": Case(square_valley, square(1000), -999.0025),
    "9": Case(cubic_valley, square(1000), -121.0000134),
    "10": Case(three_humps, square(1000), 0),
}


def sines(v):
    return sin(v[0]) + sin(10 * v[0] / 3)


def branin(v):
    valley = v[1] - 5.1 * v[0] ** 2 / (4 * pi**2) + 5 * v[0] / pi - 6
    return valley**2 + 10 * (1 - 1 / (8 * pi)) * cos(v[0]) + 10


def six_humps(v):
    x, y = v[0], v[1]
    return (4 - 2.1 * x**2 + x**4 / 3) * x**2 + x * y + 4 * (y**2 - 1) * y**2


def goldstein_price(v):
    x, y = v[0], v[1]
    a = 19 - 14 * x + 3 * x**2 - 14 * y + 6 * x * y + 3 * y**2
    b = 18 - 32 * x + 12 * x**2 + 48 * y - 36 * x * y + 27 * y**2
    return (1 + (x + y + 1) ** 2 * a) * (30 + (2 * x - 3 * y) ** 2 * b)


def shubert(v):
    product = 1.0
    for x in v:
        total = 0.0
        for k in range(1, 6):
            total += k * cos((k + 1) * x + k)
        product *= total
    return product


def rastrigin(v):
    total = 0.0
    for x in v:
        total += 10 + x**2 - 10 * cos(2 * pi * x)
    return total


def ackley(v):
    squares = cosines = 0.0
    for x in v:
        squares += x**2 / len(v)
        cosines += cos(2 * pi * x) / len(v)
    return 20 + e - 20 * exp(-0.2 * sqrt(squares)) - exp(cosines)


def rosenbrock(v):
    total = 0.0
    for i in range(len(v) - 1):
        total += 100 * (v[i + 1] - v[i] ** 2) ** 2 + (1 - v[i]) ** 2
    return total


HARTMANN_DEPTHS = np.array([1, 1.2, 3, 3.2])
HARTMANN_RATES = np.array([[3, 10, 30], [0.1, 10, 35], [3, 10, 30], [0.1, 10, 35]])
HARTMANN_CENTERS = 1e-4 * np.array(
    [[3689, 1170, 2673], [4699, 4387, 7470], [1091, 8732, 5547], [381, 5743, 8828]]
)


def hartmann(v):
    total = 0.0
    for i in range(4):
        exponent = 0.0
        for j in range(3):
            exponent += HARTMANN_RATES[i, j] * (v[j] - HARTMANN_CENTERS[i, j]) ** 2
        total -= HARTMANN_DEPTHS[i] * exp(-exponent)
    return total


SHEKEL_CENTERS = np.array([[4.0] * 4, [1] * 4, [8] * 4, [6] * 4, [3, 7, 3, 7]])
SHEKEL_WIDTHS = np.array([0.1, 0.2, 0.2, 0.4, 0.4])


def shekel(v):
    total = 0.0
    for i in range(5):
        distance = SHEKEL_WIDTHS[i]
        for j in range(4):
            distance += (v[j] - SHEKEL_CENTERS[i, j]) ** 2
        total -= 1 / distance
    return total


# Where the usual box has the minimiser at its centre, it is moved.
STANDARD = {
    "sines": Case(sines, [(2.7, 7.5)], -1.899599),
    "branin": Case(branin, [(-5, 10), (0, 15)], 0.397887),
    "six humps": Case(six_humps, [(-3, 3), (-2, 2)], -1.031628),
    "goldstein-price": Case(goldstein_price, square(2), 3),
    "shubert": Case(shubert, square(10), -186.730909),
    "rastrigin": Case(rastrigin, [(-4.3, 5.94), (-6.6, 3.64)], 0),
    "ackley": Case(ackley, [(-21.3, 44.2), (-40.1, 25.4)], 0),
    "rosenbrock": Case(rosenbrock, [(-5, 10)] * 3, 0),
    "hartmann": Case(hartmann, [(0, 1)] * 3, -3.86278),
    "shekel": Case(shekel, [(0, 10)] * 4, -10.1532),
}
