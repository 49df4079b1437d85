"""SciPy's way of stating a linear program, and of reporting on it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
from gmpy2 import mpq

from fastellipsoid._core.numbers import Array, exact, exact_array
from fastellipsoid._lp.model import INFINITY, ZERO, Limit, Program, Row, is_finite, times
from fastellipsoid._lp.prepare.scaling import floats
from fastellipsoid._lp.result import Format, ProgramResult, difference, unrounded
from fastellipsoid._lp.size import check_size
from fastellipsoid._problem.user.scipy_forms import is_scipy


def program_from_arrays(
    c: Any, A_ub: Any, b_ub: Any, A_eq: Any, b_eq: Any, bounds: Any
) -> tuple[Program, int]:
    """The program, whose rows are the inequalities and then the equalities; and the first count."""
    cost = _vector(c, "c")
    if not cost:
        raise ValueError("c must have at least one entry")
    most = [] if b_ub is None else _vector(b_ub, "b_ub", finite=False)
    values = [] if b_eq is None else _vector(b_eq, "b_eq")
    if -INFINITY in most:
        raise ValueError("b_ub must not hold -inf")
    lower, upper = _bounds(bounds, len(cost))
    outline = Program(
        cost=cost,
        rows=[{}] * (len(most) + len(values)),
        row_lower=[-INFINITY] * len(most) + values,
        row_upper=most + values,
        lower=lower,
        upper=upper,
    )
    m, n = len(most), len(cost)
    ub, eq = _entries(A_ub, "ub", m, n), _entries(A_eq, "eq", len(values), n)
    uses = np.bincount(np.append(ub[1], eq[1]), minlength=n)
    check_size(outline, uses == 1)  # before the entries, which take long to convert
    rows = _rows(m, *ub) + _rows(len(values), *eq)
    in_floats = [_holds_floats(A_ub, b_ub)] * m + [_holds_floats(A_eq, b_eq)] * len(values)
    float_rows = tuple(np.flatnonzero(in_floats).tolist())
    return replace(outline, rows=rows, float_rows=float_rows), m


def _holds_floats(*arguments: Any) -> bool:
    """Whether any number is given as a float; one in any other type is meant as it is."""
    arrays = (each if hasattr(each, "dtype") else np.array(each, object) for each in arguments)
    return any(
        any(isinstance(value, float) for value in array.flat)
        if array.dtype == object
        else array.dtype.kind == "f"
        for array in arrays
    )


class NotAnArrayError(TypeError, ValueError):
    """An argument is no array of numbers. SciPy raises now the one error and now the other."""


def _array(values: Any, name: str, ndim: int | None = None, *, finite: bool = True) -> Array:
    try:
        return exact_array(values, name, ndim, finite=finite)
    except ValueError as error:
        raise NotAnArrayError(*error.args) from None


def _vector(values: Any, name: str, *, finite: bool = True) -> list[Limit]:
    array = _array(values, name, finite=finite)
    if sum(size > 1 for size in array.shape) > 1:
        raise ValueError(f"{name} must be a vector, but has shape {array.shape}")
    return [unrounded(value) for value in array.ravel().tolist()]


def _entries(matrix: Any, kind: str, m: int, n: int) -> tuple[Array, Array, Array]:
    """The rows, the columns and the values of a matrix's entries that are not zero."""
    name = f"A_{kind}"
    if matrix is None or (isinstance(matrix, list | tuple) and not matrix):
        matrix = np.zeros((0, n))
    if hasattr(matrix, "tocoo") and matrix.ndim == 2:
        sparse = matrix.tocoo()
        shape, entries = sparse.shape, exact_array(sparse.data, name)
        i, j, entries = (each[entries != 0] for each in (sparse.row, sparse.col, entries))
    else:
        array = _array(matrix, name, 2)
        shape, (i, j) = array.shape, np.nonzero(array)
        entries = array[i, j]
    if shape[1] != n:
        raise ValueError(f"{name} has {shape[1]} columns, but c has {n} entries")
    if shape[0] != m:
        raise ValueError(f"{name} has {shape[0]} rows, but b_{kind} has {m} entries")
    return i, j, entries


def _rows(height: int, *entries: Array) -> list[Row]:
    rows: list[Row] = [{} for _ in range(height)]
    for i, j, entry in zip(*(each.tolist() for each in entries), strict=True):
        rows[i][j] = rows[i].get(j, ZERO) + mpq(entry)  # a sparse matrix may repeat a place
    return [{j: entry for j, entry in row.items() if entry} for row in rows]


