"""Running a function on real MPI ranks."""

import contextlib
import importlib.util
import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent

_MAIN = """
import importlib, json, pathlib, sys
from mpi4py import MPI
module, name, arguments, folder = sys.argv[1:]
answer = getattr(importlib.import_module(module), name)(MPI.COMM_WORLD, *json.loads(arguments))
pathlib.Path(folder, str(MPI.COMM_WORLD.rank)).write_text(json.dumps(answer))
"""


def mpiexec():
    """The launcher's path. Without one the test is skipped, or fails under CI."""
    found = shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which("mpiexec")
    if not found or not importlib.util.find_spec("mpi4py"):
        stop = pytest.fail if os.environ.get("CI") else pytest.skip
        stop("this needs mpiexec and mpi4py: pip install mpich mpi4py")
    return found


def on_ranks(function, *arguments, ranks=2, timeout=240):
    """Call `function(comm, *arguments)` on each rank, and return the answers in rank order.

    The function stands at the top of a module. Its arguments and its answer travel as JSON.
    """
    path = Path(function.__code__.co_filename).resolve().relative_to(ROOT)
    module = ".".join(path.with_suffix("").parts)
    # Under `-m mpi4py`, an exception that escapes on one rank aborts the others.
    launch = [mpiexec(), "-n", str(ranks), sys.executable, "-m", "mpi4py", "-c", _MAIN]
    one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    with tempfile.TemporaryDirectory() as folder:
        command = [*launch, module, function.__name__, json.dumps(arguments), folder]
        code, output = _run(command, os.environ | one_thread, timeout)
        assert code == 0, output
        return [json.loads(Path(folder, str(rank)).read_text()) for rank in range(ranks)]


def _run(command, environment, timeout):
    streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(command, cwd=ROOT, env=environment, text=True, **streams) as launcher:
        try:
            output, _ = launcher.communicate(timeout=timeout)
        except subprocess.TimeoutExpired:
            # Terminated, the launcher takes its ranks with it; killed, it may leave them.
            launcher.send_signal(signal.SIGTERM)
            with contextlib.suppress(subprocess.TimeoutExpired):
                launcher.wait(10)
            launcher.kill()
            pytest.fail(f"the ranks had not ended after {timeout} s")
    return launcher.returncode, output
