"""Saving a run now and then, and resuming it."""

import io
import time
import warnings
from pathlib import Path

from fastellipsoid._core.archive import read_archive, write_archive
from fastellipsoid._core.ranks import Ranks
from fastellipsoid._core.result import Status
from fastellipsoid._run.digest import digest
from fastellipsoid._run.method import Method
from fastellipsoid._run.migration import migrate
from fastellipsoid._run.recorder import Recorder

_FIRST_SECONDS, _LONGEST_SECONDS = 0.25, 30.0  # the interval doubles from one to the other
_LARGEST_SHARE = 0.05  # of a run's time that saving may take


class Checkpoint:
    """The file in which one call keeps its run. Of several ranks, only the first touches it."""

    def __init__(self, path: Path, method: Method, recorder: Recorder | None, ranks: Ranks) -> None:
        self.path, self.method, self.recorder, self.ranks = path, method, recorder, ranks
        self.identity = _identity(method)
        method.prepare_to_save()
        self.interval = _FIRST_SECONDS
        self.due = time.perf_counter() + self.interval
        self.has_warned = False

    def resume(self) -> Status | None:
        """Load the file into the method, if there is one. Return the status if it had ended."""
        if self.ranks.rank == 0 and not self.path.parent.is_dir():
            raise ValueError(f"the checkpoint's folder, {self.path.parent}, does not exist")
        if not self.ranks.least(self.ranks.rank > 0 or self.path.exists()):
            self.save(None)
            return None
        try:
            source = self.path if self.ranks.size == 1 else self._from_first_rank()
            state = migrate(*read_archive(source))
            self.method.follow(state)
            self.identity = _identity(self.method)
            stored = {key: item for key, item in state.items() if key.startswith("call.")}
            keys = [k for k in self.identity | stored if stored.get(k) != self.identity.get(k)]
            for key in keys:
                if (part := key.removeprefix("call.")) not in self.method.may_differ:
                    raise ValueError(f"it comes from another problem or call ({part} differs)")
            self.method.set_state(state)
            if self.recorder:
                self.recorder.set_state(state)
            ended = Status(state["ended"]) if state["ended"] else None
        except (ValueError, TypeError, KeyError) as error:
            cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
            raise self._refusal(cause) from error
        if name := self.method.mismatch():
            raise self._refusal(f"it comes from another problem ({name} gave other answers)")
        return self.method.aim_anew(ended) if keys else ended

    def _from_first_rank(self) -> io.BytesIO:
        data = self.path.read_bytes() if self.ranks.rank == 0 else b""
        return io.BytesIO(self.ranks.broadcast(data))

    def _refusal(self, cause: str) -> ValueError:
        return ValueError(
            f"cannot resume from the checkpoint {self.path}: {cause}. The file is untouched; "
            "delete it or name another to start afresh."
        )

    def save_if_due(self, ended: Status | None) -> None:
        """Save, if the last save was long enough ago."""
        began = time.perf_counter()
        if began >= self.due:
            self.save(ended)
            now = time.perf_counter()
            self.interval = min(2 * self.interval, _LONGEST_SECONDS)
            self.due = now + max(self.interval, (now - began) / _LARGEST_SHARE)

    def save(self, ended: Status | None) -> None:
        """Save. If the disk fails, warn once and keep both the run and the last good file."""
        if self.ranks.rank > 0:
            return
        state = self.identity | self.method.state() | {"ended": ended or ""}
        try:
            write_archive(self.path, state | (self.recorder.state() if self.recorder else {}))
        except OSError as error:
            if not self.has_warned:
                self.has_warned = True
                text = f"could not write the checkpoint {self.path} ({error}); the solve goes on"
                warnings.warn(text, RuntimeWarning, stacklevel=2)


def _identity(method: Method) -> dict[str, str]:
    return {f"call.{name}": digest(part) for name, part in method.identity().items()}
