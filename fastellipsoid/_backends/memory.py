"""Refusing a matrix that cannot fit, before the system kills the process for it."""

import contextlib
import functools
import os

from fastellipsoid._backends.container import memory_limit
from fastellipsoid._core.errors import TooLargeError


@functools.cache
def machine_bytes() -> float:
    """The memory of this machine or container; infinite where the platform does not tell."""
    limits = [memory_limit()]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    return min(limits)


def check_fits(needed: int, what: str) -> None:
    """Raise unless `needed` bytes fit in memory."""
    if needed > machine_bytes():
        raise TooLargeError(
            f"{what} would need {needed / 2**30:,.1f} GiB of memory, and this machine has "
            f"{machine_bytes() / 2**30:,.1f} GiB. Use fewer variables or a lower precision."
        )
