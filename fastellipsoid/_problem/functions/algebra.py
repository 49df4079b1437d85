"""Built-in functions as the user holds them: callable, and closed under convex arithmetic."""

from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

import numpy as np
from gmpy2 import mpfr, mpq

from fastellipsoid._backends.threads import heed_other_threads
from fastellipsoid._backends.tier import Tier
from fastellipsoid._core.float_errors import with_defaults
from fastellipsoid._core.numbers import FLOAT64, Array, Real, brief, exact_array
from fastellipsoid._problem.function import Function
from fastellipsoid._problem.functions.builtin import Builtin
from fastellipsoid._problem.functions.compound import Highest, Total
from fastellipsoid._problem.problem import Term

Part: TypeAlias = Callable[..., Any]  # an `Expression`, or a function of the user's


class Expression(Builtin):
    """A built-in function, or a combination of functions. It never changes."""

    __array_ufunc__ = None  # so that a NumPy number leaves `number * f` to `__rmul__`
    _is_affine = False
    _parts: tuple[Part, ...] = ()

    def _evaluator(self, tier: Tier, name: str) -> Function:
        """A new `Function` in this tier, whether or not a solve may trust it."""
        raise NotImplementedError

    def _check_convex(self, tier: Tier, name: str) -> None:
        """Raise if the tier's precision shows that the function is not quite convex."""
        for part in self._parts:
            if isinstance(part, Expression):
                part._check_convex(tier, name)

    def bind(self, tier: Tier, name: str) -> Function:
        self._check_convex(tier, name)
        return self._evaluator(tier, name)

    @with_defaults
    def __call__(self, x: Any) -> tuple[Real, Array]:
        """The value and a subgradient at x: in float64, or in the precision of x's mpfr."""
        point = np.atleast_1d(exact_array(x, "x"))
        if point.shape != (self.n,):
            raise ValueError(f"{self!r} takes {self.n} variables, but x has shape {point.shape}")
        precision = precision_of(x)
        # Taken out while it is in use, so that no two threads share its buffers.
        idle = vars(self).setdefault("_idle", {})
        function = idle.pop(precision, None) or self._new_function(precision)
        numbers = function.numbers
        heed_other_threads()
        with numbers.context():
            value = function.evaluate(numbers.array(point))
            answer = numbers.scalar(value), numbers.array(function.gradient)
        idle[precision] = function
        return answer

    def _new_function(self, precision: str | int) -> Function:
        tier = Tier.choose(precision, 0, None)
        with tier.numbers.context():
            function = self._evaluator(tier, type(self).__name__)
        return function.prepared(tier.numbers)

    def __getstate__(self) -> dict[str, Any]:
        return {name: item for name, item in vars(self).items() if name != "_idle"}

    def __add__(self, other: Any) -> "Expression":
        return Sum((1, self), (1, other))

    def __radd__(self, other: Any) -> "Expression":
        return Sum((1, other), (1, self))

    def __sub__(self, other: Any) -> "Expression":
        return Sum((1, self), (-1, other))

    def __rsub__(self, other: Any) -> "Expression":
        return Sum((1, other), (-1, self))

    def __mul__(self, factor: Any) -> "Expression":
        return Sum((_number(factor, "a function's factor"), self))

    __rmul__ = __mul__

    def __truediv__(self, divisor: Any) -> "Expression":
        if (number := _number(divisor, "a function's divisor")) == 0:
            raise ZeroDivisionError("a function was divided by zero")
        return self * (1 / number)

    def __neg__(self) -> "Expression":
        return self * -1

    def __pos__(self) -> "Expression":
        return self


def precision_of(x: Any) -> str | int:
    """That of the mpfr in x, or else float64."""
    entries = np.asarray(x)
    if entries.dtype != object:
        return "float64"
    bits = [entry.precision for entry in entries.flat if isinstance(entry, mpfr)]
    return max(FLOAT64.bits, *bits) if bits else "float64"


def _number(value: Any, name: str) -> Any:
    if callable(value):
        raise TypeError(f"{name} must be a number: products of functions need not be convex")
    return mpq(exact_array(value, name, 0).item())


def _name(part: Part) -> str:
    return getattr(part, "__name__", None) or repr(part)


