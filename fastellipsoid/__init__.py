"""Convex minimisation from values and subgradients, with a proved gap, at any precision."""

from fastellipsoid import mpi
from fastellipsoid._api.ask_tell import AskTell
from fastellipsoid._api.differences import differences
from fastellipsoid._api.ellipsoid import Ellipsoid
from fastellipsoid._api.global_search import minimize_global
from fastellipsoid._api.linear import linprog, solve
from fastellipsoid._api.matrix import Matrix
from fastellipsoid._api.minimize import find_feasible, maximize, minimize
from fastellipsoid._api.saddle import saddle_point
from fastellipsoid._api.scipy import scipy_method
from fastellipsoid._autodiff.differentiate import autodiff
from fastellipsoid._backends.protocol import Backend, Shape
from fastellipsoid._backends.registry import available_backends, register_backend
from fastellipsoid._core.errors import OracleError
from fastellipsoid._core.history import History
from fastellipsoid._core.result import MaximumResult, Result, Status
from fastellipsoid._core.version import __version__ as __version__
from fastellipsoid._lp.arrays import LinprogResult, Sensitivity
from fastellipsoid._lp.files.errors import MPSError, MPSWarning
from fastellipsoid._lp.files.reading import read_lp, read_mps
from fastellipsoid._lp.model import Program
from fastellipsoid._lp.result import ProgramResult
from fastellipsoid._methods.proof.certificate import Certificate
from fastellipsoid._methods.saddle.result import SaddleResult
from fastellipsoid._problem.constraints.linear import LinearConstraint
from fastellipsoid._problem.constraints.separation import Separation
from fastellipsoid._problem.functions.algebra import Max
from fastellipsoid._problem.functions.eigenvalue import MaxEigenvalue
from fastellipsoid._problem.functions.quadratic import Quadratic
from fastellipsoid._problem.functions.residuals import MaxAffine, Norm
from fastellipsoid._problem.sums.sum import Sum

__all__ = [
    "AskTell",
    "Backend",
    "Certificate",
    "Ellipsoid",
    "History",
    "LinearConstraint",
    "LinprogResult",
    "MPSError",
    "MPSWarning",
    "Matrix",
    "Max",
    "MaxAffine",
    "MaxEigenvalue",
    "MaximumResult",
    "Norm",
    "OracleError",
    "Program",
    "ProgramResult",
    "Quadratic",
    "Result",
    "SaddleResult",
    "Sensitivity",
    "Separation",
    "Shape",
    "Status",
    "Sum",
    "autodiff",
    "available_backends",
    "differences",
    "find_feasible",
    "linprog",
    "maximize",
    "minimize",
    "minimize_global",
    "mpi",
    "read_lp",
    "read_mps",
    "register_backend",
    "saddle_point",
    "scipy_method",
    "solve",
]
