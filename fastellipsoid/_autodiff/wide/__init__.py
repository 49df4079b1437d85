"""NumPy's operations on object arrays of mpfr, in the precision of the gmpy2 context."""
