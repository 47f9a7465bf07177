"""The fem engine against closed forms, conservation laws and the compiled engine."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial import Delaunay

import spatial_epi as se
from spatial_epi.engines.compiled.engine import CompiledEngine
from spatial_epi.engines.fem.assembly import compile_form, linear_space
from spatial_epi.engines.fem.engine import ConvergenceError, FemEngine
from spatial_epi.engines.simulation import Simulation
from spatial_epi.models.declaration import Flow, Model
from spatial_epi.models.variation import Polynomial, Steps, Variation
from spatial_epi.parallel import mpi
from tests.engines.fem.varied import varied

HEAT = Model("heat", ["u"], [Flow("u", None, "decay * u")], diffusivities={"u": "D"})
SIRS = Model(
    "sirs",
    ["s", "i", "r"],
    [
        Flow("s", "i", "beta * s * i / n", tally="infections"),
        Flow("i", "r", "gamma * i"),
        Flow("r", "s", "omega * r"),
    ],
    diffusivities={"s": "nu * n", "i": "2 * nu * n"},
    definitions={"n": "s + i + r"},
)
EPIDEMIC = {"beta": 1.5, "gamma": 0.3, "omega": 0.2, "nu": 0.01}


def fields_of(model, space, start, times, **options):
    return Simulation(model, space, start, times, places=sparse.identity(space.size), **options)


def outbreak(space):
    x, y = space.mesh.points.T
    return {"s": 1 + 0.5 * np.cos(np.pi * x), "i": 0.1 * np.exp(-8 * (x**2 + y**2))}


def orders(errors):
    """The orders of convergence that errors show when the size of a cell or a step is halved each time."""
    return -np.diff(np.log2(errors))


@pytest.mark.parametrize("lumped", [False, True])
def test_second_order_in_space(square, lumped):
    errors = []
    for space in map(square, (8, 16, 32)):
        mode = np.cos(np.pi * space.mesh.points).prod(axis=1)
        solved = FemEngine(fields_of(HEAT, space, {"u": mode}, [1.0]), lumped=lumped)({"decay": 0.5, "D": 0.05})
        exact_in_space = mode / (1 + 0.1 * (0.5 + 0.05 * 2 * np.pi**2)) ** 10
        errors.append(np.sqrt(space.weights @ (solved["u"][0, 0] - exact_in_space) ** 2))
    print("orders in space:", orders(errors))
    assert orders(errors) == pytest.approx(2, abs=0.1)


def test_first_order_in_time(square, method):
    simulation = Simulation(SIRS, square(2), {"s": 0.9, "i": 0.1}, [1.0])
    logistic = 1 / (1 + 9 * np.exp(-1.5))
    solved = [FemEngine(simulation, steps, method)({**EPIDEMIC, "gamma": 0}) for steps in (25, 50, 100)]
    errors = [abs(outputs["i"].item() - logistic) for outputs in solved]
    print("orders in time:", orders(errors))
    assert orders(errors) == pytest.approx(1, abs=0.05)


def test_both_engines_converge_to_one_answer(square):
    gaps = []
    for cells in (8, 16, 32):
        space = square(cells)
        simulation = fields_of(SIRS, space, outbreak(space), [1.0])
        fem = FemEngine(simulation, steps_per_day=cells**2 / 8)(EPIDEMIC)["i"][0, 0]
        compiled = CompiledEngine(simulation, steps_per_day=20)(EPIDEMIC)["i"][0, 0]
        gaps.append(np.sqrt(space.weights @ (fem - compiled) ** 2 / (space.weights @ compiled**2)))
    print("gaps between the engines:", gaps)
    assert orders(gaps) == pytest.approx(2, abs=0.25)
    assert gaps[-1] < 0.01


def test_picard_and_newton_solve_the_same_equations(square):
    engine = FemEngine(fields_of(SIRS, square(8), outbreak(square(8)), [0.5, 2.0]), tolerance=1e-11)
    newton, picard = engine(EPIDEMIC), replace(engine, method="picard")(EPIDEMIC)
    for name in SIRS.states:
        np.testing.assert_allclose(picard[name], newton[name], atol=1e-9)


def test_people_are_conserved_and_tallies_count_them(square, method):
    space, start = square(8), outbreak(square(8))
    engine = FemEngine(Simulation(SIRS, space, start, np.arange(4.0)), method=method, tolerance=1e-11)
    outputs = engine({**EPIDEMIC, "omega": [0.2, 0.0]})
    everyone = outputs["s"] + outputs["i"] + outputs["r"]
    np.testing.assert_allclose(everyone, space.weights @ (start["s"] + start["i"]), rtol=1e-10)
    np.testing.assert_allclose(outputs["infections"][1], space.weights @ start["s"] - outputs["s"][1], atol=1e-10)
    assert outputs["infections"][1, -1] > 0.1


def test_a_few_infected_are_solved_as_closely_as_the_many_susceptible(square, method):
    simulation = Simulation(SIRS, square(2), {"s": 1e7, "i": 1.0}, [2.0])
    infected = FemEngine(simulation, method=method)(EPIDEMIC)["i"].item()
    assert infected == pytest.approx((1 - 0.1 * (1.5 - 0.3)) ** -20, rel=1e-5)


def test_a_step_too_long_for_the_growth_is_refused(square):
    simulation = Simulation(SIRS, square(2), {"s": 1e7, "i": 1.0}, [4.0])
    with pytest.raises(ConvergenceError, match=r"'i' changed sign twice.*raise steps_per_day"):
        FemEngine(simulation, steps_per_day=1)({**EPIDEMIC, "beta": 3})


def test_an_outbreak_can_die_out(square, method):
    space = square(4)
    simulation = Simulation(SIRS, space, outbreak(space), [100.0])
    outputs = FemEngine(simulation, steps_per_day=1, method=method)({**EPIDEMIC, "beta": 0.5, "gamma": 20})
    assert abs(outputs["i"].item()) < 1e-12


def test_nothing_flows_where_nobody_lives(square, method):
    space = square(8)
    x = space.mesh.points[:, 0]
    simulation = fields_of(SIRS, space, {"s": 0.9 * (x < 0.3), "i": 0.1 * (x < 0.3)}, [1.0])
    infected = FemEngine(simulation, method=method, lumped=True)({**EPIDEMIC, "nu": 0})["i"][0, 0]
    assert np.all(infected[x < 0.3] > 0.2)
    assert np.all(infected[x > 0.3] == 0)


def test_a_field_that_jumps_in_time_and_a_start_rule(square, method):
    """With lumped mass and no diffusion each vertex decays by itself, by the factor 1 + Δt k in each step."""
    space = square(4)
    x, y = space.mesh.points.T
    model = Model("decay", ["u", "v"], [Flow("u", "v", "k * u")], start={"u": "c * u + k"})
    simulation = fields_of(model, space, {"u": 1 + y}, [0, 1], variations={"k": Variation(Steps([0.25]), space=True)})
    solved = FemEngine(simulation, method=method, lumped=True)({"k": np.array([x, 3 * y]), "c": 2.0})["u"][0]
    start = 2 * (1 + y) + x
    np.testing.assert_allclose(solved, [start, start / (1 + 0.25 / 3 * x) ** 3 / (1 + 0.75 / 8 * 3 * y) ** 8])


def test_a_users_model_agrees_with_the_compiled_engine(square, method):
    """Every function of the formulas, time, a field in a diffusivity, and flows with no rate per head."""
    model = Model(
        "seasonal",
        ["s", "i"],
        [
            Flow("s", "i", "beta * (1 + 0.5 * sin(3 * t)) * s * i**q * exp(-i) / sqrt(s + i)", tally="infections"),
            Flow("i", "s", "0.3 * tanh(i) + 0.1 * min(i, 0.05) * 2**t"),
            Flow(None, "s", "0.1 * log(1 + s) * abs(cos(2 * t)) + max(0, 0.1 - s / 10)"),
        ],
        diffusivities={"i": "mobility / (1 + i)"},
    )
    space = square(12)
    x, y = space.mesh.points.T
    variations = {"beta": Variation(Polynomial(1, span=1.0), space=True), "mobility": Variation(space=True)}
    places = sparse.csr_matrix([space.weights * (x < 0.4), space.weights * (y > 0.6)])
    start = {"s": 1 + x, "i": 0.1 + 0.05 * np.cos(np.pi * y)}
    simulation = Simulation(model, space, start, [0.5, 1.0], places, variations=variations)
    values = {"beta": np.array([1 + x, -0.5 * y]), "mobility": 0.02 * (1 + y), "q": 0.9}
    fem, compiled = FemEngine(simulation, 200, method)(values), CompiledEngine(simulation, 100)(values)
    for name in model.states:
        np.testing.assert_allclose(fem[name], compiled[name], rtol=0.01)


def test_a_root_of_a_density_survives_the_undershoot_at_a_front(square):
    space = square(8)
    model = Model("root", ["u", "v"], [Flow(None, "v", "u**1.5")], diffusivities={"u": "0.001"})
    outputs = FemEngine(fields_of(model, space, {"u": 1.0 * (space.mesh.points[:, 0] < 0.3)}, [0.3]))({})
    assert outputs["u"].min() < 0
    assert outputs["v"][0, 0, 0] == pytest.approx(0.3, rel=0.1)


def test_controlled_steps_follow_a_jump_and_their_error_falls_with_the_tolerance(square, method):
    """Logistic growth that is fast for half a day. The error of a first-order scheme goes as the tolerance's root."""
    forms = {"beta": Variation(Steps([4.0, 4.5]))}
    simulation = Simulation(SIRS, square(2), {"s": 0.99, "i": 0.01}, [10.0], None, ["i"], forms)
    values = {**EPIDEMIC, "gamma": 0, "beta": np.array([0.01, 6, 0.01])}
    exact = 1 / (1 + 99 * np.exp(-3.095))
    solved = [FemEngine(simulation, 1, method, step_tolerance=each).linearise(values) for each in (1.6e-3, 1e-4)]
    coarse, fine = (each.outputs["i"].item() / exact - 1 for each in solved)
    assert coarse / fine == pytest.approx(4, rel=0.35)
    evenly = FemEngine(simulation, solved[1].steps[0] / 10, method)(values)["i"].item() / exact - 1
    assert 0 < fine < min(evenly / 10, 0.02)


