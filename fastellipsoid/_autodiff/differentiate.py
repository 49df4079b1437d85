"""Subgradients of a function, from as many traced calls as it takes to be sure of them."""

import contextlib
import dataclasses
import functools
import math
import warnings
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any

import numpy as np
from gmpy2 import mpfr

from fastellipsoid._autodiff.copies import python_source, standing_in
from fastellipsoid._autodiff.errors import (
    OWN_SUBGRADIENT,
    DifferentiationError,
    NoSubgradientError,
)
from fastellipsoid._autodiff.operands import traced
from fastellipsoid._autodiff.recording import Recording, call_on
from fastellipsoid._autodiff.tape import Conversion, Linear, Tape, Writes, generic_direction
from fastellipsoid._autodiff.traced import Traced, record
from fastellipsoid._autodiff.wide.elementwise import is_nan
from fastellipsoid._autodiff.writes import SHARED, are_intact, survivors
from fastellipsoid._core.errors import OracleError
from fastellipsoid._core.numbers import FLOAT64, Array, Numbers, Real, exact_array, is_finite

_MANY_NODES = 10_000  # which take some hundredths of a second
_MANY_ROWS = 100  # which take about as long in loops as a call with stand-ins does
_SLOW = (
    "The function is differentiated one number at a time, which is slow, because something that "
    "depends on x meets np.asarray or np.array without like=x, or a product with pandas data."
)
_MISFITS = TypeError, AttributeError, AssertionError  # which may be due to the type of x
_UPPER_BOUNDS: ContextVar[Array | None] = ContextVar("upper_bounds", default=None)


@contextlib.contextmanager
def stepping_below(high: Array) -> Iterator[None]:
    """While entered, a tie on one of these exact upper bounds is broken from within them.

    A function need not be convex beyond its bounds, as one with np.clip(x, 0, 1) in it is not.
    Lower bounds are safe already, since the generic direction is positive.
    """
    nearest = FLOAT64.array(high)
    token = _UPPER_BOUNDS.set(
        np.nextafter(nearest, -math.inf) if is_finite(nearest).any() else None
    )
    try:
        yield
    finally:
        _UPPER_BOUNDS.reset(token)


def _direction(x: Array) -> Array:
    direction, high = generic_direction(x.shape), _UPPER_BOUNDS.get()
    if high is None or high.size != x.size:
        return direction
    with np.errstate(over="ignore"):  # comparing an mpfr with the largest float sets that flag
        return np.where(x >= high.reshape(x.shape), -direction, direction)


def uncounted() -> None:
    """Where nobody counts the calls."""


@dataclasses.dataclass
class Needs:
    """What a function's calls have shown about how to trace it.

    Attributes:
        keeps_data: Whether it leaves its large matrices unchanged while it runs, so that they need
            no copy. None until a call has shown it.
        conversion: What it is given for `np.asanyarray(x)`.
        stand_ins: Whether a copy of it with stand-ins is run. None until that has been tried.
    """

    keeps_data: bool | None = None
    conversion: Conversion | None = None
    stand_ins: bool | None = None

    def learn_from(self, error: Exception, tape: Tape, errors: list[Exception]) -> bool:
        """Choose another way after a failed call. False if none is left to try at this point."""
        if tape.offers:
            was_empty = self.conversion is Conversion.EMPTY
            self.conversion = Conversion.OFFER if was_empty else Conversion.ENTRIES
            return True
        if not (errors or self.stand_ins or isinstance(error, _MISFITS)):
            raise error
        errors.insert(0 if self.stand_ins else len(errors), error)
        has_objects = tape.conversions or tape.has_objects
        may_help = has_objects and isinstance(error, DifferentiationError)
        if not (self.stand_ins or may_help or len(errors) > 1):
            return False
        self.stand_ins = not self.stand_ins
        return len(errors) == 1


