"""Reading users' numbers exactly, and the two kinds of number that a solve works in."""

import functools
import math
import operator
import re
from contextlib import AbstractContextManager
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from fractions import Fraction
from numbers import Rational
from typing import Any, TypeAlias

import gmpy2
import numpy as np
from gmpy2 import mpfr, mpq, mpz
from numpy.typing import NDArray

Real: TypeAlias = Any  # a float or an mpfr
Array: TypeAlias = NDArray[Any]  # of float64, or of objects above float64

# Reading a decimal exactly takes memory in proportion to its exponent.
LARGEST_EXPONENT = 1_000_000
_NUMBER_TYPES = (float, mpfr, int, np.floating, np.integer, np.bool_, mpz, mpq, Fraction, Decimal)
_PLAIN_CONTEXT = gmpy2.context()  # without the traps and the rounding that a caller may have set
_RADIX = re.compile(r"(?<=0x[0-9a-f])[^0-9a-z]+(?=[0-9a-f]+p)")


def exact(value: Any, name: str) -> Any:
    """Return `value` unrounded: as a float if it is one or is infinite, otherwise as an mpq."""
    if not isinstance(value, _NUMBER_TYPES):
        value = _from_other_library(value, name)
    if isinstance(value, str):
        try:
            value = Fraction(value) if "/" in value else Decimal(value)
        except (InvalidOperation, ValueError, ZeroDivisionError):
            raise ValueError(f"{name} must be a number, not {value!r}") from None
    # NumPy counts a duration among its integers, in a unit that would be lost.
    if not isinstance(value, _NUMBER_TYPES) or isinstance(value, np.timedelta64):
        advice = ". Evaluate it first, as .evalf(50) does" if hasattr(value, "evalf") else ""
        raise TypeError(f"{name} must be a real number, not {type(value).__name__}{advice}")
    if isinstance(value, int | np.integer | np.bool_ | mpz):
        return mpq(int(value))
    if isinstance(value, Fraction | mpq):
        return mpq(int(value.numerator), int(value.denominator))
    if value.is_nan() if isinstance(value, Decimal) else value != value:
        raise ValueError(f"{name} must not be NaN")
    if isinstance(value, float) or value in (math.inf, -math.inf):
        return float(value)
    if isinstance(value, Decimal):
        _check_exponent(value.adjusted(), name)
    return mpq(*value.as_integer_ratio())


def _check_exponent(exponent: float, name: str) -> None:
    if abs(exponent) > LARGEST_EXPONENT:
        raise ValueError(f"{name} has an exponent beyond ±{LARGEST_EXPONENT:,}")


def _from_other_library(value: Any, name: str) -> Any:
    """The number in an array without axes, or one of mpmath's or SymPy's; else `value` itself."""
    if getattr(value, "ndim", None) == 0:
        value = as_array(value, name)[()]
    if isinstance(value, _NUMBER_TYPES):
        return value
    if isinstance(value, Rational):
        return Fraction(int(value.numerator), int(value.denominator))
    if hasattr(value, "_mpf_"):
        sign, mantissa, exponent, _ = value._mpf_
        if not mantissa:  # zero, an infinity or NaN
            return float(value)
        _check_exponent(exponent * math.log10(2), name)
        return (-1) ** sign * mpq(int(mantissa)) * mpq(2) ** int(exponent)
    is_infinite = hasattr(value, "evalf") and value in (math.inf, -math.inf)
    return float(value) if is_infinite else value


def as_array(values: Any, name: str) -> Array:
    """Any library's array or table as NumPy's, with no entry rounded. It may share memory."""
    if type(values) is np.ndarray and values.dtype.kind != "V":
        return values
    if hasattr(values, "iloc"):  # pandas, which would round a large int beside a column of floats
        is_mixed = values.ndim == 2 and len(set(values.dtypes)) > 1
        return np.asarray(values.to_numpy(dtype=object if is_mixed else None))
    if hasattr(values, "toarray"):  # SciPy's sparse matrices
        return np.asarray(values.toarray())
    if hasattr(values, "detach"):  # PyTorch
        tensor = values.detach().cpu().to_dense()
        try:
            return np.asarray(tensor.numpy())
        except TypeError:  # a float shorter than any of NumPy's
            return np.array(tensor.tolist(), np.float32)
    if isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):
        raise ValueError(f"{name} has masked entries: fill them, or leave them out")
    if hasattr(values, "dtype"):
        array = np.asarray(values)
        is_short_float = array.dtype.kind == "V" and "float" in array.dtype.name  # as JAX has
        return array.astype(np.float32) if is_short_float else array
    if hasattr(values, "tolist") and not hasattr(values, "__array__"):
        values = values.tolist()  # mpmath's matrices iterate over their entries, not their rows
    # A list goes through objects, or NumPy would round a large int that stands beside a float.
    try:
        return np.asarray(values, dtype=object)
    except (RuntimeError, TypeError):  # a tensor in it refuses to be converted
        if not isinstance(values, list | tuple):
            raise
        return np.asarray([as_array(item, name).tolist() for item in values], dtype=object)


def exact_array(values: Any, name: str, ndim: int | None = None, *, finite: bool = True) -> Array:
    """Return an unrounded copy: float64 where that loses nothing, otherwise `exact` objects.

    A SciPy sparse matrix is made dense.
    """
    array = as_array(values, name)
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
    return isinstance(value, float) or FLOAT64.scalar(value) == value


def is_finite(array: Array) -> Array:
    """`np.isfinite`, for object arrays too."""
    return np.asarray((array > -math.inf) & (array < math.inf))


def negated(value: Any) -> Any:
    """Minus a number or an array. Nothing is rounded, and a float of any length stays as long."""
    if isinstance(value, np.ndarray) and value.dtype.kind != "f":
        entries = map(negated, value.ravel().tolist())
        return np.fromiter(entries, object, value.size).reshape(value.shape)
    if isinstance(value, mpfr):
        return gmpy2.context(precision=value.precision).minus(value)
    if isinstance(value, float | int | np.floating | np.ndarray):
        return -value
    if isinstance(value, Decimal):
        return value.copy_negate()
    if hasattr(value, "_mpf_") and hasattr(value, "context"):  # mpmath
        return value.context.fneg(value, exact=True)
    return -exact(value, "a number")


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


def hexadecimal(value: mpfr) -> str:
    """Write a number exactly, with a point where MPFR would write the locale's."""
    return _RADIX.sub(".", format(value, "a"))


def from_hexadecimal(text: str, bits: int) -> mpfr:
    """Read what MPFR has written, in any locale."""
    with gmpy2.context():
        return mpfr(_RADIX.sub(".", text), bits, 16)


def brief(value: Any, digits: int = 2) -> str:
    """Write a number of any range with a few digits, for a message."""
    with gmpy2.context():
        return format(mpfr(value), f".{digits}g").replace(".0e", "e").removesuffix(".0")


def brief_point(x: Array) -> str:
    """Write the first entries of a point, for a message."""
    return f"[{', '.join(brief(entry, 17) for entry in x[:20])}]"


def log10(value: Any) -> float:
    """The decimal logarithm of a number of any range; −inf at 0."""
    with gmpy2.context():
        return float(gmpy2.log10(mpfr(value)))


@dataclass(frozen=True)
class Numbers:
    """The number type that a user's function sees: float64, or mpfr with `bits` bits."""

    bits: int
    wide: bool = True

    @functools.cached_property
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
        try:
            return mpfr(value, self.bits, _PLAIN_CONTEXT) if self.wide else float(value)
        except OverflowError:
            return math.inf if value > 0 else -math.inf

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
