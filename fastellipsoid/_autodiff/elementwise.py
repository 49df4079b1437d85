"""Rules for what works entry by entry: smooth functions, kinks and comparisons."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fastellipsoid._autodiff.errors import NAN_AMONG_OBJECTS
from fastellipsoid._autodiff.operands import (
    on_traced,
    operand,
    refuse_nesting,
    shift_of,
    tape_of,
    traced,
    value_of,
)
from fastellipsoid._autodiff.tape import (
    AFTER_STEP,
    Linear,
    Node,
    Sweep,
    Tape,
    shape_of,
    unbroadcast,
)
from fastellipsoid._autodiff.traced import RULES, Traced, record, rule
from fastellipsoid._autodiff.wide.elementwise import is_nan
from fastellipsoid._core.numbers import is_finite

_OBJECT = np.dtype(object)
_UNDERFLOW = 2.0**-960  # a shift in float64 that is below this may have lost digits


class Smooth(NamedTuple):
    """A function of (m, *operands), and its partial derivatives, each of (m, result, *operands) or
    else ±1. `m` is `np`, or its like for mpfr."""

    evaluate: Callable[..., Any]
    partials: tuple[Any, ...]


def _logistic(m: Any, a: Any) -> Any:
    return 1 / (1 + m.exp(-a))


def _power_by_base(m: Any, y: Any, a: Any, b: Any) -> Any:
    if not shape_of(b) and b == 2:
        return 2 * a
    # b − 1 may be rounded, and the power would magnify that by log a.
    is_ordinary = np.not_equal(y, 0) & is_finite(np.asarray(y))
    return b * np.where(is_ordinary, y / a, a ** (b - np.not_equal(b, 0) * 1))[()]


def _named(**partials: Any) -> dict[str, Smooth]:
    """Functions that `m` has under these names."""

    def smooth(name: str, given: Any) -> Smooth:
        each = given if isinstance(given, tuple) else (given,)
        return Smooth(lambda m, *values: getattr(m, name)(*values), each)

    return {name: smooth(name, given) for name, given in partials.items()}


# No formula subtracts nearly equal numbers, so each is right to a few roundings.
SMOOTH = {
    "add": Smooth(lambda m, a, b: a + b, (1, 1)),
    "subtract": Smooth(lambda m, a, b: a - b, (1, -1)),
    "negative": Smooth(lambda m, a: -a, (-1,)),
    "positive": Smooth(lambda m, a: +a, (1,)),
    "multiply": Smooth(lambda m, a, b: a * b, (lambda m, y, a, b: b, lambda m, y, a, b: a)),
    "divide": Smooth(
        lambda m, a, b: a / b, (lambda m, y, a, b: np.divide(1, b), lambda m, y, a, b: -y / b)
    ),
    "power": Smooth(lambda m, a, b: a**b, (_power_by_base, lambda m, y, a, b: y * m.log(a))),
    "square": Smooth(lambda m, a: a * a, (lambda m, y, a: 2 * a,)),
    **_named(
        hypot=(lambda m, y, a, b: a / y, lambda m, y, a, b: b / y),
        logaddexp=(lambda m, y, a, b: _logistic(m, a - b), lambda m, y, a, b: _logistic(m, b - a)),
        sqrt=lambda m, y, a: 0.5 / y,
        cbrt=lambda m, y, a: 1 / (3 * y * y),
        exp=lambda m, y, a: y,
        exp2=lambda m, y, a: y * m.log(2),
        expm1=lambda m, y, a: m.exp(a),
        log=lambda m, y, a: 1 / a,
        log2=lambda m, y, a: 1 / (a * m.log(2)),
        log10=lambda m, y, a: 1 / (a * m.log(10)),
        log1p=lambda m, y, a: 1 / (1 + a),
        sin=lambda m, y, a: m.cos(a),
        cos=lambda m, y, a: -m.sin(a),
        tan=lambda m, y, a: 1 + y * y,
        sinh=lambda m, y, a: m.cosh(a),
        cosh=lambda m, y, a: m.sinh(a),
        tanh=lambda m, y, a: m.cosh(a) ** -2,
        arcsin=lambda m, y, a: 1 / m.sqrt((1 - a) * (1 + a)),
        arccos=lambda m, y, a: -1 / m.sqrt((1 - a) * (1 + a)),
        arctan=lambda m, y, a: 1 / (1 + a * a),
        arcsinh=lambda m, y, a: 1 / m.hypot(1, a),
        arccosh=lambda m, y, a: 1 / m.sqrt((a - 1) * (a + 1)),
        arctanh=lambda m, y, a: 1 / ((1 - a) * (1 + a)),
    ),
}


class Elementwise(Node):
    """A smooth function of nodes and constants, which are broadcast together."""

    __slots__ = ("operands", "smooth", "values")

    def __init__(self, value: Any, smooth: Smooth, operands: Any, values: Any) -> None:
        self.value, self.cotangent = value, None
        self.smooth, self.operands, self.values = smooth, operands, values

    def _near(self, tape: Tape, share: float) -> list[Any]:
        """The result and the operands, after a share of the short step."""
        values = [item.near(share) if isinstance(item, Node) else item for item in self.operands]
        return [self.smooth.evaluate(tape.math, *values), *values]

    def push(self, tape: Tape) -> Any:
        shift, partials = Node.push(self, tape), self.smooth.partials
        links = [
            link for link in zip(self.operands, partials, strict=True) if isinstance(link[0], Node)
        ]
        if not callable(partials[0]):
            return sum((sign * item.shift for item, sign in links), shift)
        midway, leaves_zero = self._near(tape, 0.5), False
        for item, partial in links:
            shift = shift + np.where(item.shift == 0, 0, partial(tape.math, *midway) * item.shift)
            leaves_zero = leaves_zero | np.equal(item.value, 0)
        # From 0 to 0 the function itself gives the shift, of whatever order that is.
        if (leaves_zero := leaves_zero & np.equal(self.value, 0)).any():
            shift = np.where(leaves_zero, self._near(tape, 1)[0], shift)
        if tape.is_wide or not np.any(is_lost := abs(shift) < _UNDERFLOW):
            return shift
        moves = functools.reduce(np.logical_or, (item.shift != 0 for item, _ in links))
        has_no_zero = functools.reduce(np.logical_and, (np.not_equal(v, 0) for v in midway[1:]))
        tape.has_underflowed |= bool(np.any(is_lost & moves & has_no_zero))
        return np.where(is_lost, 0, shift)

    def pull(self, tape: Tape, cotangent: Any) -> None:
        for item, partial in zip(self.operands, self.smooth.partials, strict=True):
            if not isinstance(item, Node):
                continue
            if not callable(partial):
                term = cotangent if partial == 1 else -cotangent
            elif tape.sweep is Sweep.PLAIN:
                term = cotangent * partial(tape.math, self.value, *self.values)
            else:
                term = self._careful_term(tape, cotangent, item, partial)
            item.add(unbroadcast(term, item.value))

    def _careful_term(self, tape: Tape, cotangent: Any, item: Node, partial: Any) -> Any:
        """A term of the chain rule, where an infinite factor may meet a zero."""
        factor = partial(tape.math, self.value, *self.values)
        is_infinite = ~is_finite(np.asarray(factor))
        if tape.sweep in AFTER_STEP:
            factor = partial(tape.math, *self._near(tape, 1))
        is_flat = is_infinite & np.equal(item.shift, 0)
        tape.has_met_flat_infinity |= bool(np.any(is_flat & np.not_equal(cotangent, 0)))
        term = np.where(is_flat | np.equal(cotangent, 0), 0, cotangent * factor)
        if tape.sweep is Sweep.FROM_INFINITE_FACTORS:
            return term[()]
        if (is_infinite & ~is_flat).any():
            held = np.where(is_infinite, term, 0)[()]
            tape.held_back.append((item, unbroadcast(held, item.value)))
        return np.where(is_infinite, 0, term)[()]


def _unary(smooth: Smooth, a: Traced) -> Any:
    tape, node = a.tape, a.node
    value = smooth.evaluate(tape.math, node.value)
    return record(tape, Elementwise(value, smooth, (node,), (node.value,)))


def _binary(smooth: Smooth, a: Any, b: Any) -> Any:
    tape = a.tape if isinstance(a, Traced) and a.tape.is_open else tape_of(b, a)
    operands = first, second = operand(tape, a), operand(tape, b)
    values = value_of(first), value_of(second)
    return record(tape, Elementwise(smooth.evaluate(tape.math, *values), smooth, operands, values))


def rule_of(smooth: Smooth) -> Callable[..., Any]:
    """What stands in for the ufunc of a smooth function."""
    return functools.partial(_unary if len(smooth.partials) == 1 else _binary, smooth)


RULES.update({name: rule_of(smooth) for name, smooth in SMOOTH.items()})


def _is_sparse_matrix(item: Any) -> bool:
    return not isinstance(item, Traced) and hasattr(item, "getrow")


@rule("*")
def _times(a: Any, b: Any) -> Any:
    """For SciPy's sparse matrices, though not its sparse arrays, * is the matrix product."""
    if (_is_sparse_matrix(a) and b.ndim) or (_is_sparse_matrix(b) and a.ndim):
        return RULES["matmul"](a, b)
    return _binary(SMOOTH["multiply"], a, b)