def _bounds(bounds: Any, n: int) -> tuple[list[Limit], list[Limit]]:
    if is_scipy(bounds, "Bounds"):
        bounds = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub))
    pairs = np.array([] if bounds is None else bounds, dtype=object)
    if pairs.size == 0:
        pairs = np.array([0, None])
    if pairs.shape in ((2,), (1, 2), (2, 1)) and not any(map(np.ndim, pairs.flat)):
        pairs = np.tile(pairs.ravel(), (n, 1))
    if pairs.shape != (n, 2):
        raise ValueError(
            f"bounds must be one (low, high) pair, or {n} of them, but has shape {pairs.shape}"
        )
    lower = [_bound(low, -INFINITY) for low in pairs[:, 0]]
    upper = [_bound(high, INFINITY) for high in pairs[:, 1]]
    return lower, upper


def _bound(value: Any, missing: float) -> Limit:
    # A float array holds NaN where None was put into it, and SciPy reads it so.
    if value is None or (isinstance(value, float) and np.isnan(value)):
        return missing
    return unrounded(exact(value, "each bound"))


class _Keyed(Mapping[str, Any]):
    """Lets a dataclass be read as a dict of its fields and properties, as SciPy's results are."""

    __eq__, __hash__ = object.__eq__, object.__hash__

    def __getitem__(self, name: str) -> Any:
        if name not in iter(self):
            raise KeyError(name)
        return getattr(self, name)

    def __iter__(self) -> Iterator[str]:
        kind: Any = type(self)
        yield from (each.name for each in fields(kind))
        yield from (name for name in dir(kind) if isinstance(getattr(kind, name), property))

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        """Be one element to NumPy, as a dict is, and not a sequence of keys."""
        element = np.empty((), dtype=object)
        element[()] = self
        return element


@dataclass(frozen=True)
class Sensitivity(_Keyed):
    """One group of the constraints of `linprog`, at the answer.

    Attributes:
        residual: How far each constraint is from its limit.
        marginals: The rate at which the optimum changes with each limit, or None if no optimum
            was found.
    """

    residual: Array
    marginals: Array | None


@dataclass(frozen=True, kw_only=True, eq=False)
class LinprogResult(ProgramResult, _Keyed):
    """What `linprog` returns: a `ProgramResult` that also has the attributes of SciPy's result.

    It is a read-only mapping too, so `result["x"]`, `result.get("slack")` and `dict(result)` work.
    Its rows, as in `duals` and `farkas`, are those of `A_ub` and then those of `A_eq`.

    Attributes:
        ineqlin: The residuals and marginals of the rows of `A_ub`.
        eqlin: Those of the rows of `A_eq`.
        lower: Those of the lower bounds.
        upper: Those of the upper bounds.
    """

    ineqlin: Sensitivity = field(repr=False)
    eqlin: Sensitivity = field(repr=False)
    lower: Sensitivity = field(repr=False)
    upper: Sensitivity = field(repr=False)

    @property
    def slack(self) -> Array:
        """`b_ub - A_ub·x`."""
        return self.ineqlin.residual

    @property
    def con(self) -> Array:
        """`b_eq - A_eq·x`."""
        return self.eqlin.residual


def with_sensitivities(
    result: ProgramResult, program: Program, inequalities: int, matrix: Array | None = None
) -> LinprogResult:
    """Add SciPy's attributes to a result. Given the rows as a float `matrix`, they are quick."""
    form = Format.of(result)
    x = [value if is_finite(value) else ZERO for value in map(unrounded, result.x)]
    if matrix is None:
        activities = times(program.rows, x)
    else:
        activities = list(map(mpq, (matrix @ floats(x)).tolist()))
    residual = form.array(list(map(difference, program.row_upper, activities)))
    marginals: list[Array | None] = [None] * 4
    if result.duals is not None and result.reduced_costs is not None:
        zero, reduced = form.scalar(ZERO), result.reduced_costs
        marginals[:2] = np.split(result.duals, [inequalities])
        marginals[2:] = np.where(reduced > 0, reduced, zero), np.where(reduced < 0, reduced, zero)
    return LinprogResult(
        **{each.name: getattr(result, each.name) for each in fields(ProgramResult)},
        ineqlin=Sensitivity(residual[:inequalities], marginals[0]),
        eqlin=Sensitivity(residual[inequalities:], marginals[1]),
        lower=Sensitivity(form.array(list(map(difference, x, program.lower))), marginals[2]),
        upper=Sensitivity(form.array(list(map(difference, program.upper, x))), marginals[3]),
    )
