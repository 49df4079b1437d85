"""A user's function as the methods call it: of a vector alone, and to be minimised."""

import copy
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from fastellipsoid._autodiff.differentiate import call_on
from fastellipsoid._autodiff.operands import find_tape, traced
from fastellipsoid._core.numbers import Array, as_array, negated
from fastellipsoid._problem.constraints.separation import Separation, StatedSeparation
from fastellipsoid._problem.functions.builtin import Builtin
from fastellipsoid._problem.user.answers import has_subgradient, is_pair, name_of
from fastellipsoid._problem.user.compiled_adaptors import compiled_adaptors, takes_vectors
from fastellipsoid._problem.user.compiled_function import is_compiled
from fastellipsoid._problem.user.layout import Layout, ShapedCall
from fastellipsoid._problem.user.scipy_forms import is_scipy, with_args
from fastellipsoid._problem.user.shared import Shared

Codes = tuple[Any, ...]  # `(fun,)` or `(fun, jac)`


def adapted(
    codes: Codes, layout: Layout, args: tuple[Any, ...] = (), *, maximize: bool = False
) -> Codes:
    """The functions of a flat x, with `args` bound and, to maximize, with the sign changed.

    What is not callable is left for `Term` to refuse.
    """
    first = codes[0]
    if not all(map(callable, codes)) or (layout.is_vector and not args and not maximize):
        return codes
    if isinstance(first, Builtin):
        with_args(first, args, "the objective")
        return (_negated_builtin(first), *codes[1:]) if maximize else codes
    if isinstance(first, Shared) and len(codes) == 1:
        whole: Any = copy.copy(first)
        whole.share = adapted(first.share, layout, args)
        return (_negating(whole, is_jac=False) if maximize else whole,)
    is_native = not args and all(map(is_compiled, codes))
    if is_native and (kernels := compiled_adaptors(codes, layout.shape, maximize)):
        return kernels
    codes = tuple(with_args(code, args, "the objective") for code in codes)
    if not layout.is_vector:
        codes = tuple(_flat(code, layout, is_jac=index > 0) for index, code in enumerate(codes))
    if maximize:
        codes = tuple(_negating(code, is_jac=index > 0) for index, code in enumerate(codes))
    return codes


def adapted_constraint(item: Any, layout: Layout) -> Any:
    """A constraint in any of its forms, with its functions taking a flat x."""
    if layout.is_vector:
        return item
    if isinstance(item, Separation):
        return StatedSeparation(item, layout)
    if is_pair(item):
        return adapted(tuple(item), layout)
    if isinstance(item, Mapping):
        args = item.get("args", ())
        given = {key: item[key] for key in ("fun", "jac") if callable(item.get(key))}
        if not given or any(isinstance(code, Builtin) for code in given.values()):
            return item
        codes = adapted(tuple(given.values()), layout, tuple(args if np.iterable(args) else [args]))
        return {**item, **dict(zip(given, codes, strict=True)), "args": ()}
    if is_scipy(item, "NonlinearConstraint"):
        item = copy.copy(item)
        if callable(item.jac):
            item.fun, item.jac = adapted((item.fun, item.jac), layout)
        else:
            (item.fun,) = adapted((item.fun,), layout)
        return item
    return adapted((item,), layout)[0]


def adapted_payoff(fun: Any, x: Layout, y: Layout, args: tuple[Any, ...]) -> Any:
    """`fun(x, y, *args)`, as a function of two vectors."""
    if not callable(fun) or (x.is_vector and y.is_vector and not args):
        return fun
    has_matrix = max(len(x.shape), len(y.shape)) > 1
    if is_compiled(fun) and not args and not has_matrix and takes_vectors(fun, 2):
        return fun
    call = ShapedCall(lambda *points: call_on(fun, *points, *args), (x, y))

    def flat(*points: Array) -> Any:
        answer = call(*points)
        if not isinstance(answer, tuple | list) or len(answer) != 3:
            return answer
        return answer[0], x.flat_slopes(answer[1]), y.flat_slopes(answer[2])

    return _named(flat, name_of(fun))


def _flat(code: Callable[..., Any], layout: Layout, is_jac: bool) -> Callable[..., Any]:
    call = ShapedCall(code, (layout,))

    def flat(x: Any) -> Any:
        answer = call(x)
        if is_jac:
            return layout.flat_slopes(answer)
        if has_subgradient(answer):
            return answer[0], layout.flat_slopes(answer[1]), *answer[2:]
        return answer

    return _named(flat, name_of(code))


def _negating(code: Callable[..., Any], is_jac: bool) -> Callable[..., Any]:
    def minus(x: Any) -> Any:
        answer = call_on(code, x)
        if has_subgradient(answer) and not is_jac:
            return _opposite(answer[0]), _opposite(answer[1]), *answer[2:]
        return _opposite(answer)

    return _named(minus, f"minus {name_of(code)}")


def _opposite(answer: Any) -> Any:
    """Minus a value or a subgradient. What is no number is left for the caller to refuse."""
    if isinstance(answer, float):
        return -answer
    if (tape := find_tape([answer])) is not None:
        return -traced(tape, answer)
    try:
        return negated(as_array(answer, "it")[()])
    except (TypeError, ValueError):
        return answer


def _negated_builtin(function: Any) -> Any:
    try:
        return -function
    except ValueError:
        raise ValueError(
            f"{function!r} is convex, and only a concave function can be maximised. Of the "
            "built-in functions, only the affine ones are both."
        ) from None


def _named(code: Any, name: str) -> Any:
    code.__name__ = name
    return code
