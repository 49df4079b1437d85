"""Copies of a function that find stand-ins under its names, for code that hands nothing over.

Compiled code takes no traced x. NumPy hands over no ufunc of a list or an array of objects, as in
`np.exp([x[0], 0])`. pandas hands over no `table @ x`, and takes no mean of objects. The stand-ins
do hand over, while the function, its module and the libraries are left as they are.
"""

import contextlib
import dis
import functools
import itertools
import operator
import weakref
from collections.abc import Callable, Iterator
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
from numba.extending import is_jitted

from fastellipsoid._autodiff.labels import gathered, handing_over, is_frame

_LIBRARIES = ("numpy", "scipy", "pandas")
_MOST_SEARCHED = 100  # items of a collection or attributes of an object, for a table among them
_IN_USE: Any = weakref.WeakValueDictionary()  # so that two stand-ins for one thing are identical


def python_source(code: Any) -> Any:
    """A compiled function's `py_func`, which calls those of others. Anything else as it is."""
    return _uncompiled(code) if is_jitted(code) else code


@functools.lru_cache(maxsize=256)
def _uncompiled(code: Any) -> Callable[..., Any]:
    def deferred(item: Any) -> Any:
        return (lambda *a, **options: _uncompiled(item)(*a, **options)) if is_jitted(item) else item

    return _copy(code.py_func, deferred)


def stand_in(item: Any) -> Any:
    """That for a ufunc or a table, and for what may lead to one. Anything else as it is."""
    if type(item) is _StandIn:
        return item
    if is_frame(item):
        return _IN_USE.setdefault(id(vars(item)), handing_over(item))
    if type(item) is tuple and _holds_table(item):
        return tuple(map(stand_in, item))
    return _IN_USE.setdefault(id(item), _StandIn(item)) if _leads_on(item) else item


def _leads_on(item: Any) -> bool:
    if isinstance(item, ModuleType):
        return _is_library(item.__name__) or _holds_table(item)
    if isinstance(item, type):
        return item.__name__ == "DataFrame"
    is_ufunc = isinstance(getattr(item, "__self__", item), np.ufunc)
    if is_ufunc or isinstance(item, FunctionType | MethodType | functools.partial):
        return True
    is_own = not _is_library(type(item).__module__)
    return is_own and (isinstance(type(item).__call__, FunctionType) or _holds_table(item))


def _is_library(module: Any) -> bool:
    return str(module).partition(".")[0] in _LIBRARIES


def _holds_table(item: Any) -> bool:
    parts = item if isinstance(item, dict | list | tuple) else getattr(item, "__dict__", ())
    parts = parts.values() if isinstance(parts, dict) else parts
    return any(map(is_frame, itertools.islice(parts, _MOST_SEARCHED)))


def _original(item: Any) -> Any:
    return item._original if type(item) is _StandIn else item


class _StandIn:
    """Does what the original does, and gives stand-ins for its parts."""

    _original: Any
    __class__: Any = property(lambda self: self._original.__class__)

    def __init__(self, original: Any) -> None:
        vars(self)["_original"] = original

    def __iter__(self) -> Iterator[Any]:
        return map(stand_in, self._original)

    def __instancecheck__(self, item: Any) -> bool:
        return isinstance(item, self._original)

    def __call__(self, /, *operands: Any, **options: Any) -> Any:
        code = self._original
        if isinstance(getattr(code, "__self__", code), np.ufunc):
            return code(*map(gathered, operands), **options)
        if type(code) is functools.partial:
            return stand_in(code.func)(*code.args, *operands, **code.keywords | options)
        if _is_library(getattr(code, "__module__", "")):
            result = code(*map(_original, operands), **options)
        elif type(code) is FunctionType:
            options = {name: stand_in(option) for name, option in options.items()}
            result = _copy(code, stand_in)(*map(stand_in, operands), **options)
        else:
            method = code if type(code) is MethodType else code.__call__
            result = stand_in(method.__func__)(method.__self__, *operands, **options)
        return stand_in(result) if is_frame(result) else result


def _forwarded(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *operands: stand_in(function(*map(_original, operands)))


for _function in (getattr, setattr, bool, hash, len, repr, str):
    setattr(_StandIn, f"__{_function.__name__}__", _forwarded(_function))
for _name in ("getitem", "setitem", "contains", "eq"):
    setattr(_StandIn, f"__{_name}__", _forwarded(getattr(operator, _name)))


class _Names(dict[str, Any]):
    """A module's names, as they are at the moment when each is read."""

    def __init__(self, names: dict[str, Any], replace: Callable[[Any], Any]) -> None:
        super().__init__(__name__=names.get("__name__"))
        self._names, self._replace = names, replace

    def __missing__(self, name: str) -> Any:
        return self._replace(self._names[name])


@functools.lru_cache(maxsize=256)
def _assigned(code: CodeType, scope: str) -> set[str]:
    """The global names, or for "DEREF" the enclosing ones, that code assigns or deletes."""
    writes = f"STORE_{scope}", f"DELETE_{scope}"
    names = {step.argval for step in dis.get_instructions(code) if step.opname in writes}
    return names.union(*(_assigned(c, scope) for c in code.co_consts if isinstance(c, CodeType)))


def _copy(function: Any, replace: Callable[[Any], Any]) -> Any:
    """A name that the function assigns must stay the original's."""
    names, code = function.__globals__, function.__code__
    is_ours = str(function.__module__).partition(".")[0] == "fastellipsoid"
    if not is_ours and not _assigned(code, "GLOBAL"):
        names = _Names(names, replace)
    cells = list(function.__closure__ or ())
    for i, name in enumerate(code.co_freevars):
        with contextlib.suppress(ValueError):  # from a name that has no value yet
            new = replace(item := cells[i].cell_contents)
            if new is not item and name not in _assigned(code, "DEREF"):
                cells[i] = CellType(new)
    defaults = tuple(map(replace, function.__defaults__ or ()))
    copy = FunctionType(code, names, function.__name__, defaults, tuple(cells))
    copy.__kwdefaults__ = function.__kwdefaults__
    return copy
