"""Complex intermediates and Fourier transforms, each as a pair of real traced values."""

import functools
from collections.abc import Callable
from typing import Any

import gmpy2
import numpy as np

from fastellipsoid._autodiff.operands import find_tape, tape_of, traced
from fastellipsoid._autodiff.shapes import COMBINING, REARRANGING
from fastellipsoid._autodiff.tape import Linear
from fastellipsoid._autodiff.traced import (
    RULES,
    Traced,
    TracedArray,
    Withheld,
    name_of,
    record,
    rule,
)


class Complex(Withheld):
    """A complex number or array. A rule for real values refuses it."""

    __slots__ = ("imag", "real")
    name, dtype = "a complex value here", np.dtype(complex)
    shape = property(lambda self: self.real.shape)
    ndim = property(lambda self: self.real.ndim)
    size = property(lambda self: self.real.size)

    def __init__(self, real: Any, imag: Any) -> None:
        self.tape, self.real, self.imag = real.tape, real, imag

    def copy(self, order: Any = "C") -> Any:
        return Complex(self.real.copy(order), self.imag.copy(order))

    def conjugate(self) -> Any:
        return Complex(+self.real, -self.imag)

    def __repr__(self) -> str:
        return f"{self.real} + {self.imag}j"

    conj = conjugate


def _parts(item: Any) -> tuple[Any, Any]:
    """The real part, and the imaginary one or None."""
    if isinstance(item, list | tuple):
        item = np.asarray(item) if find_tape(item) is None else np.stack(item)
    return (item.real, item.imag) if np.iscomplexobj(item) else (item, None)


def _complex(*items: Any) -> list[Complex]:
    tape = tape_of(*items)
    pairs = ((a, np.zeros(np.shape(a)) if b is None else b) for a, b in map(_parts, items))
    return [Complex(traced(tape, a), traced(tape, b)) for a, b in pairs]


def _linear(function: Any, a: Any, *more: Any, **options: Any) -> Any:
    return Complex(function(a.real, *more, **options), function(a.imag, *more, **options))


def _jointly_linear(function: Any, items: Any, *more: Any, **options: Any) -> Any:
    sides = zip(*((z.real, z.imag) for z in _complex(*items)), strict=True)
    return Complex(*(function(list(side), *more, **options) for side in sides))


def _bilinear(function: Any, first: Any, second: Any, *more: Any, **options: Any) -> Any:
    def times(a: Any, b: Any) -> Any:
        return function(a, b, *more, **options)

    (a, b), (c, d) = _parts(first), _parts(second)
    if b is None or d is None:
        return Complex(times(a, c), times(a, d) if b is None else times(b, c))
    return Complex(times(a, c) - times(b, d), times(a, d) + times(b, c))


def _divide(a: Any, b: Any) -> Any:
    if not np.iscomplexobj(b):
        return _linear(np.divide, *_complex(a, b)[:1], b)
    a, b = _complex(a, b)
    return a * (b.conj() / abs(b)) / abs(b)


def _power(a: Any, exponent: Any) -> Any:
    if isinstance(exponent, Traced) or np.ndim(exponent) or exponent not in range(1, 1000):
        tape_of(a, exponent).refuse("A complex value can be raised only to a natural number.")
    return functools.reduce(np.multiply, [a] * (int(exponent) - 1), a.copy())


def _write(a: Any, index: Any, new: Any) -> None:
    if not isinstance(a, Complex):
        a.refuse_operation("a complex value that is written to a real array")
    new = _complex(a, new)[1].copy()
    a.real[index], a.imag[index] = new.real, new.imag


def _spectrum(function: Any, real: Any, imag: Any) -> Any:
    """The real form of a matrix has each value twice. Rounding may mix the two, but not their
    mean."""
    values = function(np.block([[real, -imag], [imag, real]]))
    return (values[..., ::2] + values[..., 1::2]) / 2


def _eigvalsh(a: Any, UPLO: str = "L") -> Any:
    a = a if UPLO.upper() == "L" else a.mT
    below = np.tril(a.imag, -1)
    return _spectrum(np.linalg.eigvalsh, a.real, below - below.mT)


