"""Running portable code in Python so that it gives the bits of its machine code.

Plain Python would not: it raises on a division by zero, calls a twin's NumPy body, and leaves a
float as it is in a field of mpfr. So each function is copied, with those places rewritten. The
copy keeps its file and its line numbers, and debuggers and coverage tools follow it.

Two kinds of code are compiled even here. A sum whose order is left to LLVM is a kernel of its
own, which takes a tenth of a second. And code that works on addresses has no meaning in Python.
"""

import ast
import builtins
import contextlib
import dis
import functools
import linecache
import math
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from types import CodeType, FunctionType
from typing import Any, NamedTuple

import numpy as np
from gmpy2 import mpfr
from numba import types
from numba.core.compiler_lock import global_compiler_lock

from fastellipsoid._jit import semantics
from fastellipsoid._jit.code import PATIENCE, Code, policy
from fastellipsoid._jit.intrinsics import is_intrinsic
from fastellipsoid._jit.kernel import HAS_JIT, kernel
from fastellipsoid._jit.mpfr_numbers.number_type import mpfr_type

CONVERSIONS = {types.float64: float, types.int64: int, types.boolean: bool, mpfr_type: mpfr}


class Twin(NamedTuple):
    """The bodies that a Python function has in kernels."""

    narrow: Any
    wide: Any
    options: dict[str, Any]


class _Call(threading.local):
    """The call that this thread is interpreting."""

    began: float | None = None  # later by the time spent in plain Python, which compiling keeps
    errors: Any = None  # the caller's settings of NumPy
    convert: Any = None  # see `after_python`


_call = _Call()
# A loop over lanes is slow to interpret and quick to compile, so it does not wait for the rest.
_LOOP_PATIENCE = 0.2  # seconds
_loop_seconds: dict[Code, float] = defaultdict(float)


def run(code: Code, missing: list[Code], *arguments: Any) -> Any:
    """Interpret a call of `code`, and charge the time to the code that was missing for it."""
    function, signature = interpreted(code.function), code.signature
    arguments = tuple(map(_converted, arguments, signature.args))
    if _call.began is not None:
        return function(*arguments)
    _call.began, _call.errors = time.thread_time(), np.geterr()
    try:
        with np.errstate(all="ignore"):
            return _converted(function(*arguments), signature.return_type)
    finally:
        seconds, _call.began = time.thread_time() - _call.began, None
        for item in missing:
            item.charge(seconds)


@contextlib.contextmanager
def after_python(convert: Callable[[], None]) -> Iterator[None]:
    """Call `convert` after each override in Python above float64, where a kernel would repack."""
    outer, _call.convert = _call.convert, convert
    try:
        yield
    finally:
        _call.convert = outer


def is_running() -> bool:
    """Whether this thread is interpreting a call."""
    return _call.began is not None


def run_within(code: Code, *arguments: Any) -> Any:
    """Interpret a method that the present call has reached."""
    function = interpreted(code.function)
    if not _is_vector_loop(code.function):
        return function(*arguments)
    began = time.thread_time()
    with uncharged():
        answer = function(*arguments)
    _loop_seconds[code] += time.thread_time() - began
    return answer


@contextlib.contextmanager
def uncharged() -> Iterator[None]:
    """Leave out of the present call's time what compiling it would not save."""
    began, paused = _call.began, time.thread_time()
    try:
        yield
    finally:
        if began is not None:  # set, not added to: a pause within this one must not count twice
            _call.began = began + (time.thread_time() - paused)


def must_stop(code: Code) -> bool:
    """Whether `code` must be compiled: it cannot be interpreted, or that has taken too long."""
    if not can_interpret(code.function):
        return True
    if policy() == "never":
        return False
    is_late = _call.began is not None and time.thread_time() - _call.began > PATIENCE
    return _loop_seconds[code] > _LOOP_PATIENCE or (is_late and _has_signature(code))


@functools.cache
def _is_vector_loop(method: Any) -> bool:
    return method.__name__ in method.layout.slots and _has_lanes(method)


def _has_lanes(function: Any) -> bool:
    used = _globals_of(function).values()
    return any(is_intrinsic(x) or (_is_portable(x) and _has_lanes(x)) for x in used)


def _has_signature(code: Code) -> bool:
    """Methods that only kernels call may take or return what no annotation stands for."""
    try:
        return code.signature is not None
    except (AttributeError, KeyError, TypeError):
        return False


def _converted(value: Any, kind: Any) -> Any:
    return convert(value) if (convert := CONVERSIONS.get(kind)) else value


