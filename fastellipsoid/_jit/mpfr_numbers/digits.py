"""MPFR numbers by their addresses, for loops in kernels. A *number* is that of an `mpfr_t`."""

import math

import gmpy2
import numpy as np

from fastellipsoid._core.numbers import Array
from fastellipsoid._jit.mpfr_numbers.api import (
    DIGITS,
    EXPONENT,
    INFINITY,
    NAN,
    NEAREST,
    PRECISION,
    SIGN,
    ZERO,
)
from fastellipsoid._jit.mpfr_numbers.number_type import c_function, number_at
from fastellipsoid._jit.struct import portable, twin
from fastellipsoid._jit.words import words

mpfr_set, mpfr_add, mpfr_sub, mpfr_mul = (
    c_function(f"mpfr_{name}") for name in ("set", "add", "sub", "mul")
)


@portable
def is_zero(number: int) -> bool:
    """Whether a number is zero."""
    return words(number)[EXPONENT] == ZERO


@portable
def copy_number(target: int, source: int) -> None:
    """target ← source, which has the same precision."""
    new, old = words(target), words(source)
    new[SIGN], new[EXPONENT] = old[SIGN], old[EXPONENT]
    new_digits, old_digits = words(new[DIGITS]), words(old[DIGITS])
    for index in range((old[PRECISION] + 63) >> 6):
        new_digits[index] = old_digits[index]


@portable
def set_float(number: int, value: float, power: int) -> None:
    """number ← value·2^power, exactly."""
    header = words(number)
    if abs(value) < 2.0**-1022:
        value, power = value * 2.0**64, power - 64
    pattern = np.float64(value).view(np.int64)
    header[SIGN] = pattern >> 63 | 1
    if value == 0 or not math.isfinite(value):
        header[EXPONENT] = ZERO if value == 0 else NAN if math.isnan(value) else INFINITY
        return
    header[EXPONENT] = (pattern >> 52 & 0x7FF) - 1022 + power
    digits, top = words(header[DIGITS]), (header[PRECISION] - 1) >> 6
    for index in range(top):
        digits[index] = 0
    digits[top] = (pattern | 1 << 52) << 11


@portable
def limb_of(number: int, limb: int, power: int) -> float:
    """Bits 53·limb to 53·limb + 52 of number·2^−power, as a float64: 0 where that underflows."""
    header = words(number)
    if header[EXPONENT] <= INFINITY:
        return 0.0 if header[EXPONENT] == ZERO else math.nan
    digits = words(header[DIGITS])
    index, skip = ((header[PRECISION] - 1) >> 6) - (53 * limb >> 6), np.uint64(53 * limb & 63)
    high = np.uint64(digits[index] if index >= 0 else 0)
    low = np.uint64(digits[index - 1] if index >= 1 else 0)
    window = high << skip | low >> np.uint64(1) >> (np.uint64(63) - skip)
    biased = max(0, min(header[EXPONENT] - power - 53 * (limb + 1) + 1023, 0x7FF))
    unit = np.int64(biased << 52 | (header[SIGN] >> 1 & 1) << 63).view(np.float64)
    return np.int64(window >> np.uint64(11)) * unit


@portable
def set_number(target: int, source: int) -> None:
    """target ← source, rounded to nearest."""
    if words(target)[PRECISION] == words(source)[PRECISION]:
        copy_number(target, source)
    else:
        mpfr_set((target, source, NEAREST))


@portable
def bits_of(vector: Array) -> int:
    """The precision of the first entry of a vector of mpfr."""
    return words(number_at(vector, 0))[PRECISION]


def _limb_at(vector: Array, index: int, limb: int, power: int) -> float:
    return limb_of(number_at(vector, index), limb, power)


@twin(_limb_at)
def limb_at(vector: Array, index: int, limb: int, power: int) -> float:
    """`limb_of` an entry of a vector of mpfr."""
    value = vector[index]
    if not gmpy2.is_regular(value):
        return 0.0 if value == 0 else math.nan
    digits = abs(value.as_mantissa_exp()[0])
    window = int(digits << 53 * (limb + 1) >> digits.bit_length()) % 2**53
    place = gmpy2.get_exp(value) - int(power) - 53 * (limb + 1)
    unit = 0.0 if place < -1022 else math.inf if place > 1023 else 2.0**place
    return window * (-unit if value < 0 else unit)


def _exponent_range(vector: Array) -> tuple[int, int, bool]:
    lowest, highest, is_finite = -ZERO, ZERO, True
    for index in range(len(vector)):
        exponent = words(number_at(vector, index))[EXPONENT]
        if exponent > INFINITY:
            lowest, highest = min(lowest, exponent), max(highest, exponent)
        elif exponent != ZERO:
            is_finite = False
    return (0, 0, is_finite) if highest == ZERO else (lowest, highest, is_finite)


@twin(_exponent_range)
def exponent_range(vector: Array) -> tuple[int, int, bool]:
    """The least and the greatest exponent in a vector of mpfr, and whether all are finite."""
    exponents = [gmpy2.get_exp(value) for value in vector if gmpy2.is_regular(value)] or [0]
    return min(exponents), max(exponents), all(map(gmpy2.is_finite, vector))
