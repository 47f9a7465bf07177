"""Every model on every space and engine, and every sampler on every kind of problem: it works, or refuses by name."""

from dataclasses import fields

import numpy as np
import pytest

import spatial_epi as se
from spatial_epi.inference.samplers.library import SAMPLERS
from spatial_epi.models.library import MODELS

CORNERS = np.array([[0.0, 0], [10, 0], [10, 10], [0, 10], [5, 5]])
SPACES = {
    "point": lambda: se.Space.point(100),
    "mesh": lambda: se.Space.on_mesh(se.Mesh(CORNERS, np.array([[0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]]))),
    "network": lambda: se.commuting_network([5e4, 5e4], [[0, 9e3], [2e3, 0]], areas=[50, 50]),
}
ENGINES = {"compiled": se.CompiledEngine, "fem": se.FemEngine, "stochastic": se.StochasticEngine}
REFUSED = {("fem", "point"), ("fem", "network"), ("stochastic", "mesh")}  # whole people do not diffuse


def simulation(name, space, times=(0, 4)):
    model = se.built_in_model(name, **({} if name == "ltc" else {"transmission": "frequency"}))
    first = {"s": 990.0, "i": 10.0}
    start = {state: first.get(state.split("_")[0], 0) * model.shares.get(state, 1) for state in model.states}
    return se.Simulation(model, SPACES[space](), start, times, observables=["cases", *model.compartments])


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("space", SPACES)
@pytest.mark.parametrize("model", MODELS)
def test_a_uniform_outbreak_is_the_same_everywhere(model, space, engine):
    solved = simulation(model, space)
    usual = {name: 1e-3 if name.startswith("nu_") else 0.2 for name in solved.model.parameters}
    values = usual | dict(solved.model.defaults) | {se.SEED: np.arange(200)}
    if (engine, space) in REFUSED and (engine == "fem" or solved.model.diffusion):
        with pytest.raises(se.InputError, match=f"The {engine} engine"):
            ENGINES[engine](solved)(values)
        return
    outputs = ENGINES[engine](solved)(values)
    people = sum(outputs[name] for name in solved.model.compartments)
    np.testing.assert_allclose(people[:, 1], people[:, 0], rtol=1e-6)
    assert people.mean() == pytest.approx(100_000, rel=1e-5)  # a stochastic start is rounded, up or down
    expected = se.CompiledEngine(simulation(model, "point"))(values)["cases"]
    assert np.diff(outputs["cases"].mean(axis=0)[:, 0]) == pytest.approx(np.diff(expected[0, :, 0]), rel=0.05)


GRADIENTS = {"gpcn", "hmc", "laplace", "svgd", "psvgd"}
SMALL = {"chains": 8, "warmup": 60, "draws": 40, "max_draws": 40, "particles": 64}
ON_FEM = {"warmup": 19, "draws": 12, "max_draws": 12, "steps": 30, "iterations": 30}
KINDS = [
    ("compiled", "point"),
    ("compiled", "mesh"),
    ("compiled", "network"),
    ("stochastic", "network"),
    ("fem", "mesh"),
]


@pytest.mark.parametrize(("engine", "space"), KINDS)
@pytest.mark.parametrize("name", SAMPLERS)
def test_a_sampler_finds_the_contact_rate_or_refuses(name, engine, space):
    small = SMALL | (ON_FEM | ({"particles": 12} if "svgd" in name else {}) if engine == "fem" else {})
    forward = ENGINES[engine](simulation("sir", space, (0, 1)), **({"steps_per_day": 1} if engine == "fem" else {}))
    fixed = {"gamma_r": 0.2, "nu_s": 1e-3, "nu_i": 1e-3, "nu_r": 1e-3}
    cases = np.diff(forward(fixed | {"beta": 0.3, se.SEED: np.arange(50)})["cases"].mean(axis=0)[:, 0])
    stream = se.Stream("cases", cases, np.array([1.0]), se.Gaussian(relative=0.08), since=np.array([0.0]))
    problem = se.Problem(forward, {"beta": se.LogNormal(0.2, 0.4)}, [stream], fixed)
    settings = {field.name: small[field.name] for field in fields(SAMPLERS[name]) if field.name in small}
    sampler = se.built_in_sampler(name, **settings)
    if name in GRADIENTS and engine == "stochastic":
        with pytest.raises(se.InputError, match=f"^{name} needs .*{type(forward).__name__}"):
            se.sample(problem, sampler)
        return
    beta = problem.values(se.sample(problem, sampler).flat, np.random.default_rng(0))["beta"]
    assert np.median(beta) == pytest.approx(0.3, rel=0.12)
    # The posterior's sd is 0.07 and the prior's 0.4. A two-level run gives just one draw a chain, so ask no more.
    assert 0 < np.log(beta).std() < 0.2
