"""Finding the MPFR inside gmpy2, which kernels can call without the GIL."""

import ctypes
import functools
import sys
from typing import Any

import gmpy2
from llvmlite import binding

from fastellipsoid._jit.kernel import HAS_JIT

PRECISION, SIGN, EXPONENT, DIGITS = range(4)  # the words of an mpfr_t
HEADER = 4
ZERO, NAN, INFINITY = (1 - 2**63 + i for i in range(3))  # the exponents that stand for these
REFERENCES, TYPE, PAYLOAD = range(3)  # words of a Python object
HASH = PAYLOAD + HEADER  # the word in which an mpfr object remembers its hash
NEAREST = 0

_MPFR_TYPE, _MPFR_NEW = 4, 22  # places in gmpy2's C interface
_FUNCTIONS = (
    *("set", "set_d", "get_d", "sqrt", "add", "sub", "mul", "div", "pow", "mul_2si"),
    *("less_p", "lessequal_p", "equal_p", "set_z_2exp"),
)


def symbol(name: str) -> str:
    """The name under which compiled code links to one of the `addresses`."""
    return f"fastellipsoid_{name}"


@functools.cache
def addresses() -> dict[str, int] | None:
    """The C functions and Python types that kernels use; None if they cannot reach MPFR."""
    if not (HAS_JIT and _is_laid_out_as_expected()):
        return None
    try:
        shared = ctypes.CDLL(gmpy2.gmpy2.__file__)
        signature = ctypes.POINTER(ctypes.c_int64), ctypes.py_object, ctypes.c_char_p
        open_capsule = ctypes.PYFUNCTYPE(*signature)(("PyCapsule_GetPointer", ctypes.pythonapi))
        interface = open_capsule(gmpy2._C_API, b"gmpy2._C_API")
        if interface[_MPFR_TYPE] != id(gmpy2.mpfr) or not shared.mpfr_buildopt_tls_p():
            return None
        found = {f"mpfr_{name}": _address(getattr(shared, f"mpfr_{name}")) for name in _FUNCTIONS}
    except (OSError, AttributeError, ValueError):
        return None
    found["new_object"] = interface[_MPFR_NEW]
    found["release_object"] = _address(ctypes.pythonapi.Py_DecRef)
    for name, address in found.items():
        binding.add_symbol(symbol(name), address)
    return found | {"mpfr_type": id(gmpy2.mpfr), "float_type": id(float)}


def _is_laid_out_as_expected() -> bool:
    platform = sys.implementation.name, sys.byteorder, object.__basicsize__, gmpy2.mp_limbsize()
    if platform != ("cpython", "little", 8 * PAYLOAD, 64) or not gmpy2.version().startswith("2."):
        return False
    with gmpy2.context():
        sample = gmpy2.mpfr(-40, 77)
    hashed = hash(sample)
    header = (ctypes.c_int64 * (HEADER + 1)).from_address(id(sample) + 8 * PAYLOAD)
    sign = ctypes.c_int32(header[SIGN]).value
    return (header[PRECISION], sign, header[EXPONENT], header[HEADER]) == (77, -1, 6, hashed)


def _address(function: Any) -> Any:
    return ctypes.cast(function, ctypes.c_void_p).value
