"""Stand-ins for PyTorch's and JAX's arrays, which refuse what the real ones refuse."""

import numpy as np


class JaxArray:
    """Has NumPy's attributes and converts to its arrays, but is not one."""

    def __init__(self, values):
        self._values = np.array(values)
        self.dtype, self.ndim, self.shape = self._values.dtype, np.ndim(values), np.shape(values)

    def __len__(self):
        return len(self._values)

    def __array__(self, dtype=None, copy=None):
        return np.array(self._values, dtype)


class Tensor:
    """Converts only once it is detached, and never from bfloat16."""

    dtype = "a type of PyTorch's own"

    def __init__(self, values, requires_grad=False, is_bfloat=False):
        self._values, self.ndim, self.shape = np.array(values), np.ndim(values), np.shape(values)
        self.requires_grad, self._is_bfloat = requires_grad, is_bfloat

    def detach(self):
        return Tensor(self._values, False, self._is_bfloat)

    def cpu(self):
        return self

    to_dense = cpu

    def size(self):
        return self.shape

    def tolist(self):
        return self._values.tolist()

    def numpy(self):
        if self.requires_grad:
            raise RuntimeError("a tensor that requires grad must be detached first")
        if self._is_bfloat:
            raise TypeError("NumPy has no bfloat16")
        return self._values

    def __len__(self):
        return len(self._values)

    def __array__(self, dtype=None, copy=None):
        return np.array(self.numpy(), dtype)
