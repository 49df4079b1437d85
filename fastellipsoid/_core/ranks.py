"""Processes that run one solve in step, over MPI. Only raw buffers pass between them.

Every exchange opens with a header of one fixed size. So a rank that has failed, wherever that
was, can meet the others in whichever exchange they reach next, and tell them.
"""

import builtins
import contextlib
import functools
import os
import zlib
from contextvars import ContextVar, Token
from typing import Any, Self

import numpy as np

from fastellipsoid._core import errors
from fastellipsoid._core.numbers import FLOAT64, Array, Numbers, from_hexadecimal, hexadecimal

_LEAST, _GATHER, _LEAVE, _FAILURE = range(4)  # what an exchange is for
_OUT_OF_STEP = (
    "the MPI ranks are out of step. Every rank must make the same call, with the same x0, "
    "constraints and options, on the same kind of processor; only the shares may differ."
)
_SOLVING: ContextVar["Ranks | None"] = ContextVar("solving", default=None)
# MPI may still write to these if a second Ctrl-C ends a wait, and a request does not hold them.
_IN_FLIGHT: dict[int, Any] = {}
_give_way = getattr(os, "sched_yield", lambda: None)


def check_comm(comm: Any) -> Any:
    """Return a user's communicator, or COMM_WORLD for None."""
    mpi = errors.require("mpi4py.MPI", "mpi", "running on MPI")
    if comm is None:
        return mpi.COMM_WORLD
    if not isinstance(comm, mpi.Intracomm) or comm == mpi.COMM_NULL:
        raise TypeError(f"comm must be a communicator such as MPI.COMM_WORLD, not {comm!r}")
    return comm


