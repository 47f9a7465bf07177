"""Networks in the deterministic engine, with seeding, interventions and reporting."""

import numpy as np
import pytest
from scipy import sparse, stats
from scipy.integrate import quad, solve_ivp

from spatial_epi.engines.compiled.engine import CompiledEngine
from spatial_epi.engines.network import commuting_network, gravity_movers
from spatial_epi.engines.reporting import Reporting, reported
from spatial_epi.engines.simulation import Simulation
from spatial_epi.engines.space import Space
from spatial_epi.errors import InputError
from spatial_epi.models.amendments import intervened, seeded
from spatial_epi.models.declaration import Flow, Model
from spatial_epi.models.sir import sir
from spatial_epi.models.variation import Steps, Variation, Window

PEOPLE = np.array([1e5, 3e5, 2e4])
MOVERS = np.array([[0, 1e4, 2e3], [3e4, 0, 0], [0, 8e3, 0]])
TIMES = np.arange(0.0, 61, 4)
FIELD = Variation(space=True)
VALUES = {
    "beta": np.array([0.5, 0.35, 0.7]),
    "gamma_r": 0.2,
    "seed_day": np.array([3.3, 20.1, 9.6]),
    "seed_amount": np.array([5.0, 2.0, 0.5]),
    "lockdown": np.array([[0.6, 0.3, 0.1]]),
}


def network(**variations):
    model = intervened(seeded(sir("frequency"), "s", "i"), "beta", "lockdown")
    forms = {"beta": FIELD, "seed_day": FIELD, "seed_amount": FIELD, "lockdown": Variation(Window(25, 40), True)}
    space = commuting_network(PEOPLE, MOVERS, 0.4)
    return Simulation(model, space, {"s": PEOPLE}, TIMES, sparse.identity(3), variations={**forms, **variations})


def test_the_force_of_infection_is_the_commuters_mean():
    away = 0.4 * MOVERS / PEOPLE[:, None]

    def change(t, state):
        s, i = state.reshape(2, 3)
        local = VALUES["beta"] * (1 - VALUES["lockdown"][0] * (25 <= t < 40)) * i / PEOPLE
        seeds = VALUES["seed_amount"] * np.maximum(0, 1 - np.abs(t - 0.5 - VALUES["seed_day"]))
        infected = s * ((1 - away.sum(axis=1)) * local + away @ local) + seeds
        return np.concatenate([-infected, infected - 0.2 * i])

    exact = solve_ivp(change, (0, 60), [*PEOPLE, 0, 0, 0], t_eval=TIMES, rtol=1e-9, max_step=0.2).y[3:].T
    found = CompiledEngine(network(), steps_per_day=20)(VALUES)["active"][0]
    np.testing.assert_allclose(found, exact, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("form", [Variation(), Variation(Steps([30]), space=True)])
def test_tangent_and_adjoint_through_commuting_seeding_and_reporting(form):
    forward = reported(network(share=form), {"seen": Reporting("cases", "share", "wait", 0.5)}, CompiledEngine)
    generator = np.random.default_rng(0)
    values = {**VALUES, "share": generator.uniform(0.2, 0.4, form.shape(3)), "wait": 6.2}
    values = {name: np.asarray(value)[None] for name, value in values.items()}
    linear = forward.linearise(values)
    weights = {name: generator.normal(size=output.shape) for name, output in linear.outputs.items()}
    gradient = linear.pull(weights)

    def score(outputs):
        return sum((weights[name] * outputs[name]).sum() for name in weights)

    for name, value in values.items():
        change = generator.normal(size=value.shape)
        up, down = (score(forward({**values, name: value + step * change})) for step in (1e-6, -1e-6))
        assert (gradient[name] * change).sum() == pytest.approx((up - down) / 2e-6, rel=1e-5)
        assert (gradient[name] * change).sum() == pytest.approx(score(linear.push({name: change})), rel=1e-9)


@pytest.mark.parametrize("spread", [0.0, 0.5])
def test_reports_are_events_thinned_and_delayed(spread):
    steady = Simulation(Model("steady", ("x",), (Flow(None, "x", "k"),)), Space.point(), {}, TIMES)
    seen = reported(steady, {"seen": Reporting("x", 0.3, 6.5, spread)}, CompiledEngine)({"k": 100})["seen"][0, :, 0]
    waited = [quad(stats.gamma(4, scale=6.5 / 4).cdf, 0, t)[0] if spread else max(0, t - 6.5) for t in TIMES]
    np.testing.assert_allclose(seen, 30 * np.array(waited), atol=1e-6)


def test_overlapping_interventions_multiply():
    model = intervened(intervened(Model("steady", ("x",), (Flow(None, "x", "k"),)), "k", "a"), "k", "b")
    forms = {"a": Variation(Window(1, 3)), "b": Variation(Window(2))}
    x = CompiledEngine(Simulation(model, Space.point(), {}, np.arange(5), variations=forms))(
        {"k": 1, "a": 0.5, "b": 0.2}
    )
    np.testing.assert_allclose(np.diff(x["x"][0, :, 0]), [1, 0.5, 0.4, 0.8])
    with pytest.raises(InputError, match="Did you mean 'beta'"):
        intervened(sir(), "betta", "a")


def test_gravity_follows_size_and_distance():
    movers = gravity_movers([1000, 2000, 500], [[0, 0], [20, 0], [0, 10]], share=0.1).toarray()
    np.testing.assert_allclose(movers[0], [0, 50, 50])
    np.testing.assert_allclose(movers.sum(axis=1), [100, 200, 50])
    assert gravity_movers([1000], [[0, 0]]).nnz == 0


def test_more_movers_than_people_are_refused():
    with pytest.raises(InputError, match="'b' has 10 people, but 11 leave"):
        commuting_network([100, 10], [[0, 5], [11, 0]], names=["a", "b"])
