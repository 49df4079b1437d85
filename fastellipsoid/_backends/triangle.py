"""Keeping B upper triangular, which halves the memory and the traffic of a cut.

A dilation multiplies BB' as B·T does, where T is the upper triangular factor of
I − σξξ' and σ = 1 − β². With tⱼ = β² + σ·(ξ₀² + … + ξⱼ²), column j of B·T is

    keepⱼ·bⱼ + mixⱼ·(p₀b₀ + … + pⱼ₋₁bⱼ₋₁),

where p = B'g, keepⱼ = √(tⱼ₋₁/tⱼ) and mixⱼ = −σξⱼ / (‖p‖·√(tⱼ₋₁tⱼ)).

So one sweep over the columns can apply the last dilation, take the next pⱼ = bⱼ·g, and add up
B·p. A stripe of columns starts its running sum from the earlier stripes' parts of the last B·p.
The coefficients need only 53 bits, because their errors multiply B from the right.
"""

import math

import numpy as np

from fastellipsoid._core.numbers import Array
from fastellipsoid._jit.struct import portable

LARGE_ORDER = 128  # from here on, a sweep is compiled at once


@portable
def dilation(p: Array, length: float, beta: float, keep: Array, mix: Array) -> None:
    """Fill `keep` and `mix` for a dilation by β along p, whose norm is `length`."""
    sigma, inverse = (1 - beta) * (1 + beta), 1 / length
    t = beta * beta
    for j in range(len(p)):
        keep[j] = t
        t += sigma * ((p[j] * inverse) * (p[j] * inverse))
        mix[j] = t
    # A second loop, so that the square roots and divisions vectorise.
    for j in range(len(p)):
        root = 1 / math.sqrt(keep[j] * mix[j])
        keep[j] *= root
        mix[j] = -sigma * (p[j] * inverse) * root * inverse


def stripe_edges(columns: int, stripes: int) -> Array:
    """Where each stripe starts, and the last ends, for them to hold equal parts of a triangle."""
    return np.rint(columns * np.sqrt(np.arange(stripes + 1) / stripes)).astype(np.int64)
