"""The arithmetic that portable code is written in.

Each function has a NumPy body, which serves mpfr, and a loop that stands in for it in kernels.
The busiest have a second loop for kernels above float64, which works on the numbers in place.
"""

import math

import gmpy2
import numpy as np

from fastellipsoid._core.numbers import Array, Real
from fastellipsoid._jit.mpfr_numbers.api import NEAREST
from fastellipsoid._jit.mpfr_numbers.digits import (
    bits_of,
    exponent_range,
    limb_at,
    mpfr_add,
    mpfr_mul,
    mpfr_sub,
    set_float,
    set_number,
)
from fastellipsoid._jit.mpfr_numbers.number_type import (
    as_long_as,
    mpfr_exponent,
    mpfr_shifted,
    mpfr_sqrt,
    new_number,
    number_at,
    number_of,
    value_of,
)
from fastellipsoid._jit.struct import twin

_ANY_ORDER = {"reassoc", "contract"}  # lets a sum vectorise, and keeps NaN and infinity


def _dot(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


def _wide_dot(a: Array, b: Array) -> Real:
    if len(a) == 0:
        return 0.0
    total, term = new_number(bits_of(a)), new_number(bits_of(a))
    mpfr_mul((total, number_at(a, 0), number_at(b, 0), NEAREST))
    for i in range(1, len(a)):
        mpfr_mul((term, number_at(a, i), number_at(b, i), NEAREST))
        mpfr_add((total, total, term, NEAREST))
    return value_of(total)


@twin(_dot, _wide_dot, fastmath=_ANY_ORDER)
def dot(a: Array, b: Array) -> Real:
    """a·b."""
    return a.dot(b)


def _absolute_dot(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(len(a)):
        total += abs(a[i] * b[i])
    return total


@twin(_absolute_dot, fastmath=_ANY_ORDER)
def absolute_dot(a: Array, b: Array) -> Real:
    """Σ |aᵢ·bᵢ|."""
    return np.abs(a * b).sum()


def _argmax(a: Array) -> int:
    top = 0
    for i in range(len(a)):
        if a[i] > a[top]:
            top = i
    return top


@twin(_argmax)
def argmax(a: Array) -> int:
    """The index of the first largest entry."""
    return int(a.argmax())


def _norm(a: Array) -> float:
    squares = dot(a, a)
    if not (squares < 1e-280 or squares > 1e280):
        return math.sqrt(squares)
    unit = 2.0**-600 if squares > 1 else 2.0**600
    squares = 0.0
    for i in range(len(a)):
        squares += (a[i] * unit) * (a[i] * unit)
    return math.sqrt(squares) / unit


def _wide_norm(a: Array) -> Real:
    if len(a) == 0:
        return 0.0
    power, squares = exponent_range(a)[1], 0.0
    for i in range(len(a)):
        leading = limb_at(a, i, 0, power)
        squares += leading * leading
    return shifted(as_long_as(math.sqrt(squares), a[0]), power)


@twin(_norm, _wide_norm)
def norm(a: Array) -> Real:
    """‖a‖ to about 15 digits, whatever its range."""
    rough = math.hypot(*a.tolist())
    if a.dtype != object:
        return rough
    return gmpy2.mpfr(rough) if 1e-280 < rough < 1e280 else precise_norm(a)


def _wide_precise_norm(a: Array) -> Real:
    return sqrt(dot(a, a))


@twin(_norm, _wide_precise_norm)
def precise_norm(a: Array) -> Real:
    """‖a‖ to all the digits of its entries."""
    return gmpy2.sqrt(a.dot(a) if len(a) else 0) if a.dtype == object else norm(a)


def _copy(target: Array, source: Array) -> None:
    for i in range(len(source)):
        target[i] = source[i]


def _wide_copy(target: Array, source: Array) -> None:
    for i in range(len(source)):
        set_number(number_at(target, i), number_at(source, i))


@twin(_copy, _wide_copy, is_exact=True)
def copy(target: Array, source: Array) -> None:
    """target ← source."""
    target[: len(source)] = source


def _clear(target: Array) -> None:
    for i in range(len(target)):
        target[i] = 0.0


def _wide_clear(target: Array) -> None:
    for i in range(len(target)):
        set_float(number_at(target, i), 0.0, 0)


@twin(_clear, _wide_clear, is_exact=True)
def clear(target: Array) -> None:
    """target ← 0."""
    target[:] = gmpy2.mpfr(0) if target.dtype == object else 0.0


def _scale(target: Array, factor: float, source: Array) -> None:
    for i in range(len(source)):
        target[i] = as_long_as(factor, target[i]) * source[i]


def _wide_scale(target: Array, factor: Real, source: Array) -> None:
    if len(source):
        number = number_of(as_long_as(factor, target[0]))
        for i in range(len(source)):
            mpfr_mul((number_at(target, i), number, number_at(source, i), NEAREST))


@twin(_scale, _wide_scale, is_exact=True)
def scale(target: Array, factor: Real, source: Array) -> None:
    """target ← factor·source."""
    target[: len(source)] = source * _widened(factor, target)


def _add_scaled(target: Array, factor: float, source: Array) -> None:
    for i in range(len(target)):
        target[i] += as_long_as(factor, target[i]) * source[i]


def _wide_add_scaled(target: Array, factor: Real, source: Array) -> None:
    if len(target):
        number, term = number_of(as_long_as(factor, target[0])), new_number(bits_of(target))
        for i in range(len(target)):
            mpfr_mul((term, number, number_at(source, i), NEAREST))
            mpfr_add((number_at(target, i), number_at(target, i), term, NEAREST))


@twin(_add_scaled, _wide_add_scaled, is_exact=True)
def add_scaled(target: Array, factor: Real, source: Array) -> None:
    """target ← target + factor·source."""
    target += source[: len(target)] * _widened(factor, target)


def _widened(factor: Real, target: Array) -> Real:
    """Keep a product of two floats from being rounded to float64 on its way into mpfr."""
    if target.dtype != object:
        return float(factor)
    return factor if type(factor) is gmpy2.mpfr else gmpy2.mpfr(factor)


def _subtract(target: Array, a: Array, b: Array) -> None:
    for i in range(len(target)):
        target[i] = a[i] - b[i]


def _wide_subtract(target: Array, a: Array, b: Array) -> None:
    for i in range(len(target)):
        mpfr_sub((number_at(target, i), number_at(a, i), number_at(b, i), NEAREST))


@twin(_subtract, _wide_subtract, is_exact=True)
def subtract(target: Array, a: Array, b: Array) -> None:
    """target ← a − b."""
    np.subtract(a, b, out=target)


@twin(
    lambda value: math.sqrt(value),
    lambda value: mpfr_sqrt(value),
)
def sqrt(value: Real) -> Real:
    """The square root, in the type of `value`."""
    return math.sqrt(value) if isinstance(value, float) else gmpy2.sqrt(value)


@twin(
    lambda value: math.frexp(value)[1],
    lambda value: mpfr_exponent(value),
)
def exponent_of(value: Real) -> int:
    """The e for which 2^(e−1) ≤ |value| < 2^e."""
    return math.frexp(value)[1] if isinstance(value, float) else int(gmpy2.get_exp(value))


@twin(
    lambda value, power: math.ldexp(value, max(-4000, min(power, 4000))),
    lambda value, power: mpfr_shifted(value, power),
)
def shifted(value: Real, power: int) -> Real:
    """value·2^power, in the type of `value`."""
    if isinstance(value, float):
        return float(shifted(gmpy2.mpfr(value, 53), power))
    power = int(power)
    return gmpy2.mul_2exp(value, power) if power >= 0 else gmpy2.div_2exp(value, -power)


def arbitrary_direction(n: int) -> Array:
    """A fixed vector that no problem is likely to line up with. For Python only."""
    return np.cos(np.arange(1.0, n + 1) ** 2)
