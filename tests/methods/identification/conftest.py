"""Simulated epidemics with known terms. SciPy solves them from equations typed here, apart from the package's own."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from spatial_epi.engines.space import Space
from spatial_epi.experiment.history import History
from spatial_epi.geometry.mesh import Mesh
from spatial_epi.models.sird import sird

DAYS = np.arange(81.0)
RATES = {"beta_t0": 0.3, "beta_t1": -0.002, "gamma_r_t0": 0.06, "gamma_r_t2": 1e-5, "gamma_d_t0": 0.01}


def solve(change, start, space):
    shape = (len(start), space.size)
    first = np.array([np.broadcast_to(value, space.size) for value in start.values()], dtype=float)
    solved = solve_ivp(
        lambda t, u: np.ravel(change(t, *u.reshape(shape))), (0, 80), first.ravel(), t_eval=DAYS, rtol=1e-9, atol=1e-9
    )
    return History(DAYS, dict(zip(start, solved.y.reshape(*shape, -1).transpose(0, 2, 1), strict=True)), space)


def sird_change(space, diffusivity=0.0, factor=1.0):
    stiffness = space.stiffness()

    def change(t, s, i, r, d):
        infected = factor * (0.3 - 0.002 * t) * s * i / (s + i + r + d)
        recovered, dead = (0.06 + 1e-5 * t**2) * i, 0.01 * i
        return -infected, infected - recovered - dead - diffusivity * (stiffness @ i) / space.weights, recovered, dead

    return change


@pytest.fixture(scope="session")
def square():
    """100 km by 100 km, in 17 by 17 vertices."""
    x, y = np.meshgrid(*[np.linspace(0, 100, 17)] * 2)
    corner = np.arange(17 * 17).reshape(17, 17)[:-1, :-1].reshape(-1, 1)
    triangles = np.vstack([corner + np.array([0, 1, 18]), corner + np.array([0, 18, 17])])
    return Space.on_mesh(Mesh(np.column_stack([x.ravel(), y.ravel()]), triangles))


@pytest.fixture(scope="session")
def known():
    def at_point():
        return solve(sird_change(Space.point()), {"s": 1e6, "i": 2e3, "r": 0, "d": 0}, Space.point())

    def on_mesh(space, diffusivity=4.0, factor=1.0):
        x, y = space.mesh.points.T
        town = np.exp(-((x - 35) ** 2 + (y - 40) ** 2) / 300)
        start = {"s": 100 + 200 * np.exp(-((x - 60) ** 2 + (y - 60) ** 2) / 1500), "i": 3 * town, "r": 0, "d": 0}
        return solve(sird_change(space, diffusivity, factor), start, space)

    def noisy(history, level, seed):
        """Independent relative errors on every value but the first day's."""
        generator = np.random.default_rng(seed)
        errors = {name: level * generator.standard_normal(u.shape) for name, u in history.densities.items()}
        densities = {name: u * (1 + errors[name] * (DAYS > 0)[:, None]) for name, u in history.densities.items()}
        return History(history.times, densities, history.space)

    model = sird("frequency", mobility="plain")
    return SimpleNamespace(model=model, rates=RATES, solve=solve, at_point=at_point, on_mesh=on_mesh, noisy=noisy)
