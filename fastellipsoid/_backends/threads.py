"""The thread policy: when threads are used, and how a job's stripes are shared among them.

A job fixes its stripes from its size alone and keeps one partial result for each, so its
result does not depend on how many threads run it.
"""

import contextlib
import os
from collections.abc import Iterator
from typing import Any

import numba
import numpy as np
from numba import types

from fastellipsoid._backends.container import cpu_quota
from fastellipsoid._core.numbers import whole
from fastellipsoid._jit.kernel import HAS_JIT, kernel
from fastellipsoid._jit.layout import reinterpret
from fastellipsoid._jit.pool import exchange, pool_functions, resize_pool
from fastellipsoid._jit.struct import Indices, Struct, portable, portable_with, virtual

# Starting the threads takes about 2 µs, so each must be given well over that.
_MICROSECONDS_PER_THREAD = 5.0

# Nonzero while a job has the threads. Numba's workqueue layer aborts if entered twice at once.
_GATE = np.zeros(1, np.int64)


class Job(Struct):
    """Work that is divided into stripes, which may run at the same time."""

    @virtual
    def stripe(self, index: int) -> None:
        """Do one stripe. The override is `@portable` and raises nothing."""
        raise NotImplementedError


class Team(Struct):
    """Runs a job's stripes one after another."""

    @virtual
    @portable
    def run(self, job: Job, stripes: int) -> None:
        """Do the stripes 0 to `stripes` − 1 of a compiled job."""
        for index in range(stripes):
            job.stripe(index)


class _ThreadedTeam(Team):
    """Runs them on Numba's threads, or one after another while those are taken."""

    threads: int
    gate: Indices
    pool: Indices

    def __init__(self, threads: int) -> None:
        self.threads, self.gate, self.pool = threads, _GATE, pool_functions()

    @portable_with(parallel=True, _nrt=True)
    def run(self, job: Job, stripes: int) -> None:
        threads = min(self.threads, stripes)
        if threads < 2 or exchange(self.gate, 1) != 0:
            for index in range(stripes):
                job.stripe(index)
            return
        address = reinterpret(job, types.intp)
        # Threads with nothing to do would still wake and spin, and use up a CPU quota.
        size = resize_pool(self.pool, threads)
        for thread in numba.prange(threads):
            _run_share(address, numba.int64(thread), threads, stripes)
        resize_pool(self.pool, size)
        exchange(self.gate, 0)


_JOB = Job._layout


@portable
def _run_share(address: int, thread: int, threads: int, stripes: int) -> None:
    job = reinterpret(address, _JOB)
    for index in range(thread * stripes // threads, (thread + 1) * stripes // threads):
        job.stripe(index)


@kernel
def _swap(cell: Indices, value: int) -> int:
    return exchange(cell, value)


@contextlib.contextmanager
def threads_held_back() -> Iterator[None]:
    """While entered, every job runs on the thread that starts it."""
    has_gate = HAS_JIT and _swap(_GATE, 1) == 0
    try:
        yield
    finally:
        if has_gate:
            _swap(_GATE, 0)


def _close_gate_after_fork() -> None:
    """GNU OpenMP kills a child that uses threads which its parent started."""
    with contextlib.suppress(ValueError):  # none were started
        numba.threading_layer()
        _GATE[0] = 1


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_close_gate_after_fork)


def check_threads(threads: Any) -> int | None:
    """Check a user's `threads` argument."""
    return None if threads is None else whole(threads, "threads", 1)


def thread_count(threads: int | None, microseconds: float) -> int:
    """How many threads to use for a job that takes about this long on one."""
    if threads is None:
        threads = int(min(microseconds / _MICROSECONDS_PER_THREAD, cpu_quota()))
    return max(1, min(threads, numba.config.NUMBA_NUM_THREADS)) if HAS_JIT else 1


def team_for(threads: int | None, microseconds: float) -> Team:
    """The compiled team for a job that takes about this long on one thread."""
    count = thread_count(threads, microseconds)
    return (Team() if count == 1 else _ThreadedTeam(count)).compiled()
