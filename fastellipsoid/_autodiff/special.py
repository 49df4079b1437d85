"""Rules for the ufuncs of `scipy.special`."""

import functools
import importlib
import math
from typing import Any

import numpy as np

from fastellipsoid._autodiff.elementwise import Smooth, rule_of, signs_of
from fastellipsoid._autodiff.operands import on_traced, tape_of
from fastellipsoid._autodiff.traced import RULES


def _special(m: Any) -> Any:
    """Where the special functions are. SciPy is there, since one of its ufuncs was called."""
    return importlib.import_module("scipy.special") if m is np else m


def _root_pi(m: Any) -> Any:
    return m.sqrt(m.arccos(-1))


_PARTIALS = {
    "erf": lambda m, y, a: 2 * m.exp(-a * a) / _root_pi(m),
    "erfc": lambda m, y, a: -2 * m.exp(-a * a) / _root_pi(m),
    "ndtr": lambda m, y, a: m.exp(-a * a / 2) / (m.sqrt(2) * _root_pi(m)),
    "log_ndtr": lambda m, y, a: m.sqrt(2) / (_root_pi(m) * _special(m).erfcx(-a / m.sqrt(2))),
    "gamma": lambda m, y, a: y * _special(m).psi(a),
    "gammaln": lambda m, y, a: _special(m).psi(a),
    "logit": lambda m, y, a: 1 / (a * (1 - a)),
}
# gmpy2 lacks these, or their derivatives.
_IN_FLOAT64: dict[str, tuple[Any, ...]] = {
    "psi": (lambda m, y, a: _special(m).polygamma(1, a),),
    "loggamma": (_PARTIALS["gammaln"],),
    "betaln": (
        lambda m, y, a, b: _special(m).psi(a) - _special(m).psi(a + b),
        lambda m, y, a, b: _special(m).psi(b) - _special(m).psi(a + b),
    ),
    "ndtri": (lambda m, y, a: math.sqrt(2 * math.pi) * np.exp(y * y / 2),),
    "erfinv": (lambda m, y, a: math.sqrt(math.pi) / 2 * np.exp(y * y),),
    "exp1": (lambda m, y, a: -np.exp(-a) / a,),
    "i0": (lambda m, y, a: _special(m).i1(a),),
}


def _smooth(name: str, *operands: Any) -> Any:
    if name in _IN_FLOAT64 and (tape := tape_of(*operands)).is_wide:
        tape.refuse(f"There is no rule to differentiate {name} above float64.")
    partials = _IN_FLOAT64.get(name) or (_PARTIALS[name],)
    smooth = Smooth(lambda m, *values: getattr(_special(m), name)(*values), partials)
    return rule_of(smooth)(*operands)


RULES.update({name: functools.partial(_smooth, name) for name in (*_PARTIALS, *_IN_FLOAT64)})


def _xlog(log: Any, one: int, a: Any, b: Any) -> Any:
    """a·log(b), for a `log` that is 0 at `one`."""
    # Where a is 0 and stays so, b may be anything. Where it only starts at 0, log b is its slope.
    moves = signs_of(a.tape, a.node) != 0
    is_void = np.equal(a.node.value, 0) & (np.equal(b.node.value, one - 1) | ~moves)
    if not np.any(is_void):
        return a * log(b)
    edge = np.sqrt(np.where(is_void & moves, a, 0))  # is 0, and has an infinite slope as a·log a
    return a * log(np.where(is_void, one, b)) - edge


def _relative_entropy(a: Any, b: Any) -> Any:
    first, second = a.node.value, b.node.value
    is_outside = (
        np.less(first, 0) | np.less(second, 0) | (np.greater(first, 0) & np.equal(second, 0))
    )
    a, b = np.where(is_outside, 1, a), np.where(is_outside | np.equal(second, 0), 1, b)
    return np.where(is_outside, math.inf, _xlog(np.log, 1, a, a / b))


def _huber(delta: Any, r: Any) -> Any:
    inner = np.minimum(abs(r), delta)
    return np.where(np.less(delta.node.value, 0), math.inf, inner * (abs(r) - inner / 2))


def _pseudo_huber(delta: Any, r: Any) -> Any:
    is_zero = np.equal(delta.node.value, 0)
    size = np.where(is_zero, 1, delta)
    value = delta * r * (r / (size + np.hypot(size, r)))
    return np.where(np.less(delta.node.value, 0), math.inf, value)


def _box_cox(logarithm: Any, power: Any) -> Any:
    is_zero = np.equal(power.node.value, 0)
    ratio = np.expm1(power * logarithm) / np.where(is_zero, 1, power)
    if np.any(is_zero & (signs_of(power.tape, power.node) != 0)):
        power.refuse_operation("boxcox by its power at 0")
    return np.where(is_zero, logarithm, ratio)


_FORMULAS: dict[str, Any] = {
    "expit": lambda a: np.exp(-np.logaddexp(0, -a)),
    "log_expit": lambda a: -np.logaddexp(0, -a),
    "exp10": lambda a: 10**a,
    "xlogy": lambda a, b: _xlog(np.log, 1, a, b),
    "xlog1py": lambda a, b: _xlog(np.log1p, 0, a, b),
    "rel_entr": _relative_entropy,
    "entr": lambda a: -_relative_entropy(a, np.ones_like(a)),
    "kl_div": lambda a, b: _relative_entropy(a, b) - a + b,
    "huber": _huber,
    "pseudo_huber": _pseudo_huber,
    "boxcox": lambda a, power: _box_cox(np.log(a), power),
    "boxcox1p": lambda a, power: _box_cox(np.log1p(a), power),
}
RULES.update({name: on_traced(formula) for name, formula in _FORMULAS.items()})
