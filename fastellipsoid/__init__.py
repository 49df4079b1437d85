"""Convex minimisation from values and subgradients, with a proved gap, at any precision."""

from fastellipsoid._core.errors import OracleError
from fastellipsoid._core.result import Result, Status

__version__ = "0.1.0"

__all__ = [
    "OracleError",
    "Result",
    "Status",
]
