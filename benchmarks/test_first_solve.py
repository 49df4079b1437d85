"""A new process with an empty cache: a first day, the README's example, a small use of each
feature, and how late a limit is."""

import re
import time

import pytest

from tests import processes
from tests.backends.features import FEATURES

pytestmark = pytest.mark.benchmark(group="a new process, with an empty cache")


def time_script(benchmark, tmp_path, script, policy=""):
    empty = {"NUMBA_CACHE_DIR": str(tmp_path), "FASTELLIPSOID_COMPILE": policy}
    return benchmark.pedantic(processes.run, (script,), empty, rounds=1)


DATA = """
import signal, threading, time
import numpy as np
import fastellipsoid as fe

random = np.random.default_rng(0)
A, b = random.normal(size=(400, 100)), random.normal(size=400)
fit = lambda x: (abs(A @ x - b).sum(), np.sign(A @ x - b) @ A)
minimax, ball = lambda x: abs(A[:, :40] @ x - b).max(), lambda x: x @ x - 1
plane = fe.LinearConstraint(np.ones((1, 40)), 0.5, 0.5)
"""
FIRST_DAY = [
    "fit, np.zeros(100)",
    "fe.Norm(A, b, 1), np.zeros(100), bounds=(-0.05, 0.05)",
    "minimax, np.zeros(40), constraints=[ball, plane]",
    "fe.Norm(A[:, :20], b, 1), np.zeros(20), tol=1e-25",
]


def test_first_day(benchmark, tmp_path):
    """Four solves, each in a new process, which share a cache that starts empty."""

    def day():
        for number, call in enumerate(FIRST_DAY, 1):
            began, script = time.perf_counter(), f"{DATA}print(fe.minimize({call}).status)"
            empty = {"NUMBA_CACHE_DIR": str(tmp_path), "FASTELLIPSOID_COMPILE": ""}
            assert processes.run(script, **empty) == "optimal"
            benchmark.extra_info[f"solve {number}"] = time.perf_counter() - began

    benchmark.pedantic(day, rounds=1)


STOPPED = """
began = time.perf_counter()
if {presses}:
    threading.Timer({seconds}, signal.raise_signal, [signal.SIGINT]).start()
try:
    result = fe.minimize({call}, method={method!r}, time_limit=None if {presses} else {seconds})
except KeyboardInterrupt as stop:
    result = stop.result
print(result.fun < np.inf, time.perf_counter() - began - {seconds})
"""


@pytest.mark.parametrize(("presses", "seconds"), [(False, 0.5), (False, 3), (True, 2)])
@pytest.mark.parametrize("solve", [1, 2, 4])
@pytest.mark.parametrize("method", ["level", "ellipsoid", "r-algorithm"])
def test_lateness(benchmark, tmp_path, method, solve, presses, seconds):
    """Of a time limit, or of Ctrl-C."""
    call = FIRST_DAY[solve - 1]
    script = STOPPED.format(call=call, method=method, presses=presses, seconds=seconds)
    has_point, late = time_script(benchmark, tmp_path, DATA + script).split()
    benchmark.extra_info["seconds late"] = float(late)
    assert has_point == "True"


@pytest.mark.parametrize("policy", ["auto", "always"])
def test_readme(benchmark, tmp_path, policy):
    readme = (processes.ROOT / "README.md").read_text("utf-8")
    example = re.search(r"```python\n(.*?)```", readme, re.DOTALL)[1]
    assert time_script(benchmark, tmp_path, example, policy).startswith("optimal")


@pytest.mark.parametrize("name", FEATURES)
def test_feature(benchmark, tmp_path, name):
    script = f"from tests.backends.features import FEATURES; print(FEATURES[{name!r}]())"
    assert time_script(benchmark, tmp_path, script) == str(FEATURES[name]())