def _global_names(code: Any) -> list[str]:
    names = [step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL"]
    inner = (item for item in code.co_consts if isinstance(item, CodeType))
    return names + [name for item in inner for name in _global_names(item)]


def _globals_of(function: Any) -> dict[str, Any]:
    """The variables from outside that a function uses."""
    scope, code = function.__globals__, function.__code__
    cells = (cell.cell_contents for cell in function.__closure__ or ())
    used = {name: scope[name] for name in _global_names(code) if name in scope}
    return used | dict(zip(code.co_freevars, cells, strict=True))


def _is_portable(item: Any) -> bool:
    return isinstance(item, FunctionType) and hasattr(item, "options")


@functools.cache
def can_interpret(function: Any) -> bool:
    """Whether a function, and each portable one that it calls, has a meaning in Python."""
    if _definition(function) is None or (HAS_JIT and _is_reordered(function)):
        return False
    return all(
        hasattr(item, "in_python") if is_intrinsic(item) else can_interpret(item)
        for item in _globals_of(function).values()
        if is_intrinsic(item) or (_is_portable(item) and item is not function)
    )


def _is_reordered(function: Any) -> bool:
    return bool(getattr(function, "options", {}).get("fastmath"))


@functools.cache
def _definitions(path: str) -> dict[tuple[int, str], Any]:
    """The functions in a file, by their first line and their name. None where that is unclear."""
    found: dict[tuple[int, str], Any] = {}
    for node in ast.walk(ast.parse("".join(linecache.getlines(path)))):
        if isinstance(node, ast.FunctionDef | ast.Lambda):
            first = min(item.lineno for item in (node, *getattr(node, "decorator_list", ())))
            key = first, getattr(node, "name", "<lambda>")
            found[key] = None if key in found else node
    return found


def _definition(function: Any) -> Any:
    code = function.__code__
    return _definitions(code.co_filename).get((code.co_firstlineno, code.co_name))


@functools.cache
def _rewritten(definition: Any, path: str) -> Any:
    """The code object of a function's copy."""
    node = _Rewriter().visit(definition)
    statement = ast.copy_location(ast.Expr(node), node) if isinstance(node, ast.Lambda) else node
    module = compile(ast.fix_missing_locations(ast.Module([statement], [])), path, "exec")
    name = getattr(node, "name", "<lambda>")
    return [item for item in module.co_consts if getattr(item, "co_name", None) == name][-1]


@functools.cache
@global_compiler_lock  # the definition is rewritten in place, and only once
def interpreted(function: Any) -> Callable[..., Any]:
    """The copy of a portable function. Call it only within `run`."""
    code = _rewritten(_definition(function), function.__code__.co_filename)
    scope = {name: _stand_in(item) for name, item in _globals_of(function).items()}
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
    narrow, wide, options = function.twin
    is_kernel = not can_interpret(narrow) or (HAS_JIT and bool(options.get("fastmath")))
    in_float64 = kernel(narrow, **options) if is_kernel else interpreted(narrow)
    mixed, above = (interpreted(f) if can_interpret(f) else function for f in (narrow, wide))

    def call(*arguments: Any) -> Any:
        if not any(map(_is_wide, arguments)):
            return in_float64(*arguments)
        has_floats = any(type(x) is np.ndarray and x.dtype == np.float64 for x in arguments)
        return (mixed if has_floats else above)(*arguments)

    return call


def _is_wide(item: Any) -> bool:
    if isinstance(item, np.ndarray):
        return item.dtype.hasobject
    return type(item) is mpfr or (hasattr(item, "_layout") and not item.is_compiled)


class _Rewriter(ast.NodeTransformer):
    """Sends divisions, powers, assignments and calls of methods through `_HELPERS`."""

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        if isinstance(node.op, ast.Div):
            node.right = _helped("_divisor", node.right)
        # Python works out a power of constants before Numba sees it.
        is_constant = not any(isinstance(part, ast.Name) for part in ast.walk(node))
        if isinstance(node.op, ast.Pow) and not is_constant:
            return _helped("_power", node.left, node.right)
        return node

    def visit_AugAssign(self, node: ast.AugAssign) -> ast.AST:
        self.generic_visit(node)
        if isinstance(node.op, ast.Div):
            node.value = _helped("_divisor", node.value)
        return node

    def visit_Attribute(self, node: ast.Attribute | ast.Subscript) -> ast.AST:
        self.generic_visit(node)
        if isinstance(node.ctx, ast.Store):
            node.value = _helped("_target", node.value)
        return node

    visit_Subscript = visit_Attribute

    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        if isinstance(node.func, ast.Attribute):
            node.func = _helped("_method", node.func.value, ast.Constant(node.func.attr))
        return node


def _helped(name: str, *arguments: ast.expr) -> ast.expr:
    call = ast.Call(ast.Name(f"_interpreter{name}", ast.Load()), list(arguments), [])
    return ast.copy_location(call, arguments[0])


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


def _method(owner: Any, name: str) -> Callable[..., Any]:
    bound = getattr(owner, name)
    if not hasattr(owner, "_layout") or hasattr(bound, "is_entry"):
        return bound
    if hasattr(bound, "layout"):
        return functools.partial(interpreted(bound.__func__), owner)
    return functools.partial(_call_python, owner, name)


def _call_python(owner: Any, name: str, *arguments: Any) -> Any:
    """Call an override in plain Python, as a kernel would."""
    errors, method = _call.errors, getattr(owner, name)
    try:
        with uncharged(), np.errstate(**errors):
            _call.began = None
            answer = method(*(x.item() if isinstance(x, np.generic) else x for x in arguments))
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
    "_interpreter_target": lambda item: _WideTarget(item) if _is_wide(item) else item,
    "_interpreter_method": _method,
}
