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
from typing import Any

import numpy as np

from fastellipsoid._backends.protocol import Shape
from fastellipsoid._backends.threads import StripedJob, team_for
from fastellipsoid._core.numbers import Array, Numbers
from fastellipsoid._jit.struct import Floats, portable, virtual
from fastellipsoid._jit.vectors import norm

_LARGE_ORDER = 128  # from here on, a sweep is compiled at once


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


def _stripe_count(n: int, microseconds: float) -> int:
    """A power of two, and few enough that joining the stripes takes no noticeable share."""
    if microseconds < 8:
        return 1
    return 2 ** int(math.log2(max(2, min(microseconds / 40, n / 16, 32))))


class Sweep(StripedJob):
    """One pass over B, in stripes of columns. A dilation waits for the next pass."""

    p: Floats  # B'g, in a unit that the subclass chooses
    keep: Floats
    mix: Floats
    length: float  # of p
    pending: bool

    def __init__(
        self, n: int, threads: int | None, microseconds: float, stripes: int = 0, panel: int = 1
    ) -> None:
        """The stripes hold equal parts of the triangle. Their edges count `panel` columns as 1."""
        self.stripes = stripes = stripes or _stripe_count(n, microseconds)
        edges = np.rint(-(-n // panel) * np.sqrt(np.arange(stripes + 1) / stripes))
        super().__init__(edges.astype(np.int64), team_for(threads, microseconds))
        self.is_large = self.team.is_large = n >= _LARGE_ORDER
        self.p, self.keep, self.mix = np.zeros((3, n))

    @virtual
    def join(self) -> None:
        """Add up the stripes' parts, always in the same order, and leave B'g in `p`."""
        raise NotImplementedError

    @portable
    def run(self) -> float:
        """Apply any pending dilation, and take B'g and B·p. Return the length of p."""
        self.run_stripes()
        self.join()
        self.length, self.pending = norm(self.p), False
        return self.length

    @portable
    def settle(self) -> None:
        """Bring B up to date."""
        if self.pending:
            self.run()

    @portable
    def dilate(self, beta: float) -> None:
        """Have the next pass dilate by β along p."""
        dilation(self.p, self.length, beta, self.keep, self.mix)
        self.pending = True


@portable
def column_start(j: Any) -> Any:
    """Where column j starts in a packed triangle."""
    return j * (j + 1) // 2


class PackedShape(Shape):
    """An upper triangular B. *Packed*, it is the triangle, column after column."""

    def __init__(self, center: Array, numbers: Numbers) -> None:
        self.numbers, self.n = numbers, len(center)
        self.center, self.eps = center, numbers.eps

    def _packed(self) -> Array:
        """A packed copy of B, in the tier's numbers."""
        raise NotImplementedError

    def _unpack(self, packed: Array) -> None:
        """Replace B by a packed one of this tier, or of a narrower one."""
        raise NotImplementedError

    def factor(self) -> Array:
        factor = self.numbers.zeros((self.n, self.n))
        factor.T[np.tri(self.n, dtype=bool)] = self._packed()
        return factor

    def load(self, factor: Array) -> None:
        self._unpack(factor.T[np.tri(self.n, dtype=bool)])

    def snapshot(self) -> Array:
        """B, packed."""
        return self._packed()

    def restore(self, snapshot: Array) -> None:
        self._unpack(np.reshape(snapshot, column_start(self.n)))


class WideShape(PackedShape):
    """A shape whose centre stays with the kernels from a `move` until it is next read."""

    def __init__(self, center: Array, numbers: Numbers) -> None:
        super().__init__(center, numbers)
        self._moved = False  # whether the kernels' centre is the newer

    @property
    def center(self) -> Array:
        if self._moved:
            self._fetch_center(self._center)
            self._moved = False
        return self._center

    @center.setter
    def center(self, center: Array) -> None:
        self._center, self._moved = center, False

    def _fetch_center(self, out: Array) -> None:
        """Write the kernels' centre to `out`."""
        raise NotImplementedError
