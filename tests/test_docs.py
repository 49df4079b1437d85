"""The manual's examples run and check their answers, and its reference is complete."""

import contextlib
import re
import runpy
import sys
import tempfile

import matplotlib
import pytest

import fastellipsoid as fe
from scripts.manual import examples_of, run_page
from tests.processes import ROOT
from tests.ranks import on_ranks

matplotlib.use("agg")

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
WITH_EXAMPLES = [page for page in PAGES if examples_of(page)]
WITH_MPI = [page for page in PAGES if any("mpi4py" in item.code for item in examples_of(page))]


def name_of(page):
    return str(page.relative_to(ROOT))


@pytest.mark.parametrize("page", [p for p in WITH_EXAMPLES if p not in WITH_MPI], ids=name_of)
def test_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_page(page)


def run_mpi_pages(comm):
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for page in WITH_MPI:
            run_page(page)
    return comm.size


@pytest.mark.slow
def test_examples_on_two_ranks():
    assert on_ranks(run_mpi_pages) == [2, 2]


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_every_block_is_run_and_checks_its_answer(page):
    examples = examples_of(page)
    assert len(re.findall(r"^\s*```\s*py", page.read_text("utf-8"), re.MULTILINE)) == len(examples)
    assert [item.line for item in examples if not (item.output or "assert " in item.code)] == []


@pytest.mark.parametrize(
    "text",
    ["```python\nprint(1 + 1)\n```\n\n```text\n3\n```\n", "```python\nassert 1 + 1 == 3\n```\n"],
)
def test_a_wrong_example_fails(text, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (page := tmp_path / "page.md").write_text(text)
    with pytest.raises(AssertionError):
        run_page(page)


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links(page):
    prose = re.sub(r"```.*?```|`[^`]*`", "", page.read_text("utf-8"), flags=re.DOTALL)
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_reference_has_every_public_name():
    text = "".join(page.read_text("utf-8") for page in PAGES)
    assert set(re.findall(r"^::: fastellipsoid\.(\w+)", text, re.MULTILINE)) >= set(fe.__all__)


def run_script(name, monkeypatch, *arguments):
    monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
    runpy.run_path(str(ROOT / "scripts" / name), run_name="__main__")


def test_quickstart(capsys, monkeypatch):
    with pytest.raises(SystemExit, match="0"):
        run_script("quickstart.py", monkeypatch)
    assert "largest error 0.0312500" in capsys.readouterr().out


@pytest.mark.slow
def test_compare_precision(capsys, monkeypatch, tmp_path):
    run_script("compare_precision.py", monkeypatch, "--plot", tmp_path / "plot.png")
    lines = capsys.readouterr().out.splitlines()
    rows = [line.split() for line in lines if line.startswith(("sharp", "smooth", "mixed"))]
    assert len(rows) == 2 * 3 * 5  # methods, problems, tiers
    assert all(float(row[3]) <= float(row[4]) for row in rows)
    assert {row[2] for row in rows if row[1] in ("384", "auto")} == {"optimal"}
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
