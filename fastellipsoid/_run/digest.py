"""The hash by which a checkpoint knows each part of its call."""

import hashlib
from typing import Any

import numpy as np

from fastellipsoid._core.numbers import exact


def digest(part: Any) -> str:
    """A hash of exact data, which does not depend on the type that a number was given in."""
    hashed = hashlib.sha256()
    if isinstance(part, np.ndarray) and part.dtype != object:
        hashed.update(f"{part.shape}".encode() + (part + 0.0).astype("<f8").tobytes())
    elif isinstance(part, np.ndarray):
        hashed.update(f"{part.shape}{digest(tuple(part.flat))}".encode())
    elif isinstance(part, tuple | list):
        hashed.update(f"({','.join(map(digest, part))})".encode())
    elif part is None or isinstance(part, str):
        hashed.update(f"'{part}".encode())
    else:
        number = exact(part, "a number")
        ratio = number.as_integer_ratio() if abs(number) < np.inf else (int(np.sign(number)), 0)
        hashed.update("{:x}/{:x}".format(*map(int, ratio)).encode())
    return hashed.hexdigest()
