"""Bringing the state in a checkpoint of an earlier format version up to the present one."""

from typing import Any

import numpy as np

from fastellipsoid._run.digest import digest

_MOVED = {"radius": "region.radius", "ball_room": "ball.room", "ball_active": "ball.active"}
_KEPT_WITHOUT_RADIUS = ("call.", "oracle.", "history.")
_OF_THE_OLD_STEP = ("metric.", "projection.", "active.", "weighing.", "margins.", "drop.", "bound.")
_OF_THE_CENTRE = ("center", "value", "value_error", "contradicted", "drift")
_RENAMED_IN_3 = {
    "level.expected": "drop.size",
    "stage.goal": "level.goal",
    "region.is_refined": "stage.is_refined",
    **{f"verdict.{name}": f"stage.{name}" for name in ("known", "judged", "is_audited")},
    **{f"verdict.{key}": f"bound.{key}" for key in ("rounding", "stray", "scale", "largest_gap")},
    **{f"verdict.{name}": f"level.{name}" for name in ("first_value", "variation")},
}


def migrate(state: dict[str, Any], version: int) -> dict[str, Any]:
    """The state that the present release would have written."""
    for step in (_from_version_1, _from_version_2)[version - 1 :]:
        state = step(state)
    return state


def _from_version_1(state: dict[str, Any]) -> dict[str, Any]:
    method = "r-algorithm" if "search.nit" in state else "ellipsoid"
    if method == "r-algorithm":
        del state["call.cuts"]  # it had no effect
    value = state["oracle.best_value"]
    best, zero = state["oracle.best"], 0 * state["oracle.slack"]
    state |= {
        "oracle.accepts_rounding": False,
        "oracle.was_blocked": False,
        "oracle.hides_terms": any(key.endswith(".anchor") for key in state),
        "oracle.first": best,
        "oracle.best_excess": zero,
        "oracle.highest": value if value < np.inf else -value,
        "oracle.best_error": zero,
        "oracle.largest_excess": zero,
        "oracle.steepness.of_objective": np.full_like(best, zero),
        "oracle.steepness.of_constraints": np.full_like(best, zero),
        "oracle.steepness.scale": zero,
        "oracle.hidden.size": zero + 1,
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


def _from_version_2(state: dict[str, Any]) -> dict[str, Any]:
    """The level method's step has changed. Its cuts, its best point and its proof still hold."""
    if "level.nit" not in state:
        return state
    kept = {key: item for key, item in state.items() if not key.startswith(_OF_THE_OLD_STEP)}
    kept |= {new: state[old] for new, old in _RENAMED_IN_3.items()}
    zero = 0 * state["oracle.slack"]
    kept |= {"stage.next_look": 0, "verdict.shown": zero - np.inf, "verdict.clear": zero}
    kept["stage.needs_digits"] = False
    count, sources = len(state["bundle.sources"]), state["bundle.sources"]
    weights = state["weighing.proof"][:count]
    is_called = (sources == 0) | state["bundle.points"].any(axis=1) | (state["bundle.sides"] == 0)
    state["bundle.rows"] = np.where(is_called, -1, state["bundle.rows"])
    # The bundle now keeps fewer cuts, so those that matter come first.
    order = np.lexsort((-state["bundle.used"], weights == 0))
    parts = {"bundle": order}
    if (held := np.flatnonzero(weights > 0)).size:
        name = "inner" if state["stage.is_testing"] else "proof"
        total = weights[sources == sources.max()].sum()
        parts[name], kept[f"{name}.weights"] = held, weights[held] / total
    for name, chosen in parts.items():
        for key in [key for key in state if key.startswith("bundle.")]:
            is_column = key.removeprefix("bundle.") not in _OF_THE_CENTRE
            kept[key.replace("bundle", name)] = state[key][chosen] if is_column else state[key]
        kept[f"{name}.contradicted"] = -1
    return kept


def _restarted(state: dict[str, Any], method: str) -> dict[str, Any]:
    """Its bounds and its verdict held only in a ball of its own choosing, so they are dropped."""
    kept = {key: item for key, item in state.items() if key.startswith(_KEPT_WITHOUT_RADIUS)}
    for name, unknown in (("history.lower_bound", -np.inf), ("history.gap", np.inf)):
        if name in kept:
            kept[name] = np.full_like(kept[name], unknown)
    nit = state["search.nit" if method == "r-algorithm" else "driver.nit"]
    return kept | {"solve.stages": method, "solve.confirmed": "", "solve.restart": nit, "ended": ""}