_LINEAR = (np.sum, np.mean, np.cumsum, np.trace, np.reshape, np.ravel, np.pad, np.copy)
_BILINEAR = (np.dot, np.inner, np.outer, np.kron, np.tensordot, np.convolve)
# Each takes the operation as it was written, and applies that to the parts.
_BY_PARTS: dict[Any, Callable[..., Any]] = {
    **dict.fromkeys((*_LINEAR, *REARRANGING, "getitem", "negative", "positive"), _linear),
    **dict.fromkeys((*_BILINEAR, "*", "multiply", "matmul"), _bilinear),
    **dict.fromkeys(COMBINING, _jointly_linear),
    **dict.fromkeys(("add", "subtract"), lambda f, *ab: _jointly_linear(lambda v: f(*v), ab)),
    np.diff: lambda f, a, n=1, axis=-1: _linear(f, a, n, axis),
    np.where: lambda f, mask, *ab: _jointly_linear(lambda v: f(mask, *v), _complex(*ab)),
}
_FORMULAS: dict[Any, Callable[..., Any]] = {
    "absolute": lambda z: np.hypot(z.real, z.imag),
    "conjugate": Complex.conjugate,
    "divide": _divide,
    "exp": lambda z: Complex(np.cos(z.imag), np.sin(z.imag)) * np.exp(z.real),
    "power": _power,
    "setitem": _write,
    "square": lambda z: z * z,
    np.vdot: lambda a, b: np.ravel(a).conj() @ np.ravel(b),
    np.linalg.eigvalsh: _eigvalsh,
    np.linalg.svdvals: lambda a: _spectrum(np.linalg.svdvals, a.real, a.imag),
}
# The real rules of these are made of operations that take complex values.
_SAME = {np.real, np.imag, np.shape, np.ndim, np.iscomplexobj, np.polyval, np.linalg.multi_dot}
_SAME |= {np.linalg.norm, np.linalg.vector_norm, np.linalg.matrix_norm}
_SAME |= {np.linalg.eigh, np.linalg.svd}


@rule("with complex numbers")
def _with_complex_numbers(key: Any, written: Any, *operands: Any, **options: Any) -> Any:
    tape = tape_of(*operands)
    # Numbers alone may be in a loop over an array of objects, whose .imag would be all zeros.
    are_numbers = not any(isinstance(item, TracedArray | np.ndarray | list) for item in operands)
    if are_numbers and (tape.conversions or tape.has_objects):
        tape.refuse("Complex numbers meet np.array or A.dot(x): write like=x, or A @ x.")
    if key in _BY_PARTS:
        return _BY_PARTS[key](written, *operands, **options)
    if key not in _FORMULAS and key not in _SAME:
        tape.refuse(f"There is no rule for {name_of(key)} of complex values.")
    return _FORMULAS.get(key, RULES[key])(*operands, **options)


def _waves(a: Any, n: int, wave: Any, part: Any) -> Any:
    """The real or the imaginary part of the transform of real rows, cut or padded to n entries.
    Its matrix is symmetric."""
    a = a[..., :n]
    if a.tape.is_wide:
        with gmpy2.context(precision=a.tape.numbers.bits + 16):
            table = np.array([wave(-2 * gmpy2.const_pi() * k / n) for k in range(n)])
        return a @ table[np.outer(range(a.shape[-1]), range(n)) % n]

    def forward(rows: Any) -> Any:
        return part(np.fft.fft(rows, n))

    link = a.node, forward, lambda cotangent: forward(cotangent)[..., : a.shape[-1]]
    return record(a.tape, Linear(forward(a.node.value), link))


def _fourier(sign: int, a: Any, n: Any = None, axis: int = -1, norm: Any = None) -> Any:
    def of_real(rows: Any) -> Any:
        real, imag = _waves(rows, n, gmpy2.cos, np.real), _waves(rows, n, gmpy2.sin, np.imag)
        return Complex(real, sign * imag)

    n = a.shape[axis] if n is None else n
    real, imag = _parts(np.moveaxis(a, axis, -1))
    result = of_real(real) if imag is None else of_real(real) + 1j * of_real(imag)
    power = {"backward": 1 - sign, "ortho": 1, "forward": 1 + sign}[norm or "backward"] / 2
    return np.moveaxis(result / traced(a.tape, n) ** power, -1, axis)


def _rfft(a: Any, n: Any = None, axis: int = -1, norm: Any = None) -> Any:
    whole = _fourier(1, a, n, axis, norm)
    return np.take(whole, range(whole.shape[axis] // 2 + 1), axis)


def _irfft(a: Any, n: Any = None, axis: int = -1, norm: Any = None) -> Any:
    n = 2 * a.shape[axis] - 2 if n is None else n
    rows = np.moveaxis(a, axis, -1)[..., : n // 2 + 1]
    copies = np.where(2 * np.arange(rows.shape[-1]) % n, 2, 1)  # the others stand for a pair
    return np.moveaxis(_fourier(-1, rows * copies, n, -1, norm).real, -1, axis)


def _over_axes(
    sign: int, usual: Any, a: Any, s: Any = None, axes: Any = ..., norm: Any = None
) -> Any:
    axes = usual if axes is ... else axes
    axes = range(-len(s or a.shape), 0) if axes is None else axes
    for axis, n in reversed(list(zip(axes, s or [None] * len(axes), strict=True))):
        a = _fourier(sign, a, None if n == -1 else n, axis, norm)
    return a


_TRANSFORMS: dict[Any, Any] = {
    np.fft.fft: functools.partial(_fourier, 1),
    np.fft.ifft: functools.partial(_fourier, -1),
    np.fft.rfft: _rfft,
    np.fft.irfft: _irfft,
    np.fft.fft2: functools.partial(_over_axes, 1, (-2, -1)),
    np.fft.ifft2: functools.partial(_over_axes, -1, (-2, -1)),
    np.fft.fftn: functools.partial(_over_axes, 1, None),
    np.fft.ifftn: functools.partial(_over_axes, -1, None),
}
RULES.update(_TRANSFORMS)
_SAME.update(_TRANSFORMS)
