"""The exceptions of the package."""

import importlib
from types import ModuleType
from typing import Any


class OracleError(ValueError):
    """A user's function returned something unusable, such as a NaN or a wrong shape.

    `result` holds the best result reached before that.
    """

    result: Any = None


class NumberTypeError(OracleError, TypeError):
    """A user's function cannot take the numbers of the precision asked for."""


class CallLimitError(Exception):
    """The objective may not be called again. The outer loop turns this into a status."""


class TimeLimitError(CallLimitError):
    """The time has run out between two calls that make no iteration."""


class TooLargeError(MemoryError, ValueError):
    """The matrix would not fit in memory."""


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say which extra supplies it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"{purpose} needs {package}: run `pip install {package}`, "
            f"or install fastellipsoid with its `{extra}` extra"
        ) from error