def _variables(items: Iterable[Any]) -> int:
    """The number of variables, on which the built-in functions among the items must agree."""
    sizes = sorted({item.n for item in items if isinstance(item, Expression)})
    if len(sizes) > 1:
        raise ValueError(
            f"cannot combine a function of {sizes[0]} variables with one of {sizes[-1]}"
        )
    return sizes[0]


class _Combination(Expression):
    def _bound_parts(self, tier: Tier, name: str) -> list[Function]:
        return [
            part._evaluator(tier, name)
            if isinstance(part, Expression)
            else Term((part,), f"{_name(part)} in {name}").bind(self.n, tier)
            for part in self._parts
        ]

    def _identities(self) -> tuple[Any, ...]:
        return tuple(Term((part,), "").identity() for part in self._parts)


class Max(_Combination):
    """The largest of several convex functions.

    Args:
        functions: Built-in functions, at least one; callables that return a value and a
            subgradient; and numbers, so that `Max(f, 0)` is the positive part of f.
    """

    def __init__(self, *functions: Any) -> None:
        if not any(isinstance(item, Expression) for item in functions):
            raise TypeError(
                "Max needs a built-in function among its arguments, to tell the number of "
                "variables. For a list of functions, write Max(*functions)."
            )
        self.n, parts = _variables(functions), list[Part]()
        for item in functions:
            if isinstance(item, Max):
                parts += item._parts
            elif callable(item):
                parts.append(item)
            else:
                parts.append(_Constant(_number(item, "an argument of Max"), self.n))
        self._parts = tuple(parts)
        self._is_affine = len(functions) == 1 and functions[0]._is_affine

    def _evaluator(self, tier: Tier, name: str) -> Function:
        return Highest(self._bound_parts(tier, name), tier, name)

    def identity(self) -> Any:
        return "Max", self._identities()

    def __repr__(self) -> str:
        return f"Max({', '.join(map(_name, self._parts))})"


class _Constant(Expression):
    _is_affine = True

    def __init__(self, value: Any, n: int) -> None:
        self._value, self.n = value, n

    def _evaluator(self, tier: Tier, name: str) -> Function:
        return Total([Function(self.n, tier.numbers, name)], np.ones(1), self._value, tier, name)

    def identity(self) -> Any:
        return self._value

    def __repr__(self) -> str:
        return brief(self._value, 6)


class Sum(_Combination):
    """A constant plus multiples of functions, which are negative only for affine ones.

    Args:
        terms: Pairs of an exact weight and a function or a number.
    """

    def __init__(self, *terms: tuple[Any, Any]) -> None:
        self.n, self._is_affine = _variables(item for _, item in terms), True
        self._weights: tuple[Any, ...] = ()
        self._constant = mpq(0)
        for weight, item in terms:
            if callable(item):
                self._include(mpq(weight), item)
            else:
                self._constant += weight * _number(item, "what is added to a function")

    def _include(self, weight: Any, function: Part) -> None:
        if weight != 0 and not getattr(function, "_is_affine", False):
            self._is_affine = False
            if weight < 0:
                raise ValueError(
                    f"a negative multiple of {_name(function)} is not convex: only an affine "
                    "function, such as a MaxAffine of one row, can be subtracted"
                )
        if isinstance(function, Sum):
            inner = function._weights
            self._weights += inner if weight == 1 else tuple(weight * w for w in inner)
            self._parts += function._parts
            self._constant += weight * function._constant
        else:
            self._weights += (weight,)
            self._parts += (function,)

    def _evaluator(self, tier: Tier, name: str) -> Function:
        weights = np.array(self._weights, dtype=object)
        return Total(self._bound_parts(tier, name), weights, self._constant, tier, name)

    def identity(self) -> Any:
        return "Sum", self._weights, self._identities(), self._constant

    def __repr__(self) -> str:
        terms = [
            (weight, ("" if abs(weight) == 1 else f"{brief(abs(weight), 6)} * ") + _name(part))
            for weight, part in zip(self._weights, self._parts, strict=True)
        ]
        if self._constant:
            terms.append((self._constant, brief(abs(self._constant), 6)))
        text = " ".join(f"{'-' if weight < 0 else '+'} {words}" for weight, words in terms)
        return text.removeprefix("+ ")
