"""Choosing the numbers and the matrix's precision for a solve, `auto` included."""

from dataclasses import dataclass
from typing import Annotated, Any, cast

import gmpy2
import numpy as np

from fastellipsoid._backends.memory import check_fits
from fastellipsoid._backends.operators import Operator
from fastellipsoid._backends.protocol import Backend, Shape
from fastellipsoid._backends.registry import AUTO, backend_for, check_precision
from fastellipsoid._backends.threads import check_threads
from fastellipsoid._core.numbers import Array, Numbers, Real
from fastellipsoid._jit.struct import Floats, Vector, portable
from fastellipsoid._jit.vectors import add_scaled, copy, scale, subtract

# float64 meets this on a well-scaled problem.
LEAST_FLOAT64_TOL = 0.99e-12
# Room for the scale and the condition of a problem, beyond the digits asked for.
_GUARD_BITS = 72
_NAMED_BITS = {"float64": 53, "dd": 106, "qd": 212}
# Noise below this share of a width is harmless. A matrix that makes more is widened.
HARMLESS = 2.0**-24
_LEAST_STEP = 1e-150  # whose product with an axis stays well within float64's range


@dataclass(frozen=True)
class Tier:
    """The arithmetic of one solve.

    Attributes:
        backend: Supplies the numbers that functions see, and the kernels that they run on.
        ladder: The precisions that the matrix may pass through, narrowest first.
        threads: A fixed number of threads, or None to choose by size.
        is_auto: Whether the precision was left to us.
    """

    backend: Backend
    ladder: tuple[str | int, ...]
    threads: int | None
    is_auto: bool = False

    @classmethod
    def choose(cls, precision: Any, tol: Any, threads: Any) -> "Tier":
        """The tier for a user's `precision` and `threads`, and an exact `tol`."""
        precision = check_precision(precision)
        ladder = _ladder(tol) if precision == AUTO else (precision,)
        return cls(backend_for(ladder[-1]), ladder, check_threads(threads), precision == AUTO)

    @property
    def numbers(self) -> Numbers:
        """The numbers that functions see."""
        return self.backend.numbers

    def operator(self, matrix: Array) -> Operator:
        """An exact matrix, rounded and made ready for products."""
        return self.backend.operator(self.numbers.array(matrix), self.threads)

    def check_fits(self, n: int) -> None:
        """Raise unless the first matrix of dimension n fits in memory."""
        _check_fits(self.ladder[0], n)

    def shape(self, center: Array) -> Shape:
        """A new shape, whose centre is in the tier's numbers."""
        if self.numbers.wide:
            return Widening(center, self)
        return new_shape(self.ladder[0], center, self.threads)

    def precision_of(self, shape: Shape) -> str | int:
        """The present precision of a shape of this tier."""
        return self.ladder[rung_of(shape)]

    def with_bits(self, bits: int) -> "Tier":
        """The tier that `auto` takes where it wants this many."""
        ladder = _ladder_up_to(bits)
        return Tier(backend_for(ladder[-1]), ladder, self.threads, self.is_auto)

    def built_in_precision(self) -> str | int:
        """One with the same numbers, for a process in which no backend has been registered."""
        if self.ladder[-1] in _NAMED_BITS:
            return self.ladder[-1]
        return self.numbers.bits if self.numbers.wide else "float64"

    def wider(self, bits: int) -> str | int:
        """The precision to try for this many more bits."""
        return narrowest(self.numbers.bits + bits)


def rung_of(shape: Shape) -> int:
    """How far up its tier's ladder a shape is."""
    return shape.rung if isinstance(shape, Widening) else 0


