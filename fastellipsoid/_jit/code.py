"""The machine code of a method, and when it is worth compiling.

Compiling a whole solver takes ten seconds or more, and the `interpreter` gives the same bits, so
the choice is only a matter of time. Code in the cache is always used. An inner loop, which
compiles in a fraction of a second, is compiled once it has lost a part of that. The rest waits
until this process has lost `PATIENCE`, or until earlier ones have left a long enough tally.
"""

import contextlib
import functools
import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, Self

from numba import types
from numba.core import event

from fastellipsoid._jit.kernel import HAS_JIT, compiler_lock, kernel, load
from fastellipsoid._jit.layout import Layout, signature_of
from fastellipsoid._jit.mpfr_numbers.number_type import MpfrArray, mpfr_type
from fastellipsoid._jit.pointers import address_of, call_python, call_python_for_mpfr

PATIENCE, _EARLIER_PATIENCE = 4.0, 8.0  # seconds
_TICK = 0.05  # seconds, for each byte of the tally
_SETTING = "FASTELLIPSOID_COMPILE"
_POLICIES = "auto", "always", "never"


@functools.cache
def policy() -> str:
    """When to compile what could also be interpreted."""
    chosen = os.environ.get(_SETTING) or "auto"
    if chosen not in _POLICIES:
        raise ValueError(f"{_SETTING} must be {', '.join(_POLICIES)} or unset, not {chosen!r}")
    return chosen if HAS_JIT else "never"


class Tally:
    """The seconds that the interpreter has cost, which a file beside the cache passes on."""

    def __init__(self) -> None:
        self.seconds, self.path = 0.0, None
        with contextlib.suppress(AttributeError, TypeError, OSError):  # no cache, or no file yet
            self.path = Path(kernel(call_python).stats.cache_path, "interpreted.tally")
            if self.path.stat().st_size * _TICK >= _EARLIER_PATIENCE:
                self.seconds = PATIENCE
                self.path.unlink()

    def add(self, seconds: float) -> None:
        """Note so many more."""
        ticks = int((self.seconds + seconds) / _TICK) - int(self.seconds / _TICK)
        self.seconds += seconds
        if ticks and self.path and policy() == "auto":
            with contextlib.suppress(OSError), self.path.open("ab") as file:
                file.write(bytes(ticks))


tally = functools.cache(Tally)


class Code:
    """One function, for one signature.

    Attributes:
        entry: Calls the machine code from Python; None while there is none.
        address: Where kernels call it.
        lost: For an inner loop, the seconds for which it was interpreted.
    """

    def __init__(self, function: Any, signature: Callable[[], Any], options: Any) -> None:
        self.function, self.options = function, options
        self.signature = functools.cache(signature)  # with self, if the function is a method
        self.entry: Any = None
        self.address, self.lost = 0, 0.0
        self._dispatcher: Any = None
        self._is_cached: bool | None = None

    def is_at_hand(self) -> bool:
        """Whether `compiled` would take no time to speak of."""
        if self._is_cached is None:
            with compiler_lock:
                self._dispatcher = self._dispatcher or kernel(self.function, **self.options)
                self._is_cached = load(self._dispatcher, self.signature())
        return self.entry is not None or self._is_cached

    def compiled(self) -> Self:
        """This, with its `entry` and its `address`."""
        if self.entry is None:
            with compiler_lock:  # or two threads could each make the code
                if not self.is_at_hand():
                    _announce()
                entry = self._dispatcher.compile(self.signature())
                self.address = address_of(self._dispatcher, self.signature().args)
                self.entry = entry
        return self


@functools.cache
def _announce() -> None:
    with contextlib.suppress(AttributeError, ValueError, OSError):  # it is absent or closed
        if sys.stderr.isatty():
            note = "waiting for Numba, which is compiling kernels; later runs reuse them"
            print(f"fastellipsoid: {note}", file=sys.stderr)


@functools.cache
def code_of(method: Any, wide: bool) -> Code:
    """The code of a portable method, in float64 or above it."""

    def signature() -> Any:
        plain = signature_of(method, wide)
        return plain.return_type(type(method.layout).of(wide), *plain.args)

    return Code(method, signature, method.options)


@functools.cache
def python_caller(kinds: tuple[Any, ...], returns_mpfr: bool) -> Code:
    """Code that passes arguments of these types to Python. A struct arrives as its address, and
    an array of mpfr as one of the objects' addresses."""

    def plain(kind: Any) -> Any:
        if isinstance(kind, MpfrArray):
            return types.Array(types.int64, kind.ndim, "C")
        return types.int64 if isinstance(kind, Layout) else kind

    # A tuple is passed as its members are, so one kernel serves every signature.
    result = mpfr_type if returns_mpfr else types.float64
    signature = result(types.intp, types.Tuple(list(map(plain, kinds))))
    return Code(
        call_python_for_mpfr if returns_mpfr else call_python, lambda: signature, {"_nrt": True}
    )


class _AbandonedError(BaseException):
    """Stops Numba, which catches every `Exception`."""


class _Limit(threading.local, event.Listener):
    """Ends this thread's compiling between two of Numba's passes, once its run has to stop."""

    def is_reached(self) -> bool:
        return False

    def on_start(self, started: Any) -> None:
        if self.is_reached():
            raise _AbandonedError

    on_end = id


_limit: Any = _Limit()


@contextlib.contextmanager
def compiling_until(is_reached: Callable[[], bool]) -> Iterator[None]:
    """While entered, nothing that can be interpreted waits for the compiler beyond a limit."""
    outer = _limit.is_reached
    _limit.is_reached = lambda: outer() or is_reached()
    try:
        yield
    finally:
        _limit.is_reached = outer


def make_ready(codes: Sequence[Code], is_due: bool = False) -> bool:
    """Have all these `compiled`, if they are at hand or it is time to. Return whether they are."""
    if policy() == "never":
        return False
    if all(code.is_at_hand() for code in codes):
        return all(code.compiled() for code in codes)
    if (is_due or is_eager()) and not _limit.is_reached():
        with compiler_lock, event.install_listener("numba:run_pass", _limit):  # noqa: SIM117
            with contextlib.suppress(_AbandonedError):
                return all(code.compiled() for code in codes)
    return False


def is_eager() -> bool:
    """Whether all code is to be compiled when it is first called."""
    return policy() == "always" or tally().seconds >= PATIENCE
