import pytest

from tests.engines.fem.varied import unit_square


@pytest.fixture(scope="session")
def square():
    """The unit square as a space, with a given number of cells along each side."""
    return unit_square


@pytest.fixture(params=["newton", "picard"])
def method(request):
    return request.param
