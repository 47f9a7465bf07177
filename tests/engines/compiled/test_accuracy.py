"""The engine against closed forms, SciPy's ODE solver and an independent implementation."""

from dataclasses import replace

import meshio
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.integrate import solve_ivp

from spatial_epi.engines.compiled.engine import CompiledEngine
from spatial_epi.engines.simulation import Simulation
from spatial_epi.engines.space import Space
from spatial_epi.geometry.mesh import Mesh
from spatial_epi.models.declaration import Flow, Model
from spatial_epi.models.seird import seird
from spatial_epi.models.sir import sir
from spatial_epi.models.variation import PiecewiseLinear, Polynomial, Steps, Variation, Window

FORCED = Model("forced", ["u"], [Flow(None, "u", "a * exp(-t) + b * exp(-2 * t)")], diffusivities={"u": "nu * u"})
DECAY = Model("decay", ["u"], [Flow("u", None, "k * u")])


def fields(model, space, start, times, values, variations=None, **options):
    """(states, times, nodes)."""
    simulation = Simulation(model, space, start, times, sparse.identity(space.size), model.states, variations or {})
    return np.concatenate(list(CompiledEngine(simulation, **options)(values).values()))


def by_scipy(rates, start, times):
    start = np.array(start, dtype=float)
    flat = lambda t, u: np.ravel(rates(t, *u.reshape(start.shape)))  # noqa: E731
    solution = solve_ivp(flat, (0, times[-1]), start.ravel(), "DOP853", times, rtol=1e-12, atol=1e-13)
    return solution.y.reshape(*start.shape, len(times)).transpose(0, 2, 1)


def orders(errors):
    return np.log2(np.divide(errors[:-1], errors[1:]))


def manufactured(space, nu, **options):
    """The computed and the true u = 2 + cos(πx) cos(πy) exp(-t) at t = 1, of du/dt = div(ν u grad u) + forcing."""
    x, y = np.pi * space.mesh.points.T
    wave = np.cos(x) * np.cos(y)
    slope_squared = np.pi**2 * ((np.sin(x) * np.cos(y)) ** 2 + (np.cos(x) * np.sin(y)) ** 2)
    values = {"nu": nu, "a": (4 * np.pi**2 * nu - 1) * wave, "b": nu * (2 * np.pi**2 * wave**2 - slope_squared)}
    forms = dict.fromkeys("ab", Variation(space=True))
    return fields(FORCED, space, {"u": 2 + wave}, [1.0], values, forms, **options)[0, 0], 2 + wave / np.e


def test_second_order_in_space(square):
    spaces = [square(cells) for cells in (16, 32, 64)]
    errors = [np.sqrt(space.weights @ np.subtract(*manufactured(space, 0.02)) ** 2) for space in spaces]
    np.testing.assert_allclose(orders(errors), 2, atol=0.1)


def test_third_order_in_time_with_diffusion(square):
    *coarse, fine = (manufactured(square(6), 0.005, steps_per_day=steps)[0] for steps in (16, 32, 64, 2048))
    np.testing.assert_allclose(orders([np.abs(u - fine).max() for u in coarse]), 3, atol=0.1)


def test_third_order_in_time_on_the_logistic_curve():
    values, start = {"beta": 0.8, "gamma_r": 0}, {"s": 0.9, "i": 0.1}
    found = [fields(sir(), Space.point(), start, [3.0], values, steps_per_day=n)[1].item() for n in (8, 16, 32)]
    np.testing.assert_allclose(orders(np.abs(np.array(found) - 1 / (1 + 9 * np.exp(-2.4)))), 3, atol=0.1)