def signs_of(tape: Tape, node: Node) -> Any:
    """The signs after the short step, as floats."""
    signs = _plain_signs(node.value)
    if signs.all():
        return signs
    return np.where(signs == 0, _plain_signs(tape.shift_of(node)), signs)[()]


def _plain_signs(values: Any) -> Any:
    if getattr(values, "dtype", _OBJECT) is _OBJECT:
        return np.greater(values, 0) * 1.0 - np.less(values, 0)
    return np.sign(values)


@rule("absolute", "fabs")
def _absolute(a: Traced) -> Any:
    tape, node = a.tape, a.node
    signs = signs_of(tape, node)
    product = Elementwise(abs(node.value), SMOOTH["multiply"], (node, signs), (node.value, signs))
    return record(tape, product)


@rule("sign")
def _sign(a: Traced) -> Any:
    signs = signs_of(a.tape, a.node)
    a.tape.has_overruled |= bool((signs != _plain_signs(a.node.value)).any())
    # Above float64 they stay traced, so that a product with float data keeps its digits.
    return traced(a.tape, signs) if a.tape.is_wide else signs


def _compare(test: Callable[..., Any], tape: Tape, a: Any, b: Any) -> tuple[Any, Any]:
    """A comparison of two operands after the short step, and at x itself."""
    first, second = value_of(a), value_of(b)
    plain, is_tied = test(first, second), np.equal(first, second)
    if not np.count_nonzero(is_tied):
        return plain, plain
    is_tied = is_tied & is_finite(np.asarray(first))
    return np.where(is_tied, test(shift_of(tape, a), shift_of(tape, b)), plain)[()], plain


