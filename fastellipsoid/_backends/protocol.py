"""What a precision tier provides.

A tier's *numbers* are float64 arrays and floats for a backend of 53 bits, and otherwise object
arrays of mpfr, with the gmpy2 context set by the caller.
"""

import numpy as np

from fastellipsoid._backends.dense import Dense
from fastellipsoid._backends.operators import Operator
from fastellipsoid._core.numbers import FLOAT64, Array, Numbers, Real
from fastellipsoid._jit.struct import Struct, Vector, virtual


class Shape(Struct):
    """The matrix B, at first the identity, and the centre of an ellipsoid {center + r·B·u}.

    Only BB' matters, so a shape may rotate B from the right as it likes. The caller owns r, and
    keeps B's largest row and each g within 2^±64 of length 1.

    Attributes:
        center: The centre, in the tier's numbers.
        eps: The relative rounding error of an entry of B in one step.
    """

    center: Vector
    eps: Real

    @virtual
    def project(self, g: Vector) -> Real:
        """Return w = ‖B'g‖, and remember ξ = B'g/w for the next `axis`, `move` and `dilate`.

        `g` is a float64 array or in the tier's numbers. B'g needs the tier's precision, but
        w and ξ may be rounded to 53 bits, provided that the same ξ is used throughout.
        """
        raise NotImplementedError

    @virtual
    def axis(self, out: Vector) -> None:
        """Write Bξ to `out`."""
        raise NotImplementedError

    @virtual
    def move(self, step: Real) -> None:
        """center ← center − step·Bξ."""
        axis = np.empty_like(self.center)
        self.axis(axis)
        self.center -= axis * step

    @virtual
    def dilate(self, beta: float) -> None:
        """B ← B + (β − 1)·(Bξ)ξ', for 0 < β ≤ 1."""
        raise NotImplementedError

    @virtual
    def extents(self, out: Vector) -> None:
        """Write the lengths of B's rows to `out`, good to a few digits. This may forget ξ.

        A tier whose range is limited reports no length below what it can resolve.
        """
        out[:] = (self.factor() ** 2).sum(axis=1) ** 0.5

    @virtual
    def rescale(self, power: int) -> None:
        """B ← 2^power·B, exactly. This may forget ξ."""
        self.load(self.factor() * (self.center[0] * 0 + 2) ** power)

    def factor(self) -> Array:
        """A copy of B in the tier's numbers. This may forget ξ."""
        raise NotImplementedError

    def load(self, factor: Array) -> None:
        """Replace B by the `factor` of this shape, or of a narrower built-in one."""
        raise NotImplementedError

    def snapshot(self) -> Array:
        """B in a form from which `restore` goes on with the very same bits.

        Taking it changes no later result. It holds float64, or mpfr of any precision.
        """
        return self.factor()

    def restore(self, snapshot: Array) -> None:
        """Replace B by a `snapshot`."""
        self.load(snapshot)


class Backend:
    """A precision tier.

    Attributes:
        bits: The precision of the numbers that a user's function sees.
    """

    bits: int = 53

    @property
    def numbers(self) -> Numbers:
        """The tier's numbers."""
        return FLOAT64 if self.bits == FLOAT64.bits else Numbers(self.bits)

    def shape(self, center: Array, threads: int | None) -> Shape:
        """A new shape, which takes over the array `center`. By default, a built-in one."""
        from fastellipsoid._backends.registry import backend_for  # which imports this module

        return backend_for(self.bits if self.numbers.wide else "float64").shape(center, threads)

    def shape_bytes(self, n: int) -> int:
        """About how much memory a shape of dimension n takes."""
        return n * n * (self.bits // 8 + (80 if self.numbers.wide else 2))

    def operator(self, matrix: Array, threads: int | None) -> Operator:
        """A matrix in the tier's numbers, made ready for many products with vectors."""
        return Operator(matrix)

    def dense(self, entries: Array) -> Dense:
        """What a `Matrix` holds. It takes over `entries`, which are in the tier's numbers."""
        return Dense(entries)
