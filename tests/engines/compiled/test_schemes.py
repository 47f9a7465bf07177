"""The schemes' tables, and the engine where diffusion is stiff enough for the stabilised ones."""

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import expm

from spatial_epi.engines.compiled import layout
from spatial_epi.engines.compiled.engine import CompiledEngine
from spatial_epi.engines.compiled.schemes import POSITIVE, schemes
from spatial_epi.engines.simulation import Simulation
from spatial_epi.models.declaration import Flow, Model

HEAT = Model("heat", ["u"], [Flow("u", None, "k * u")], diffusivities={"u": "nu"})
EACH = pytest.mark.parametrize("scheme", schemes(), ids=lambda scheme: f"{len(scheme.table)} stages")


def butcher(scheme):
    """(stages + 1, stages): each stage's weights on the rates so far."""
    rows = [np.zeros(len(scheme.table))] * 2
    for unit, (_, length, to_first, to_older) in zip(np.eye(len(scheme.table)), scheme.table, strict=True):
        rows.append((1 - to_first - to_older) * rows[-1] + to_older * rows[-2] + length * unit)
    return np.array(rows[1:])


@EACH
def test_a_scheme_is_of_third_order_and_errs_no_more_than_the_first(scheme):
    weights, c = butcher(scheme), scheme.table[:, 0]
    a, b = weights[:-1], weights[-1]
    np.testing.assert_allclose(a.sum(axis=1), c, atol=1e-14)
    np.testing.assert_allclose([b.sum(), b @ c, b @ c**2, b @ a @ c], [1, 1 / 2, 1 / 3, 1 / 6], rtol=1e-13)
    assert abs(b @ a @ a @ c - 1 / 24) < 1 / 48 + 1e-15
    assert c.min() >= 0 and c.max() <= 1


@EACH
def test_a_scheme_and_each_of_its_stages_are_stable_within_its_reach(scheme):
    weights, z = butcher(scheme), np.linspace(-2 * scheme.reach, 0, 2000)
    stages = np.linalg.solve(np.eye(len(scheme.table)) - z[:, None, None] * weights[:-1], np.ones(len(scheme.table)))
    assert np.abs(stages).max() < 1.05
    assert np.abs(1 + z * (stages @ weights[-1]) - np.exp(z)).max() < (1 if scheme is POSITIVE else 0.31)


def heat(space, start, times):
    return CompiledEngine(Simulation(HEAT, space, {"u": start}, times, sparse.identity(space.size)))


def laplacian(space):
    return -space.stiffness().toarray() / space.weights[:, None]


@pytest.mark.parametrize("index", range(1, len(schemes())))
def test_each_stabilised_scheme_is_taken_where_it_is_cheapest_and_follows_the_exponential(square, index):
    space = square(24)
    operator = laplacian(space)
    nu = 0.89 * schemes()[index].reach / -operator.diagonal().min()
    start = expm(0.01 * operator) @ (2 + np.cos(np.pi * space.mesh.points[:, 0]))
    solved = heat(space, start, [3.0]).linearise({"nu": nu, "k": 0.01})
    assert (solved.schemes == index).all() and (solved.steps == 1).all()
    np.testing.assert_allclose(solved.outputs["u"][0, 0], np.exp(-0.03) * expm(3 * nu * operator) @ start, rtol=1e-4)


def test_a_rough_state_gets_short_steps_until_it_is_smooth(square):
    space, nu = square(12), 0.03
    start = np.random.default_rng(0).uniform(1, 3, space.size)
    solved = heat(space, start, [1.0, 2.0, 6.0]).linearise({"nu": nu, "k": 0})
    assert solved.schemes[0, 0] == 0 and solved.schemes[0, -1] > 0
    expected = [expm(day * nu * laplacian(space)) @ start for day in (1, 2, 6)]
    np.testing.assert_allclose(solved.outputs["u"][0], expected, rtol=2e-3)


def test_a_stabilised_step_that_turns_a_density_negative_is_taken_again(square, monkeypatch):
    """A faint speck beside a broad hill is too small to count as roughness, and the polynomial rings about it."""
    space = square(24)
    x, y = space.mesh.points.T
    start = np.cos(np.pi * x / 1.6) ** 2 * (x < 0.8)
    start[np.argmin(np.hypot(x - 0.95, y - 0.5))] = 0.01
    values = {"nu": 0.002, "k": 0}
    solved = heat(space, start, np.arange(1.0, 21)).linearise(values)
    assert solved.outputs["u"].min() >= 0
    assert solved.schemes[0, 0] == 0 and solved.schemes[0, -1] > 0

    # With a negative density at the start there is no sign to keep, and so the ringing shows.
    start[np.argmax(x + y)] = -1e-300
    unchecked = heat(space, start, [1.0]).linearise(values)
    assert unchecked.schemes[0, 0] > 0 and unchecked.outputs["u"].min() < -1e-8

    monkeypatch.setattr(layout, "schemes", lambda: (POSITIVE,))
    sure = heat(space, np.maximum(start, 0), [1.0])(values)["u"]
    np.testing.assert_array_equal(solved.outputs["u"][:, :1], sure)