def _compared(tape: Tape, item: Any) -> Any:
    """A value that was kept from an earlier call, such as the best so far, may be compared."""
    if isinstance(item, Traced) and item.tape is not tape:
        refuse_nesting(tape, item.tape)
        item = item.node.value
    return operand(tape, item)


def _comparison(test: Callable[..., Any], a: Any, b: Any) -> Any:
    if a is None or b is None or isinstance(b, str | type):
        return NotImplemented
    tape = tape_of(a, b)
    first, second = (_compared(tape, item) for item in (a, b))
    if tape.conversions and any(v != v for v in map(value_of, (first, second)) if not shape_of(v)):
        tape.refuse(NAN_AMONG_OBJECTS)
    outcome, plain = _compare(test, tape, first, second)
    tape.has_overruled |= outcome is not plain and bool((outcome != plain).any())
    return outcome


for _test in (np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal):
    RULES[_test.__name__] = functools.partial(_comparison, _test)


def _select(tape: Tape, mask: Any, a: Any, b: Any) -> Any:
    """One operand where the mask is true, and the other elsewhere."""

    def link(node: Node, is_taken: Any) -> Any:
        def backward(cotangent: Any) -> Any:
            return unbroadcast(np.where(is_taken, cotangent, 0.0)[()], node.value)

        return node, lambda shift: np.where(is_taken, shift, shift_of(tape, 0)), backward

    value, sides = np.where(mask, value_of(a), value_of(b)), ((a, mask), (b, np.logical_not(mask)))
    links = [link(*side) for side in sides if isinstance(side[0], Node)]
    return record(tape, Linear(value, *links) if links else Node(value))


@rule(np.where)
def _where(condition: Any, *choices: Any) -> Any:
    mask = np.array(condition != 0 if isinstance(condition, Traced) else condition, bool)
    if not choices:
        return np.nonzero(mask)
    tape = tape_of(condition, *choices)
    return _select(tape, mask, *(operand(tape, choice) for choice in choices))


def _extreme(test: Callable[..., Any], keeps_nan: bool, a: Any, b: Any) -> Any:
    tape = tape_of(a, b)
    a, b = operand(tape, a), operand(tape, b)
    mask = _compare(test, tape, a, b)[0] | is_nan(value_of(a if keeps_nan else b))
    return _select(tape, mask, a, b)


@rule(np.clip)
def _clip(a: Any, a_min: Any = None, a_max: Any = None, **named: Any) -> Any:
    """The limits have other names in an array's method, and in a Series'."""
    low = named.pop("min", named.pop("lower", a_min))
    high = named.pop("max", named.pop("upper", a_max))
    a = traced(tape_of(a, low, high), a)
    if named:
        a.refuse_operation(f"np.clip with {next(iter(named))}=")
    a = a if low is None else np.maximum(a, low)
    return a if high is None else np.minimum(a, high)


def _logaddexp2(a: Any, b: Any) -> Any:
    unit = np.log(traced(a.tape, 2))
    return np.logaddexp(a * unit, b * unit) / unit


RULES.update(
    maximum=functools.partial(_extreme, np.greater, True),
    minimum=functools.partial(_extreme, np.less, True),
    fmax=functools.partial(_extreme, np.greater, False),
    fmin=functools.partial(_extreme, np.less, False),
    float_power=RULES["power"],
    reciprocal=lambda a: 1 / a,
    conjugate=lambda a: +a,
    isnan=lambda a: is_nan(a.node.value),
    isinf=lambda a: np.equal(abs(a.node.value), math.inf),
    isfinite=lambda a: is_finite(np.asarray(a.node.value))[()],
    logaddexp2=on_traced(_logaddexp2),
)
# NumPy's loops over objects call, say, entry.exp().
for _name in (*SMOOTH, "fabs"):
    setattr(Traced, _name, lambda *operands, name=_name: getattr(np, name)(*operands))