class Ranks:
    """The ranks of a checked communicator; without one, this process alone.

    All ranks call the same methods in the same order, and get the same bits back. They enter
    and leave `with ranks:` together: an exception that leaves it on one is raised on all.
    """

    def __init__(self, comm: Any = None) -> None:
        self.comm: Any = None
        self.rank, self.size = 0, 1
        self._has_failed = False  # whether the last exchange ended in an error on every rank
        self._tokens: list[Token[Ranks | None]] = []
        if comm is not None:
            self._join(comm)

    @classmethod
    def of_solve(cls, comm: Any) -> "Ranks":
        """The ranks of the solve that is under way, which from now on keeps in step on `comm`."""
        ranks = _SOLVING.get()
        if ranks is None or comm.Get_size() == 1:
            return cls(comm)
        if ranks.size == 1:
            ranks._join(comm)
        elif ranks.comm != comm and not _have_same_ranks(ranks.comm, comm):
            raise ValueError("the MPI functions of one problem must be spread over the same ranks")
        return ranks

    def _join(self, comm: Any) -> None:
        self.comm, self.rank, self.size = comm, comm.Get_rank(), comm.Get_size()

    def __enter__(self) -> Self:
        self._has_failed = False
        self._tokens.append(_SOLVING.set(self))
        return self

    def __exit__(self, kind: Any, error: BaseException | None, traceback: Any) -> None:
        _SOLVING.reset(self._tokens.pop())
        if error is None:
            self.exchange(_LEAVE)
        else:
            self.announce(error)

    def announce(self, error: BaseException) -> None:
        """Have the other ranks raise this error too, unless they already have. Then raise it."""
        if not self._has_failed:
            self.exchange(_FAILURE, data=_describe(error))

    def block(self, count: int) -> slice:
        """This rank's part of `count` items."""
        return slice(self.rank * count // self.size, (self.rank + 1) * count // self.size)

    def least(self, number: int) -> int:
        """The least of the ranks' numbers."""
        return min(self.exchange(_LEAST, number)[0])

    def broadcast(self, data: bytes) -> bytes:
        """Rank 0's data."""
        return self.exchange(_GATHER, data=data if self.rank == 0 else b"")[1][0]

    def gather(
        self, vector: Array, numbers: Numbers = FLOAT64, at: Array | None = None
    ) -> list[Array]:
        """Each rank's vector, read-only, in rank order. `at` must be the same on every rank."""
        check = 0 if at is None else zlib.crc32(_encode(at, numbers))
        checks, parts = self.exchange(_GATHER, check, _encode(vector, numbers))
        if len(set(checks)) > 1:
            self._has_failed = True
            raise ValueError(_OUT_OF_STEP)
        return [_decode(part, numbers) for part in parts]

    def add(self, vector: Array) -> Array:
        """The sum of the ranks' float64 vectors, taken in rank order."""
        return functools.reduce(np.add, self.gather(vector), np.zeros(len(vector)))

    def exchange(self, purpose: int, number: int = 0, data: bytes = b"") -> tuple[list, list]:
        """Return every rank's number and data. Ctrl-C must not land in the middle of this."""
        if self.size == 1:
            return [number], [data]
        self._has_failed = True
        headers = np.empty((self.size, 3), np.int64)
        self._wait(self.comm.Iallgather, np.array([purpose, number, len(data)], np.int64), headers)
        purposes, numbers, lengths = headers.T.tolist()
        parts = self._gather_bytes(data, lengths)
        if purpose == _FAILURE:
            return numbers, parts
        if _FAILURE in purposes:
            culprit = purposes.index(_FAILURE)
            raise _rebuild(parts[culprit], culprit)
        if len(set(purposes)) > 1:
            raise ValueError(_OUT_OF_STEP)
        self._has_failed = False
        return numbers, parts

    def _gather_bytes(self, data: bytes, lengths: list[int]) -> list[bytes]:
        received = np.empty(sum(lengths), np.uint8)
        if len(received):
            self._wait(self.comm.Iallgatherv, np.frombuffer(data, np.uint8), (received, lengths))
        return [part.tobytes() for part in np.split(received, np.cumsum(lengths[:-1]))]

    def _wait(self, start: Any, *buffers: Any) -> None:
        """Start an exchange and see it through."""
        _IN_FLIGHT[id(buffers)] = buffers
        request = start(*buffers)
        # MPI's own wait spins, which starves the rank that it waits for on a busy machine.
        while not request.Test():
            _give_way()
        del _IN_FLIGHT[id(buffers)]


def _have_same_ranks(comm: Any, other: Any) -> bool:
    mpi = errors.require("mpi4py.MPI", "mpi", "MPI")
    return bool(mpi.Comm.Compare(comm, other) == mpi.CONGRUENT)  # a class method before mpi4py 4


def _encode(vector: Array, numbers: Numbers) -> bytes:
    if numbers.wide:
        return " ".join(map(hexadecimal, numbers.array(vector))).encode()
    return np.asarray(vector, np.float64).tobytes()


def _decode(data: bytes, numbers: Numbers) -> Array:
    if numbers.wide:
        entries = [from_hexadecimal(word, numbers.bits) for word in data.decode().split()]
        return np.array(entries, object)
    return np.frombuffer(data)


def _describe(error: BaseException) -> bytes:
    """The names of an exception's classes, and on the next line its message."""
    names = " ".join(kind.__name__ for kind in type(error).__mro__)
    text = ""
    with contextlib.suppress(Exception):
        text = str(error)
    return f"{names}\n{text}".encode(errors="backslashreplace")


def _rebuild(description: bytes, rank: int) -> BaseException:
    """An exception of the nearest standard class, so that all ranks take one `except` branch."""
    line, _, text = description.decode().partition("\n")
    names = line.split()
    message = f"rank {rank} raised {names[0]}: {text}".removesuffix(": ")
    for name in names:
        kind = getattr(errors, name, None) or getattr(builtins, name, None)
        if isinstance(kind, type) and issubclass(kind, BaseException):
            with contextlib.suppress(TypeError):  # it takes more than a message
                return kind(message)
    return RuntimeError(message)
