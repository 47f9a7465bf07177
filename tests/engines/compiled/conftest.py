"""Small spaces. Each new model costs a compilation, so these tests share few models between them."""

from functools import cache

import numpy as np
import pytest
from scipy import sparse

from spatial_epi.engines.space import Space
from spatial_epi.geometry.mesh import Mesh


@cache
def _square(cells):
    ticks = np.linspace(0, 1, cells + 1)
    ticks += 0.05 * np.sin(2 * np.pi * ticks)  # unequal masses, so that a missing weight shows
    corner = (np.arange(cells)[:, None] * (cells + 1) + np.arange(cells)).reshape(-1, 1)
    triangles = np.vstack([corner + np.array(half) for half in ([0, 1, cells + 2], [0, cells + 2, cells + 1])])
    return Space.on_mesh(Mesh(np.stack(np.meshgrid(ticks, ticks), axis=-1).reshape(-1, 2), triangles))


@pytest.fixture(scope="session")
def square():
    """A function from a number of cells a side to the unit square, meshed with right triangles."""
    return _square


@pytest.fixture(scope="session")
def network():
    """Three regions of unequal size, with commuting that is not symmetric."""
    mixing = sparse.csr_matrix([[0.7, 0.3, 0.0], [0.1, 0.8, 0.1], [0.25, 0.15, 0.6]])
    return Space(np.array([1.0, 2.5, 0.4]), mixing=mixing)
