"""Compiling a function with Numba, behind a cache that is safe to rely on."""

import contextlib
import functools
import hashlib
import os
import pickle
import re
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.compiler_lock import global_compiler_lock as compiler_lock
from numba.core.runtime import rtsys

from fastellipsoid._jit.requirements import require

HAS_JIT = not numba.config.DISABLE_JIT

# Kernels work in arrays that they are given. Without reference counts they compile and run
# faster; one that allocates passes `_nrt=True`.
OPTIONS = {"error_model": "numpy", "fastmath": False, "_nrt": False, "no_cfunc_wrapper": True}

_ROOT = Path(__file__).parents[2]
_FILES: Any = __loader__  # type: ignore[name-defined]  # reads a folder and a zip file alike
_DATA_NAME = re.compile(r"[\w.-]+\.nbc")
_IMPORT = re.compile(rb"^from (fastellipsoid\.[\w.]+) import (\w*)", re.MULTILINE)

if hasattr(os, "register_at_fork"):
    # A child would wait for ever for a lock that another thread held at the fork.
    _take, _give = compiler_lock.acquire, compiler_lock.release
    os.register_at_fork(before=_take, after_in_parent=_give, after_in_child=_give)


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """`numba.njit`, releasing the GIL, and cached wherever a cache can be written."""
    dispatcher = numba.njit(**{"nogil": True, **OPTIONS, **options})(function)
    if HAS_JIT and function.__module__.startswith("fastellipsoid."):
        require(dispatcher, "_cache", "Dispatcher")
        # RuntimeError: there is no writable folder, so each process compiles for itself.
        with contextlib.suppress(RuntimeError, OSError):
            dispatcher._cache = _Cache(function)
    return dispatcher


@compiler_lock
def load(dispatcher: Any, signature: Any) -> bool:
    """Take a kernel's code for this signature from the cache. Return whether it was there."""
    if not isinstance(cache := dispatcher._cache, _Cache):
        return False
    cache.must_load = True
    try:
        dispatcher.compile(signature)
    except _NotCachedError:
        return False
    finally:
        cache.must_load = False
    return True


class _NotCachedError(Exception):
    """Stops Numba from going on to compile."""


class _Cache(FunctionCache):
    """Numba's cache, made to notice edits to callees and to survive a disk that fails."""

    must_load = False

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        require(self, "_cache_file._source_stamp", "FunctionCache")
        self._cache_file.__class__ = _Files
        self._cache_file._source_stamp = _stamp(function.__module__)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # Numba would first import all that it needs to compile, which doubles the start-up.
        rtsys.initialize(target_context)
        found = self._load_overload(sig, target_context)
        # Two processes that save at once can leave the index naming the other's file.
        if found and found.signature.args == tuple(getattr(sig, "args", sig)):
            return found
        if self.must_load:
            raise _NotCachedError
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(OSError):
            super().save_overload(sig, data)


class _Files(IndexDataCacheFile):
    """The cache's files. One that is damaged counts as missing, and is written anew."""

    def _load_index(self) -> dict[Any, str]:
        with contextlib.suppress(Exception):  # damage can make the reader raise anything
            index = dict(super()._load_index())
            if all(map(_DATA_NAME.fullmatch, index.values())):
                return index
        return {}

    def _save_data(self, name: str, data: Any) -> None:
        # Damaged machine code would load, and then crash or miscalculate.
        code = self._dump(data)
        super()._save_data(name, (zlib.crc32(code), code))

    def _load_data(self, name: str) -> Any:
        with contextlib.suppress(Exception):
            checksum, code = super()._load_data(name)
            if checksum == zlib.crc32(code):
                return pickle.loads(code)
        return None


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
    try:
        source = _FILES.get_data(str(_ROOT.joinpath(*module.split(".")).with_suffix(".py")))
    except OSError:  # it names a package, or something in a module
        return b"", []
    imports = [(parent.decode(), child.decode()) for parent, child in _IMPORT.findall(source)]
    return source, [name for parent, child in imports for name in (parent, f"{parent}.{child}")]
