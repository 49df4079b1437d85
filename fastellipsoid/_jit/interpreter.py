"""Running portable code in Python so that it gives the bits of its machine code.

Each function is copied, with the `semantics` of a kernel. Its inner loops still go to machine
code, as does a sum whose order is left to LLVM, and code that works on addresses.
"""

import builtins
import dis
import functools
import math
import threading
from collections.abc import Callable
from time import perf_counter
from types import CodeType, FunctionType
from typing import Any, NamedTuple

import numpy as np
from gmpy2 import mpfr
from numba import types

from fastellipsoid._jit import semantics
from fastellipsoid._jit.code import Code, policy, tally
from fastellipsoid._jit.intrinsics import is_intrinsic
from fastellipsoid._jit.kernel import HAS_JIT, kernel
from fastellipsoid._jit.layout import Layout
from fastellipsoid._jit.mpfr_numbers.number_type import mpfr_type

_SECONDS_PER_BYTE = 1e-4  # of bytecode
CONVERSIONS = {types.float64: float, types.int64: int, types.boolean: bool, mpfr_type: mpfr}


class Twin(NamedTuple):
    """The bodies that a Python function has in kernels, and whether its own has the same bits."""

    narrow: Any
    wide: Any
    is_exact: bool
    options: dict[str, Any]


class _Call(threading.local):
    """The call that this thread is interpreting."""

    errors: Any = None  # the caller's settings of NumPy; None outside a call
    convert: Any = None  # see `run`
    is_leaf = False  # if so, it is charged for the methods that it calls
    aside = 0.0  # the seconds spent on what is charged elsewhere, or what compiling would not save


_call = _Call()


def run(code: Code, *arguments: Any, convert: Callable[[], None] | None = None) -> Any:
    """Interpret a call of `code`, and charge it the time.

    Args:
        convert: Called after each override in Python above float64, where a kernel would repack.
    """
    function, signature = interpreted(code.function), code.signature()
    outer, began = (_call.errors, _call.convert, _call.is_leaf, _call.aside), perf_counter()
    _call.errors, _call.convert = outer[0] or np.geterr(), convert or outer[1]
    _call.is_leaf = not convert and is_leaf(code)
    try:
        with np.errstate(all="ignore"):
            answer = function(*map(_converted, arguments, signature.args))
            return _converted(answer, signature.return_type)
    finally:
        seconds = perf_counter() - began - (_call.aside - outer[3])
        _call.errors, _call.convert, _call.is_leaf = outer[:3]
        code.lost += seconds
        if convert or not is_leaf(code):
            tally().add(seconds)


def _aside(function: Callable[..., Any], *arguments: Any) -> Any:
    """A call that is left out of the time of the present one."""
    before = _call.aside - perf_counter()
    try:
        return function(*arguments)
    finally:
        _call.aside = before + perf_counter()


def _converted(value: Any, kind: Any) -> Any:
    return convert(value) if (convert := CONVERSIONS.get(kind)) else value


def _names(code: Any, *kinds: str) -> list[str]:
    names = [step.argval for step in dis.get_instructions(code) if step.opname in kinds]
    inner = (item for item in code.co_consts if isinstance(item, CodeType))
    return names + [name for item in inner for name in _names(item, *kinds)]


@functools.cache
def _globals_of(function: Any) -> dict[str, Any]:
    """The variables from outside that a function uses."""
    scope, code = function.__globals__, function.__code__
    cells = (cell.cell_contents for cell in function.__closure__ or ())
    used = {name: scope[name] for name in _names(code, "LOAD_GLOBAL") if name in scope}
    return used | dict(zip(code.co_freevars, cells, strict=True))


def _is_portable(item: Any) -> bool:
    return isinstance(item, FunctionType) and hasattr(item, "options")


@functools.cache
def can_interpret(function: Any) -> bool:
    """Whether a function, and each portable one that it calls, has a meaning in Python."""
    is_reordered = HAS_JIT and getattr(function, "options", {}).get("fastmath")
    return bool(semantics.rewritten(function) and not is_reordered) and all(
        getattr(item, "in_python", None) if is_intrinsic(item) else can_interpret(item)
        for item in _globals_of(function).values()
        if is_intrinsic(item) or (_is_portable(item) and item is not function)
    )


@functools.cache
def is_leaf(code: Code) -> bool:
    """Whether a method calls no virtual one, and so can be compiled and run on its own."""
    try:
        has_structs = any(isinstance(kind, Layout) for kind in code.signature().args[1:])
    except (AttributeError, KeyError, TypeError):  # only kernels call it, with any types
        return False
    return not has_structs and patience(code.function) < math.inf


