"""Which method a call gets. The rule depends on the call alone, never on a clock."""

from typing import Any

from fastellipsoid._backends.tier import Tier
from fastellipsoid._methods.ellipsoid.method import EllipsoidOptions
from fastellipsoid._methods.level.method import LevelOptions
from fastellipsoid._methods.r_algorithm.method import ROptions
from fastellipsoid._methods.settings import Settings
from fastellipsoid._methods.stage import Options
from fastellipsoid._problem.functions.algebra import Expression
from fastellipsoid._problem.problem import Problem, Term
from fastellipsoid._problem.user.compiled_function import is_compiled

_MOST_FOR_ELLIPSOID = 8  # variables
_MOST_FOR_LEVEL = 4000  # beyond this its cuts take gigabytes
_METHODS = ("auto", "level", "ellipsoid", "r-algorithm")


def choose_method(
    method: Any, cuts: Any, problem: Problem, settings: Settings, tier: Tier, has_cuts: bool = False
) -> Options:
    """Check a user's `method` and `cuts`, and return the method's options."""
    if not isinstance(method, str) or method not in _METHODS:
        raise ValueError(f"method must be {' or '.join(map(repr, _METHODS))}, not {method!r}")
    if not isinstance(cuts, str) or cuts not in ("deep", "central"):
        raise ValueError(f"cuts must be 'deep' or 'central', not {cuts!r}")
    is_auto = method == "auto"
    if is_auto:
        is_textbook = cuts == "central" or settings.gtol > 0 or not (settings.tol or settings.atol)
        wants_cuts = has_cuts or settings.xtol is not None
        is_faster = not wants_cuts and _is_tiny_and_compiled(problem, settings, tier)
        is_vast = len(problem.x0) > _MOST_FOR_LEVEL
        method = "ellipsoid" if is_textbook or is_faster or is_vast else "level"
    if method == "r-algorithm" and settings.xtol is not None:
        raise ValueError("the r-algorithm cannot prove xtol; leave out method, or xtol")
    if method == "ellipsoid":
        return EllipsoidOptions(cuts, is_auto=is_auto)
    return LevelOptions(is_auto=is_auto) if method == "level" else ROptions()


def _is_tiny_and_compiled(problem: Problem, settings: Settings, tier: Tier) -> bool:
    """Whether calls are so cheap, and so few, that the ellipsoid method's short set-up wins."""
    terms = [problem.objective, *(item for item in problem.constraints if isinstance(item, Term))]
    is_small = len(problem.x0) <= _MOST_FOR_ELLIPSOID and settings.radius is not None
    if not is_small or tier.numbers.wide:
        return False
    return bool(problem.objective.codes) and all(
        _is_fast(code) for term in terms for code in term.codes
    )


def _is_fast(code: Any) -> bool:
    """Whether a function is compiled or built in, and so are any that it is made of."""
    if isinstance(code, Expression):
        return all(map(_is_fast, code._parts))
    return is_compiled(code)
