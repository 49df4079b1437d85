"""Run the examples on pages of the manual, and draw their plots afresh.

    python scripts/manual.py docs/examples/*.md

The `python` blocks of a page run in order, as one program. A `text` block right after one is what
it must print, with `...` for whatever may vary.
"""

import contextlib
import doctest
import io
import re
import shutil
import sys
import tempfile
import types
from pathlib import Path
from typing import NamedTuple

IMAGES = Path(__file__).resolve().parent.parent / "docs" / "images"
_FENCED = r"((?:(?!```).*\n)*)```\n"
_EXAMPLE = re.compile(rf"^```python\n{_FENCED}(?:\n```text\n{_FENCED})?", re.MULTILINE)
_MODULE = "manual_example"


class Example(NamedTuple):
    """A block of code, the number of the line before it, and what it prints, if that is shown."""

    code: str
    line: int
    output: str | None


def examples_of(page: Path) -> list[Example]:
    """All those on a page, in order."""
    text = page.read_text("utf-8")
    return [
        Example(match[1], text.count("\n", 0, match.start(1)), match[2])
        for match in _EXAMPLE.finditer(text)
    ]


def run_page(page: Path) -> None:
    """Run a page's examples in the current folder, and check what they print."""
    # Dataclasses and pickles look for a class's module by its name.
    module = sys.modules[_MODULE] = types.ModuleType(_MODULE)
    for example in examples_of(page):
        # Kernels are read from their source file. This one has the page's line numbers.
        source = Path(f"{page.stem}-{example.line}.py").resolve()
        source.write_text("\n" * example.line + example.code, "utf-8")
        with contextlib.redirect_stdout(io.StringIO()) as stream:
            exec(compile(source.read_bytes(), source, "exec"), vars(module))
        print(printed := stream.getvalue(), end="")
        shown = "..." if example.output is None else example.output
        if not doctest.OutputChecker().check_output(shown, printed, doctest.ELLIPSIS):
            raise AssertionError(f"{page}:{example.line} shows\n{shown}but prints\n{printed}")


def main() -> None:
    """Run the pages that are named, and keep the images that they show."""
    for page in [Path(name).resolve() for name in sys.argv[1:]]:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            run_page(page)
            for image in Path().glob("*.png"):
                if f"images/{image.name})" in page.read_text("utf-8"):
                    shutil.copy(image, IMAGES)


if __name__ == "__main__":
    main()
