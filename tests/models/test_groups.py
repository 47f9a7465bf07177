import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import fixed_point

from spatial_epi.engines.compiled.engine import CompiledEngine
from spatial_epi.engines.simulation import Simulation
from spatial_epi.engines.space import Space
from spatial_epi.errors import InputError
from spatial_epi.models.amendments import seeded
from spatial_epi.models.expressions import symbol
from spatial_epi.models.groups import Groups, with_groups
from spatial_epi.models.library import MODELS
from spatial_epi.models.ltc import ltc
from spatial_epi.models.sir import sir

AGES = {"young": 0.25, "adult": 0.55, "old": 0.2}


def derivative(model, values):
    known = {symbol(name): value for name, value in values.items()}
    return dict(zip(model.states, model.stoichiometry @ [float(r.xreplace(known)) for r in model.rates], strict=True))


@pytest.mark.parametrize("name", ["sir", "seir", "sird", "seird"])
def test_groups_that_mix_evenly_change_nothing(name):
    model, groups, random = MODELS[name](), Groups(AGES), np.random.default_rng(1)
    grouped = with_groups(model, groups)
    state = {name: random.uniform(1, 9) for name in model.states}
    values = {name: random.uniform(0.1, 1) for name in model.parameters}
    found = derivative(grouped, grouped.defaults | values | groups.split(state))
    assert found == pytest.approx(groups.split(derivative(model, values | state)))


def test_age_bands_reach_the_final_size_of_their_contact_matrix():
    contacts, recovery = np.array([[7, 4, 0.5], [1.8, 6, 1], [0.6, 2.7, 2]]), np.array([0.3, 0.25, 0.15])
    groups = Groups(AGES, contacts.tolist(), separate=["gamma_r"])
    model = with_groups(sir("frequency", diffusion=False), groups)
    simulation = Simulation(model, Space.point(), groups.split({"s": 1.0, "i": 1e-7}), [600.0])
    values = {"beta": 0.05} | {f"gamma_r_{age}": rate for age, rate in zip(AGES, recovery, strict=True)}
    outputs = CompiledEngine(simulation)(model.defaults | values)
    attack = fixed_point(lambda z: -np.expm1(-0.05 * contacts @ (z / recovery)), np.ones(3), method="iteration")
    np.testing.assert_allclose([outputs[f"cases_{age}"].item() / AGES[age] for age in AGES], attack, rtol=1e-3)
    assert outputs["cases"].item() == pytest.approx(attack @ list(AGES.values()), rel=1e-3)


def test_ltc_solves_the_papers_equations():
    model, random, groups = ltc(), np.random.default_rng(0), ("care", "community")
    values = {name: (value or 0.3) * random.uniform(0.8, 1.2) for name, value in model.defaults.items()}
    names = ("alpha", "tau", "zeta", "xi", "beta", "sigma", "eta", "mu", "gamma_i", "gamma_h")
    alpha, tau, zeta, xi, beta, sigma, eta, mu, gi, gh = (np.array([values[f"{n}_{g}"] for g in groups]) for n in names)
    contacts = np.array([[values[f"contact_{g}_{j}"] for j in groups] for g in groups])
    pi, nu = gi * zeta / (eta + (gi - eta) * zeta), gh * xi / (mu + (gh - mu) * xi)
    start = np.zeros((8, 2))
    start[:2] = [7e3, 993e3], [1, 100]

    def paper(_, state):
        s, e, i, h, *_ = state.reshape(8, 2)
        infected = beta * (1 - alpha) * (contacts @ (i / start.sum(axis=0))) * s
        admitted, well, died, left = pi * eta * i, (1 - pi) * gi * i, nu * mu * h, (1 - nu) * gh * h
        ill = sigma * e
        changes = -infected, infected - ill, ill - admitted - well, admitted - died - left, well + left, died
        return np.ravel([*changes, tau * ill, (1 - tau) * ill])

    days = [20.0, 60.0, 120.0]
    expected = solve_ivp(paper, (0, 120), start.ravel(), t_eval=days, rtol=1e-10, atol=1e-10).y
    states = [f"{x}_{g}" for x in (*"seihrd", "confirmed", "unconfirmed") for g in groups]
    given = dict(zip(states, start.ravel(), strict=True))
    found = CompiledEngine(Simulation(model, Space.point(), given, days, observables=states), 100)(values)
    np.testing.assert_allclose([found[name].ravel() for name in states], expected, rtol=1e-4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (({"a": 0.5, "b": 0.6},), "add up to 1"),
        (({"a": 1.0, "b": 0.0},), "above 0"),
        (({"0-17": 0.5, "18+": 0.5},), "0-17"),
        ((AGES, [[1, 2], [3, 4]]), "3 rows of 3"),
        (({"a": 0.5, "b": 0.5}, [[1, -2], [3, 4]]), "at least 0"),
        ((AGES, None, ["gama_r"]), "Did you mean 'gamma_r'"),
        (({"a": 0.5, "a_a": 0.5},), "coincide"),
    ],
)
def test_bad_groups_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        with_groups(sir(), Groups(*arguments))


def test_a_scheduled_flow_stays_scheduled_in_every_group():
    flows = with_groups(seeded(sir(), "s", "i"), Groups(AGES)).flows
    assert [flow.target for flow in flows if flow.scheduled] == ["i_young", "i_adult", "i_old"]
