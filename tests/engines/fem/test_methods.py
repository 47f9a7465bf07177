"""The methods that need gradients, on the fem engine. The samplers are in tests/test_matrix.py."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy import sparse

import spatial_epi as se
from spatial_epi.experiment.history import History
from spatial_epi.inference.optimisation import newton_cg
from spatial_epi.methods.identification.equations import Term
from spatial_epi.methods.identification.refinement import refine
from spatial_epi.methods.identification.variational import identify
from spatial_epi.methods.inversion.penalty import Unknown
from spatial_epi.methods.inversion.search import PenalisedProblem

SI = se.Model("si", ["s", "i"], [se.Flow("s", "i", "beta * s * i")], diffusivities={"i": "D"})
DAYS = np.arange(4.0)


def outbreak(space):
    return {"s": 1.0, "i": 0.1 + 0.05 * np.cos(np.pi * space.mesh.points[:, 0])}


def test_a_field_is_recovered_where_the_compiled_engine_gives_up(square):
    """The mesh crowds into one corner, where an explicit step could last a tenth of a second."""
    mesh = square(8).mesh
    space = se.Space.on_mesh(se.Mesh(mesh.points**3, mesh.triangles))
    x, y = space.mesh.points.T
    truth, every_vertex = 0.5 * np.exp(0.4 * np.cos(3 * x) * np.cos(2 * y)), sparse.identity(space.size)
    simulation = se.Simulation(
        SI, space, outbreak(space), DAYS, every_vertex, ["s"], {"beta": se.Variation(space=True)}
    )
    assert np.isnan(se.CompiledEngine(simulation)({"beta": truth, "D": 2})["s"]).all()

    engine = se.FemEngine(simulation, steps_per_day=1, lumped=True)
    data = engine({"beta": truth, "D": 2})["s"][0, -1] + 0.01 * np.random.default_rng(0).standard_normal(space.size)
    stream = se.Stream("s", data, np.full(space.size, 3.0), se.Gaussian(0.01), np.arange(space.size))
    prior = se.Prior(se.LogNormal(0.5, 0.3), space=se.Matern(space, 1.0))
    problem = se.Problem(replace(engine, on_failure="nan"), {"beta": prior}, [stream], {"D": 2})
    optimum = newton_cg(problem)
    assert optimum.converged
    assert np.corrcoef(problem.values(optimum.point[None])["beta"][0], truth)[0, 1] > 0.95


def test_a_refinement_removes_the_error_of_fems_steps(square):
    """The history is fem's own, so only a refinement that is made on fem can come back to its parameters."""
    space = square(4)
    simulation = se.Simulation(SI, space, outbreak(space), np.arange(8.0), sparse.identity(space.size))
    solved = se.FemEngine(simulation, 1)({"beta": 0.4, "D": 0.02})
    history = History(simulation.times, {name: rows[0] for name, rows in solved.items()}, space)
    equations = replace(identify(SI, history, degree=0).equations, terms={Term("beta", 0): 0.3, Term("D", 0): 0.03})
    refined = refine(equations, history, engine=se.Engine("fem", 1))
    assert refined.equations.in_days == pytest.approx({"beta_t0": 0.4, "D_t0": 0.02}, rel=1e-3)


def test_an_inversion_finds_the_rate(square):
    simulation, engine = se.Simulation(SI, square(4), outbreak(square(4)), DAYS), partial(se.FemEngine, steps_per_day=1)
    infected = engine(simulation)({"beta": 0.4, "D": 0.02})["i"][0, 1:, 0]
    stream = se.Stream("i", infected, DAYS[1:], se.LogGaussian(0.001))
    penalised = PenalisedProblem(simulation, [stream], {"beta": Unknown(0.3, "rate")}, {"D": 0.02}, engine=engine)
    assert penalised.solve([3])[-1].values["beta"] == pytest.approx(0.4, rel=0.01)