def narrowest(bits: int) -> str | int:
    """The narrowest built-in precision that has this many bits."""
    named = (name for name, held in _NAMED_BITS.items() if held >= bits)
    return next(named, -(-bits // 64) * 64)


def _ladder(tol: Any) -> tuple[str | int, ...]:
    if tol == 0 or tol >= LEAST_FLOAT64_TOL:
        return ("float64",)
    with gmpy2.context():
        return _ladder_up_to(_GUARD_BITS - int(gmpy2.get_exp(gmpy2.mpfr(tol))))


def _ladder_up_to(bits: int) -> tuple[str | int, ...]:
    steps = [53 * 2**k for k in range(bits.bit_length()) if 53 * 2**k < bits]
    return tuple(dict.fromkeys(map(narrowest, (*steps, bits))))


def _check_fits(precision: str | int, n: int) -> Backend:
    backend = backend_for(precision)
    what = f"the {n:,} × {n:,} matrix at precision={precision!r}"
    check_fits(backend.shape_bytes(n), what)
    return backend


def new_shape(precision: str | int, center: Array, threads: int | None) -> Shape:
    """A shape of one fixed precision about an exact centre, if it fits in memory."""
    backend = _check_fits(precision, len(center))
    return backend.shape(backend.numbers.array(center), threads)


class Widening(Shape):
    """A centre with all the digits of the tier, and a matrix with only those that it needs."""

    is_narrow: bool  # whether the matrix is in float64
    narrow: Annotated[Shape, float]  # the matrix if so,
    wide: Shape  # and if not
    floats: Floats
    buffer: Vector
    one: Real

    def __init__(self, center: Array, tier: Tier) -> None:
        self.center, self.tier, self.one = center, tier, tier.numbers.scalar(1)
        self.floats, self.buffer = np.zeros(len(center)), tier.numbers.zeros(len(center))
        self.climb_to(0)

    @property
    def can_widen(self) -> bool:
        """Whether the ladder has another rung."""
        return self.rung + 1 < len(self.tier.ladder)

    def climb_to(self, rung: int) -> None:
        """Take a new matrix, the identity, at this rung of the ladder."""
        precision, numbers = self.tier.ladder[rung], self.tier.numbers
        self.inner = inner = new_shape(precision, np.zeros(len(self.center)), self.tier.threads)
        self.rung, self.eps = rung, numbers.scalar(inner.eps)
        self.is_narrow = not backend_for(precision).numbers.wide
        self.narrow, self.wide = cast(Any, (inner, None) if self.is_narrow else (None, inner))

    def widen(self) -> None:
        """Carry the matrix, unchanged, to the next rung."""
        factor = self.inner.factor()
        self.climb_to(self.rung + 1)
        self.inner.load(factor)

    @portable
    def project(self, g: Vector) -> Real:
        if not self.is_narrow:
            return self.wide.project(g)
        copy(self.floats, g)
        return self.one * self.narrow.project(self.floats)

    @portable
    def axis(self, out: Vector) -> None:
        if self.is_narrow:
            self.narrow.axis(self.floats)
            scale(out, self.one, self.floats)
        else:
            self.wide.axis(out)

    @portable
    def move(self, step: Real) -> None:
        if self.is_narrow and _LEAST_STEP < abs(step) < 1 / _LEAST_STEP:
            # The axis has 53 bits, so its product with the step needs no more.
            self.narrow.axis(self.floats)
            scale(self.floats, float(step), self.floats)
            subtract(self.center, self.center, self.floats)
        else:
            self.axis(self.buffer)
            add_scaled(self.center, -step, self.buffer)

    @portable
    def dilate(self, beta: float) -> None:
        if self.is_narrow:
            self.narrow.dilate(beta)
        else:
            self.wide.dilate(beta)

    @portable
    def extents(self, out: Vector) -> None:
        if self.is_narrow:
            self.narrow.extents(self.floats)
            scale(out, self.one, self.floats)
        else:
            self.wide.extents(out)

    @portable
    def rescale(self, power: int) -> None:
        if self.is_narrow:
            self.narrow.rescale(power)
        else:
            self.wide.rescale(power)

    def factor(self) -> Array:
        return self.inner.factor()

    def snapshot(self) -> Array:
        return self.inner.snapshot()

    def restore(self, snapshot: Array) -> None:
        self.inner.restore(snapshot)
