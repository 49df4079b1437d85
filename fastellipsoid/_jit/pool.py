"""Numba's pool of threads, which belongs to the host program as much as to us."""

import contextlib
import ctypes
import functools
import multiprocessing
import time
from pathlib import Path
from typing import Any

import numba
import numpy as np

from fastellipsoid._core.numbers import Array
from fastellipsoid._jit.kernel import compiler_lock
from fastellipsoid._jit.requirements import require

GET_SIZE, SET_SIZE, CLOCK, CLOCK_ID = range(4)
_FORKED_WITHOUT_EXEC = 0x40  # among the flags of a Linux process


@functools.cache
@compiler_lock  # so that no fork comes in between
def pool_functions() -> Array | None:
    """Start the pool. Return the addresses that kernels need, or None if it must not be used."""
    was_forked = _may_have_inherited_openmp()
    start_method = multiprocessing.get_start_method(allow_none=True)
    numba.get_num_threads()
    multiprocessing.set_start_method(start_method, force=True)  # which Numba has just fixed
    if was_forked and numba.threading_layer() == "omp":
        return None
    # A kernel that named Numba's own functions could not be cached.
    names = (f"np.ufunc.parallel._{verb}_num_threads" for verb in ("get", "set"))
    functions: list[Any] = [require(numba, name, "numba") for name in names]
    clock_id = getattr(time, "CLOCK_MONOTONIC", -1)
    functions.append(ctypes.CDLL(None).clock_gettime if clock_id >= 0 else None)
    return np.array([*(ctypes.cast(f, ctypes.c_void_p).value or 0 for f in functions), clock_id])


def _may_have_inherited_openmp() -> bool:
    """GNU OpenMP hangs or kills a child that uses threads which its parent started."""
    with contextlib.suppress(OSError):
        flags = int(Path("/proc/self/stat").read_bytes().rpartition(b")")[2].split()[6])
        is_forked = bool(flags & _FORKED_WITHOUT_EXEC)
        return is_forked and b"/libgomp.so" in Path("/proc/self/maps").read_bytes()
    return False