def test_controlled_steps_mend_one_that_is_too_long_for_the_growth(square):
    simulation = Simulation(SIRS, square(2), {"s": 1e5, "i": 1.0}, [1.0])
    infected = FemEngine(simulation, steps_per_day=1, step_tolerance=1e-4)({**EPIDEMIC, "beta": 3})["i"].item()
    assert infected == pytest.approx(np.exp(2.7), rel=0.03)


@pytest.mark.parametrize("name", ["sird", "seird"])
def test_the_flux_leaves_the_other_integrals_alone(name):
    """With diffusivities of 0 the flux is in the compiled form, and must add nothing."""
    problem, _ = varied(name)
    values = problem.values(np.zeros((1, problem.size)))
    values |= {key: 0 * value for key, value in values.items() if key.startswith("nu_")}
    engine = problem.forward
    still = replace(engine.simulation, model=replace(engine.simulation.model, diffusivities={}))
    np.testing.assert_allclose(engine(values)["cases"], replace(engine, simulation=still)(values)["cases"], rtol=1e-10)


def test_the_compiled_engines_operators_are_those_that_dolfinx_assembles():
    generator = np.random.default_rng(0)
    points = generator.random((60, 2))
    triangles = generator.permuted(Delaunay(points).simplices, axis=1)  # either way round, and some obtuse
    mesh, alone = se.Mesh(points, triangles), mpi().COMM_SELF
    space, vertices = linear_space(mesh, alone)
    import dolfinx
    import ufl

    u, v, ours = ufl.TrialFunction(space), ufl.TestFunction(space), se.Space.on_mesh(mesh)
    mass = dolfinx.fem.assemble_vector(compile_form(v * ufl.dx, alone)).array
    stiffness = dolfinx.fem.assemble_matrix(compile_form(ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx, alone))
    np.testing.assert_allclose(ours.weights[vertices], mass, rtol=1e-12)
    np.testing.assert_allclose(ours.stiffness().toarray()[vertices][:, vertices], stiffness.to_dense(), atol=1e-9)
