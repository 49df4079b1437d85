"""Each tier's cut as a share of the limit that binds it, on one core.

A cut reads and writes the triangle once, so it cannot beat a loop that only scales that many
bytes in place. Nor can it beat the processor's FMA rate on its count of vector instructions.
"""

import itertools
import timeit

import gmpy2
import numba
import numpy as np
import pytest

import fastellipsoid as fe
from fastellipsoid._backends.expansion.limbs import sum_of
from fastellipsoid._jit.lanes import LANES, aligned_zeros, fma, load, spread, store, total

LIMBS = {"float64": 1, "dd": 2, "qd": 4}
CHAINS = 12  # enough independent FMAs to fill the pipelines

pytestmark = pytest.mark.benchmark(
    group="limits", max_time=0.3, min_time=2e-3, min_rounds=5, warmup=False
)


@numba.njit
def repeat_fma(rounds, factor):
    state = np.arange(CHAINS * LANES) * factor
    for _ in range(rounds):
        for chain in numba.literal_unroll((0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11)):
            store(state, chain * LANES, fma(load(state, chain * LANES), factor, factor))
    return total(spread(state.sum()))


@numba.njit
def scale_in_place(buffer, factor, rounds):
    quarter = len(buffer) // (4 * LANES) * LANES
    for _ in range(rounds):
        # Four streams keep more cache misses in flight than one.
        for i in range(0, quarter, LANES):
            for at in (i, i + quarter, i + 2 * quarter, i + 3 * quarter):
                store(buffer, at, load(buffer, at) * factor)


def least_seconds(work):
    work()
    return min(timeit.repeat(work, number=1, repeat=9))


@pytest.fixture(scope="module")
def fmas_per_second():
    rounds = 10**6
    return rounds * CHAINS * LANES / least_seconds(lambda: repeat_fma(rounds, 0.5))


def pass_seconds(doubles):
    buffer, rounds = aligned_zeros(doubles), max(1, 10**7 // doubles)
    return least_seconds(lambda: scale_in_place(buffer, 1.0, rounds)) / rounds


def instructions_per_entry(limbs):
    """Counted by running the kernel's own formulas on limbs that tally their use."""
    if limbs == 1:
        return 5
    tally = itertools.count()

    class Limb:
        def count(self, *operands):
            next(tally)
            return self

        __add__ = __sub__ = __mul__ = fma = count

        def __neg__(self):  # folded into an FMA
            return self

    long, short = [Limb()] * limbs, [Limb()]
    sum_of([(long, short), (long, short)])
    for _ in range(3):
        sum_of([(long, short)], [long])
    return next(tally)


def time_cut(benchmark, precision, n):
    ellipsoid = fe.Ellipsoid(np.zeros(n), 1, precision, threads=1)
    directions = itertools.cycle(np.random.default_rng(0).normal(size=(101, n)))
    for _ in range(6):
        ellipsoid.cut(next(directions))
    assert benchmark(lambda: ellipsoid.cut(next(directions)))
    return benchmark.stats["min"] if benchmark.stats else np.nan


@pytest.mark.parametrize("n", [200, 500, 1000, 2000])
@pytest.mark.parametrize("precision", LIMBS)
def test_share_of_the_limit(benchmark, fmas_per_second, precision, n):
    seconds, entries = time_cut(benchmark, precision, n), n * (n + 1) // 2
    doubles = entries * LIMBS[precision]
    limits = {
        "memory": pass_seconds(doubles),
        "FMA": entries * instructions_per_entry(LIMBS[precision]) / fmas_per_second,
    }
    binding = max(limits, key=limits.get)
    benchmark.extra_info |= {
        "GB/s read and written": 16e-9 * doubles / limits["memory"],
        "10⁹ FMA/s": 1e-9 * fmas_per_second,
        "bound by": binding,
        "share": limits[binding] / seconds,
    }


@pytest.mark.parametrize("n", [100, 200])
def test_share_of_the_multiplier(benchmark, n):
    """At 256 bits the limit is GMP's: five long × one-word products for each entry."""
    words, product = 2000, gmpy2.mpz(3) ** 80750
    per_word = least_seconds(lambda: [product * (2**64 - 59) for _ in range(100)]) / 100 / words
    seconds = time_cut(benchmark, 256, n)
    benchmark.extra_info |= {
        "bound by": "word products",
        "share": 5 * 4 * per_word * n * (n + 1) / 2 / seconds,
    }
