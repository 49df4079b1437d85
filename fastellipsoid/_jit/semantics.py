"""Where kernels compute otherwise than Python does, and Python that computes as they do.

Python raises on a division by zero, rounds a power otherwise, and leaves a float as it is in a
field of mpfr. A copy of a function has those places rewritten. It keeps its file and its line
numbers, so debuggers and coverage tools follow it.
"""

import ast
import functools
import linecache
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from gmpy2 import mpfr

from fastellipsoid._jit.kernel import compiler_lock

_LONGEST_CHAIN = 0x10000  # the highest integer power that Numba takes by multiplying


def divisor(value: Any) -> Any:
    """The same number, but one by which a division gives infinity or NaN if it is zero."""
    return np.float64(value) if type(value) in (float, int) and value == 0 else value


def power(base: Any, exponent: Any) -> Any:
    """base ** exponent, by the same steps as in a kernel."""
    if mpfr in (type(base), type(exponent)) or not isinstance(base + exponent, float):
        return base**exponent
    if isinstance(exponent, float) or abs(exponent) > _LONGEST_CHAIN:
        # LLVM replaces the simplest powers.
        simple = {0.5: np.sqrt, 2.0: np.square, -1.0: np.reciprocal}.get(exponent)
        return simple(np.float64(base)) if simple else MATH.pow(base, exponent)
    result, rest = 1.0, abs(exponent)
    while rest:
        result, base, rest = result * base if rest & 1 else result, base * base, rest >> 1
    return 1 / divisor(result) if exponent < 0 else result


def _without_errors(name: str, special: Callable[..., Any]) -> Callable[..., Any]:
    function = getattr(math, name)

    def call(*arguments: Any) -> Any:
        try:
            return function(*arguments)
        except (ValueError, OverflowError):
            return special(float(arguments[0]), *arguments[1:])

    return call


class _Math:
    """`math`, giving infinity or NaN where that raises."""

    hypot = staticmethod(np.hypot)  # Python has an algorithm of its own
    pow = staticmethod(_without_errors("pow", np.power))
    ldexp = staticmethod(np.ldexp)

    def __getattr__(self, name: str) -> Any:
        item = getattr(math, name)
        if callable(item) and hasattr(np, name):
            item = _without_errors(name, getattr(np, name))
        setattr(self, name, item)
        return item


MATH = _Math()


class _Rewriter(ast.NodeTransformer):
    """Sends divisions, powers, assignments and calls of methods through the interpreter."""

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        if isinstance(node.op, ast.Div):
            node.right = _helped("divisor", node.right)
        # Python works out a power of constants before Numba sees it.
        if isinstance(node.op, ast.Pow) and any(isinstance(x, ast.Name) for x in ast.walk(node)):
            return _helped("power", node.left, node.right)
        return node

    def visit_AugAssign(self, node: ast.AugAssign) -> ast.AST:
        self.generic_visit(node)
        if isinstance(node.op, ast.Div):
            node.value = _helped("divisor", node.value)
        return node

    def visit_Attribute(self, node: ast.Attribute | ast.Subscript) -> ast.AST:
        self.generic_visit(node)
        if isinstance(node.ctx, ast.Store):
            node.value = _helped("target", node.value)
        return node

    visit_Subscript = visit_Attribute

    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        if isinstance(node.func, ast.Attribute):
            node.func = _helped("method", node.func.value, ast.Constant(node.func.attr))
        return node


def _helped(name: str, *arguments: ast.expr) -> ast.expr:
    call = ast.Call(ast.Name(f"_interpreter_{name}", ast.Load()), list(arguments), [])
    return ast.copy_location(call, arguments[0])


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


@functools.cache
@compiler_lock  # the definition is rewritten in place
def _rewritten(code: Any, path: str) -> Any:
    if (node := _definitions(path).get((code.co_firstlineno, code.co_name))) is None:
        return None
    node = _Rewriter().visit(node)
    statement = ast.copy_location(ast.Expr(node), node) if isinstance(node, ast.Lambda) else node
    module = compile(ast.fix_missing_locations(ast.Module([statement], [])), path, "exec")
    return [item for item in module.co_consts if getattr(item, "co_name", "") == code.co_name][-1]


def rewritten(function: Any) -> Any:
    """The code object of a function's copy; None if its source cannot be found."""
    return _rewritten(function.__code__, function.__code__.co_filename)


def methods_called(function: Any) -> list[str]:
    """The names of the methods that it calls, each of which its copy holds as a string."""
    code = rewritten(function)
    names = code.co_consts if code else function.__code__.co_names
    return [name for name in names if isinstance(name, str)]
