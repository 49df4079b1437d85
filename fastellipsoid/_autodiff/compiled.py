"""The Python source of a `numba.njit` function, which is what can be differentiated."""

import functools
import types
from collections.abc import Callable
from typing import Any

from numba.extending import is_jitted


def python_source(code: Any) -> Any:
    """A compiled function's `py_func`, which calls those of others. Anything else as it is."""
    return _uncompiled(code) if is_jitted(code) else code


@functools.lru_cache(maxsize=256)
def _uncompiled(code: Any) -> Callable[..., Any]:
    def deferred(item: Any) -> Any:
        if not is_jitted(item):
            return item
        return lambda *args, **options: _uncompiled(item)(*args, **options)

    source = code.py_func
    names = {name: deferred(item) for name, item in source.__globals__.items()}
    cells = tuple(types.CellType(deferred(c.cell_contents)) for c in source.__closure__ or ())
    return types.FunctionType(source.__code__, names, source.__name__, source.__defaults__, cells)
