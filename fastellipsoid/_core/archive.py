"""Checkpoint files: named values in a ZIP archive, as docs/checkpoint-format.md defines them."""

import contextlib
import json
import os
import secrets
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from gmpy2 import mpfr

from fastellipsoid._core.numbers import from_hexadecimal, hexadecimal

FORMAT, VERSION = "fastellipsoid checkpoint", 3
_HEADER = "header.json"
_DTYPES = {"f": "<f8", "i": "<i8", "b": "|b1"}


def write_archive(path: Path, values: Mapping[str, Any]) -> None:
    """Replace the file at `path` in one step, or leave it as it was."""
    path = path.resolve()
    scratch = path.with_name(f".{path.name}.{secrets.token_hex(4)}.tmp")
    try:
        with scratch.open("xb") as file:
            with zipfile.ZipFile(file, "w") as archive:
                entries = {name: _write(archive, name, value) for name, value in values.items()}
                header = {"format": FORMAT, "version": VERSION, "values": entries}
                archive.writestr(_HEADER, json.dumps(header))
            file.flush()
            os.fsync(file.fileno())
        os.replace(scratch, path)
    finally:
        with contextlib.suppress(OSError):
            scratch.unlink()


def _write(archive: zipfile.ZipFile, name: str, value: Any) -> Any:
    """Return a value's entry in the header, having added an array's data to the archive."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, str | int):
        return value
    if not isinstance(value, np.ndarray):
        return {"number": _number_text(value)}
    if value.dtype == object:
        archive.writestr(name, "\n".join(map(_number_text, value.flat)))
        return {"shape": value.shape, "type": "text"}
    data = np.ascontiguousarray(value, _DTYPES[value.dtype.kind])
    with archive.open(name, "w", force_zip64=True) as member:
        member.write(data.reshape(-1).view(np.uint8).data)
    return {"shape": value.shape, "type": data.dtype.str}


def _number_text(number: Any) -> str:
    if isinstance(number, mpfr):
        return f"{number.precision}:{hexadecimal(number)}"
    return float(number).hex()


def _number(text: str) -> Any:
    bits, colon, digits = text.partition(":")
    return from_hexadecimal(digits, int(bits)) if colon else float.fromhex(text)


def read_archive(path: Path | BinaryIO) -> tuple[dict[str, Any], int]:
    """Read all the values and the version, or raise a ValueError that says what is wrong."""
    try:
        with zipfile.ZipFile(path) as archive:
            if any(item.compress_type != zipfile.ZIP_STORED for item in archive.infolist()):
                raise zipfile.BadZipFile("it is compressed")
            header = json.loads(archive.read(_HEADER))
            if header["format"] != FORMAT:
                raise zipfile.BadZipFile("it has another format")
            if (version := header["version"]) in range(1, VERSION + 1):
                entries = header["values"].items()
                return {name: _read(archive, name, item) for name, item in entries}, version
    except OSError as error:
        raise ValueError(f"it cannot be read ({error})") from error
    except (
        *(zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, OverflowError),
        *(AttributeError, KeyError, TypeError, ValueError),
    ) as error:
        raise ValueError(f"it is truncated, damaged or not a checkpoint ({error})") from error
    raise ValueError(f"it has format version {version}, which needs a newer fastellipsoid")


def _read(archive: zipfile.ZipFile, name: str, entry: Any) -> Any:
    if not isinstance(entry, dict):
        return entry
    if "number" in entry:
        return _number(entry["number"])
    data = archive.read(name)
    if entry["type"] == "text":
        numbers = [_number(line) for line in data.decode().splitlines()]
        return np.array(numbers, dtype=object).reshape(entry["shape"])
    if entry["type"] not in _DTYPES.values():
        raise ValueError(f"unknown type of {name}")
    return np.frombuffer(data, entry["type"]).reshape(entry["shape"]).copy()
