"""Convex minimisation from values and subgradients, with a proved gap, at any precision."""

from fastellipsoid._api.linear import linprog, solve
from fastellipsoid._core.errors import OracleError
from fastellipsoid._core.result import Result, Status
from fastellipsoid._lp.mps.errors import MPSError, MPSWarning
from fastellipsoid._lp.mps.reader import read_mps

__version__ = "0.1.0"

__all__ = [
    "MPSError",
    "MPSWarning",
    "OracleError",
    "Result",
    "Status",
    "linprog",
    "read_mps",
    "solve",
]
