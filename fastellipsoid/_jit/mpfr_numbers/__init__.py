"""MPFR in kernels: finding it, its numbers as a type of Numba, and arrays of its objects."""
