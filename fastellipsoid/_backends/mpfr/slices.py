"""Products of MPFR matrices in float64, without rounding (Ozaki, Ogita, Oishi and Rump, 2012).

Each row of the left factor, and each column of the right, is scaled by a power of two to lie
below 1, and its entries are cut into *slices*: whole numbers of so few bits that float64 holds
all their products and sums exactly. Slices s and t meet at *level* s + t. An entry of the
product is the sum of its levels, rounded once. Levels are left out only where they lie far below
the last bit of every term, so small entries keep their digits too.
"""

import numpy as np

from fastellipsoid._backends.mpfr.cells import Cells, WordTable
from fastellipsoid._backends.threads import StripedJob
from fastellipsoid._jit.lanes import LANES, aligned_zeros, load, multiply_add, spread, store
from fastellipsoid._jit.mpfr_numbers.api import (
    DIGITS,
    EXPONENT,
    INFINITY,
    NEAREST,
    PRECISION,
    SIGN,
    ZERO,
)
from fastellipsoid._jit.mpfr_numbers.number_type import c_function
from fastellipsoid._jit.struct import Floats, FloatTable, Indices, Struct, portable
from fastellipsoid._jit.words import leading_zeros, window, words

PANEL = 2 * LANES  # columns that are multiplied together
_GROUP = 4  # levels that are, so that they share the loads of the right factor
_GUARD_BITS = 16  # below a term's last bit, down to which levels are kept
_LEAST_SLICE_BITS, _MOST_BITS = 16, 4096  # beyond these, MPFR's own products are as fast
_MICROSECONDS_PER_PRODUCT = 3e-5  # of two slices
_INTEGER_HEADER = 2  # words of an mpz_t: its sizes, and the address of its digits

_set_integer = c_function("mpfr_set_z_2exp")


def slice_bits(inner: int, bits: int) -> int:
    """The bits in a slice, for sums of this many products; 0 if slices would not pay."""
    most_slices = 2 * bits // _LEAST_SLICE_BITS + 1
    width = (53 - (inner * most_slices).bit_length()) // 2
    return width if width >= _LEAST_SLICE_BITS and bits <= _MOST_BITS else 0


def sliced_microseconds(products: int, bits: int) -> float:
    """About how long this many products of long numbers take."""
    return products * (bits / _LEAST_SLICE_BITS) ** 2 / 2 * _MICROSECONDS_PER_PRODUCT


class Factor(Struct):
    """Cells as *lines*: the rows of a left factor, or the columns of a right one.

    Attributes:
        powers: The greatest exponent in each line, after `measure`.
        spread: The most by which an exponent falls short of its line's.
        depth: The most by which the last bit that is set does.
    """

    cells: Cells
    inner: int  # the length of a line
    line_stride: int
    stride: int
    powers: Indices
    spread: int
    depth: int

    def __init__(self, cells: Cells, inner: int, *, by_rows: bool) -> None:
        lines = len(cells.table) // inner
        self.cells, self.inner, self.powers = cells, inner, np.zeros(lines, np.int64)
        self.line_stride, self.stride = (inner, 1) if by_rows else (1, lines)
        self.compiled()

    @portable
    def at(self, line: int, k: int) -> int:
        return self.cells.at(line * self.line_stride + k * self.stride)

    @portable
    def measure(self) -> bool:
        """Return whether the numbers are finite, and close enough in size to be sliced."""
        self.spread = self.depth = 0
        for line in range(len(self.powers)):
            lowest, highest, last = -ZERO, ZERO, -ZERO
            for k in range(self.inner):
                number = self.at(line, k)
                exponent = words(number)[EXPONENT]
                if exponent > INFINITY:
                    lowest, highest = min(lowest, exponent), max(highest, exponent)
                    last = min(last, exponent - _length(number))
                elif exponent != ZERO:
                    return False
            self.powers[line] = highest if highest != ZERO else 0
            if highest != ZERO:
                self.spread = max(self.spread, highest - lowest)
                self.depth = max(self.depth, highest - last)
        return self.spread <= self.cells.bits


@portable
def _length(number: int) -> int:
    """How many bits a regular number has, down to the last that is set."""
    digits, count, index = words(words(number)[DIGITS]), (words(number)[PRECISION] + 63) >> 6, 0
    while digits[index] == 0:
        index += 1
    return 64 * (count - index - 1) + leading_zeros(digits[index] & -digits[index]) + 1


@portable
def _cut(number: int, power: int, width: int, count: int, out: Floats, stride: int) -> None:
    """Write the first `count` slices of number·2^−power to `out`, `stride` apart."""
    header = words(number)
    digits, top = words(header[DIGITS]), (header[PRECISION] - 1) >> 6
    sign = 1.0 - (header[SIGN] & 2)
    for index in range(count):
        piece = 0
        if header[EXPONENT] != ZERO:
            # Where the slice's lowest bit lies among the digits, counted from their lowest.
            place = 64 * (top + 1) + power - header[EXPONENT] - (index + 1) * width
            word = place >> 6
            low = digits[word] if 0 <= word <= top else 0
            high = digits[word + 1] if -1 <= word < top else 0
            piece = window(high, low, place & 63) & ((1 << width) - 1)
        out[index * stride] = sign * piece


