"""The stochastic engine against the laws of probability. Errors are judged in Monte Carlo standard errors."""

import numpy as np
import pytest
from scipy import sparse, stats
from scipy.integrate import solve_ivp

from spatial_epi.engines.forward import SEED
from spatial_epi.engines.network import commuting_network
from spatial_epi.engines.reporting import Reporting, reported
from spatial_epi.engines.simulation import Simulation
from spatial_epi.engines.space import Space
from spatial_epi.engines.stochastic import StochasticEngine
from spatial_epi.errors import InputError
from spatial_epi.models.amendments import seeded
from spatial_epi.models.declaration import Flow, Model
from spatial_epi.models.sir import sir
from spatial_epi.models.variation import Steps, Variation

SIR = sir("frequency", diffusion=False)
FORK = Model("fork", ("a", "b", "c"), (Flow("a", "b", "x * a"), Flow("a", "c", "y * a"), Flow(None, "b", "z")))
PEOPLE = np.array([1e8, 3e8, 2e7])
MOVERS = np.array([[0, 1e7, 2e6], [3e7, 0, 0], [0, 8e6, 0]])


def draw(model, start, times, rows, space=None, **values):
    space = space or Space.point()
    simulation = Simulation(model, space, start, times, sparse.diags(space.weights), model.states)
    return StochasticEngine(simulation)({**values, SEED: np.arange(rows)})


def follows(counts, law):
    """The p-value of a chi-square test on up to ten bins of like probability."""
    edges = np.unique(law.ppf(np.linspace(0.1, 0.9, 9)))
    expected = np.diff([0, *law.cdf(edges), 1]) * len(counts)
    found = np.bincount(np.searchsorted(edges, counts), minlength=len(expected))
    return stats.chisquare(found[expected > 0], expected[expected > 0]).pvalue


@pytest.mark.parametrize("people", [5, 60, 2_000, 10**9])
def test_competing_exits_are_multinomial(people):
    end = {k: v[:, 0, 0] for k, v in draw(FORK, {"a": people}, [2.0], 20_000, x=0.5, y=0.2, z=0).items()}
    gone = -np.expm1(-1.4)
    assert np.all(end["a"] + end["b"] + end["c"] == people)
    for name, share in {"a": 1 - gone, "b": gone * 5 / 7, "c": gone * 2 / 7}.items():
        assert follows(end[name], stats.binom(people, share)) > 1e-4


@pytest.mark.parametrize("rate", [1.5, 30, 1e6])
def test_arrivals_from_outside_are_poisson(rate):
    assert follows(draw(FORK, {}, [3.0], 20_000, x=0, y=0, z=rate)["b"][:, 0, 0], stats.poisson(3 * rate)) > 1e-4


@pytest.mark.parametrize(("reproduction", "first"), [(1.5, 1), (2.5, 1), (2.0, 3), (6.0, 1)])
def test_early_extinction_matches_branching_theory(reproduction, first):
    rows, beta, gamma, day = 10_000, reproduction / 4, 1 / 4, 30
    active = draw(SIR, {"s": 1e12, "i": first}, [day], rows, beta=beta, gamma_r=gamma)["i"]
    growth = np.exp((beta - gamma) * day)
    chance = (gamma * (growth - 1) / (beta * growth - gamma)) ** first  # Kendall (1948); it tends to R0^-first
    assert abs(np.mean(active == 0) - chance) < 4 * np.sqrt(chance * (1 - chance) / rows)


