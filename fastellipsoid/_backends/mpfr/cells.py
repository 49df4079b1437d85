"""Arrays of MPFR numbers that kernels work on, and their exchange with Python's objects."""

from typing import Annotated, TypeAlias

import numpy as np
from gmpy2 import mpfr
from numba import types

from fastellipsoid._core.numbers import Array, Numbers
from fastellipsoid._jit.mpfr_numbers.api import (
    DIGITS,
    EXPONENT,
    HEADER,
    NEAREST,
    PAYLOAD,
    PRECISION,
    SIGN,
    TYPE,
    ZERO,
)
from fastellipsoid._jit.mpfr_numbers.digits import mpfr_set, set_float, set_number
from fastellipsoid._jit.mpfr_numbers.number_type import number_at
from fastellipsoid._jit.mpfr_numbers.objects import renew
from fastellipsoid._jit.struct import Floats, Indices, Struct, portable, portable_with, twin
from fastellipsoid._jit.words import words

WordTable: TypeAlias = Annotated[Array, types.int64[:, ::1]]

# Scratch numbers of two stripes lie this many cells apart, so as not to share a cache line.
SCRATCH = 12


class Cells(Struct):
    """`count` numbers, at first zero. Each row of the table is an `mpfr_t` and then its digits.

    Cells that are not `cleared` must be, by `clear`, before anything else is done with them.
    Kernels link to MPFR by name, so cells may be made only once `addresses` has found it.
    """

    table: WordTable
    bits: int

    def __init__(self, count: int, bits: int, *, cleared: bool = True) -> None:
        self.bits = bits
        self.table = np.empty((count, HEADER + -(-bits // 64)), np.int64)
        self.compiled()
        if cleared:
            self.clear(0, count)

    def read(self, values: Array) -> None:
        """Round a vector of float64 or of objects into the cells."""
        values = np.ascontiguousarray(values)
        if values.shape != (len(self.table),):
            raise ValueError(f"expected {len(self.table)} numbers, not shape {values.shape}")
        if values.dtype != object:
            self._read_floats(np.asarray(values, np.float64))
        elif not self._read_objects(np.frombuffer(values, np.int64), id(mpfr), id(float)):
            self.read(Numbers(self.bits).array(values))

    def write(self, out: Array) -> None:
        """Fill a vector with the numbers, as new mpfr objects."""
        if out.dtype != object or not out.flags.carray or out.shape != (len(self.table),):
            out[:] = self.objects()
        elif not self._write_objects(np.frombuffer(out, np.int64)):
            raise MemoryError

    def objects(self) -> Array:
        """The numbers, as a new vector of mpfr."""
        out = np.empty(len(self.table), object)
        self.write(out)
        return out

    def taken(self, indices: Array) -> "Cells":
        """A copy of the cells at these indices, which must not have been shortened."""
        copy = Cells(len(indices), self.bits, cleared=False)
        np.take(self.table, indices, axis=0, out=copy.table, mode="clip")
        copy._link()
        return copy

    def nonzero(self) -> Array:
        """Whether each number differs from zero."""
        return self.table[:, EXPONENT] != ZERO

    @portable
    def at(self, index: int) -> int:
        """The number in a cell."""
        return np.int64(self.table.ctypes.data) + index * self.table.strides[0]  # type: ignore[return-value]

    @portable
    def clear(self, start: int, stop: int) -> None:
        """Make these cells zeros of the full precision."""
        for index in range(start, stop):
            number = self.at(index)
            header = words(number)
            header[PRECISION], header[SIGN], header[EXPONENT] = self.bits, 1, ZERO
            header[DIGITS] = number + 8 * HEADER

    @portable
    def shorten(self) -> None:
        """Drop trailing words of zeros, for quicker products. Only `read` may change them next."""
        table = self.table
        for index in range(len(table)):
            first = HEADER
            while first < table.shape[1] - 1 and table[index, first] == 0:
                first += 1
            if first > HEADER:
                table[index, PRECISION] = 64 * (table.shape[1] - first)
                table[index, DIGITS] = self.at(index) + 8 * first

    @portable
    def _link(self) -> None:
        for index in range(len(self.table)):
            self.table[index, DIGITS] = self.at(index) + 8 * HEADER

    @portable
    def _read_floats(self, values: Floats) -> None:
        self.clear(0, len(values))
        for index in range(len(values)):
            set_float(self.at(index), values[index], 0)

    @portable_with(nogil=False)
    def _read_objects(self, objects: Indices, mpfr_type: int, float_type: int) -> bool:
        """Return whether every object was an mpfr or a float."""
        self.clear(0, len(objects))
        for index in range(len(objects)):
            item = words(objects[index])
            if item[TYPE] == mpfr_type:
                mpfr_set((self.at(index), objects[index] + 8 * PAYLOAD, NEAREST))
            elif item[TYPE] == float_type:
                set_float(self.at(index), np.int64(item[PAYLOAD]).view(np.float64), 0)
            else:
                return False
        return True

    @portable_with(nogil=False)
    def _write_objects(self, objects: Indices) -> bool:
        """Return whether there was memory for them."""
        for index in range(len(objects)):
            if not renew(objects, index, self.at(index), self.bits):
                return False
        return True


def _read_in_kernel(cells: Cells, values: Array) -> None:
    cells.clear(0, len(values))
    for index in range(len(values)):
        set_number(cells.at(index), number_at(values, index))


@twin(_read_in_kernel)
def read_cells(cells: Cells, values: Array) -> None:
    """`Cells.read`, for portable code above float64."""
    cells.read(values)


def _write_in_kernel(cells: Cells, out: Array) -> None:
    for index in range(len(out)):
        set_number(number_at(out, index), cells.at(index))


@twin(_write_in_kernel)
def write_cells(cells: Cells, out: Array) -> None:
    """`Cells.write`, for portable code above float64."""
    cells.write(out)
