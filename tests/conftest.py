import pytest
from hypothesis import HealthCheck, settings

# Seeded, and without deadlines: the first example may have to compile a kernel.
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=50,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="module", params=["level", "ellipsoid"])
def each_choice(request):
    """Runs a module's tests once for each method that `method="auto"` can choose."""
    with pytest.MonkeyPatch.context() as patch:
        is_ellipsoid = request.param == "ellipsoid"
        patch.setattr("fastellipsoid._api.choice._is_tiny_and_compiled", lambda *_: is_ellipsoid)
        yield request.param