def test_the_mean_tends_to_the_ode_as_populations_grow():
    beta, times = np.array([0.5, 0.35, 0.7]), np.arange(0.0, 81, 5)
    away = 0.4 * MOVERS / PEOPLE[:, None]

    def change(_, state):
        s, i = state.reshape(2, 3)
        force = (1 - away.sum(axis=1)) * beta * i + away @ (beta * i)
        return np.concatenate([-force * s, force * s - 0.2 * i])

    first = np.array([1e-3, 0, 0])
    exact = solve_ivp(change, (0, 80), [*(1 - first), *first], t_eval=times, rtol=1e-10, atol=1e-13).y[3:].T
    errors = []
    for scale, steps in zip((1e-4, 1e-3, 1, 1), (4, 4, 4, 8), strict=True):
        people = scale * PEOPLE
        simulation = Simulation(
            SIR,
            commuting_network(people, scale * MOVERS, 0.4),
            {"s": people * (1 - first), "i": people * first},
            times,
            sparse.identity(3),
            variations={"beta": Variation(space=True)},
        )
        active = StochasticEngine(simulation, steps)({"beta": beta, "gamma_r": 0.2, SEED: np.arange(400)})["active"]
        errors.append(np.abs(active.mean(axis=0) / people - exact).max() / exact.max())
    assert errors[0] > 3 * errors[1] > 9 * errors[2]
    assert errors[3] < errors[2] / 3  # what is left is the step's, and is of second order
    assert errors[3] < 0.005


def test_a_row_depends_on_its_seed_alone(monkeypatch):
    space = commuting_network(PEOPLE / 1e4, MOVERS / 1e4, areas=[3.0, 70.0, 0.1])
    start = {"s": PEOPLE / 1e4 / space.weights, "i": 10 / space.weights}
    engine = StochasticEngine(Simulation(SIR, space, start, np.arange(60), sparse.diags(space.weights)))
    values = {"beta": np.linspace(0.3, 0.5, 64), "gamma_r": 0.2, SEED: 2**62 + np.arange(64)}
    monkeypatch.setenv("SPATIAL_EPI_THREADS", "3")
    together = engine(values)["cases"]
    alone = engine({"beta": values["beta"][17], "gamma_r": 0.2, SEED: 2**62 + np.array([17, 18])})["cases"]
    assert np.array_equal(alone[0], together[17])
    assert not np.array_equal(alone[0], alone[1])
    assert np.all(together == np.round(together))
    assert np.all(np.diff(together, axis=1) >= 0)


def test_a_fractional_start_keeps_its_mean_and_the_total():
    start = draw(FORK, {"a": 9.7, "b": 0.3}, [0.0], 10_000, x=0, y=0, z=0)
    assert np.all(start["a"] + start["b"] == 10)
    assert abs(start["b"].mean() - 0.3) < 4 * np.sqrt(0.21 / 10_000)


def test_seeding_moves_its_amount_on_its_day():
    moved = draw(seeded(FORK, "a", "c"), {"a": 100}, np.arange(6), 50, x=0, y=0, z=0, seed_day=3, seed_amount=7)["c"]
    assert np.all(moved[:, :, 0] == [0, 0, 0, 0, 7, 7])


def test_a_negative_rate_fails_its_own_row():
    end = draw(FORK, {"a": 100}, [1.0], 2, x=np.array([-0.1, 0.1]), y=0, z=0)["a"][:, 0, 0]
    assert list(np.isnan(end)) == [True, False]


def test_refusals():
    with pytest.raises(InputError, match="whole number for each row"):
        StochasticEngine(Simulation(SIR, Space.point(), {}, [1]))({"beta": 1, "gamma_r": 1})
    coupled = Space(np.ones(2), coupling=sparse.csr_matrix([[0.0, 1], [1, 0]]))
    with pytest.raises(InputError, match="Put it on a network"):
        StochasticEngine(Simulation(sir(), coupled, {}, [1]))


def test_a_trajectory_does_not_depend_on_which_days_are_observed():
    def last(times):
        simulation = Simulation(
            SIR, Space.point(), {"s": 1e4, "i": 9}, times, variations={"beta": Variation(Steps([4.5]))}
        )
        forward = reported(simulation, {"seen": Reporting("cases", 0.5, 2.0)}, StochasticEngine)
        return forward({"beta": [0.6, 0.4], "gamma_r": 0.2, SEED: np.arange(5)})["seen"][:, list(times).index(21)]

    np.testing.assert_allclose(last([7, 21]), last(range(40)), rtol=1e-12)