@functools.cache
def patience(function: Any) -> float:
    """The seconds that an inner loop may lose, about a third of what compiling it takes.

    It is infinite if it calls a virtual method. Those are known only by their names here.
    """
    found = [function]
    for caller in found:
        used = (getattr(item, "twin", [item])[0] for item in _globals_of(caller).values())
        methods = [f for name in semantics.methods_called(caller) for f in Layout.methods[name]]
        if any(hasattr(method, "is_virtual") for method in methods):
            return math.inf
        found += {f for f in (*used, *methods) if isinstance(f, FunctionType)}.difference(found)
    return _SECONDS_PER_BYTE * sum(len(item.__code__.co_code) for item in found)


@functools.cache
def interpreted(function: Any) -> Callable[..., Any]:
    """The copy of a portable function. Call it only within `run`."""
    scope = {name: _stand_in(item) for name, item in _globals_of(function).items()}
    code = semantics.rewritten(function)
    return FunctionType(code, scope | _HELPERS, None, function.__defaults__)


def _stand_in(item: Any) -> Any:
    if item is math:
        return semantics.MATH
    if is_intrinsic(item):
        return item.in_python
    if isinstance(item, FunctionType) and hasattr(item, "twin"):
        return _twin(item)
    return (lambda *arguments: interpreted(item)(*arguments)) if _is_portable(item) else item


@functools.cache
def _twin(function: Any) -> Callable[..., Any]:
    narrow, wide, is_exact, options = function.twin
    mixed, above = (interpreted(f) if can_interpret(f) else function for f in (narrow, wide))
    must = not can_interpret(narrow) or (HAS_JIT and options.get("fastmath"))
    compiled, lost = kernel(narrow, **options), math.inf if must else 0.0

    def call(*arguments: Any) -> Any:
        nonlocal lost
        if any(map(_is_wide, arguments)):
            has_floats = any(type(x) is np.ndarray and x.dtype == np.float64 for x in arguments)
            return (mixed if has_floats else above)(*arguments)
        if is_exact:
            return function(*arguments)
        if must or (lost > patience(narrow) and policy() != "never"):
            return _aside(compiled, *arguments)
        began, answer = perf_counter(), mixed(*arguments)
        lost += perf_counter() - began
        return answer

    return call


def _is_wide(item: Any) -> bool:
    if isinstance(item, np.ndarray):
        return item.dtype.hasobject
    return type(item) is mpfr or (hasattr(item, "_layout") and not item.is_compiled)


class _WideTarget:
    """An array of mpfr or a struct above float64, which converts what is assigned to it."""

    def __init__(self, target: Any) -> None:
        vars(self)["_target"] = target

    def __getattr__(self, name: str) -> Any:
        return getattr(self._target, name)

    def __getitem__(self, index: Any) -> Any:
        return self._target[index]

    def __setattr__(self, name: str, value: Any) -> None:
        kind = type(self._target._layout).of(True).fields[name][1]
        setattr(self._target, name, _converted(value, kind))

    def __setitem__(self, index: Any, value: Any) -> None:
        self._target[index] = mpfr(value)


def _target(item: Any) -> Any:
    is_plain = type(item) is np.ndarray and item.dtype.kind != "O"
    return item if is_plain or not _is_wide(item) else _WideTarget(item)


def _method(owner: Any, name: str) -> Callable[..., Any]:
    bound = getattr(owner, name)
    if code := getattr(bound, "code", None):  # of a compiled struct
        is_apart = (is_leaf(code) or owner.is_large) and not _call.is_leaf
        if is_apart or not can_interpret(code.function):
            return functools.partial(_aside, bound)
        return functools.partial(interpreted(code.function), owner)
    if hasattr(bound, "layout"):
        return functools.partial(interpreted(bound.__func__), owner)
    if not hasattr(owner, "_layout"):
        return bound
    if name in owner._layout.slots:
        return functools.partial(_aside, _call_python, owner, name)
    # A kernel sees an override only if the method is virtual.
    methods = (vars(kind).get(name) for kind in type(owner).__mro__)
    return functools.partial(interpreted(next(filter(_is_portable, methods))), owner)


def _call_python(owner: Any, name: str, *arguments: Any) -> Any:
    """Call an override in plain Python, as a kernel would."""
    errors, _call.errors = _call.errors, None
    try:
        with np.errstate(**errors):
            plain = (x.item() if isinstance(x, np.generic) else x for x in arguments)
            answer = getattr(owner, name)(*plain)
    finally:
        _call.errors = errors
    if _is_wide(owner):
        _call.convert()
    kind = type(owner._layout).of(_is_wide(owner)).slots[name][1].return_type
    return _converted(answer, kind)


_HELPERS = {
    "__builtins__": builtins,
    "_interpreter_divisor": semantics.divisor,
    "_interpreter_power": semantics.power,
    "_interpreter_target": _target,
    "_interpreter_method": _method,
}
