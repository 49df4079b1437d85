"""Keeping the history of a run in bounded memory."""

import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from fastellipsoid._core.history import History
from fastellipsoid._core.numbers import Array
from fastellipsoid._core.result import Result, Status
from fastellipsoid._run.method import Method

_MOST_RECORDS = 1024
_MOST_ELLIPSES = 32
_COLUMNS = ("nit", "nfev", "seconds", "fun", "lower_bound", "gap")


class Recorder:
    """Records every `stride` iterations; when full, drops every other record and doubles it."""

    def __init__(self, method: Method) -> None:
        self.method, self.began = method, time.perf_counter()
        self.stride = 1
        self.records: list[tuple[Any, ...]] = []
        self.ellipses: list[Array] = []
        self._keep_ellipse()

    def steps_to_next(self) -> int:
        """How far the method may go before the next record is due."""
        return self.stride - self.method.nit % self.stride

    def observe(self) -> None:
        """Take a record if one is due."""
        nit = self.method.nit
        if nit < (self.records[-1][0] if self.records else 0) + self.stride:
            return
        self.records.append(self._record(self.method.result(Status.STOPPED)))
        self._keep_ellipse()
        if len(self.records) == _MOST_RECORDS:
            self.records, self.stride = self.records[1::2], 2 * self.stride

    def _record(self, result: Result) -> tuple[Any, ...]:
        seconds = time.perf_counter() - self.began
        return tuple(seconds if name == "seconds" else getattr(result, name) for name in _COLUMNS)

    def _keep_ellipse(self) -> None:
        if len(self.ellipses) < _MOST_ELLIPSES and (outline := self.method.outline()):
            self.ellipses.append(np.column_stack(outline))

    def _arrays(self, records: list[tuple[Any, ...]]) -> dict[str, Array]:
        columns = {name: np.array([row[i] for row in records]) for i, name in enumerate(_COLUMNS)}
        return columns | {"ellipses": np.reshape(self.ellipses, (-1, 2, 3))}

    def history(self, result: Result) -> History:
        """The history, which ends in `result`."""
        earlier = [record for record in self.records if record[0] < result.nit]
        return History(**self._arrays([*earlier, self._record(result)]))

    def state(self) -> dict[str, Any]:
        """What a checkpoint keeps."""
        arrays = {f"history.{name}": array for name, array in self._arrays(self.records).items()}
        return arrays | {"history.stride": self.stride}

    def set_state(self, state: Mapping[str, Any]) -> None:
        """Go on from a checkpoint, which may have been taken without a history."""
        if "history.stride" not in state:
            self.ellipses.clear()
            return
        self.stride, self.ellipses = state["history.stride"], list(state["history.ellipses"])
        self.records = list(zip(*(state[f"history.{name}"] for name in _COLUMNS), strict=True))
        self.began -= state["history.seconds"][-1] if self.records else 0
