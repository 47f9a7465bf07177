from functools import cache

import numpy as np
import pytest

from spatial_epi.engines.space import Space
from spatial_epi.geometry.mesh import Mesh


@pytest.fixture(scope="session")
def square():
    """The unit square as a space, with a given number of cells along each side."""

    @cache
    def build(cells):
        x, y = np.meshgrid(*[np.linspace(0, 1, cells + 1)] * 2)
        corner = np.arange(x.size).reshape(x.shape)[:-1, :-1].reshape(-1, 1)
        triangles = np.vstack([corner + np.array(half) for half in ([0, 1, cells + 2], [0, cells + 2, cells + 1])])
        return Space.on_mesh(Mesh(np.column_stack([x.ravel(), y.ravel()]), triangles))

    return build


@pytest.fixture(params=["newton", "picard"])
def method(request):
    return request.param
