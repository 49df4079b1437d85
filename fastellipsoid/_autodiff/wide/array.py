"""The x that a function gets above float64."""

from typing import Any

import numpy as np

from fastellipsoid._autodiff.wide.elementwise import UFUNCS, as_mpfr, sign
from fastellipsoid._autodiff.wide.products import matmul


class WideArray(np.ndarray):
    """An object array of mpfr, on which `np.exp` and its like work, `np.sign` keeps the digits of
    what is computed from it, and a product with float data is quick."""

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, **options: Any) -> Any:
        operands = tuple(map(_plain, operands))
        name, out = ufunc.__name__, options.get("out")
        if options:
            options = {key: _plain(option) for key, option in options.items()}
        elif name == "matmul" and all(type(item) is np.ndarray for item in operands):
            return _wide(matmul(*operands))
        if name == "sign" and self.dtype == object and not options:
            return _wide(sign(*operands))
        if self.dtype == object:
            ufunc = UFUNCS.get(name, ufunc)
        result = getattr(ufunc, method)(*operands, **options)
        return out[0] if out and len(out) == 1 else _wide(result)

    def __array_function__(self, function: Any, types: Any, operands: Any, options: Any) -> Any:
        if function is np.dot and len(operands) == 2 and not options:
            arrays = list(map(_plain, operands))
            if all(type(item) is np.ndarray and item.ndim in (1, 2) for item in arrays):
                return _wide(matmul(*arrays))
        is_norm = function is np.linalg.norm and self.dtype == object
        if is_norm and (length := _length(*operands, **options)) is not None:
            return length
        return _wide(super().__array_function__(function, types, operands, options))

    def __repr__(self) -> str:
        return repr(_plain(self))

    def __reduce__(self) -> Any:
        return _plain(self).__reduce__()


def _length(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    """The Euclidean norm, for which NumPy lacks the square root. None for any other."""
    of_vectors = x.ndim == 1 or isinstance(axis, int)
    if ord is not None and ord != (2 if of_vectors else "fro"):
        return None
    entries = as_mpfr(_plain(x))
    return _wide(UFUNCS["sqrt"]((entries * entries).sum(axis, keepdims=keepdims)))


def _plain(item: Any) -> Any:
    if type(item) is tuple:
        return tuple(map(_plain, item))
    return item.view(np.ndarray) if type(item) is WideArray else item


def _wide(result: Any) -> Any:
    is_wide = type(result) is np.ndarray and result.dtype == object
    return result.view(WideArray) if is_wide else result
