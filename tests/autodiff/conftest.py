import pytest


@pytest.fixture(params=[None, 200], ids=["float64", "mpfr"])
def bits(request):
    return request.param
