"""What differentiation raises."""

import contextlib
import traceback
from collections.abc import Iterator

from fastellipsoid._core.errors import OracleError

OWN_SUBGRADIENT = "or return (value, subgradient) with a subgradient of your own"
NAN_AMONG_OBJECTS = "A NaN is met in an array of objects, where neither NumPy nor pandas sees it."
# An error with one of these words comes from code that cannot take a traced value.
_SYMPTOMS = (
    *("Traced", "_StandIn", "object", "dtype('O')", "ufunc"),
    *("read-only", "argument type", "Numba type"),
)
_NOT_AT_FAULT = ("fastellipsoid", "numpy")
_REPLACEMENTS = {
    "logsumexp": "np.logaddexp.reduce",
    "norm": "np.linalg.norm",
    "eigvalsh": "np.linalg.eigvalsh",
    "solve": "np.linalg.solve",
}


class DifferentiationError(OracleError, TypeError):
    """A function does something with x that cannot be differentiated."""


class NoSubgradientError(OracleError):
    """A function is finite at a point but has no subgradient there, as −√x has none at 0.

    A convex function lacks one only on the edge of its domain, so a solve takes the point to be
    outside.
    """


def explained(error: Exception | None, refusal: Exception | None) -> Exception | None:
    """What to raise after a traced call that had this error, and whose tape had this `refusal`.

    Other code may have swallowed the refusal, or put an error of its own in its place. So the
    result has the one as its cause, and the other's traceback.
    """
    if refusal is not None:
        cause, message = refusal, str(refusal)
    elif error is None or isinstance(error, OracleError) or not _has_symptom(error):
        return error
    else:
        cause, words = error, str(error).strip().partition("\n")[0].rstrip(".")
        message = f"Some code cannot take the traced x ({type(error).__name__}: {words})."
    explanation = DifferentiationError(message + library_at_fault(error or cause))
    explanation.__cause__ = cause
    return explanation.with_traceback((error or cause).__traceback__)


def _has_symptom(error: Exception) -> bool:
    return any(word in str(error) for word in _SYMPTOMS)


def library_at_fault(error: Exception) -> str:
    """A sentence on the installed library's function in which an error arose, if there is one."""
    for frame, _ in traceback.walk_tb(error.__traceback__):
        package, code = frame.f_globals.get("__name__", "").partition(".")[0], frame.f_code
        is_public = not code.co_name.startswith(("_", "<", "wrapper"))
        if "-packages" in code.co_filename and is_public and package not in _NOT_AT_FAULT:
            replacement = _REPLACEMENTS.get(code.co_name)
            advice = f", in place of which write {replacement}" if replacement else ""
            return f" This happened in {package}'s {code.co_name}{advice}."
    return ""


@contextlib.contextmanager
def naming(name: str) -> Iterator[None]:
    """Put a function's name into the errors from differentiating it."""
    try:
        yield
    except DifferentiationError as error:
        error.args = (f"{name} gives no subgradient, and none can be derived. {error}",)
        raise
