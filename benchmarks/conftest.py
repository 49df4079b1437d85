import time

import pytest

_notes = []


@pytest.fixture(autouse=True)
def _quiet_start_and_notes(request):
    """Let the last benchmark's BLAS or OpenMP threads stop spinning; keep this one's notes."""
    benchmark = (
        request.getfixturevalue("benchmark") if "benchmark" in request.fixturenames else None
    )
    time.sleep(0.15)
    yield
    if benchmark and benchmark.extra_info:
        _notes.append((request.node.nodeid.removeprefix("benchmarks/"), benchmark.extra_info))


def pytest_terminal_summary(terminalreporter):
    if _notes:
        terminalreporter.section("beside the times")
    for name, notes in _notes:
        cells = (
            f"{k} = {v:.3g}" if isinstance(v, float) else f"{k} = {v}" for k, v in notes.items()
        )
        terminalreporter.line(f"{name}: {', '.join(cells)}")
