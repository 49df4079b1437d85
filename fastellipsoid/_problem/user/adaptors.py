"""A user's function as the methods call it: of a vector alone, and to be minimised."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np

from fastellipsoid._autodiff.operands import find_tape, traced
from fastellipsoid._autodiff.recording import call_on
from fastellipsoid._core.numbers import Array, as_array, negated
from fastellipsoid._problem.functions.builtin import Builtin
from fastellipsoid._problem.user.answers import Codes, has_subgradient, name_of
from fastellipsoid._problem.user.compiled_function import adapted_kernel, is_compiled, takes_vectors
from fastellipsoid._problem.user.layout import Layout, ShapedCall
from fastellipsoid._problem.user.shared import Shared


def adapted(
    codes: Codes,
    layout: Layout,
    args: tuple[Any, ...] = (),
    *,
    maximize: bool = False,
    role: str = "the objective",
    may_join: bool = True,
) -> Codes:
    """The functions of a flat x, with `args` bound and, to maximize, with the sign changed.

    What is not callable is left for `Term` to refuse. If it `may_join`, a compiled pair becomes
    one compiled function.
    """
    if not all(map(callable, codes)) or (layout.is_vector and not args and not maximize):
        return codes
    first, flat = codes[0], Layout((layout.size,))
    if isinstance(first, Builtin):
        if args:
            raise TypeError(f"{role} is a built-in function, which takes no args")
        return (_negated_builtin(first), *codes[1:]) if maximize else codes
    if isinstance(first, Shared) and len(codes) == 1:
        whole: Any = copy.copy(first)
        whole.share, whole.bound = adapted(first.share, layout, args), {}
        return (_adapted(whole, flat, (), maximize, is_jac=False) if maximize else whole,)
    if not args and all(map(is_compiled, codes)):
        shape = layout.shape or (flat.shape if all(map(takes_vectors, codes)) else ())
        if len(shape) == 1 and not maximize:
            return codes
        if shape and may_join and (kernel := adapted_kernel(codes, shape, maximize)):
            return (kernel,)
    return tuple(_adapted(code, layout, args, maximize, i > 0) for i, code in enumerate(codes))


def _adapted(
    code: Callable[..., Any], layout: Layout, args: tuple[Any, ...], maximize: bool, is_jac: bool
) -> Callable[..., Any]:
    def bound(x: Any) -> Any:
        return call_on(code, x, *args)

    call = bound if layout.is_vector else ShapedCall(code, (layout,), args)
    signed = _opposite if maximize else lambda part: part

    def converted(x: Any) -> Any:
        answer = call(x)
        if is_jac:
            return signed(layout.flat_slopes(answer))
        if has_subgradient(answer):
            return signed(answer[0]), signed(layout.flat_slopes(answer[1])), *answer[2:]
        return signed(answer)

    bound.__name__ = converted.__name__ = "minus " * maximize + name_of(code)
    return bound if layout.is_vector and not maximize else converted


def _opposite(answer: Any) -> Any:
    """Minus a value or a subgradient. What is no number is left for the caller to refuse."""
    if isinstance(answer, float) or (type(answer) is np.ndarray and answer.dtype == float):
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


def adapted_payoff(fun: Any, x: Layout, y: Layout, args: tuple[Any, ...]) -> Any:
    """`fun(x, y, *args)`, as a function of two vectors."""
    if not callable(fun) or (x.is_vector and y.is_vector and not args):
        return fun
    has_matrix = max(len(x.shape), len(y.shape)) > 1
    if is_compiled(fun) and not args and not has_matrix and takes_vectors(fun, 2):
        return fun
    call = ShapedCall(fun, (x, y), args)

    def flat(*points: Array) -> Any:
        answer = call(*points)
        if not isinstance(answer, tuple | list) or len(answer) != 3:
            return answer
        return answer[0], x.flat_slopes(answer[1]), y.flat_slopes(answer[2])

    flat.__name__ = name_of(fun)
    return flat
