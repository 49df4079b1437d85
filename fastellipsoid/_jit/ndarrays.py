"""Reading a NumPy array from its object's address, which is quicker than Numba's own way.

Use it only if `mirror.CAN_READ_ARRAYS`.
"""

from typing import Any

from numba import types
from numba.extending import intrinsic

from fastellipsoid._jit.layout import array_at
from fastellipsoid._jit.mpfr_numbers.api import PAYLOAD, TYPE
from fastellipsoid._jit.struct import portable
from fastellipsoid._jit.words import words

# The words of an array object, which NumPy's binary interface fixes.
_DATA, _AXES, _SHAPE, _STRIDES, _, _DTYPE = range(PAYLOAD, PAYLOAD + 6)


@portable
def is_like(item: int, vector: int) -> bool:
    """Whether any object is an array with the type, the length and the stride of a vector."""
    given, model = words(item), words(vector)
    if given[TYPE] != model[TYPE] or given[_AXES] & 0xFFFFFFFF != 1:
        return False
    has_length = words(given[_SHAPE])[0] == words(model[_SHAPE])[0]
    has_stride = words(given[_STRIDES])[0] == words(model[_STRIDES])[0]
    return given[_DTYPE] == model[_DTYPE] and has_length and has_stride


@portable
def data_of(array: int) -> int:
    """The address of an array's entries."""
    return words(array)[_DATA]


@intrinsic
def floats_at(typing: Any, data: Any, length: Any) -> Any:
    """So many float64 at an address, as a vector."""
    kind = types.float64[::1]
    signature = kind(types.int64, types.int64)
    return signature, lambda context, builder, _, values: array_at(context, builder, kind, *values)
