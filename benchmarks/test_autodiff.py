"""The time and the memory of tracing, and products with an x of mpfr."""

import tracemalloc

import autograd
import autograd.numpy
import gmpy2
import numpy as np
import pytest

import fastellipsoid as fe
from fastellipsoid._autodiff.wide.array import WideArray

LOSSES = {
    "1-norm": lambda np, r: np.sum(np.abs(r)),
    "2-norm": lambda np, r: np.linalg.norm(r),
    "logistic": lambda np, r: np.sum(np.logaddexp(0, r)),
}


def data(rows, columns):
    random = np.random.default_rng(0)
    return (random.normal(size=shape) for shape in ((rows, columns), rows, columns))


@pytest.mark.parametrize("form", ["value alone", "fastellipsoid", "autograd"])
@pytest.mark.parametrize("loss", LOSSES)
def test_call(benchmark, loss, form):
    benchmark.group = f"{loss} fit, 1000 × 100, in float64"
    A, b, x = data(1000, 100)

    def fit(np):
        return lambda x: LOSSES[loss](np, A @ x - b)

    function = {
        "value alone": fit(np),
        "fastellipsoid": fe.autodiff(fit(np)),
        "autograd": autograd.value_and_grad(fit(autograd.numpy)),
    }[form]
    answer = benchmark.pedantic(function, (x,), rounds=1000, warmup_rounds=20)
    if form != "value alone":
        assert answer[1] == pytest.approx(autograd.grad(fit(autograd.numpy))(x))


@pytest.mark.parametrize("form", ["A @ x", "A.dot(x)"])
@pytest.mark.parametrize("shape", [(200, 20), (1000, 20), (1000, 100)], ids=str)
def test_dot_method(benchmark, shape, form):
    benchmark.group = f"solving a 1-norm fit, {shape[0]} × {shape[1]}"
    A, b, x = data(*shape)
    times = A.__matmul__ if form == "A @ x" else A.dot

    def solve():
        return fe.minimize(lambda x: abs(times(x) - b).sum(), 0 * x)

    assert benchmark.pedantic(solve, rounds=1, warmup_rounds=1).status == "optimal"


def test_memory_of_a_fit(benchmark):
    benchmark.group = "solving a 1-norm fit with 40 MB of data"
    A, b, x = data(250_000, 20)
    fe.minimize(lambda x: abs(A[:99] @ x - b[:99]).sum(), 0 * x)  # which loads the solver
    tracemalloc.start()
    try:
        result = benchmark.pedantic(fe.minimize, (lambda x: abs(A @ x - b).sum(), 0 * x))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    benchmark.extra_info["peak MB beyond the data"] = round(peak / 1e6)
    assert result.status == "optimal" and A.nbytes + peak < 5 * A.nbytes


@pytest.mark.parametrize("form", ["object array", "fastellipsoid"])
@pytest.mark.parametrize("bits", [106, 212, 256])
def test_wide_product(benchmark, bits, form):
    benchmark.group = f"A @ x, 400 × 100, {bits} bits"
    A, _, floats = data(400, 100)
    with gmpy2.context(precision=bits):
        x = np.array([gmpy2.mpfr(entry) / 3 for entry in floats])
        x = x.view(WideArray) if form == "fastellipsoid" else x
        product = benchmark.pedantic(lambda: A @ x, rounds=30, warmup_rounds=2)
    assert np.asarray(product, float) == pytest.approx(A @ floats / 3)
