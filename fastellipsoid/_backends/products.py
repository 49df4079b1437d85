"""Products of the rows of two tables, which is the level method's O(n³) work."""

from fastellipsoid._backends.dense import Striping
from fastellipsoid._backends.threads import Job, Team, team_for
from fastellipsoid._backends.tier import Tier
from fastellipsoid._core.numbers import Array
from fastellipsoid._jit.struct import FloatTable, Struct, Table, portable, twin, virtual
from fastellipsoid._jit.vectors import dot

_STRIPE = 32  # rows of the first table, which stay in the cache while the second streams by
_MICROSECONDS_PER_TERM = 1e-4
_LEAST_THREADED = 2000  # microseconds
_LEAST_IN_KERNELS = 1500  # terms; NumPy does fewer as fast, and has nothing to compile


class Products(Struct):
    """out ← a·b', for the first `count` rows of b and the first `length` entries of each row.

    The base class hands the work to the tier's backend.
    """

    def __init__(self, out: Array, a: Array, b: Array, tier: Tier) -> None:
        self.out, self.a, self.b, self.tier = out, a, b, tier

    @virtual
    def multiply(self, count: int, length: int) -> None:
        """Write the first `count` columns of `out`."""
        if len(self.a) * count * length < _LEAST_IN_KERNELS:
            _row_products(self.out, self.a, self.b[:count], length)
            return
        dense, striping = self.tier.backend.dense, Striping(self.tier.threads)
        left, right = dense(self.a[:, :length].copy()), dense(self.b[:count, :length].T.copy())
        self.out[:, :count] = left.times(right, striping).entries()


class _Stripes(Job):
    out: FloatTable
    a: FloatTable
    b: FloatTable
    is_symmetric: bool
    count: int
    length: int

    def __init__(self, out: Array, a: Array, b: Array) -> None:
        self.out, self.a, self.b, self.is_symmetric = out, a, b, a is b

    @portable
    def stripe(self, index: int) -> None:
        # Long and short stripes of a triangle alternate, so that threads get equal shares.
        last = (len(self.a) - 1) // _STRIPE
        first = (last - index // 2 if index % 2 else index // 2) * _STRIPE
        end = min(first + _STRIPE, len(self.a))
        count = min(self.count, end) if self.is_symmetric else self.count
        _row_products(self.out[first:end], self.a[first:end], self.b[:count], self.length)


class FloatProducts(Products):
    """The same in float64. If a is b, only the lower triangle is sure to be written."""

    job: _Stripes
    team: Team

    def __init__(self, out: Array, a: Array, b: Array, threads: int | None) -> None:
        microseconds = a.size * len(b) * _MICROSECONDS_PER_TERM
        self.job = _Stripes(out, a, b).compiled()
        self.team = team_for(threads if microseconds > _LEAST_THREADED else 1, microseconds)

    @portable
    def multiply(self, count: int, length: int) -> None:
        job = self.job
        job.count, job.length = count, length
        self.team.run(job, (len(job.a) - 1) // _STRIPE + 1)


def products_for(out: Array, a: Array, b: Array, tier: Tier) -> Products:
    """The fastest way to multiply these tables of the tier's numbers."""
    if not tier.numbers.wide:
        return FloatProducts(out, a, b, tier.threads)
    return (tier.backend.products or Products)(out, a, b, tier)


def _row_products_in_kernel(out: Table, a: Table, b: Table, length: int) -> None:
    whole = len(b) - len(b) % 4
    for t in range(0, whole, 4):
        b0, b1, b2, b3 = b[t], b[t + 1], b[t + 2], b[t + 3]
        for i in range(0, len(a), 2):
            other = min(i + 1, len(a) - 1)
            upper, lower = a[i], a[other]
            u0 = u1 = u2 = u3 = l0 = l1 = l2 = l3 = 0.0
            for j in range(length):
                u, v = upper[j], lower[j]
                u0, u1, u2, u3 = u0 + u * b0[j], u1 + u * b1[j], u2 + u * b2[j], u3 + u * b3[j]
                l0, l1, l2, l3 = l0 + v * b0[j], l1 + v * b1[j], l2 + v * b2[j], l3 + v * b3[j]
            out[other, t], out[other, t + 1], out[other, t + 2], out[other, t + 3] = l0, l1, l2, l3
            out[i, t], out[i, t + 1], out[i, t + 2], out[i, t + 3] = u0, u1, u2, u3
    for t in range(whole, len(b)):
        for i in range(len(a)):
            out[i, t] = dot(a[i, :length], b[t])


@twin(_row_products_in_kernel, fastmath={"reassoc", "contract"})
def _row_products(out: Table, a: Table, b: Table, length: int) -> None:
    out[:, : len(b)] = a[:, :length].dot(b[:, :length].T)
