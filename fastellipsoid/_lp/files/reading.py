"""`read_mps` and `read_lp`, and the choice between them."""

import contextlib
import re
import warnings
from collections.abc import Callable
from functools import partial
from os import PathLike

from fastellipsoid._lp.files.cplex.reader import parse_lp
from fastellipsoid._lp.files.errors import MPSError, MPSWarning
from fastellipsoid._lp.files.mps.reader import parse_mps
from fastellipsoid._lp.files.mps.sections import CONSTANT_SIGNS
from fastellipsoid._lp.files.source import read_text
from fastellipsoid._lp.model import Program
from fastellipsoid._lp.size import check_size

_BEGINS_AS_LP = re.compile(r"\s*+(\\|/[*/]|(min|max)(imi[sz]e|imum)?\b)", re.IGNORECASE)
_BEGINS_AS_MPS = re.compile(r"\s*+(\*|(NAME|ROWS|OBJSENSE?)\b)", re.IGNORECASE)


def read_mps(
    path: str | PathLike[str], relax: bool = False, *, constant_sign: str | None = None
) -> Program:
    """Read a linear or quadratic program from an MPS or QPS file, for `solve`.

    The file may be in the fixed or the free format, and packed with gzip. Its numbers are read as
    exact decimals. An `MPSWarning` is issued where other readers might take it differently.

    Args:
        path: The file.
        relax: Read integer variables as continuous, where they would otherwise be refused.
        constant_sign: The objective's constant is "minus" its entry in RHS, as most programs
            write it, or "plus" that entry, as GLPK does, and lp_solve when it minimises. None is
            "minus", with a warning if the file shows that its writer meant "plus".

    Raises:
        MPSError: The file is malformed, cut off, too large, or needs what is not supported.
    """
    if constant_sign not in (None, *CONSTANT_SIGNS):
        raise ValueError(f'constant_sign must be "minus", "plus" or None, not {constant_sign!r}')
    text = read_text(path)
    hint = "; it looks like an LP file, for read_lp" if _BEGINS_AS_LP.match(text) else ""
    return _read(partial(parse_mps, text, relax, constant_sign), hint)


def read_lp(path: str | PathLike[str], relax: bool = False) -> Program:
    """Read a linear or quadratic program from a file in the CPLEX LP format, for `solve`.

    The file may be packed with gzip. Its numbers are read as exact decimals. An `MPSWarning` is
    issued where other readers might take it differently, or where it seems to hold a slip.

    Args:
        path: The file.
        relax: Read integer variables as continuous, where they would otherwise be refused.

    Raises:
        MPSError: The file is malformed, cut off, too large, or needs what is not supported.
    """
    text = read_text(path)
    hint = "; it looks like an MPS file, for read_mps" if _BEGINS_AS_MPS.match(text) else ""
    return _read(partial(parse_lp, text, relax), hint)


def read_to_solve(path: str | PathLike[str], relax: bool, constant_sign: str | None) -> Program:
    """Read either format, after a quick pass that refuses a program too large for `solve`."""
    text = read_text(path)
    is_lp = _BEGINS_AS_LP.match(text)
    parse = (
        partial(parse_lp, text, relax) if is_lp else partial(parse_mps, text, relax, constant_sign)
    )
    with contextlib.suppress(MPSError):  # the full pass may find an earlier fault
        check_size(parse(outline=True)[0])
    return _read(parse)


def _read(parse: Callable[[], tuple[Program, list[str]]], hint: str = "") -> Program:
    try:
        program, messages = parse()
    except MPSError as error:
        raise MPSError(error.args[0] + hint, error.line) from None
    for message in messages:
        warnings.warn(message, MPSWarning, stacklevel=3)
    return program
