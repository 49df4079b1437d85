"""Reaching the MPFR inside gmpy2 from kernels, which do not need the GIL to call it.

A *number* here is the address of an `mpfr_t`. Kernels find the functions in a `Library`, so
their cached code holds no address.
"""

import ctypes
import functools
import sys
from typing import Any

import gmpy2
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from fastellipsoid._jit.struct import Struct, portable

PRECISION, SIGN, EXPONENT, DIGITS = range(4)  # the words of an mpfr_t
HEADER = 4
ZERO, NAN, INFINITY = (1 - 2**63 + i for i in range(3))  # the exponents that stand for these
TYPE, PAYLOAD = 1, 2  # words of a Python object

_MPFR_TYPE, _MPFR_NEW = 4, 22  # places in gmpy2's C interface
_NEAREST = 0
_WORD = ir.IntType(64)


@intrinsic
def words(typing: Any, address: Any) -> Any:
    """The int64 words at an address, to be indexed. Nothing checks the range."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], _WORD.as_pointer())

    return types.CPointer(types.int64)(types.int64), emit


@intrinsic
def call_c(typing: Any, address: Any, arguments: Any) -> Any:
    """Call a C function whose arguments and result are integers or pointers."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(_WORD, [_WORD] * len(arguments))
        callee = builder.inttoptr(values[0], kind.as_pointer())
        return builder.call(callee, cgutils.unpack_tuple(builder, values[1]))

    return types.int64(types.int64, types.UniTuple(types.int64, len(arguments))), emit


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

    def __init__(self, shared: ctypes.CDLL, interface: Any) -> None:
        for name in ("set", "sqrt", "add", "sub", "mul", "mul_2si"):
            setattr(self, f"mpfr_{name}", _address(getattr(shared, f"mpfr_{name}")))
        self.new_object = interface[_MPFR_NEW]
        self.release_object = _address(ctypes.pythonapi.Py_DecRef)
        self.mpfr_type, self.float_type = id(gmpy2.mpfr), id(float)


@portable
def unary(function: int, result: int, a: int) -> None:
    """result ← function(a), rounded to nearest."""
    call_c(function, (result, a, _NEAREST))


@portable
def binary(function: int, result: int, a: int, b: int) -> None:
    """result ← function(a, b), rounded to nearest."""
    call_c(function, (result, a, b, _NEAREST))


def product_microseconds(bits: int) -> float:
    """About how long it takes to add the product of a float64 and a long number."""
    return 0.01 + bits * 4e-5


@functools.cache
def library() -> Library | None:
    """The compiled `Library`, or None where MPFR is hidden or laid out in another way."""
    if not _is_laid_out_as_expected():
        return None
    try:
        shared = ctypes.CDLL(gmpy2.gmpy2.__file__)
        signature = ctypes.POINTER(ctypes.c_int64), ctypes.py_object, ctypes.c_char_p
        open_capsule = ctypes.PYFUNCTYPE(*signature)(("PyCapsule_GetPointer", ctypes.pythonapi))
        interface = open_capsule(gmpy2._C_API, b"gmpy2._C_API")
        if interface[_MPFR_TYPE] != id(gmpy2.mpfr) or not shared.mpfr_buildopt_tls_p():
            return None
        return Library(shared, interface).compiled()
    except (OSError, AttributeError, ValueError):
        return None


def _is_laid_out_as_expected() -> bool:
    platform = sys.implementation.name, sys.byteorder, object.__basicsize__, gmpy2.mp_limbsize()
    if platform != ("cpython", "little", 8 * PAYLOAD, 64) or not gmpy2.version().startswith("2."):
        return False
    with gmpy2.context():
        sample = gmpy2.mpfr(-40, 77)
    header = (ctypes.c_int64 * HEADER).from_address(id(sample) + 8 * PAYLOAD)
    return (header[PRECISION], ctypes.c_int32(header[SIGN]).value, header[EXPONENT]) == (77, -1, 6)


def _address(function: Any) -> Any:
    return ctypes.cast(function, ctypes.c_void_p).value