class Differentiator:
    """Differentiates one function in one tier.

    Attributes:
        before_repeat: Called before each call of the function beyond the first at a point.
        is_fixed: Marks variables that never move. If a slope is infinite, they are held still.
    """

    def __init__(
        self,
        code: Callable[..., Any],
        numbers: Numbers,
        before_repeat: Callable[[], None] = uncounted,
    ) -> None:
        self.code, self.numbers, self.before_repeat = code, numbers, before_repeat
        self.needs = Needs()
        self.is_fixed: Array | None = None
        self._moves: Any = 1

    def record(self, x: Array, borrows_data: bool = False) -> Recording:
        """Call the function at x, which is in the tier's numbers and must not change later."""
        direction = _direction(x) * self._moves
        recording = self._record(x, direction, borrows_data)
        if not recording.tape.has_overruled:
            return recording
        # The branch that was taken is that of the points beside x. It must agree with x's own.
        own = self._again(x, 0 * direction)
        if not is_finite(own.values).all():
            return own
        if (recording.values == math.inf).any():  # the step left the domain
            recording = self._again(x, -direction)
        if not _agree(own, recording, self.numbers):
            raise NoSubgradientError(
                "The function branches on a comparison that is a tie here, such as x == 0, and "
                "the branch for the points nearby does not give the same value. Write it without "
                f"the special case, with abs, np.maximum or a norm; {OWN_SUBGRADIENT}."
            )
        return recording

    def _again(self, x: Array, direction: Array) -> Recording:
        self.before_repeat()
        return self._record(x, direction)

    def _record(self, x: Array, direction: Array, borrows_data: bool = False) -> Recording:
        recording = self._try(x, direction, borrows_data=borrows_data)
        if recording.tape.written:
            recording = self._trace_writes(x, direction, recording)
        needs, tape = self.needs, recording.tape
        if needs.conversion is None and tape.has_handed_over and not tape.conversions:
            needs.conversion = Conversion.EMPTY
        if needs.stand_ins is None and tape.looped_rows >= _MANY_ROWS:
            needs.stand_ins = True
            other = self._again(x, direction)
            is_quicker = other.tape.looped_rows < tape.looped_rows
            needs.stand_ins = is_quicker and _agree(other, recording, self.numbers)
        elif tape.conversions and len(tape.nodes) > _MANY_NODES:
            warnings.warn(_SLOW, RuntimeWarning, stacklevel=1)
        return recording

    def _try(
        self,
        x: Array,
        direction: Array,
        writes: Writes = Writes.AS_IN_NUMPY,
        borrows_data: bool = False,
    ) -> Recording:
        """A call in the way that has served so far, or else in another that may."""
        errors: list[Exception] = []  # that with stand-ins first
        while True:
            tape = Tape(x, self.numbers, direction)
            tape.conversion = self.needs.conversion or Conversion.OFFER
            tape.writes, tape.borrows_data = writes, borrows_data
            try:
                with standing_in(self.code, bool(self.needs.stand_ins)) as code:
                    recording = Recording(code, tape)
                errors.clear()  # whose tracebacks would keep this frame, and so the tape
                return recording
            except Exception as error:
                if not self.needs.learn_from(error, tape, errors):
                    break
            self.before_repeat()
        raise self._blamed(errors[0], x)

    def _blamed(self, error: Exception, x: Array) -> Exception:
        """An error that a plain x does not meet with is a refusal."""
        if isinstance(error, OracleError) or not isinstance(error, _MISFITS):
            return error
        self.before_repeat()
        try:
            call_on(self.code, np.array(x, float)[()])
        except Exception:
            return error
        refusal = DifferentiationError(f"{type(error).__name__}: {error}.")
        refusal.__cause__ = error
        return refusal

    def _trace_writes(self, x: Array, direction: Array, true: Recording) -> Recording:
        """Follow up a call that has written to plain arrays; see `writes.py`."""

        def repeat(writes: Writes) -> Recording:
            self.before_repeat()
            return self._try(x, direction, writes)

        if kept := survivors(true.tape):  # which does no harm if each call makes its own
            survivors(repeat(Writes.AS_IN_NUMPY).tape)
        if all(reference() is None for reference in kept):
            try:
                other = repeat(Writes.TRACED)
                is_alone = are_intact(other.tape) and not survivors(other.tape)
                if is_alone and _agree(true, other, FLOAT64):
                    return other
            except DifferentiationError:
                raise
            except Exception:  # from the other numbers
                pass
        repeat(Writes.REFUSED)  # so that the error has the user's line
        true.tape.refuse(SHARED)

    def __call__(self, x: Array) -> tuple[Real, Array | None]:
        """The value at x, and a subgradient unless the value is not finite."""
        recording = self.record(x, bool(self.needs.keeps_data))
        if self.needs.keeps_data is None and (copied := recording.tape.copied_data):
            self.needs.keeps_data = all(np.array_equal(*pair) for pair in copied)
        if len(recording.values) != 1:
            shape = recording.result.shape
            raise OracleError(f"the function returned a value of shape {shape}, not one number")
        value = recording.values[0]
        try:
            subgradient = recording.subgradient() if abs(value) < math.inf else None
        except NoSubgradientError:
            if self.is_fixed is None or np.ndim(self._moves):
                raise
            return self._holding_still(x, self.is_fixed)
        if recording.tape.has_underflowed and recording.tape.has_met_flat_infinity:
            return self._without_underflow(x)
        if not recording.tape.has_changed_data:
            return value, subgradient
        self.needs.keeps_data = False
        self.before_repeat()
        return self(x)

    def _holding_still(self, x: Array, is_fixed: Array) -> tuple[Real, Array | None]:
        self._moves = ~is_fixed
        try:
            self.before_repeat()
            return self(x)
        finally:
            self._moves = 1

    def _without_underflow(self, x: Array) -> tuple[Real, Array | None]:
        """0·∞ is no zero slope if the 0 comes from underflow, as in the root of a long product."""
        numbers = Numbers(2 * FLOAT64.bits)
        wider = Differentiator(self.code, numbers, self.before_repeat)
        wider.is_fixed = self.is_fixed
        self.before_repeat()
        try:
            with numbers.context():
                value, subgradient = wider(numbers.array(x))
        except (TypeError, AttributeError) as error:
            raise NoSubgradientError("The chain rule meets 0·∞ here, after underflow.") from error
        return FLOAT64.scalar(value), None if subgradient is None else FLOAT64.array(subgradient)


