"""The private parts of Numba that this folder relies on, which any release of it may drop."""

import importlib
from typing import Any

import numba

_NEEDED = {
    "numba.core.caching": (
        "FunctionCache._load_overload",
        "IndexDataCacheFile._load_index",
        "IndexDataCacheFile._load_data",
        "IndexDataCacheFile._save_data",
        "IndexDataCacheFile._dump",
    ),
    "numba.core.callconv": (
        "CPUCallConv.get_function_type",
        "CPUCallConv.call_function",
        "CPUCallConv.return_status_propagate",
        "CPUCallConv.return_exc",
    ),
    "numba.core.cgutils": (
        *("alloca_once", "alloca_once_value", "get_item_pointer", "get_or_insert_function"),
        *("if_unlikely", "is_null", "raw_memcpy", "unpack_tuple", "voidptr_t"),
    ),
    "numba.core.compiler_lock": ("global_compiler_lock",),
    "numba.core.runtime": ("rtsys.initialize",),
    "numba.core.typing.templates": (
        *("AbstractTemplate", "AttributeTemplate", "ConcreteTemplate"),
        *("infer_getattr", "infer_global"),
    ),
}


def check_numba() -> None:
    """Raise ImportError, naming the part, unless Numba has all that is listed above."""
    for module, names in _NEEDED.items():
        try:
            owner = importlib.import_module(module)
        except ImportError as error:
            raise _lacking(module) from error
        for name in names:
            require(owner, name, module)


def require(owner: Any, path: str, owner_name: str) -> Any:
    """A dotted attribute of one of Numba's objects."""
    for name in path.split("."):
        if not hasattr(owner, name):
            raise _lacking(f"{owner_name}.{path}")
        owner = getattr(owner, name)
    return owner


def _lacking(part: str) -> ImportError:
    return ImportError(
        f"fastellipsoid needs {part}, which Numba {numba.__version__} lacks. Upgrade "
        'fastellipsoid, or install a Numba that is known to work: pip install "numba<0.69".'
    )
