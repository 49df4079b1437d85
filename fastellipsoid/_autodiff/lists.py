"""Ufuncs of lists of traced numbers, as in `np.exp([x[0], 0])`.

NumPy hands over no operation on a list or an array of objects, and has few ufuncs for them. A
function that fails so is run as a copy, which finds stand-ins under the names of ufuncs. They
gather such arguments into traced arrays. The function and its module are left as they are.
"""

import dis
import functools
import types
from typing import Any

import numpy as np

from fastellipsoid._autodiff.labels import Labelled
from fastellipsoid._autodiff.operands import find_tape, traced

_LIBRARIES = ("fastellipsoid", "numpy", "scipy", "pandas")


def gathering(item: Any) -> Any:
    """A stand-in for a ufunc, and for a function or a module that may lead to one."""
    is_module = isinstance(item, types.ModuleType) and item.__name__.startswith(("numpy", "scipy"))
    is_ufunc = isinstance(getattr(item, "__self__", item), np.ufunc)
    return _StandIn(item) if is_module or is_ufunc or type(item) is types.FunctionType else item


class _StandIn:
    def __init__(self, original: Any) -> None:
        self._original = original

    def __getattr__(self, name: str) -> Any:
        return gathering(getattr(self._original, name))

    def __call__(self, *operands: Any, **options: Any) -> Any:
        if type(self._original) is types.FunctionType:
            return _copy(self._original)(*operands, **options)
        return self._original(*map(_gathered, operands), **options)


class _Names(dict[str, Any]):
    """A module's names, as they are at the moment when each is read."""

    def __init__(self, names: dict[str, Any]) -> None:
        super().__init__(__name__=names.get("__name__"))
        self._names = names

    def __missing__(self, name: str) -> Any:
        return gathering(self._names[name])


def _gathered(item: Any) -> Any:
    is_table = hasattr(item, "iloc")
    array = item.to_numpy() if is_table else item
    if not isinstance(array, list | tuple | np.ndarray) or (tape := find_tape([array])) is None:
        return item
    return Labelled(traced(tape, array), item) if is_table else traced(tape, array)


@functools.lru_cache(maxsize=256)
def _assigns_globals(code: types.CodeType) -> bool:
    inner = (item for item in code.co_consts if isinstance(item, types.CodeType))
    operations = {instruction.opname for instruction in dis.get_instructions(code)}
    return bool(operations & {"STORE_GLOBAL", "DELETE_GLOBAL"}) or any(map(_assigns_globals, inner))


def _copy(function: Any) -> Any:
    def through(cell: Any) -> Any:
        stand_in = gathering(cell.cell_contents)
        return cell if stand_in is cell.cell_contents else types.CellType(stand_in)

    names, code = function.__globals__, function.__code__
    if not str(function.__module__).startswith(_LIBRARIES) and not _assigns_globals(code):
        names = _Names(names)
    cells = tuple(map(through, function.__closure__ or ()))
    copy = types.FunctionType(code, names, function.__name__, function.__defaults__, cells)
    copy.__kwdefaults__ = function.__kwdefaults__
    return copy
