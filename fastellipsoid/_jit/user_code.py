"""What is asked of Numba about a user's own compiled functions."""

from typing import Any

from numba import TypingError
from numba.core.errors import NumbaError

from fastellipsoid._jit.requirements import require

__all__ = ["NumbaError", "TypingError", "native_signature"]


def native_signature(code: Any, arguments: tuple[Any, ...]) -> Any:
    """The signature with which `code` takes these types; None if it has none without Python."""
    template, *_ = require(code, "get_call_template", "Dispatcher")(arguments, {})
    resolve = require(code, "typingctx.resolve_overload", "Dispatcher")
    signature = resolve(code, template.cases, arguments, {})
    return signature if signature and not code.overloads[signature.args].objectmode else None
