"""From a file to its lines, however it was packed and encoded."""

import codecs
import gzip
import io
import zlib
from os import PathLike, fspath

from fastellipsoid._lp.files.errors import MPSError

MOST_BYTES = 64 * 2**20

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


def read_text(path: str | PathLike[str]) -> str:
    """The text of a file, with every line ended by a plain newline."""
    with open(fspath(path), "rb") as file:
        data = _within_limit(file.read(MOST_BYTES + 1))
    if data.startswith(_GZIP):
        data = _within_limit(_unpack(data))
    for magic, kind in _OTHER_ARCHIVES.items():
        if data.startswith(magic):
            raise MPSError(f"the file is packed with {kind}; unpack it first, or use gzip")
    text = _decode(data).rstrip(_DOS_END_OF_FILE)
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _within_limit(data: bytes) -> bytes:
    if len(data) > MOST_BYTES:
        raise MPSError(f"the file is too large: the limit is {MOST_BYTES >> 20} MiB, unpacked")
    return data


def _unpack(data: bytes) -> bytes:
    unpacked = bytearray()
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as file:
            while len(unpacked) <= MOST_BYTES and (block := file.read1(2**20)):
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
