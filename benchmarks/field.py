"""Recover a transmission field in Texas from simulated county counts, and do so again on four times the vertices.

The truth is a formula in the coordinates. The counts come from a third mesh, finer than both, so neither can fit them
by sharing their errors.
"""

from __future__ import annotations

import time
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from benchmarks.common import CHECKOUT, report
from spatial_epi.arrays import Array
from spatial_epi.engines.compiled.engine import CompiledEngine
from spatial_epi.engines.fem.engine import FemEngine
from spatial_epi.engines.simulation import Simulation
from spatial_epi.engines.space import Space
from spatial_epi.geometry import Regions, mesh_regions, read_boundaries, transfer
from spatial_epi.inference.correlation import Matern
from spatial_epi.inference.distributions import LogNormal
from spatial_epi.inference.laplace import Laplace, laplace
from spatial_epi.inference.likelihood import Stream
from spatial_epi.inference.noise import NegativeBinomial
from spatial_epi.inference.optimisation import newton_cg
from spatial_epi.inference.priors import Prior
from spatial_epi.inference.problem import Problem
from spatial_epi.inference.samplers.pcn import PCN
from spatial_epi.models.seir import seir
from spatial_epi.models.variation import Variation

MEDIAN, SD, RANGE_KM = 0.2, 0.25, 300.0
DAYS, NOISE = np.arange(0.0, 43, 7), NegativeBinomial(20.0)
FIXED = {"sigma": 0.2, "gamma_r": 0.12, "R": 1.0, "nu": 0.002}
LEAST_CORRELATION, MOST_SECONDS = 0.9, 60


def true_field(points: Array) -> Array:
    """(points,): β per day. Its logarithm is a sum of waves drawn from the Matérn spectrum, so any mesh can have it."""
    random, waves = np.random.default_rng(0), 500
    numbers = random.standard_normal((2, waves)) / np.sqrt(random.chisquare(2, waves)) * np.sqrt(8) / RANGE_KM
    phases = random.uniform(0, 2 * np.pi, waves)
    return MEDIAN * np.exp(SD * np.sqrt(2 / waves) * np.cos(points @ numbers + phases).sum(axis=1))


def outbreak(counties: Regions, population: Array, vertices: int) -> Simulation:
    """One person in 2,000 starts infectious, everywhere."""
    mesh = mesh_regions(counties, vertices=vertices, population=population)
    moved = transfer(counties, mesh, population)
    people = moved.spread(population)
    model = seir("frequency").define(nu_s="0", nu_r="0", nu_e="nu", nu_i="nu")
    start, forms = {"s": 0.9995 * people, "i": 0.0005 * people}, {"beta": Variation(space=True)}
    return Simulation(model, Space.on_mesh(mesh), start, DAYS, moved.counting, ["cases"], forms)


def weekly_counts(engine: CompiledEngine | FemEngine, fixed: Mapping[str, float]) -> Stream:
    simulation = engine.simulation
    day, county = (axis.ravel() for axis in np.meshgrid(DAYS[1:], np.arange(simulation.counting.shape[0])))
    stream = Stream("cases", np.zeros(len(day)), day, NOISE, county, since=day - 7)
    outputs = engine({**fixed, "beta": true_field(simulation.space.mesh.points)})
    return replace(stream, data=NOISE.sample(stream.predict(outputs, DAYS), {}, np.random.default_rng(1))[0])


def field_prior(space: Space) -> Prior:
    return Prior(LogNormal(MEDIAN, SD), space=Matern(space, RANGE_KM))


def correlation(simulation: Simulation, field: Array) -> float:
    """With the true field, weighted by people."""
    people = simulation.given.sum(axis=1) * simulation.space.weights
    covariance = np.cov(true_field(simulation.space.mesh.points), field, aweights=people)
    return covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1])


def recover(simulation: Simulation, counts: Stream) -> tuple[float, int, float]:
    """Print how well, and return the CPU seconds of MAP and Laplace, the Newton iterations and gpCN's acceptance."""
    space, random = simulation.space, np.random.default_rng(2)
    problem = Problem(CompiledEngine(simulation), {"beta": field_prior(space)}, [counts], FIXED)
    problem.hessian(np.zeros(problem.size))(np.zeros((1, problem.size)))  # compiles the kernels, as does the next line
    problem.hessian(np.zeros(problem.size))(np.zeros((32, problem.size)))

    began = time.process_time()
    optimum = newton_cg(problem)
    approximation = laplace(problem, optimum.point, random)
    seconds = time.process_time() - began

    truth, people = true_field(space.mesh.points), simulation.given.sum(axis=1) * space.weights
    low, high = np.quantile(problem.values(approximation.sample(400, random))["beta"], [0.025, 0.975], axis=0)
    covered = np.average((low < truth) & (truth < high), weights=people)
    size = f"{space.size:,} vertices"
    found = correlation(simulation, problem.values(optimum.point[None])["beta"][0])
    report(f"{size}: correlation, weighted by people", found, "", LEAST_CORRELATION, "aim")
    report(f"{size}: people whose 95% interval holds the truth", 100 * covered, "%", 95, "nominal")
    if not optimum.converged:
        print("Newton-CG did NOT converge.")
    return seconds, optimum.iterations, acceptance(problem, approximation, random)


def acceptance(problem: Problem, approximation: Laplace, random: np.random.Generator) -> float:
    """Of 8 chains of pCN about the approximation, at a step of 0.5, over 100 steps that follow 50."""
    sampler, accepted = PCN(chains=8), []
    state = sampler.first_points(problem, approximation.sample(8, random), random)
    state |= {**vars(approximation), "step_size": np.array(0.5)}
    for _ in range(150):
        state = sampler.step(problem, state, random)
        accepted.append(state["accepted"])
    return float(np.mean(accepted[50:]))


def texas() -> tuple[Regions, Array]:
    """The counties and their people."""
    counties = read_boundaries(CHECKOUT / "shapefiles" / "texas_counties.zip", id="GEOID")
    table = pd.read_csv(CHECKOUT / "shapefiles" / "texas_population.csv", dtype={"GEOID": str}, index_col="GEOID")
    return counties, table["population"][list(counties.ids)].to_numpy(float)


def main() -> None:
    counties, population = texas()
    counts = weekly_counts(CompiledEngine(outbreak(counties, population, 24_000)), FIXED)
    coarse, fine = (recover(outbreak(counties, population, vertices), counts) for vertices in (3_000, 12_000))
    report("MAP and Laplace on 3,000 vertices, CPU", coarse[0], "s", MOST_SECONDS, "aim")
    report("MAP and Laplace at four times the vertices, CPU", fine[0], "s", coarse[0], "before")
    report("Newton iterations at four times the vertices", fine[1], "", coarse[1], "before")
    report("gpCN's acceptance at four times the vertices", 100 * fine[2], "%", 100 * coarse[2], "before")