def test_zero_diffusion_is_an_ode_at_every_node(square):
    space, times = square(3), [0.0, 2.5, 20.0]
    s, i = np.random.default_rng(0).uniform([[0.2], [0.01]], [[2], [0.05]], (2, space.size))
    values = dict.fromkeys(seird().parameters, 0.0) | {
        "A": 0.1, "R": 2, "beta_i": 0.4, "beta_e": 0.2, "sigma": 0.25, "gamma_e": 0.1, "gamma_r": 0.12,
        "gamma_d": 0.01, "alpha": 0.003, "mu": 0.002,
    }  # fmt: skip

    def rates(t, s, e, i, r, d):
        n = s + e + i + r + d
        infection = (1 - 0.1 / n) * (0.4 * i + 0.2 * e) * s
        changes = [0.003 * n - infection, infection - 0.35 * e, 0.25 * e - 0.13 * i, 0.1 * e + 0.12 * i]
        return [*(changes - 0.002 * n * np.array([s, e, i, r])), 0.01 * i]

    expected = by_scipy(rates, [s - 2 * i, 2 * i, i, 0 * i, 0 * i], times)
    found = fields(seird(), space, {"s": s, "i": i}, times, values, steps_per_day=200)
    np.testing.assert_allclose(found, expected, rtol=1e-7)


def test_commuters_run_the_risk_of_the_places_that_they_visit(network):
    start, times = {"s": [1.0, 2.0, 3.0], "i": [0.1, 0.0, 0.0], "r": [0.0] * 3}, [1.0, 15.0]

    def rates(t, s, i, r):
        infection = s * (network.mixing @ (0.3 * i))
        return [-infection, infection - 0.2 * i, 0.2 * i]

    found = fields(sir(), network, start, times, {"beta": 0.3, "gamma_r": 0.2}, steps_per_day=400)
    np.testing.assert_allclose(found, by_scipy(rates, list(start.values()), times), rtol=1e-7)


@pytest.mark.parametrize(
    ("basis", "coefficients", "integral"),
    [
        (None, 0.3, 0.3 * 5),
        (Polynomial(3, span=5), [0.1, 0.2, -0.3, 0.4], 5 * (0.1 + 0.2 / 2 - 0.3 / 3 + 0.4 / 4)),
        (PiecewiseLinear([0.7, 3.2]), [0.1, 0.5], 0.7 * 0.1 + 2.5 * 0.3 + 1.8 * 0.5),
        (Steps([-1, 0.7, 3.2, 8]), [9, 0.1, 0.5, 0.2, 9], 0.7 * 0.1 + 2.5 * 0.5 + 1.8 * 0.2),
        (Window(1.25, 1.5), [2.0], 0.5),
    ],
)
def test_decay_follows_the_integral_of_its_rate(basis, coefficients, integral):
    forms = {"k": Variation(basis)}
    found = fields(DECAY, Space.point(), {"u": 1}, [5.0], {"k": coefficients}, forms, steps_per_day=400)
    assert found.item() == pytest.approx(np.exp(-integral), rel=1e-8)


@pytest.mark.parametrize(("case", "cases", "deaths"), [(1, 101_648, 2_167), (2, 92_471, 2_131), (3, 215_236, 6_321)])
def test_texas_agrees_with_an_independent_implementation(data_dir, case, cases, deaths):
    folder = data_dir / "texas" / "reference"
    given = meshio.read(folder / "start.vtu")
    space = Space.on_mesh(Mesh(given.points[:, :2], given.cells_dict["triangle"]))
    model = seird(allee="unclipped").define(beta_i="beta", beta_e="beta", nu_e="nu_s", nu_r="nu_s", alpha="0", mu="0")
    start = {name.lower(): field for name, field in given.point_data.items()}
    engine = CompiledEngine(Simulation(replace(model, start={"e": "R * i"}), space, start, [19.1]))
    values = pd.read_csv(folder / "forward.csv").query("case == @case").iloc[0].to_dict()
    outputs = engine(values | {"gamma_e": 1 / 6, "nu_i": 1e-8})
    assert [1e4 * outputs[name].item() for name in ("cases", "deaths")] == pytest.approx([cases, deaths], rel=1e-3)
