"""Reaching the MPFR inside gmpy2 from kernels, which do not need the GIL to call it.

A *number* here is the address of an `mpfr_t`. Kernels find the functions in a `Library`, so
their cached code holds no address.
"""

import functools

from fastellipsoid._jit.mpfr_numbers.api import NEAREST, addresses
from fastellipsoid._jit.struct import Struct, portable
from fastellipsoid._jit.words import call_c


class Library(Struct):
    """The addresses of the C functions and Python types that kernels use."""

    mpfr_set: int
    mpfr_sqrt: int
    mpfr_add: int
    mpfr_sub: int
    mpfr_mul: int
    mpfr_mul_2si: int
    new_object: int
    release_object: int
    mpfr_type: int
    float_type: int

    def __init__(self, found: dict[str, int]) -> None:
        vars(self).update(found)


@portable
def unary(function: int, result: int, a: int) -> None:
    """result ← function(a), rounded to nearest."""
    call_c(function, (result, a, NEAREST))


@portable
def binary(function: int, result: int, a: int, b: int) -> None:
    """result ← function(a, b), rounded to nearest."""
    call_c(function, (result, a, b, NEAREST))


def product_microseconds(bits: int) -> float:
    """About how long it takes to add the product of a float64 and a long number."""
    return 0.01 + bits * 4e-5


@functools.cache
def library() -> Library | None:
    """The compiled `Library`, or None where MPFR is hidden or laid out in another way."""
    return Library(found).compiled() if (found := addresses()) else None
