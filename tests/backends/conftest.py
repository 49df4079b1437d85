import pytest

from fastellipsoid._backends.registry import backend_for
from fastellipsoid._jit import code
from fastellipsoid._jit.mpfr_numbers.api import addresses

KERNELS = [("dd", True), ("qd", True), (53, True), (128, True), (300, True)]
FALLBACKS = [("dd", False), ("qd", False), (300, False)]


def name(tier):
    return f"{tier[0]}{'' if tier[1] else '-fallback'}"


@pytest.fixture(params=KERNELS + FALLBACKS, ids=name)
def precision(request, monkeypatch):
    """Each long tier, on this platform and on one where kernels cannot reach MPFR."""
    precision, reaches_mpfr = request.param
    if not reaches_mpfr:
        monkeypatch.setattr("fastellipsoid._backends.mpfr.backend.addresses", lambda: None)
    return precision


@pytest.fixture
def backend(precision):
    """The tier's backend, with its gmpy2 context set."""
    backend = backend_for(precision)
    with backend.numbers.context():
        yield backend


@pytest.fixture
def mpfr_kernels():
    """Links kernels to MPFR, or skips the test."""
    if not addresses():
        pytest.skip("kernels cannot reach MPFR on this platform")


@pytest.fixture(autouse=True)
def compile_policy(monkeypatch):
    """Sets when to compile. These tests are of the machine code, unless they say otherwise."""

    def choose(policy):
        monkeypatch.setenv("FASTELLIPSOID_COMPILE", policy)
        code.policy.cache_clear()

    choose("always")
    yield choose
    code.policy.cache_clear()
