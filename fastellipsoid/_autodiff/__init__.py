"""Subgradients by automatic differentiation, in reverse mode and in every tier.

`differentiate` calls a function on a `Traced` x, whose operations are recorded on a `Tape`.
Importing the modules below gives NumPy's functions their rules.
"""

from fastellipsoid._autodiff import complex, entries, labels, linalg, products, samples, special

__all__ = ["complex", "entries", "labels", "linalg", "products", "samples", "special"]
