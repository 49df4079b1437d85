"""The command line: `fastellipsoid solve FILE`."""

import argparse
import importlib.util
import io
import os
import sys
import warnings
from collections.abc import Callable, Sequence
from enum import IntEnum
from typing import Any

from fastellipsoid._api.linear import METHODS, solve
from fastellipsoid._backends.registry import check_precision
from fastellipsoid._core.numbers import non_negative, whole
from fastellipsoid._core.result import Status
from fastellipsoid._core.version import __version__
from fastellipsoid._lp.files.mps.sections import CONSTANT_SIGNS
from fastellipsoid._lp.files.reading import read_to_solve
from fastellipsoid._lp.printing import as_json, as_text, printable
from fastellipsoid._lp.result import ProgramResult


class Exit(IntEnum):
    """The exit codes."""

    SOLVED = 0
    REFUSED = 1
    USAGE = 2
    INFEASIBLE = 3
    UNBOUNDED = 4
    STOPPED_SHORT = 5
    INTERRUPTED = 130


_EXITS = {
    Status.OPTIMAL: Exit.SOLVED,
    Status.CONVERGED: Exit.SOLVED,
    Status.INFEASIBLE: Exit.INFEASIBLE,
    Status.UNBOUNDED: Exit.UNBOUNDED,
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit code."""
    settings = vars(_parser().parse_args(argv))
    path, relax, sign, json = map(settings.pop, ("file", "relax", "constant_sign", "json"))
    given = {name: value for name, value in settings.items() if value is not None}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", UserWarning)
            warnings.showwarning = lambda message, *_, **__: _say("warning", path, message)
            result = solve(read_to_solve(path, relax, sign), progress=_shows_progress(), **given)
        code = _EXITS.get(result.status, Exit.STOPPED_SHORT)
        _print(result, json)
    except KeyboardInterrupt as interrupt:
        if best := getattr(interrupt, "result", None):
            _print(best, json)
        return Exit.INTERRUPTED
    except OSError as error:
        _say("error", error.filename or path, error.strerror or error)
        return Exit.REFUSED
    except (ValueError, TypeError, ImportError, MemoryError) as error:
        _say("error", path, str(error) or type(error).__name__)
        return Exit.REFUSED
    return code


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="fastellipsoid", description="Convex minimisation with a proved answer."
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    codes = ", ".join(f"{code} {code.name.lower().replace('_', ' ')}" for code in Exit)
    summary = "Solve a linear or convex quadratic program, and prove the answer."
    command = parser.add_subparsers(required=True, metavar="COMMAND").add_parser(
        "solve",
        help=summary,
        description=summary,
        epilog=f"Exit codes: {codes}.",
        allow_abbrev=False,
    )
    add = command.add_argument
    add("file", metavar="FILE", help="an MPS, QPS or CPLEX LP file, which may be gzipped")
    add("--method", choices=list(METHODS), help="what locates the optimum (default: ellipsoid)")
    add("--projection", choices=["exact", "fejer"], help="of the apex method (default: exact)")
    add("--tol", type=_checked(non_negative), help="the relative error allowed (default: 1e-8)")
    add(
        "--precision",
        type=_checked(lambda text, _: check_precision(text)),
        help="of the result: float64, dd, qd or a number of bits (default: auto, from --tol)",
    )
    add("--exact", action="store_true", help="give the answer as exact fractions")
    add("--relax", action="store_true", help="treat integer variables as continuous")
    add(
        "--constant-sign",
        choices=list(CONSTANT_SIGNS),
        help="of the objective's entry in an MPS file's RHS; GLPK means plus (default: minus)",
    )
    add("--time-limit", type=_checked(non_negative), metavar="SECONDS", help="stop after this time")
    add("--max-iter", type=_checked(whole), metavar="N", help="stop after this many iterations")
    add("--checkpoint", metavar="PATH", help="save the run here, and resume it if it is there")
    add("--json", action="store_true", help="print JSON, with numbers as full-length strings")
    return parser


def _checked(check: Callable[[str, str], Any]) -> Callable[[str], Any]:
    """An argparse type that keeps the message of one of our checks."""

    def convert(text: str) -> Any:
        try:
            return check(text, "the value")
        except ValueError as error:
            raise argparse.ArgumentTypeError(printable(str(error))) from None

    return convert


def _shows_progress() -> bool:
    if not sys.stderr.isatty():
        return False
    if importlib.util.find_spec("tqdm") is None:
        print("Solving. For a progress bar, run `pip install tqdm`.", file=sys.stderr)
        return False
    return True


def _print(result: ProgramResult, json: bool) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        print(as_json(result) if json else as_text(result), flush=True)
    except BrokenPipeError:
        # The reader has seen enough; keep Python from failing again as it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _say(kind: str, path: Any, message: Any) -> None:
    print(printable(f"fastellipsoid: {kind}: {path}: {message}"), file=sys.stderr)
