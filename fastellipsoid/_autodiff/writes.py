"""`plain += traced`, and `out=` a plain array.

The name gets the traced result, but no other name or view of the array can. So the array is given
the true numbers, and a second call, in which it is given others, shows that nothing reads them.
"""

import contextlib
import weakref
from collections.abc import Callable
from typing import Any

import numpy as np

from fastellipsoid._autodiff.tape import Tape, Writes, generic_direction
from fastellipsoid._autodiff.traced import rule
from fastellipsoid._autodiff.wide.elementwise import is_nan
from fastellipsoid._core.numbers import Array

_SHARED = "A shared plain array is changed by out=, += or the like: write a = a + b, or like=x."


@rule("into a plain array")
def _write(out: Array, result: Any) -> Any:
    tape, is_whole = result.tape, type(out) is np.ndarray and out.base is None
    if tape.writes is Writes.REFUSED or not is_whole or out.shape != result.shape:
        tape.refuse(_SHARED)
    result = result if out.dtype == np.float64 else result.astype(out.dtype)
    out[...] = result.node.value
    if tape.writes is Writes.OTHER_NUMBERS:  # on the side to which the short step leads
        signs = np.where(np.less(tape.shift_of(result.node), 0), -1, 1)
        out += signs * generic_direction(out.shape) * (1 + abs(out))
    tape.written.append((out, out.copy()))
    return result


def _are_unshared(written: list[tuple[Array, Array]]) -> bool:
    """Whether nothing else has written to these arrays, or keeps them. The list is emptied."""
    are_intact = all(np.array_equal(*pair, equal_nan=True) for pair in written)
    references = [weakref.ref(array) for array, _ in written]
    written.clear()
    return are_intact and all(reference() is None for reference in references)


def check_writes(tape: Tape, values: Array, repeat: Callable[[Writes], Any]) -> None:
    """Refuse a call that gave these values if it shares a plain array that it has written to."""
    if _are_unshared(tape.written):
        with contextlib.suppress(Exception), np.errstate(all="ignore"):
            other = repeat(Writes.OTHER_NUMBERS)
            is_same = (values == other.values) | (is_nan(values) & is_nan(other.values))
            if is_same.all() and _are_unshared(other.tape.written):
                return
    repeat(Writes.REFUSED)  # so that the error has the user's line
    tape.refuse(_SHARED)
