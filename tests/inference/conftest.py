"""Problems whose posteriors are known, and a small epidemic with a field."""

from dataclasses import dataclass, replace
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse

from spatial_epi.engines.compiled.engine import CompiledEngine
from spatial_epi.engines.simulation import Simulation
from spatial_epi.engines.space import Space
from spatial_epi.geometry.mesh import Mesh
from spatial_epi.inference.correlation import Matern, independent
from spatial_epi.inference.distributions import LogNormal, Normal
from spatial_epi.inference.likelihood import Stream
from spatial_epi.inference.noise import Gaussian, Poisson
from spatial_epi.inference.priors import Prior
from spatial_epi.inference.problem import Problem
from spatial_epi.models.sir import sir
from spatial_epi.models.variation import Variation


@dataclass(frozen=True)
class Linear:
    """The output y = matrix @ x, at one time, with a place for each row."""

    matrix: np.ndarray
    times = np.zeros(1)

    def __call__(self, values):
        return {"y": (values["x"] @ self.matrix.T)[:, None]}

    def linearise(self, values):
        return SimpleNamespace(outputs=self(values), push=self, pull=lambda on: {"x": on["y"][:, 0] @ self.matrix})


def _linear_gaussian(size, data, sd=0.5):
    random = np.random.default_rng([size, data])
    matrix = random.standard_normal((data, size)) / np.sqrt(size)
    observed = matrix @ random.standard_normal(size) + sd * random.standard_normal(data)
    stream = Stream("y", observed, np.zeros(data), Gaussian(absolute=sd), place=np.arange(data))
    problem = Problem(Linear(matrix), {"x": Prior(Normal(0, 1), time=independent(size))}, [stream])
    covariance = np.linalg.inv(np.eye(size) + matrix.T @ matrix / sd**2)
    return problem, covariance @ matrix.T @ observed / sd**2, covariance


@pytest.fixture(scope="session")
def linear_gaussian():
    """A function from the numbers of unknowns and of data to a problem, its posterior mean and its covariance."""
    return _linear_gaussian


@cache
def _square_km(cells):
    ticks = np.linspace(0, 100, cells + 1)
    corner = (np.arange(cells)[:, None] * (cells + 1) + np.arange(cells)).reshape(-1, 1)
    triangles = np.vstack([corner + np.array(half) for half in ([0, 1, cells + 2], [0, cells + 2, cells + 1])])
    return Space.on_mesh(Mesh(np.stack(np.meshgrid(ticks, ticks), axis=-1).reshape(-1, 2), triangles))


@pytest.fixture(scope="session")
def square_km():
    """A function from a number of cells a side to a square of 100 km."""
    return _square_km


def _outbreak(cells):
    space, days = _square_km(cells), np.arange(0.0, 13, 4)
    x, y = space.mesh.points.T / 100
    hats = [np.maximum(0, 1 - 3 * abs(along - np.linspace(0, 1, 4)[:, None])) for along in (x, y)]
    places = sparse.csr_matrix((hats[0][:, None] * hats[1]).reshape(16, -1) * space.weights)
    start, forms = {"s": 50.0, "i": 0.03}, {"beta": Variation(space=True)}
    engine = CompiledEngine(Simulation(sir("frequency"), space, start, days, places, ["cases"], forms), 2)
    return engine, {"beta": 0.25 * np.exp(0.3 * np.sin(4 * x) * np.cos(3 * y)), "gamma_r": 0.1}


def _field_problem(cells):
    fixed = dict.fromkeys(("nu_s", "nu_i", "nu_r"), 0.02)
    engine, truth = _outbreak(24)  # the same data on every mesh
    days = engine.times
    time, place = np.repeat(days[1:], 16), np.tile(np.arange(16), 3)
    stream = Stream("cases", np.zeros(48), time, Poisson(), place, since=time - 4)
    counts = np.random.default_rng(0).poisson(stream.predict(engine(fixed | truth), days)[0])

    engine, _ = _outbreak(cells)
    field = Prior(LogNormal(0.25, 0.3), space=Matern(engine.simulation.space, 60))
    priors = {"beta": field, "gamma_r": LogNormal(0.1, 0.1)}
    return Problem(engine, priors, [replace(stream, data=counts.astype(float))], fixed)


@pytest.fixture(scope="session")
def field_problem():
    """A function from the cells a side (a multiple of 3) to an outbreak, counted in 16 places, with β a field."""
    return _field_problem