class SlicedProduct(StripedJob):
    """out ← left·right, for a `right` that has been measured and stays as it is.

    The stripes divide the rows, counted panel after panel.

    Attributes:
        rows: For each entry of `left`, its slices between zeros.
        panels: For each panel of `right`, each slice, and each of its rows, `PANEL` numbers.
        sums: For each stripe, the levels of one row of a panel.
        integers: For each stripe, an mpz_t and its digits.
    """

    left: Factor
    right: Factor
    out: Cells
    width: int  # of a slice, in bits
    left_slices: int
    right_slices: int
    levels: int
    rows: FloatTable
    panels: FloatTable
    sums: FloatTable
    integers: WordTable

    def __init__(self, left: Factor, right: Factor, out: Cells, depth: int, stripes: int) -> None:
        """`depth` is the most that `left` will have."""
        self.left, self.right, self.out = left, right, out
        self.width = width = slice_bits(left.inner, out.bits)
        self.right_slices, most = -(-right.depth // width), -(-depth // width)
        rows, panels = len(left.powers), -(-len(right.powers) // PANEL)
        self.rows = np.zeros((rows * left.inner, most + 2 * (_GROUP - 1)))
        self.panels = aligned_zeros(panels, self.right_slices * left.inner * PANEL)
        super().__init__(np.arange(stripes + 1, dtype=np.int64) * rows * panels // stripes)
        levels = most + self.right_slices + _GROUP
        self.sums = aligned_zeros(stripes, levels * PANEL)
        # The spare words keep two stripes out of one cache line.
        self.integers = np.zeros((stripes, levels * width // 64 + 2 * LANES), np.int64)
        self.compiled()._cut_right()

    @portable
    def _cut_right(self) -> None:
        right, stride = self.right, self.right.inner * PANEL
        for column in range(len(right.powers)):
            for k in range(right.inner):
                out = self.panels[column // PANEL, k * PANEL + column % PANEL :]
                number, power = right.at(column, k), right.powers[column]
                _cut(number, power, self.width, self.right_slices, out, stride)

    @portable
    def run(self) -> None:
        """Multiply, once `left` has been measured."""
        left, width = self.left, self.width
        self.left_slices = count = -(-left.depth // width)
        needed = self.out.bits + left.spread + self.right.spread + _GUARD_BITS
        self.levels = min(count + self.right_slices, -(-needed // width))
        for row in range(len(left.powers)):
            for k in range(left.inner):
                out = self.rows[row * left.inner + k, _GROUP - 1 :]
                _cut(left.at(row, k), left.powers[row], width, count, out, 1)
                for index in range(count, count + _GROUP - 1):
                    out[index] = 0.0
        self.run_stripes()

    @portable
    def stripe(self, index: int) -> None:
        rows, columns = len(self.left.powers), len(self.right.powers)
        sums, integer = self.sums[index], self.integers[index]
        for item in range(self.edges[index], self.edges[index + 1]):
            panel, row = item // rows, item % rows
            for level in range(0, self.levels, _GROUP):
                self._add_levels(row, self.panels[panel], level, sums)
            for column in range(panel * PANEL, min(columns, (panel + 1) * PANEL)):
                place = row * columns + column
                power = self.left.powers[row] + self.right.powers[column]
                self.out.clear(place, place + 1)
                self._join(sums[column % PANEL :], integer)
                lowest = power - (self.levels + 1) * self.width
                _set_integer((self.out.at(place), np.int64(integer.ctypes.data), lowest, NEAREST))

    @portable
    def _add_levels(self, row: int, panel: Floats, level: int, sums: Floats) -> None:
        """Set `_GROUP` levels of one row of a panel, from `level` on."""
        inner, rows = self.left.inner, self.rows
        a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = spread(0.0)
        first, stop = max(0, level - self.left_slices + 1), min(self.right_slices, level + _GROUP)
        for t in range(first, stop):
            s = np.uint64(level - t + _GROUP - 1)  # unsigned, to spare the checks for negatives
            for k in range(inner):
                at, left = (t * inner + k) * PANEL, rows[np.uint64(row * inner + k)][s:]
                a, b = load(panel, at), load(panel, at + LANES)
                a0, b0 = multiply_add(left[0], a, a0), multiply_add(left[0], b, b0)
                a1, b1 = multiply_add(left[1], a, a1), multiply_add(left[1], b, b1)
                a2, b2 = multiply_add(left[2], a, a2), multiply_add(left[2], b, b2)
                a3, b3 = multiply_add(left[3], a, a3), multiply_add(left[3], b, b3)
        results = a0, b0, a1, b1, a2, b2, a3, b3
        for index in range(2 * _GROUP):
            store(sums, level * PANEL + index * LANES, results[index])

    @portable
    def _join(self, sums: Floats, integer: Indices) -> None:
        """Make an mpz_t of one entry's levels, carrying from the last to the first."""
        digits, width = integer[_INTEGER_HEADER:], self.width
        carry = word = filled = size = 0
        for level in range(self.levels - 1, -1, -1):
            carry += int(sums[level * PANEL])
            piece, carry = carry & ((1 << width) - 1), carry >> width
            word, filled = word | piece << filled, filled + width
            if filled >= 64:
                digits[size], size, filled = word, size + 1, filled - 64
                word = piece >> (width - filled)
        digits[size], digits[size + 1] = word | carry << filled, carry >> 1 >> (63 - filled)
        size += 2
        if carry < 0:
            borrow = 1
            for index in range(size):
                digits[index] = ~digits[index] + borrow
                borrow &= digits[index] == 0
        while size > 0 and digits[size - 1] == 0:
            size -= 1
        integer[0] = (-size if carry < 0 else size) << 32 | len(digits)
        integer[1] = np.int64(digits.ctypes.data)
