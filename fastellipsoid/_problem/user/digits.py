"""How many digits a user's function computes with, and what to tell its author."""

import math
from decimal import Decimal
from typing import Any

import numpy as np
from gmpy2 import mpfr

from fastellipsoid._core.numbers import Array, Real, log10

FORMATS = {"bfloat16": 8, "float16": 11, "float32": 24, "float64": 53}  # and their bits


def bits_of_type(value: Any) -> int | None:
    """The precision of a value's type, if that has one. JAX and PyTorch name theirs as NumPy."""
    if isinstance(value, mpfr):
        return int(value.precision)
    name = "float64" if isinstance(value, float) else str(getattr(value, "dtype", ""))
    bits = FORMATS.get(name.rpartition(".")[2])
    return FORMATS["float64"] if bits is None and name.endswith("float128") else bits


def bits_in_use(value: Any) -> int:
    """The bits that a number of mpmath's or a Decimal fills, and otherwise 0. Their precision is
    a setting of the function's, which is gone when it returns."""
    if isinstance(value, Decimal):
        return math.floor((len(value.as_tuple().digits) - 1) * math.log2(10))
    return int(value._mpf_[3]) if hasattr(value, "_mpf_") else 0


def fills(floats: Array, bits: int) -> bool:
    """Whether any takes over half of these bits. Signs and small whole numbers were not rounded."""
    return bool((np.ldexp(np.frexp(floats)[0], bits // 2) % 1).any())


def describe(accuracy: Real) -> str:
    """The arithmetic whose numbers next to 1 are this far apart, as in "computes …"."""
    bits = 1 - round(log10(accuracy) / math.log10(2))
    names = [name for name, held in FORMATS.items() if held == bits]
    return f"in {names[0]}" if names else f"with about {round(-log10(accuracy))} digits"


def power_of_ten_above(number: Real) -> str:
    """A `tol` for a message."""
    return f"1e{math.ceil(log10(number))}"
