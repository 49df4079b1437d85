import gmpy2
import numpy as np


def point(values, bits):
    """An array in float64 if `bits` is None, and otherwise of mpfr."""
    values = np.asarray(values, float)
    if bits is None:
        return values
    return np.array([gmpy2.mpfr(v, bits) for v in values.flat], object).reshape(values.shape)
