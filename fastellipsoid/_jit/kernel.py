"""Compiling a function with Numba, behind a cache that is safe to rely on."""

import contextlib
import functools
import hashlib
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

# Kernels work in arrays that they are given. Without reference counts they compile and run
# faster; one that allocates passes `_nrt=True`.
OPTIONS = {"error_model": "numpy", "fastmath": False, "_nrt": False, "no_cfunc_wrapper": True}

_ROOT = Path(__file__).resolve().parents[2]
_IMPORT = re.compile(rb"^from (fastellipsoid\.[\w.]+) import (\w*)", re.MULTILINE)


def kernel(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """`numba.njit`, releasing the GIL, and cached wherever a cache can be written."""
    if function is None:
        return functools.partial(kernel, **options)
    dispatcher = numba.njit(**{"nogil": True, **OPTIONS, **options})(function)
    if function.__module__.startswith("fastellipsoid."):
        # RuntimeError: there is no writable folder, so each process compiles for itself.
        with contextlib.suppress(RuntimeError, OSError):
            dispatcher._cache = _Cache(function)
    return dispatcher


class _Cache(FunctionCache):
    """Numba's cache, made to notice edits to callees and to survive a disk that fails."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file._source_stamp = _stamp(function.__module__)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # Numba would first import all that it needs to compile, which doubles the start-up.
        rtsys.initialize(target_context)
        with contextlib.suppress(OSError):
            found = self._load_overload(sig, target_context)
            # Two processes that save at once can leave the index naming the other's file.
            if found and found.signature.args == numba.core.sigutils.normalize_signature(sig)[0]:
                return found
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(OSError):
            super().save_overload(sig, data)


@functools.cache
def _stamp(module: str) -> str:
    """A digest of a module's source and of all that it imports from this package."""
    sources: dict[str, bytes] = {}
    waiting = [module]
    while waiting:
        name = waiting.pop()
        if name not in sources:
            sources[name], imported = _read(name)
            waiting += imported
    return hashlib.sha256(b"".join(sources[name] for name in sorted(sources))).hexdigest()


@functools.cache
def _read(module: str) -> tuple[bytes, list[str]]:
    path = _ROOT.joinpath(*module.split(".")).with_suffix(".py")
    source = path.read_bytes() if path.is_file() else b""
    imports = [(parent.decode(), child.decode()) for parent, child in _IMPORT.findall(source)]
    return source, [name for parent, child in imports for name in (parent, f"{parent}.{child}")]
