"""Imports point downwards only."""

import ast
import re
from pathlib import Path

import pytest

import fastellipsoid

LAYERS = [
    *("_core", "_jit", "_backends", "_autodiff", "_problem"),
    *("_run", "_methods", "_lp", "_api", "_cvxpy"),
]


def imported_parts(source):
    """The parts of the package that some code imports; "" is the whole, which is above them all."""
    names = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            names.append("fastellipsoid" if node.level else node.module)
    parts = [[*name.split("."), ""] for name in names]
    return [part[1] for part in parts if part[0] == "fastellipsoid"]


@pytest.mark.parametrize(
    ("source", "part"),
    [
        ("from fastellipsoid import minimize", ""),
        ("import fastellipsoid as fe", ""),
        ("from .. import _api", ""),
        ("def f():\n    from fastellipsoid._lp.job import Job", "_lp"),
    ],
)
def test_every_form_of_import_is_seen(source, part):
    assert imported_parts(source) == [part]


def test_no_layer_imports_one_above_it():
    package = Path(fastellipsoid.__file__).parent
    assert {folder.parent.name for folder in package.glob("_*/__init__.py")} == set(LAYERS)
    upwards = [
        (str(module.relative_to(package)), imported)
        for height, layer in enumerate(LAYERS)
        for module in (package / layer).rglob("*.py")
        for imported in imported_parts(module.read_text("utf-8"))
        if imported not in LAYERS[: height + 1]
    ]
    assert upwards == []


def sources(*folders):
    package = Path(fastellipsoid.__file__).parent
    return {
        module.relative_to(package).as_posix(): module.read_text("utf-8")
        for folder in folders
        for module in (package / folder).rglob("*.py")
    }


def test_the_problem_layer_is_sorted_into_folders():
    loose = {Path(name).stem for name in sources("_problem") if name.count("/") == 1}
    assert loose == {"__init__", "answer", "assembly", "function", "oracle", "problem"}


def test_only_its_own_front_door_imports_the_saddle_method():
    users = {name for name, text in sources(*LAYERS).items() if "_methods.saddle" in text}
    assert {name for name in users if not name.startswith("_methods/saddle/")} == {"_api/saddle.py"}


def test_no_method_writes_into_the_oracle():
    written = [
        (name, ast.unparse(node))
        for name, text in sources("_methods").items()
        for node in ast.walk(ast.parse(text))
        if isinstance(node, ast.Attribute | ast.Subscript) and isinstance(node.ctx, ast.Store)
        if re.match(r"[\w.]*\boracle\.", ast.unparse(node))
    ]
    assert written == []


def test_the_level_method_leaves_its_claims_to_the_check():
    claims = re.compile(r"Status\.(OPTIMAL|INFEASIBLE)")
    assert [name for name, text in sources("_methods/level").items() if claims.search(text)] == []
