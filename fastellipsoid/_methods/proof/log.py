"""The answers that the user's functions have given, in bounded memory."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fastellipsoid._core.numbers import Array, Numbers
from fastellipsoid._jit.struct import Indices, Struct, Table, Vector, portable, stored, virtual
from fastellipsoid._jit.vectors import copy, norm, scale
from fastellipsoid._problem.noise.allowance import stray_error, terms_at
from fastellipsoid._problem.oracle import Oracle


class CutTable(Struct):
    """Cuts in the user's coordinates. The error that `Function` states at y is at most

        accuracy·(magnitude + 2·steepness·‖y − point‖) + extra_error.

    Attributes:
        sources: Each cut's index in `Oracle.functions`.
    """

    capacity: int
    count: int
    sources: Indices
    points: Table
    subgradients: Table
    values: Vector
    accuracies: Vector
    magnitudes: Vector
    steepness: Vector
    extra_errors: Vector

    columns = stored(
        *("sources", "points", "subgradients", "values"),
        *("accuracies", "magnitudes", "steepness"),
        doubts="extra_errors",
    )

    def __init__(self, capacity: int, n: int, numbers: Numbers) -> None:
        self.capacity, self.count = capacity, 0
        self.sources = np.zeros(capacity, np.int64)
        self.points, self.subgradients = numbers.zeros((2, capacity, n))
        self.values, self.steepness = numbers.zeros((2, capacity))
        self.accuracies, self.magnitudes, self.extra_errors = numbers.zeros((3, capacity))

    def copy_cut(self, log: "CutTable", t: int) -> None:
        """Add a cut from another log, for which there must be room."""
        for name in CutTable.columns.values():
            getattr(self, name)[self.count] = getattr(log, name)[t]
        self.count += 1

    def keep(self, indices: Array) -> None:
        """Drop all the cuts but these."""
        for name in self.columns.values():
            column = getattr(self, name)
            column[: len(indices)] = column[indices]
        self.count = len(indices)

    def state(self, prefix: str) -> dict[str, Any]:
        if self.capacity == 0:
            return {}
        columns = {f"{prefix}.{key}": getattr(self, name) for key, name in self.columns.items()}
        return super().state(prefix) | {key: item[: self.count] for key, item in columns.items()}

    def set_state(self, prefix: str, state: Mapping[str, Any]) -> None:
        if self.capacity > 0:
            super().set_state(prefix, state)
            self.count = min(len(state[f"{prefix}.sources"]), self.capacity)
            for key, name in self.columns.items():
                getattr(self, name)[: self.count] = state[f"{prefix}.{key}"][: self.count]


class CutLog(CutTable):
    """The answers of a compiled loop, oldest first. With no capacity it records nothing.

    The linear constraints are known without asking, so their cuts are left out.

    Attributes:
        pinned: How many of the first cuts are kept for an earlier ball.
    """

    saved = stored("pinned")
    pinned = 0

    @portable
    def record(self, oracle: Oracle) -> None:
        """Note what the oracle's last `examine` found."""
        if self.capacity > 0 and oracle.source >= oracle.screens:
            self.append(oracle)

    @virtual
    @portable
    def append(self, oracle: Oracle) -> None:
        """Add a cut. Being virtual keeps this out of the code of a solve that logs nothing."""
        if self.count == self.capacity:
            self.make_room()
        i, function = self.count, oracle.functions[oracle.source]
        self.sources[i], self.values[i] = oracle.source, oracle.value
        copy(self.points[i], oracle.x)
        scale(self.subgradients[i], 1.0, function.gradient)
        self.magnitudes[i] = function.roundings * terms_at(function, oracle.x)
        self.accuracies[i], self.extra_errors[i] = function.accuracy, stray_error(function)
        self.steepness[i] = norm(function.slopes)
        self.count += 1

    @virtual
    def make_room(self) -> None:
        """Drop some cuts from a full log."""
        raise NotImplementedError

    def pin(self) -> None:
        """Keep the proof for the present ball, whatever is logged in the next one."""
