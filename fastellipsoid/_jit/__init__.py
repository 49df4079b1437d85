"""The toolkit for kernels. Every use of Numba's private parts is in this folder."""

from fastellipsoid._jit.requirements import check_numba

check_numba()
