"""Sums of products of MPFR numbers, where one factor of each product fits in a word.

These are nearly all the work of a cut. MPFR would round after each multiplication and addition,
and branch on signs and exponents; here one pass over the digits does the common case, and MPFR
is left the rest.
"""

from typing import Any

from fastellipsoid._jit.mpfr_numbers.api import DIGITS, EXPONENT, INFINITY, NEAREST, PRECISION, SIGN
from fastellipsoid._jit.mpfr_numbers.digits import mpfr_add, mpfr_mul
from fastellipsoid._jit.struct import portable_with
from fastellipsoid._jit.words import leading_zeros, multiply_words, window, words

_HEADROOM = 2  # bits above the larger term, for a carry and a sign
_MARGIN = 2**12  # more than the lower words and the rounding can add to the top word
_ONE = -(2**63), 1, 0  # as `_factor` gives it

_inlined = portable_with(forceinline=True)


def product_microseconds(bits: int) -> float:
    """About how long it takes to add the product of a float64 and a long number."""
    return 0.01 + bits * 4e-5


@_inlined
def add_product(total: int, a: int, b: int, scratch: int) -> None:
    """total ← total + a·b, quickest for a short b. The others have one precision."""
    is_short = words(b)[PRECISION] <= 64
    if not is_short:
        mpfr_mul((scratch, a, b, NEAREST))
    long, short = (a, _factor(b)) if is_short else (scratch, _ONE)
    if not _fuse(total, total, _ONE, long, short):
        if is_short:
            mpfr_mul((scratch, a, b, NEAREST))
        mpfr_add((total, total, scratch, NEAREST))


@_inlined
def blend(result: int, a: int, s: int, b: int, t: int, scratch: int) -> None:
    """result ← a·s + b·t, for short s and t. The others have one precision; `result` is not b."""
    if not _fuse(result, a, _factor(s), b, _factor(t)):
        mpfr_mul((result, a, s, NEAREST))
        mpfr_mul((scratch, b, t, NEAREST))
        mpfr_add((result, result, scratch, NEAREST))


@_inlined
def _factor(number: int) -> tuple[int, int, int]:
    """A short number's digits, its exponent, and −1 if it is negative, else 0."""
    header = words(number)
    return words(header[DIGITS])[0], header[EXPONENT], -(header[SIGN] >> 1 & 1)


@_inlined
def _fuse(result: int, a: int, s: tuple[int, int, int], b: int, t: tuple[int, int, int]) -> bool:
    """result ← a·s + b·t, if the terms are regular, of like size and do not nearly cancel."""
    out, first, second = words(result), words(a), words(b)
    if min(first[EXPONENT], s[1], second[EXPONENT], t[1]) <= INFINITY:
        return False
    exponent = max(first[EXPONENT] + s[1], second[EXPONENT] + t[1]) + _HEADROOM
    drop_a, drop_b = exponent - first[EXPONENT] - s[1], exponent - second[EXPONENT] - t[1]
    if max(drop_a, drop_b) > 63:
        return False

    # The top words alone foretell the sign and the leading bit of the result.
    x, y, top = words(first[DIGITS]), words(second[DIGITS]), (out[PRECISION] - 1) >> 6
    flip_a, flip_b = s[2] ^ -(first[SIGN] >> 1 & 1), t[2] ^ -(second[SIGN] >> 1 & 1)
    rough = window(0, multiply_words(x[top], s[0], 0, 0)[0], drop_a) ^ flip_a
    rough += window(0, multiply_words(y[top], t[0], 0, 0)[0], drop_b) ^ flip_b
    negative = rough >> 63
    lift = leading_zeros((rough ^ negative) + _MARGIN)
    if ((rough ^ negative) - _MARGIN) >> (63 - lift) != 1:
        return False

    term_a, term_b = (x, s[0], drop_a, flip_a ^ negative), (y, t[0], drop_b, flip_b ^ negative)
    guard = _add_terms(words(out[DIGITS]), top, term_a, term_b, lift)
    _round(words(out[DIGITS]), -out[PRECISION] & 63, guard)
    out[SIGN], out[EXPONENT] = negative | 1, exponent - lift
    return True


@_inlined
def _add_terms(out: Any, top: int, term_a: Any, term_b: Any, lift: int) -> int:
    """Write the digits of the sum, shifted up by `lift`. Return the word below them.

    A term is its long factor's digits, the short factor, its shift down, and −1 to negate it.
    """
    x, y = term_a[0], term_b[0]
    a, b = multiply_words(x[0], term_a[1], 0, 0), multiply_words(y[0], term_b[1], 0, 0)
    carry, below, guard = (term_a[3] | term_b[3]) & 1, 0, 0
    for index in range(top + 2):
        a, word_a = _next_word(a, x[index + 1] if index < top else 0, term_a)
        b, word_b = _next_word(b, y[index + 1] if index < top else 0, term_b)
        carry, word = multiply_words(word_a, 1, word_b, carry)
        if index == 0:
            guard = word << lift
        else:
            out[index - 1] = window(word, below, 64 - lift)
        below = word
    return guard


@_inlined
def _next_word(product: Any, digit: int, term: Any) -> tuple[Any, int]:
    """Carry a product, as (high, low), on to the next digit. Return it and a word of the term."""
    following = multiply_words(digit, term[1], product[0], 0)
    return following, window(following[1], product[1], term[2]) ^ term[3]


@_inlined
def _round(digits: Any, unused: int, guard: int) -> None:
    """Round to nearest, so as to leave the lowest `unused` bits zero."""
    half = (1 << unused - 1) if unused else guard >> 63 & 1
    carry, lowest = multiply_words(digits[0], 1, half, 0)
    digits[0], index = lowest & -1 << unused, 1
    while carry:
        carry, digits[index] = multiply_words(digits[index], 1, 1, 0)
        index += 1