def _agree(own: Recording, other: Recording, numbers: Numbers) -> bool:
    """Whether two calls' values are the same but for rounding in these numbers."""
    if own.values.shape != other.values.shape:
        return False
    differs = (own.values != other.values) & ~(is_nan(own.values) & is_nan(other.values))
    if not differs.any():
        return True
    gaps = abs(own.values[differs] - other.values[differs])
    sizes = np.concatenate([np.abs(np.ravel(node.value)) for node in other.tape.nodes])
    return bool((gaps <= numbers.eps**0.75 * sizes[is_finite(sizes)].max()).all())


def with_subgradient(fun: Callable[[Any], tuple[Any, Any]], x: Any) -> Any:
    """The value of `fun(x) -> (value, subgradient)`, as an operation that can be differentiated.

    `fun` is given plain numbers. Its subgradient serves whichever way a tie is broken, so the
    whole must be a convex, non-decreasing function of its value.
    """
    if not isinstance(x, Traced):
        return fun(x)[0]
    tape, shape = x.tape, x.shape
    value, subgradient = fun(np.array(x.node.value)[()])
    if not -math.inf < value < math.inf:
        return traced(tape, float(value))
    slopes = tape.numbers.array(exact_array(subgradient, "the subgradient")).reshape(shape)
    link = x.node, lambda shift: np.sum(slopes * shift), lambda cotangent: slopes * cotangent
    return record(tape, Linear(traced(tape, value).item().node.value, link))


def autodiff(fun: Callable[..., Any]) -> Callable[..., tuple[Real, Any]]:
    """Turn `fun(x, *args) -> value` into a function that returns `(value, subgradient)`.

    `minimize` does this by itself for a function that returns a value alone.

    Args:
        fun: A convex function written with NumPy. Only its first argument is differentiated.

    Returns:
        A function of an `x` of any shape. It computes in float64, or in the precision of x's
        mpfr. The subgradient has the shape of x, and is a true one at a kink too. Where the value
        is not finite, it is all NaN.
    """
    if not callable(fun):
        raise TypeError(f"fun must be callable, but is a {type(fun).__name__}")

    source, needs = python_source(fun), Needs()

    @functools.wraps(fun, updated=())
    def differentiated(x: Any, *args: Any, **options: Any) -> tuple[Real, Any]:
        numbers, point = _point(x)
        code = (lambda x: source(x, *args, **options)) if args or options else source
        differentiator = Differentiator(code, numbers)
        differentiator.needs = needs
        with numbers.context() if numbers.wide else contextlib.nullcontext():
            value, subgradient = differentiator(point)
        if subgradient is None:
            subgradient = numbers.array(np.full(point.shape, math.nan))
        return value, subgradient if point.ndim else subgradient[()]

    return differentiated


def _point(x: Any) -> tuple[Numbers, Array]:
    """The numbers that x is in, and a copy of it."""
    if type(x) is np.ndarray and x.dtype == np.float64:
        return FLOAT64, x.copy()
    if isinstance(x, Traced):
        x.refuse_operation("a function that is already differentiated (call the original)")
    entries = np.asarray(x)
    bits = {entry.precision for entry in entries.flat if isinstance(entry, mpfr)}
    numbers = Numbers(max(FLOAT64.bits, *bits)) if bits else FLOAT64
    is_ready = all(type(entry) is mpfr for entry in entries.flat)
    return numbers, numbers.array(entries if is_ready else exact_array(x, "x"))
