"""Keeping the host's `np.seterr` for its own code, and NumPy's defaults for ours."""

import functools
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, TypeVar, cast

import numpy as np

_DEFAULTS: Any = {"divide": "warn", "over": "warn", "under": "ignore", "invalid": "warn"}
_HOSTS: ContextVar[Any] = ContextVar("settings", default=None)

F = TypeVar("F", bound=Callable[..., Any])


def with_defaults(function: F) -> F:
    """Mark a public function that computes: its last digits may underflow without harm."""

    @functools.wraps(function)
    def call(*arguments: Any, **options: Any) -> Any:
        if (settings := np.geterr()) == _DEFAULTS:
            return function(*arguments, **options)
        token = _HOSTS.set(settings)
        try:
            with np.errstate(**_DEFAULTS):
                return function(*arguments, **options)
        finally:
            _HOSTS.reset(token)

    return cast(F, call)


def as_the_host_has_it(code: F) -> F:
    """A user's code, to be called under the settings that the present call was made with."""
    settings = _HOSTS.get()
    return code if settings is None else np.errstate(**settings)(code)
