"""A new process with an empty cache: the README's example, and a small use of each feature."""

import re

import pytest

from tests import processes
from tests.backends.features import FEATURES

pytestmark = pytest.mark.benchmark(group="a new process, with an empty cache")


def time_script(benchmark, tmp_path, script, policy=""):
    empty = {"NUMBA_CACHE_DIR": str(tmp_path), "FASTELLIPSOID_COMPILE": policy}
    return benchmark.pedantic(processes.run, (script,), empty, rounds=1)


@pytest.mark.parametrize("policy", ["auto", "always"])
def test_readme(benchmark, tmp_path, policy):
    readme = (processes.ROOT / "README.md").read_text("utf-8")
    example = re.search(r"```python\n(.*?)```", readme, re.DOTALL)[1]
    assert time_script(benchmark, tmp_path, example, policy).startswith("optimal")


@pytest.mark.parametrize("name", FEATURES)
def test_feature(benchmark, tmp_path, name):
    script = f"from tests.backends.features import FEATURES; print(FEATURES[{name!r}]())"
    assert time_script(benchmark, tmp_path, script) == str(FEATURES[name]())
