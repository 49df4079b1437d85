"""`plain += traced`, and `out=` a plain array.

The name can get the traced result, but no other name or view of the array can. So the first call
does as NumPy does, and records no further. In a second the name gets the traced result and the
array gets other numbers. If the values agree, nothing reads the array.
"""

import weakref
from typing import Any

import numpy as np

from fastellipsoid._autodiff.tape import Tape, Writes, generic_direction
from fastellipsoid._autodiff.traced import rule
from fastellipsoid._core.numbers import Array

SHARED = "A shared plain array is changed by out=, += or the like: write a = a + b, or like=x."


@rule("into a plain array")
def _write(out: Array, result: Any) -> Any:
    tape, is_whole = result.tape, type(out) is np.ndarray and out.base is None
    if tape.is_open and (
        tape.writes is Writes.REFUSED or not is_whole or out.shape != result.shape
    ):
        tape.refuse(SHARED)
    result = result if out.dtype == np.float64 else result.astype(out.dtype)
    out[...] = result.node.value
    if tape.writes is Writes.AS_IN_NUMPY:
        tape.is_open, result = False, out
    else:  # on the side to which the short step leads
        signs = np.where(np.less(tape.shift_of(result.node), 0), -1, 1)
        out += signs * generic_direction(out.shape) * (1 + abs(out))
    tape.written.append((out, out.copy()))
    return result


def are_intact(tape: Tape) -> bool:
    """Whether nothing else has written to the arrays that a call wrote traced values to."""
    return all(np.array_equal(*pair, equal_nan=True) for pair in tape.written)


def survivors(tape: Tape) -> list[Any]:
    """Let go of those arrays, and give weak references to any that the user's code keeps."""
    references = [weakref.ref(array) for array, _ in tape.written]
    tape.written.clear()
    return [reference for reference in references if reference() is not None]
