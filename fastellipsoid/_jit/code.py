"""The machine code of a method, and when it is worth compiling.

Compiling a solver takes many seconds, in which a small problem could be solved several times
over by the `interpreter`. That gives the same bits, so the choice is only a matter of time: code
is used if the cache has it, and is compiled for a large problem or once its lack has cost
`PATIENCE`. Earlier processes leave a tally of that cost beside the cache, so that a short script
that is run again and again is compiled too.
"""

import contextlib
import functools
import os
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, Self

from numba import types
from numba.core.compiler_lock import global_compiler_lock

from fastellipsoid._jit.kernel import HAS_JIT, kernel, load, tally_path
from fastellipsoid._jit.layout import Layout, signature_of
from fastellipsoid._jit.mpfr_numbers.number_type import MpfrArray, mpfr_type
from fastellipsoid._jit.pointers import address_of, call_python, call_python_for_mpfr

PATIENCE = 3.0  # seconds
_EARLIER_SHARE = 1 / 4  # at which their time counts: they then lose about one compilation's worth
_TICK = 0.25  # seconds, for each byte of a tally
_SETTING = "FASTELLIPSOID_COMPILE"
_POLICIES = "auto", "always", "never"


@functools.cache
def policy() -> str:
    """When to compile what could also be interpreted."""
    chosen = os.environ.get(_SETTING) or "auto"
    if chosen not in _POLICIES:
        raise ValueError(f"{_SETTING} must be {', '.join(_POLICIES)} or unset, not {chosen!r}")
    return chosen if HAS_JIT else "never"


class Code:
    """One function, for one signature.

    Attributes:
        entry: Calls the machine code from Python; None while there is none.
        address: Where kernels call it.
        waited: The seconds that were spent in the interpreter for lack of it.
    """

    def __init__(self, function: Any, signature: Callable[[], Any], options: Any) -> None:
        self.function, self._signature, self._options = function, signature, options
        self.entry: Any = None
        self.address, self.waited = 0, 0.0
        self._dispatcher: Any = None
        self._tally: Path | None = None
        self._waited_earlier = 0.0
        self._is_cached: bool | None = None

    @functools.cached_property
    def signature(self) -> Any:
        """With self, if the function is a method."""
        return self._signature()

    def is_at_hand(self) -> bool:
        """Whether `compiled` would take no time to speak of."""
        if self._is_cached is None:
            with global_compiler_lock:
                self._dispatcher = self._dispatcher or kernel(self.function, **self._options)
                is_cached = load(self._dispatcher, self.signature)
                if not is_cached and (tally := tally_path(self._dispatcher, self.signature)):
                    self._tally = tally
                    with contextlib.suppress(OSError):
                        self._waited_earlier = tally.stat().st_size * _TICK
                self._is_cached = is_cached
        return self.entry is not None or self._is_cached

    def charge(self, seconds: float) -> None:
        """Note time that was spent for lack of this code."""
        ticks = int((self.waited + seconds) / _TICK) - int(self.waited / _TICK)
        self.waited += seconds
        if ticks and self._tally:
            with contextlib.suppress(OSError), self._tally.open("ab") as tally:
                tally.write(bytes(ticks))

    def is_due(self) -> bool:
        """Whether its lack has cost enough."""
        return self.waited + _EARLIER_SHARE * self._waited_earlier >= PATIENCE

    def compiled(self) -> Self:
        """This, with its `entry` and its `address`."""
        if self.entry is None:
            with global_compiler_lock:  # or two threads could each make the code
                if not self.is_at_hand():
                    _announce()
                entry = self._dispatcher.compile(self.signature)
                self.address = address_of(self._dispatcher, self.signature.args)
                self.entry = entry
        return self


@functools.cache
def _announce() -> None:
    with contextlib.suppress(AttributeError, ValueError, OSError):  # it is absent or closed
        if sys.stderr.isatty():
            print("fastellipsoid: compiling for some seconds; later runs reuse it", file=sys.stderr)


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


def compile_if_due(codes: Iterable[Code], is_large: bool) -> list[Code]:
    """Make all these `compiled` if it is time to, or else return those that are missing."""
    codes = list(dict.fromkeys(codes))
    if policy() == "never":
        return codes
    if policy() == "auto" and not is_large:
        missing = [code for code in codes if not code.is_at_hand()]
        if not all(code.is_due() for code in missing):
            return missing
    for code in codes:
        code.compiled()
    return []
