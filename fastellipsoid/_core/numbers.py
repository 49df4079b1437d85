"""Reading users' numbers exactly, and the two kinds of number that a solve works in."""

import math
import operator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from fractions import Fraction
from typing import Any, TypeAlias

import gmpy2
import numpy as np
from gmpy2 import mpfr, mpq, mpz
from numpy.typing import NDArray

Real: TypeAlias = Any  # a float or an mpfr
Array: TypeAlias = NDArray[Any]  # of float64, or of objects above float64

# Reading a decimal exactly takes memory in proportion to its exponent.
LARGEST_EXPONENT = 1_000_000


def exact(value: Any, name: str) -> Any:
    """Return `value` unrounded: as a float if it is one or is infinite, otherwise as an mpq."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if isinstance(value, str):
        try:
            value = Fraction(value) if "/" in value else Decimal(value)
        except (InvalidOperation, ValueError, ZeroDivisionError):
            raise ValueError(f"{name} must be a number, not {value!r}") from None
    if isinstance(value, int | np.integer | np.bool_ | mpz):
        return mpq(int(value))
    if isinstance(value, Fraction | mpq):
        return mpq(int(value.numerator), int(value.denominator))
    if not isinstance(value, float | np.floating | Decimal | mpfr):
        raise TypeError(f"{name} must be a real number, not {type(value).__name__}")
    if value.is_nan() if isinstance(value, Decimal) else value != value:
        raise ValueError(f"{name} must not be NaN")
    if isinstance(value, float) or value in (math.inf, -math.inf):
        return float(value)
    if isinstance(value, Decimal) and abs(value.adjusted()) > LARGEST_EXPONENT:
        raise ValueError(f"{name} has an exponent beyond ±{LARGEST_EXPONENT:,}")
    return mpq(*value.as_integer_ratio())


def exact_array(values: Any, name: str, ndim: int | None = None, *, finite: bool = True) -> Array:
    """Return an unrounded copy: float64 where that loses nothing, otherwise `exact` objects.

    A SciPy sparse matrix is made dense.
    """
    if hasattr(values, "toarray"):
        values = values.toarray()
    # A list goes through objects, or NumPy would round a large int that stands beside a float.
    array = np.asarray(values, dtype=None if hasattr(values, "dtype") else object)
    if ndim is not None and array.ndim != ndim:
        wanted = ("a number", "a vector", "a matrix with rows of one length", "a list of matrices")
        raise ValueError(f"{name} must be {wanted[ndim]}, but has shape {array.shape}")
    if _fits_float64(array):
        array = np.array(array, dtype=np.float64, order="C")
        if np.isnan(array).any():
            raise ValueError(f"{name} must not hold NaN")
    else:
        entries = [exact(entry, f"each entry of {name}") for entry in array.flat]
        dtype = np.float64 if all(map(_is_float64, entries)) else object
        array = np.array(entries, dtype=dtype).reshape(array.shape)
    if finite and not is_finite(array).all():
        raise ValueError(f"{name} must be finite")
    return array


def _fits_float64(array: Array) -> bool:
    """A quick test that covers the common cases."""
    if array.dtype == object:
        entries = array.ravel().tolist()
        kinds = set(map(type, entries))
        if kinds <= {float, np.float64}:
            return True
        return (
            kinds <= {int, float, np.float64} and -(2**53) <= min(entries) <= max(entries) <= 2**53
        )
    if array.dtype.kind in "iub":
        return bool(np.all(np.abs(array.astype(np.float64)) < 2.0**53))
    return array.dtype.kind == "f" and array.dtype.itemsize <= 8


def _is_float64(value: Any) -> bool:
    return isinstance(value, float) or _to_float(value) == value


def _to_float(value: Any) -> float:
    try:
        return float(value)
    except OverflowError:
        return math.inf if value > 0 else -math.inf


def is_finite(array: Array) -> Array:
    """`np.isfinite`, for object arrays too."""
    return np.asarray((array > -math.inf) & (array < math.inf))


def non_negative(value: Any, name: str) -> Any:
    """Return `exact(value)`, which must be finite and at least zero."""
    number = exact(value, name)
    if not 0 <= number < math.inf:
        raise ValueError(f"{name} must be finite and not negative, but is {value}")
    return number


def positive(value: Any, name: str) -> Any:
    """Return `exact(value)`, which must be finite and above zero."""
    number = exact(value, name)
    if not 0 < number < math.inf:
        raise ValueError(f"{name} must be finite and positive, but is {value}")
    return number


def whole(value: Any, name: str, least: int = 0) -> int:
    """Return a count, which may be written as `1e6`."""
    if isinstance(value, bool):
        raise TypeError(f"{name} must be a whole number, not a bool")
    number = exact(value, name)
    if not least <= number < math.inf or number != int(number):
        raise ValueError(f"{name} must be a whole number of at least {least}, but is {value}")
    return operator.index(int(number))


def brief(value: Any, digits: int = 2) -> str:
    """Write a number of any range with a few digits, for a message."""
    with gmpy2.context():
        return format(mpfr(value), f".{digits}g").replace(".0e", "e").removesuffix(".0")


def log10(value: Any) -> float:
    """The decimal logarithm of a number of any range; −inf at 0."""
    with gmpy2.context():
        return float(gmpy2.log10(mpfr(value)))


@dataclass(frozen=True)
class Numbers:
    """The number type that a user's function sees: float64, or mpfr with `bits` bits."""

    bits: int
    wide: bool = True

    @property
    def eps(self) -> Real:
        """The spacing of the numbers next to 1."""
        return self.scalar(mpq(2) ** (1 - self.bits))

    @property
    def tiny(self) -> Real:
        """An absolute error that covers underflow."""
        return self.scalar(0) if self.wide else 2.0**-1000

    def context(self) -> AbstractContextManager[Any]:
        """A context in which mpfr arithmetic has this precision, whatever the caller has set."""
        return gmpy2.context(precision=self.bits)

    def scalar(self, value: Any) -> Real:
        """Round an `exact` number, or an mpfr, to nearest."""
        return mpfr(value, self.bits) if self.wide else _to_float(value)

    def array(self, values: Any) -> Array:
        """Round an `exact_array`, or an array of mpfr, into a new array."""
        values = np.asarray(values)
        if not self.wide and values.dtype != object:
            return np.array(values, dtype=np.float64, order="C")
        entries = [self.scalar(entry) for entry in values.ravel().tolist()]
        dtype = object if self.wide else np.float64
        return np.fromiter(entries, dtype, len(entries)).reshape(values.shape)

    def zeros(self, shape: int | tuple[int, ...]) -> Array:
        """A new array of zeros."""
        return np.full(shape, self.scalar(0), dtype=object) if self.wide else np.zeros(shape)


FLOAT64 = Numbers(53, wide=False)
