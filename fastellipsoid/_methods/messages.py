"""What a solve's message says: what happened, and what to do next."""

import math

import numpy as np

from fastellipsoid._core.numbers import Array, Real, brief
from fastellipsoid._core.result import LIMIT_MESSAGES, Status
from fastellipsoid._jit.vectors import exponent_of
from fastellipsoid._methods.proof.locator import Locator
from fastellipsoid._methods.stage import Stage

_MOST_NAMES = 12
_SPARE_BITS = 16  # beyond those that are missing
_UNKNOWN_BITS = 32  # taken to be missing, where nothing says how many are
_NEAR_DECLARED = 8  # a gap below this many times oracle_error may be out of reach


def message(stage: Stage, status: Status, fun: Real, gap: Real, radius: Real) -> str:
    """The message of a result. `radius` is the one that it reports."""
    oracle, is_ball = stage.oracle, stage.region.given is not None
    if status in LIMIT_MESSAGES:
        text = LIMIT_MESSAGES[status]
        if status == Status.ITERATION_LIMIT and oracle.is_out_of_calls():
            text = "The limit on calls was reached. Raise max_calls to go further."
        return text + " No feasible point was seen." * (fun == math.inf)
    within = f" within {brief(radius, 6)} of x0" * is_ball
    if status == Status.TARGET_REACHED:
        return "A feasible point was found whose value reaches the target."
    if status == Status.TARGET_UNREACHABLE:
        return f"No feasible point{within} reaches the target, as the lower bound proves."
    locator = stage.task.locator
    is_stuck = status == Status.PRECISION_LIMIT and fun < math.inf
    if is_stuck and locator and (misses := locator.misses(oracle.best)).any():
        return _undetermined(stage, locator, misses, gap)
    if own := stage.explain(status, fun):
        text, error = own
        return _with_advice(stage, text, fun, error) if error else text
    if status == Status.PRECISION_LIMIT:
        return _with_advice(stage, _rounding_stops(gap, is_ball), fun, gap)
    if status == Status.NOT_CONVEX:
        culprit = next((part for part in oracle.functions if not part.convex), oracle.objective)
        inexact = " If its answers are inexact, pass oracle_error." * (culprit is oracle.objective)
        if culprit.is_differenced:
            return (
                f"The values of {culprit.name} contradict convexity, so no bound holds. It is not "
                f"convex, or is computed with few digits.{inexact}"
            )
        return (
            f"The values and subgradients of {culprit.name} contradict convexity, so no bound "
            f"holds. Check the subgradient, its sign first, and that it is convex.{inexact}"
        )
    if status == Status.INFEASIBLE:
        advice = "Check them, or try a larger radius." if is_ball else "Check them."
        if stage.numbers.wide and stage.region.equalities.exist:
            advice += " Floats are taken exactly, so give dependent equalities as fractions."
        return f"No point{within} satisfies the constraints. {advice}"
    if status == Status.AT_RADIUS and is_ball:
        return (
            f"There are better points beyond the radius, {brief(radius, 6)}. Raise it, or move "
            "x0 nearer; if that never helps, the problem is unbounded."
        )
    if status == Status.AT_RADIUS:
        return (
            f"The value was still falling as far out as the search can go, at a radius of "
            f"{brief(radius)}. The problem is most likely unbounded."
        )
    if status == Status.CONVERGED:
        proved = f"The proved gap is {brief(gap)}." if gap < math.inf else "No gap is proved."
        return f"A subgradient shorter than gtol was found. {proved}"
    if not stage.task.problem.objective.codes:
        return "A feasible point was found."
    return f"No feasible point{within} is better by more than {brief(gap)}."


def _undetermined(stage: Stage, locator: Locator, misses: Array, gap: Real) -> str:
    shape, places = stage.settings.shape, np.flatnonzero(misses)
    names = [f"x{list(map(int, np.unravel_index(i, shape)))}" if shape else "x" for i in places]
    more = f" and {len(names) - _MOST_NAMES} more" * (len(names) > _MOST_NAMES)
    entries = f"{', '.join(names[:_MOST_NAMES])}{more} {'are' if len(names) > 1 else 'is'}"
    value = f"The value is proved to within {brief(gap)}, but " if gap < math.inf else ""
    what = f"{value}{entries} not determined to within xtol."
    complaints = [text for function in stage.oracle.functions if (text := function.complaint())]
    if locator.leans_on_tolerance():
        return f"{what} The point violates a constraint, as feas_tol allows; leave that out."
    if not locator.lacks_digits:
        return f"{what} The minimiser may not be unique, or may not be attained."
    if stage.oracle.objective.declared_error:
        return f"{what} The declared oracle_error hides the rest. Raise xtol."
    wider = stage.task.tier.wider(stage.numbers.bits)
    cause = complaints[0] if complaints else f"Raise xtol, or try precision={wider!r}."
    return f"{what} Rounding hides the rest, unless the minimiser is not unique. {cause}"


def _rounding_stops(gap: Real, is_ball: bool) -> str:
    if gap < math.inf:
        return f"Rounding stops the gap at {brief(gap)}; the lower bound holds."
    if is_ball:
        return (
            "Rounding hides whether the constraints can be met in so large a ball. "
            "A smaller radius, or a feas_tol, may help."
        )
    return "Rounding stops the search before any bound is proved."


def _with_advice(stage: Stage, what: str, fun: Real, error: Real) -> str:
    """`what` went wrong, and then what would mend an error as large as this."""
    oracle = stage.oracle
    declared = oracle.objective.declared_error
    if fun < math.inf and min(error, stage.tolerance.gap(fun)) < _NEAR_DECLARED * declared:
        reached = f" The gap is {brief(error)}; the lower bound holds." * bool(error < math.inf)
        advice = "Raise tol, or compute the function more exactly."
        return f"The declared oracle_error is too large for tol.{reached} {advice}"
    complaints = [text for function in oracle.functions if (text := function.complaint())]
    if complaints and (stage.numbers.wide or "tol=" in complaints[0]):
        return f"{what} {complaints[0]}"
    target, missing = stage.tolerance.gap(fun), _UNKNOWN_BITS
    if 0 < target < error < math.inf:
        missing = exponent_of(error) - exponent_of(target)
    advice = f"Raise tol, or try precision={stage.task.tier.wider(missing + _SPARE_BITS)!r}."
    return " ".join([what, *complaints[:1], advice])
