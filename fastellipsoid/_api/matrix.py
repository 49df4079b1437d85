"""Matrices in any precision tier."""

import math
import numbers
import re
from decimal import Decimal
from typing import Any, Self

import gmpy2
import numpy as np

from fastellipsoid._backends.dense import Dense, Striping
from fastellipsoid._backends.registry import backend_for, check_precision
from fastellipsoid._backends.threads import check_threads
from fastellipsoid._core.float_errors import with_defaults
from fastellipsoid._core.numbers import Array, exact_array, is_finite, whole

_SCALARS = numbers.Real, Decimal, str, gmpy2.mpfr, gmpy2.mpq, gmpy2.mpz
_REPR_SIZE = 10  # the most rows or columns of a matrix whose `repr` shows its entries


class Matrix:
    """A matrix of real numbers in one precision tier.

    It takes `+`, `-`, `@`, `*` by a number, `.T`, `==` and `[i, j]`. A result has the thread
    settings of the left operand, and does not depend on them.

    Args:
        rows: Rows of numbers, an array or another `Matrix`. Each entry is rounded once.
        precision: `"float64"`, `"dd"`, `"qd"`, a registered name, or a number of bits.
        threads: How many threads share an operation. `None` chooses by its size.
        min_stripe: The fewest rows that a thread is given.
    """

    __array_ufunc__ = None  # so that a NumPy scalar on the left defers to `__rmul__`
    _draft: Array | None = None  # the entries, from an assignment until the next operation

    def __init__(
        self,
        rows: Any,
        precision: str | int = "float64",
        threads: int | None = None,
        *,
        min_stripe: int = 1,
    ) -> None:
        self._configure(precision, threads, min_stripe)
        self._held = self._backend.dense(self._rounded(rows, "rows", 2))

    @classmethod
    def identity(
        cls,
        n: int,
        precision: str | int = "float64",
        threads: int | None = None,
        *,
        min_stripe: int = 1,
    ) -> Self:
        """The identity matrix of order n."""
        return cls(np.eye(whole(n, "n", 1)), precision, threads, min_stripe=min_stripe)

    @property
    def shape(self) -> tuple[int, ...]:
        """The numbers of rows and of columns."""
        return self._held.shape

    @property
    def precision(self) -> str | int:
        """The precision, as it would be passed."""
        return self._precision

    @property
    def threads(self) -> int | None:
        """How many threads share an operation, or `None` to choose by its size."""
        return self._striping.threads

    @threads.setter
    def threads(self, threads: int | None) -> None:
        self._striping = _striping(threads, self.min_stripe)

    @property
    def min_stripe(self) -> int:
        """The fewest rows that a thread is given."""
        return self._striping.least_rows

    @min_stripe.setter
    def min_stripe(self, rows: int) -> None:
        self._striping = _striping(self.threads, rows)

    @property
    def T(self) -> Self:
        """The transpose."""
        return self._like(self._dense.transposed())

    def to_numpy(self) -> Array:
        """A copy of the entries: float64, or objects of `gmpy2.mpfr` in the other tiers."""
        return self._held.entries()

    def to_string(self, digits: int | None = None) -> str:
        """The matrix in aligned columns, to `digits` significant digits, or all of the tier's."""
        if digits is None:
            digits = math.floor((self._backend.bits - 1) * math.log10(2))
        return format(self, f".{whole(digits, 'digits', 1)}g")

    def __add__(self, other: "Matrix") -> Self:
        return self._combine(other, "add", "add")

    def __sub__(self, other: "Matrix") -> Self:
        return self._combine(other, "sub", "subtract")

    def __matmul__(self, other: "Matrix") -> Self:
        return self._combine(other, "matmul", "multiply")

    @with_defaults
    def __mul__(self, factor: Any) -> Self:
        if isinstance(factor, Matrix):
            raise TypeError("* scales a Matrix by a number; write A @ B for a matrix product")
        if not isinstance(factor, _SCALARS):
            return NotImplemented
        single = self._backend.dense(self._rounded(factor, "the factor", 0).reshape(1, 1))
        with self._backend.numbers.context():
            return self._like(self._dense.entrywise("mul", single, self._striping))

    __rmul__ = __mul__

    def __neg__(self) -> Self:
        return self * -1

    def __eq__(self, other: object) -> bool:
        """Whether the shapes and the exact values agree, whatever the precisions."""
        if not isinstance(other, Matrix):
            return NotImplemented
        with gmpy2.context():
            return np.array_equal(self.to_numpy(), other.to_numpy())

    def __getitem__(self, index: Any) -> Any:
        """An entry, a row or column as an array, or a block as a `Matrix`."""
        selected = self._held.entries(index)
        is_block = isinstance(selected, np.ndarray) and selected.ndim == 2 and selected.size > 0
        return self._like(self._backend.dense(selected)) if is_block else selected

    def __setitem__(self, index: Any, values: Any) -> None:
        values = self._rounded(values, "the value", None)
        if self._draft is None:
            self._draft = self.to_numpy()
            self._held = Dense(self._draft)
        self._draft[index] = values if values.ndim else values[()]

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        if copy is False:
            raise ValueError("a Matrix gives its entries only as a copy")
        with gmpy2.context():
            return np.asarray(self.to_numpy(), dtype)

    def __str__(self) -> str:
        return self.to_string()

    def __format__(self, spec: str) -> str:
        """`f"{A:.30}"` gives 30 significant digits; `.30e` and `.30f` work as for a float."""
        if not spec:
            return self.to_string()
        if not (match := re.fullmatch(r"(\.\d+)([efg]?)", spec)):
            raise ValueError(f"a Matrix takes formats such as .30, .30e and .30f, not {spec!r}")
        with self._backend.numbers.context():
            rows = self.to_numpy().tolist()
            return _aligned([[format(x, match[1] + (match[2] or "g")) for x in r] for r in rows])

    def __repr__(self) -> str:
        if max(self.shape) > _REPR_SIZE:
            return f"<Matrix of {self.shape[0]} × {self.shape[1]}, precision={self.precision!r}>"
        return f"<Matrix, precision={self.precision!r}:\n{self}>"

    def __getstate__(self) -> dict[str, Any]:
        settings = {name: getattr(self, name) for name in ("precision", "threads", "min_stripe")}
        return {"entries": self.to_numpy(), **settings}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._configure(state["precision"], state["threads"], state["min_stripe"])
        self._held = self._backend.dense(state["entries"])

    def _configure(self, precision: Any, threads: Any, min_stripe: Any) -> None:
        self._precision, self._backend = check_precision(precision), backend_for(precision)
        self._striping = _striping(threads, min_stripe)

    @property
    def _dense(self) -> Dense:
        if (draft := self._draft) is not None:
            self._held, self._draft = self._backend.dense(draft), None
        return self._held

    @with_defaults
    def _rounded(self, values: Any, name: str, ndim: int | None) -> Array:
        with self._backend.numbers.context():
            array = self._backend.numbers.array(exact_array(values, name, ndim))
            if array.size == 0:
                raise ValueError(f"{name} must hold a number, but has shape {array.shape}")
            if array.dtype != object and not is_finite(array).all():
                raise ValueError(f"{name} must be within float64's range; use a wider precision")
        return array

    def _like(self, dense: Dense) -> Self:
        result = object.__new__(type(self))
        vars(result).update(vars(self), _held=dense, _draft=None)
        return result

    @with_defaults
    def _combine(self, other: Any, operation: str, verb: str) -> Self:
        if isinstance(other, np.ndarray | list | tuple):
            raise TypeError(f"cannot {verb} a Matrix and an array; make a Matrix of the array")
        if not isinstance(other, Matrix):
            return NotImplemented
        if other.precision != self.precision:
            raise ValueError(
                f"cannot {verb} matrices of precision {self.precision!r} and {other.precision!r}; "
                f"convert one with Matrix(A, precision={self.precision!r})"
            )
        fits = self.shape[1] == len(other) if operation == "matmul" else self.shape == other.shape
        if not fits:
            raise ValueError(f"cannot {verb} matrices of shape {self.shape} and {other.shape}")
        with self._backend.numbers.context():
            if operation == "matmul":
                return self._like(self._dense.times(other._dense, self._striping))
            return self._like(self._dense.entrywise(operation, other._dense, self._striping))


def _striping(threads: Any, min_stripe: Any) -> Striping:
    return Striping(check_threads(threads), whole(min_stripe, "min_stripe", 1))


def _aligned(rows: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ("  ".join(map(str.rjust, row, widths)) for row in rows)
    return "[[" + "]\n [".join(lines) + "]]"
