"""People are conserved and densities stay non-negative, whatever the parameters."""

import numpy as np
import pytest
from scipy import sparse

from spatial_epi.engines.compiled.engine import CompiledEngine
from spatial_epi.engines.simulation import Simulation
from spatial_epi.engines.space import Space
from spatial_epi.models.declaration import Flow, Model
from spatial_epi.models.seird import seird
from spatial_epi.models.sir import sir
from spatial_epi.models.variation import PiecewiseLinear, Variation

USUAL = {"A": 0.2, "R": 2.0, "beta_i": 0.3, "beta_e": 0.2, "sigma": 0.2, "gamma_e": 0.15, "gamma_r": 0.1,
         "gamma_d": 0.005, "alpha": 0.0, "mu": 0.0, "nu_s": 1e-3, "nu_e": 1e-3, "nu_i": 1e-4, "nu_r": 1e-3}  # fmt: skip


def towns(space, empty):
    """A rough population, of which the share `empty` of the nodes has nobody, and an outbreak at one node."""
    random = np.random.default_rng(1)
    people = random.lognormal(0, 1, space.size) * (random.random(space.size) >= empty)
    return {"s": people, "i": 0.1 * people * (people == people.max())}


def solved(model, space, start, values):
    """(states, rows, times, nodes)."""
    simulation = Simulation(model, space, start, np.arange(0, 10.1, 0.5), sparse.identity(space.size), model.states)
    return np.array(list(CompiledEngine(simulation)(values).values()))


def assert_physical(fields, space, start):
    assert fields.min() >= 0  # false for NaN too
    np.testing.assert_allclose(fields.sum(axis=0) @ space.weights, sum(start.values()) @ space.weights, rtol=1e-10)


@pytest.mark.parametrize("empty", [0, 0.6])
def test_parameters_from_a_hundredth_to_a_hundred_times_the_usual(square, empty):
    space, random = square(8), np.random.default_rng(2)
    values = {name: usual * 10 ** random.uniform(-2, 2, 64) for name, usual in USUAL.items()}
    start = towns(space, empty)
    assert_physical(solved(seird(), space, start, values), space, start)


@pytest.mark.parametrize("empty", [0, 0.6])
def test_a_thousand_times_the_usual_diffusivity_levels_the_population(square, empty):
    space = square(8)
    start = towns(space, empty)
    fast = dict.fromkeys(("nu_s", "nu_e", "nu_i", "nu_r"), 1000 * USUAL["nu_s"])
    fields = solved(seird(), space, start, USUAL | fast | {"gamma_d": 0})
    assert_physical(fields, space, start)
    np.testing.assert_allclose(fields[:, 0, -1].sum(axis=0), sum(start.values()) @ space.weights, rtol=1e-6)


def test_a_network_at_any_speed(network):
    start = {"s": np.array([1.0, 0, 3]), "i": np.array([0.1, 0, 0])}
    for beta in (0.01, 1, 300):
        assert_physical(solved(sir(), network, start, {"beta": beta, "gamma_r": 0.2}), network, start)


def test_a_front_that_runs_into_empty_land_has_a_gradient(square):
    """Ahead of the front the density falls through every power of ten, and A / n and its derivative divide by it."""
    space = square(16)
    settled = 1.0 * (space.mesh.points[:, 0] < 0.2)
    engine = CompiledEngine(Simulation(seird(), space, {"s": settled, "i": 0.1 * settled}, [10.0]))
    for nu in 10.0 ** np.arange(-8, -3):
        values = USUAL | dict.fromkeys(("nu_s", "nu_e", "nu_i", "nu_r"), nu)
        up, down = (engine(values | {"A": 0.2 + step})["cases"].item() for step in (1e-5, -1e-5))
        gradient = engine.linearise(values).pull({"cases": np.ones((1, 1, 1))})
        assert np.isfinite(list(gradient.values())).all()
        assert gradient["A"].item() == pytest.approx((up - down) / 2e-5, rel=1e-6)


def test_a_rate_that_leaps_within_a_day_is_met_with_shorter_steps():
    """The first try overshoots below zero, where the root is NaN. That must not pass for a failed solve."""
    model = Model("root", ["u"], [Flow("u", None, "k * u**1.5")])
    simulation = Simulation(model, Space.point(), {"u": 1}, [1.0], variations={"k": Variation(PiecewiseLinear([0, 1]))})
    found = CompiledEngine(simulation)({"k": [0, 400]})["u"].item()
    assert found == pytest.approx((1 + 400 / 4) ** -2, rel=0.01)
