"""The manual's examples and the scripts run, and its links lead somewhere."""

import re
import runpy
import sys

import matplotlib
import pytest

from tests.processes import ROOT

matplotlib.use("agg")

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)


def name_of(page):
    return str(page.relative_to(ROOT))


@pytest.mark.parametrize(
    "page", [p for p in PAGES if BLOCK.search(p.read_text("utf-8"))], ids=name_of
)
def test_examples(page, tmp_path, monkeypatch):
    script = tmp_path / "example.py"
    script.write_text("\n".join(BLOCK.findall(page.read_text("utf-8"))), "utf-8")
    monkeypatch.chdir(tmp_path)
    assert "fe" in runpy.run_path(str(script))


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links(page):
    prose = re.sub(r"```.*?```|`[^`]*`", "", page.read_text("utf-8"), flags=re.DOTALL)
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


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
    rows = [line.split() for line in capsys.readouterr().out.splitlines()[1:16]]
    assert all(float(row[3]) <= float(row[4]) for row in rows)
    assert {row[2] for row in rows if row[1] in ("384", "auto")} == {"optimal"}
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
