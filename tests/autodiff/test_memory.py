"""A traced call frees its tape at once, and copies little."""

import gc
import tracemalloc
import weakref

import numpy as np

import fastellipsoid as fe
from tests.autodiff.test_meaning import RANDOM, A, X


def test_no_garbage_is_left_for_the_collector():
    seen = []

    def fun(x):
        r = np.sort(A @ x).reshape(2, 2)
        seen.append(weakref.ref(r.node.value))
        return np.linalg.slogdet(r)[1] + r.sum() + A.dot(x).max() + abs(np.fft.fft(x)).sum()

    gc.disable()
    try:
        fe.autodiff(fun)(X)
        assert seen[0]() is None
    finally:
        gc.enable()


def test_a_fit_takes_less_memory_than_twice_its_data():
    data, b = RANDOM.normal(size=(20_000, 40)), RANDOM.normal(size=20_000)
    fun = fe.autodiff(lambda x: abs(data @ x - b).sum())
    tracemalloc.start()
    try:
        for x in data[:30]:
            fun(x)
        assert tracemalloc.get_traced_memory()[1] < 2 * data.nbytes
    finally:
        tracemalloc.stop()
