"""Imports point downwards only."""

import re
from pathlib import Path

import fastellipsoid

LAYERS = ["_core", "_jit", "_backends", "_problem", "_methods", "_lp", "_api"]


def test_no_layer_imports_one_above_it():
    package = Path(fastellipsoid.__file__).parent
    assert {folder.parent.name for folder in package.glob("*/__init__.py")} == set(LAYERS)
    upwards = [
        (str(module.relative_to(package)), imported)
        for height, layer in enumerate(LAYERS)
        for module in (package / layer).rglob("*.py")
        for imported in re.findall(
            r"(?:from|import) fastellipsoid\.(\w+)", module.read_text("utf-8")
        )
        if imported not in LAYERS[: height + 1]
    ]
    assert upwards == []
