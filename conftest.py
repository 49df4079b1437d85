"""Fixtures shared by the tests and the benchmarks."""

import os
import signal
from pathlib import Path

import pytest

# Tests and benchmarks are of the machine code, whatever the cache holds, unless they say otherwise.
os.environ.setdefault("FASTELLIPSOID_COMPILE", "always")

# A background job ignores SIGINT, and so would every process that a test starts.
signal.signal(signal.SIGINT, signal.default_int_handler)

DATA = Path(__file__).resolve().parent.parent / "shared" / "data"


@pytest.fixture(scope="session")
def data():
    """The folder of public test data, which is read in place."""
    if not DATA.is_dir():
        reason = "the public test data is not at ../shared/data"
        if os.environ.get("CI"):
            pytest.fail(reason)
        pytest.skip(reason)
    return DATA
