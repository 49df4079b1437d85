"""The limits that Linux's control groups, of version 1 or 2, put on this process.

A group is bound by its own limit and by that of each group above it, as a job is within a Slurm
allocation or a container within a pod.
"""

import contextlib
import functools
import math
import os
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_ROOT = Path("/")


@functools.cache
def memory_limit(root: Path = _ROOT) -> float:
    """The most bytes that the process may use; infinite if no group says."""
    names = "memory.max", "memory.limit_in_bytes"
    limits = (_numbers(folder / name) for folder in _groups(root, "memory") for name in names)
    return min((limit[0] for limit in limits if limit), default=math.inf)


@functools.cache
def cpu_quota(root: Path = _ROOT) -> float:
    """How many processors' worth of time the process may use; infinite if no group says."""
    quota = math.inf
    for folder in _groups(root, "cpu"):
        first_version = _numbers(folder / "cpu.cfs_quota_us", folder / "cpu.cfs_period_us")
        if len(times := _numbers(folder / "cpu.max") or first_version) == 2:
            quota = min(quota, times[0] / times[1])
    return quota


def _numbers(*paths: Path) -> list[int]:
    """The numbers in some files, or none unless all are positive: "max" and −1 mean no limit."""
    words = [word for path in paths for line in _lines(path) for word in line.split()]
    return list(map(int, words)) if all(word.isdecimal() and int(word) for word in words) else []


def _lines(path: Path) -> list[str]:
    with contextlib.suppress(OSError):
        return os.fsdecode(path.read_bytes()).splitlines()
    return []


def _groups(root: Path, controller: str) -> Iterator[Path]:
    """The folders of the process's groups for a controller, and of all those above them."""
    entries = (line.split(":", 2) for line in _lines(root / "proc/self/cgroup"))
    # In version 2 the list of controllers is empty.
    paths = [e[2] for e in entries if len(e) == 3 and {"", controller} & set(e[1].split(","))]
    for shown, folder in _mounts(root, controller):
        yield folder
        for path in map(PurePosixPath, paths):
            if path.is_relative_to(shown) and ".." not in path.parts:
                inside = path.relative_to(shown)
                yield from (folder / part for part in (inside, *inside.parents))


def _mounts(root: Path, controller: str) -> Iterator[tuple[str, Path]]:
    """Each mount of a controller: the group that it shows, and where."""
    for line in _lines(root / "proc/self/mountinfo"):
        mount, _, system = (part.split() for part in line.partition(" - "))
        if len(mount) > 4 and system:
            is_controller = system[0] == "cgroup" and controller in system[-1].split(",")
            if system[0] == "cgroup2" or is_controller:
                yield _unescaped(mount[3]), root / _unescaped(mount[4]).lstrip("/")


def _unescaped(path: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda octal: chr(int(octal[1], 8)), path)
