"""`read_mps` and `read_lp`, and the text of a file, however it was packed and encoded."""

import codecs
import contextlib
import gzip
import io
import re
import warnings
import zlib
from collections.abc import Callable
from functools import partial
from os import PathLike, fspath

from fastellipsoid._lp.files.cplex.reader import parse_lp
from fastellipsoid._lp.files.errors import MPSError, MPSWarning
from fastellipsoid._lp.files.mps.reader import parse_mps
from fastellipsoid._lp.files.mps.sections import CONSTANT_SIGNS
from fastellipsoid._lp.model import Program
from fastellipsoid._lp.size import check_size

_MOST_BYTES = 64 * 2**20
_GZIP = b"\x1f\x8b"
_OTHER_ARCHIVES = {b"BZh9": "bzip2", b"\xfd7zXZ": "xz", b"PK\x03\x04": "zip", b"(\xb5/\xfd": "zstd"}
# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_DOS_END_OF_FILE = "\x1a"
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
    text = _text(path)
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
    text = _text(path)
    hint = "; it looks like an MPS file, for read_mps" if _BEGINS_AS_MPS.match(text) else ""
    return _read(partial(parse_lp, text, relax), hint)


def read_to_solve(path: str | PathLike[str], relax: bool, constant_sign: str | None) -> Program:
    """Read either format, after a quick pass that refuses a program too large for `solve`."""
    text = _text(path)
    parse = partial(parse_mps, text, relax, constant_sign)
    if _BEGINS_AS_LP.match(text):
        parse = partial(parse_lp, text, relax)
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


def _text(path: str | PathLike[str]) -> str:
    """The text of a file, with every line ended by a plain newline."""
    with open(fspath(path), "rb") as file:
        data = file.read(_MOST_BYTES + 1)
    if data.startswith(_GZIP) and len(data) <= _MOST_BYTES:
        data = _unpack(data)
    if len(data) > _MOST_BYTES:
        raise MPSError(f"the file is too large: the limit is {_MOST_BYTES >> 20} MiB, unpacked")
    for magic, kind in _OTHER_ARCHIVES.items():
        if data.startswith(magic):
            raise MPSError(f"the file is packed with {kind}; unpack it first, or use gzip")
    text = _decode(data).rstrip(_DOS_END_OF_FILE)
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _unpack(data: bytes) -> bytes:
    unpacked = bytearray()
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as file:
            while len(unpacked) <= _MOST_BYTES and (block := file.read1(2**20)):
                unpacked += block
    except (EOFError, OSError, zlib.error) as error:
        cause = "cut off" if isinstance(error, EOFError) else f"damaged ({error})"
        raise MPSError(f"the gzip data is {cause}", unpacked.count(b"\n") + 1) from None
    return bytes(unpacked)


def _decode(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if encoding is None and data[:2].count(0) == 1:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    if encoding is None:
        data = data.removeprefix(codecs.BOM_UTF8)
    try:
        return data.decode(encoding or "utf-8").lstrip("\ufeff")
    except UnicodeDecodeError as error:
        if encoding is None:
            return data.decode("latin-1")
        line = data[: error.start].decode(encoding).count("\n") + 1
        raise MPSError(f"the {encoding.upper()} text is damaged or cut off", line) from None
