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
from collections.abc import Callable, ItemsView, Iterator, ValuesView
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
from numba.extending import is_jitted

from fastellipsoid._autodiff.labels import gathered, handing_over, is_frame

_LIBRARIES = ("numpy", "scipy", "pandas")
_MOST_SEARCHED = 100  # items of a collection or attributes of an object, for a table among them
_TELLING = ("type", "id", "callable", "globals")  # which tell a stand-in from its original
# While a call lasts, since pandas warns of a write to a table that nothing keeps.
_TABLES: dict[int, tuple[Any, Any]] = {}


def python_source(code: Any) -> Any:
    """A compiled function's `py_func`, which calls those of others. Anything else as it is."""
    return _uncompiled(code) if is_jitted(code) else code


@functools.lru_cache(maxsize=256)
def _uncompiled(code: Any) -> Callable[..., Any]:
    def deferred(item: Any) -> Any:
        return (lambda *a, **options: _uncompiled(item)(*a, **options)) if is_jitted(item) else item

    return _copy(code.py_func, deferred)


@contextlib.contextmanager
def standing_in(code: Any, is_wanted: bool) -> Iterator[Any]:
    """The function to run in one call."""
    try:
        yield _stand_in(code) if is_wanted else code
    finally:
        if is_wanted:
            _TABLES.clear()


def _stand_in(item: Any) -> Any:
    """That for a ufunc or a table, and for what may lead to one. Anything else as it is."""
    if type(item) is _StandIn:
        return item
    if is_frame(item):
        return _TABLES.setdefault(id(vars(item)), (item, handing_over(item)))[1]
    if type(item) is tuple and _holds_table(item):
        return tuple(map(_stand_in, item))
    return _StandIn(item) if _leads_on(item) else item


def _leads_on(item: Any) -> bool:
    if isinstance(item, ModuleType):
        return _is_library(item.__name__) or _holds_table(item)
    if isinstance(item, type):
        return item.__name__ == "DataFrame"
    owner = getattr(item, "__self__", item)
    if isinstance(owner, np.ufunc) or isinstance(
        item, FunctionType | MethodType | functools.partial
    ):
        return True
    if isinstance(item, ValuesView | ItemsView):
        owner = dict(getattr(item, "mapping", ()))
    is_own = not _is_library(type(item).__module__)
    return is_own and (isinstance(type(item).__call__, FunctionType) or _holds_table(owner))


def _is_library(module: Any) -> bool:
    return str(module).partition(".")[0] in _LIBRARIES


def _holds_table(item: Any) -> bool:
    parts = item if isinstance(item, dict | list | tuple) else getattr(item, "__dict__", ())
    parts = parts.values() if isinstance(parts, dict) else parts
    return any(map(is_frame, itertools.islice(parts, _MOST_SEARCHED)))


def _original(item: Any) -> Any:
    if type(item) is _StandIn:
        return object.__getattribute__(item, "original")
    if type(item).__name__ == "DataFrame":
        return _TABLES.get(id(vars(item)), (item,))[0]
    return item


class _StandIn:
    """Does what the original does, and gives stand-ins for its parts."""

    __slots__ = ("original",)

    def __init__(self, original: Any) -> None:
        object.__setattr__(self, "original", original)

    def __getattribute__(self, name: str) -> Any:
        return _stand_in(getattr(_original(self), name))

    def __iter__(self) -> Iterator[Any]:
        return map(_stand_in, _original(self))

    def __instancecheck__(self, item: Any) -> bool:
        return isinstance(item, _original(self))

    def __call__(self, /, *operands: Any, **options: Any) -> Any:
        code = _original(self)
        if isinstance(getattr(code, "__self__", code), np.ufunc):
            return code(*map(gathered, operands), **options)
        if type(code) is functools.partial:
            return _stand_in(code.func)(*code.args, *operands, **code.keywords | options)
        if not _is_library(getattr(code, "__module__", "")):
            if type(code) is MethodType:
                return _stand_in(code.__func__)(code.__self__, *operands, **options)
            if isinstance(type(code).__call__, FunctionType):
                return _stand_in(code.__call__)(*operands, **options)
        replace = _original
        if _is_copied(code):
            code, replace = _copy(code, _stand_in), _stand_in
        result = code(*map(replace, operands), **{k: replace(v) for k, v in options.items()})
        is_wanted = is_frame(result) or isinstance(result, ValuesView | ItemsView)
        return _stand_in(result) if is_wanted else result


def _forwarded(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *operands: _stand_in(function(*map(_original, operands)))


for _function in (setattr, delattr, bool, hash, len, repr, str):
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


def _steps(code: CodeType) -> Iterator[dis.Instruction]:
    """Those of some code, and of the functions that it defines."""
    yield from dis.get_instructions(code)
    for part in code.co_consts:
        if isinstance(part, CodeType):
            yield from _steps(part)


@functools.lru_cache(maxsize=256)
def _assigned(code: CodeType, scope: str) -> set[str]:
    """The global names, or for "DEREF" the enclosing ones, that code assigns or deletes."""
    return {s.argval for s in _steps(code) if s.opname in (f"STORE_{scope}", f"DELETE_{scope}")}


@functools.lru_cache(maxsize=256)
def _can_tell(code: CodeType) -> bool:
    """Whether code might take another branch for a stand-in than for its original."""
    return any(
        (step.opname == "IS_OP" and last.opname != "LOAD_CONST")
        or (step.opname == "LOAD_GLOBAL" and step.argval in _TELLING)
        or step.opname.startswith("MATCH_")
        for last, step in itertools.pairwise(_steps(code))
    )


def _is_ours(function: Any) -> bool:
    return str(function.__module__).partition(".")[0] == "fastellipsoid"


def _is_copied(code: Any) -> bool:
    if type(code) is not FunctionType or _is_library(code.__module__):
        return False
    return _is_ours(code) or not _can_tell(code.__code__)


def _copy(function: Any, replace: Callable[[Any], Any]) -> Any:
    """A name that the function assigns, or one that it encloses does, must stay the original's."""
    names, code = function.__globals__, function.__code__
    if not _is_ours(function) and not _assigned(code, "GLOBAL"):
        names = _Names(names, replace)
    cells, items = list(function.__closure__ or ()), {}
    for i, cell in enumerate(cells):
        with contextlib.suppress(ValueError):  # from a name that has no value yet
            items[i] = cell.cell_contents
    codes = [f.__code__ for f in (function, *items.values()) if isinstance(f, FunctionType)]
    for i, item in items.items():
        is_assigned = any(code.co_freevars[i] in _assigned(c, "DEREF") for c in codes)
        if not is_assigned and (new := replace(item)) is not item:
            cells[i] = CellType(new)
    defaults = tuple(map(replace, function.__defaults__ or ()))
    copy = FunctionType(code, names, function.__name__, defaults, tuple(cells))
    copy.__kwdefaults__ = {k: replace(v) for k, v in (function.__kwdefaults__ or {}).items()}
    return copy
