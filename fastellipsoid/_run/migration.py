"""Bringing the state in a checkpoint of an earlier format version up to the present one."""

from typing import Any

import numpy as np

from fastellipsoid._run.digest import digest

_MOVED = {"radius": "region.radius", "ball_room": "ball.room", "ball_active": "ball.active"}
_KEPT_WITHOUT_RADIUS = ("call.", "oracle.", "history.")


def migrate(state: dict[str, Any], version: int) -> dict[str, Any]:
    """The state that the present release would have written."""
    return _from_version_1(state) if version == 1 else state


def _from_version_1(state: dict[str, Any]) -> dict[str, Any]:
    method = "r-algorithm" if "search.nit" in state else "ellipsoid"
    if method == "r-algorithm":
        del state["call.cuts"]  # it had no effect
    value = state["oracle.best_value"]
    best, zero = state["oracle.best"], 0 * state["oracle.slack"]
    state |= {
        "oracle.accepts_rounding": False,
        "oracle.was_blocked": False,
        "oracle.first": best,
        "oracle.best_excess": zero,
        "oracle.highest": value if value < np.inf else -value,
        "oracle.best_error": zero,
        "oracle.largest_excess": zero,
        "oracle.steepness.of_objective": np.full_like(best, zero),
        "oracle.steepness.of_constraints": np.full_like(best, zero),
        "oracle.steepness.scale": zero,
        "oracle.hidden.relative": np.full_like(best, zero),
        "oracle.hidden.absolute": np.full_like(best, zero),
    }
    for key in [key for key in state if key.endswith(".anchor")]:
        function = key.removesuffix(".anchor")
        state[f"{function}.has_anchor"] = state[f"{function}.calls"] > 0
        if f"{function}.first_value" in state:
            state[f"{function}.first_point"] = best
    if state["call.radius"] == digest(None):
        return _restarted(state, method)

    state = {_MOVED.get(key, key): item for key, item in state.items()}
    state |= {"solve.stages": method, "solve.confirmed": ""}
    if "earlier.status" in state:
        goal = state["search.goal" if method == "r-algorithm" else "driver.goal"]
        state |= {"earlier.excess": zero, "earlier.goal": goal}
    return state


def _restarted(state: dict[str, Any], method: str) -> dict[str, Any]:
    """Its bounds and its verdict held only in a ball of its own choosing, so they are dropped."""
    kept = {key: item for key, item in state.items() if key.startswith(_KEPT_WITHOUT_RADIUS)}
    for name, unknown in (("history.lower_bound", -np.inf), ("history.gap", np.inf)):
        if name in kept:
            kept[name] = np.full_like(kept[name], unknown)
    nit = state["search.nit" if method == "r-algorithm" else "driver.nit"]
    return kept | {"solve.stages": method, "solve.confirmed": "", "solve.restart": nit, "ended": ""}
