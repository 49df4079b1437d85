"""Letting kernels work in NumPy arrays of mpfr objects."""

from typing import Any

import numpy as np
from gmpy2 import mpfr
from numba import types

from fastellipsoid._core.numbers import Array, Numbers
from fastellipsoid._jit.code import Code
from fastellipsoid._jit.mirror import address
from fastellipsoid._jit.mpfr_numbers.api import HASH, NEAREST, PAYLOAD, PRECISION, REFERENCES, TYPE
from fastellipsoid._jit.mpfr_numbers.number_type import c_function
from fastellipsoid._jit.struct import portable
from fastellipsoid._jit.words import words

_new, _release, _set = map(c_function, ("new_object", "release_object", "mpfr_set"))
_DONE, _NO_MEMORY = -1, -2
_NO_HASH = -1


@portable
def renew(entries: Any, index: int, number: int, bits: int) -> bool:
    """Replace an object by a new mpfr, under the GIL. Return whether there was memory for it."""
    new = _new((bits, 0))
    if new != 0:
        _set((new + 8 * PAYLOAD, number, NEAREST))
        old, entries[index] = entries[index], new
        _release((old,))
    return new != 0


def _own(spans: Array, bits: int, mpfr_class: int) -> int:
    """Return the first of the spans (address, count) that holds another type, if any does."""
    for span in range(len(spans)):
        entries = words(spans[span, 0])
        for index in range(spans[span, 1]):
            item = words(entries[index])
            if item[TYPE] != mpfr_class:
                return span
            if item[REFERENCES] == 1 and item[PAYLOAD + PRECISION] == bits:
                item[HASH] = _NO_HASH
            elif not renew(entries, index, entries[index] + 8 * PAYLOAD, bits):
                return _NO_MEMORY
    return _DONE


_SIGNATURE = types.int64(types.int64[:, ::1], types.int64, types.int64)
OWN = Code(_own, lambda: _SIGNATURE, {"nogil": False})


def spans_of(arrays: list[Array]) -> Array:
    """The address and the size of each of these contiguous arrays."""
    return np.array([(address(array), array.size) for array in arrays], np.int64)


def own(arrays: list[Array], spans: Array, numbers: Numbers) -> None:
    """Give each entry an mpfr of this precision that nobody else holds, so that it may change."""
    while (span := OWN.compiled().entry(spans, numbers.bits, id(mpfr))) != _DONE:
        if span == _NO_MEMORY:
            raise MemoryError
        arrays[span][...] = numbers.array(arrays[span])
