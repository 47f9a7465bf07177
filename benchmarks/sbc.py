"""Simulation-based calibration (Talts et al. 2018) of HMC on a field whose scale, range and noise are unknown too.

Each replicate draws the truth from the prior and counts from the model. If the sampler is exact, the truth's rank
among the posterior's draws is uniform. `mpiexec` shares the replicates among its ranks.
"""

from __future__ import annotations

import json
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import sparse, stats

from benchmarks.common import report
from spatial_epi.engines.compiled.engine import CompiledEngine
from spatial_epi.engines.simulation import Simulation
from spatial_epi.engines.space import Space
from spatial_epi.geometry.mesh import Mesh
from spatial_epi.inference.correlation import Matern
from spatial_epi.inference.distributions import LogNormal
from spatial_epi.inference.likelihood import Stream
from spatial_epi.inference.noise import NegativeBinomial
from spatial_epi.inference.priors import Prior
from spatial_epi.inference.problem import Problem
from spatial_epi.inference.runner import sample
from spatial_epi.inference.samplers.base import Sampler
from spatial_epi.inference.samplers.hmc import HMC
from spatial_epi.inference.spectral import karhunen_loeve
from spatial_epi.models.sir import sir
from spatial_epi.models.variation import Variation
from spatial_epi.parallel import is_writer, share_tasks

REPLICATES, DRAWS, BINS = 600, 39, 10
SAMPLER = HMC(chains=4, warmup=30, draws=40, max_draws=0)
CELLS, PLACES, DAYS = 6, 4, np.arange(0.0, 22, 7)


def field_problem() -> Problem:
    """An outbreak on a square of 100 km, counted weekly in 16 places. Its counts are yet to be drawn."""
    ticks = np.linspace(0, 100, CELLS + 1)
    corners = (np.arange(CELLS)[:, None] * (CELLS + 1) + np.arange(CELLS)).reshape(-1, 1)
    triangles = np.vstack([corners + np.array(half) for half in ([0, 1, CELLS + 2], [0, CELLS + 2, CELLS + 1])])
    points = np.stack(np.meshgrid(ticks, ticks), axis=-1).reshape(-1, 2)
    space = Space.on_mesh(Mesh(points, triangles))
    centres = np.linspace(0, 100, PLACES)[:, None]
    across, up = (np.maximum(0, 1 - np.abs(along - centres) * (PLACES - 1) / 100) for along in points.T)
    places = sparse.csr_matrix((across[:, None] * up).reshape(PLACES**2, -1) * space.weights)
    model = sir("frequency").define(nu_s="0", nu_r="0")
    simulation = Simulation(
        model, space, {"s": 50.0, "i": 0.03}, DAYS, places, ["cases"], {"beta": Variation(space=True)}
    )

    range_km = LogNormal(60.0, 0.3)
    modes = karhunen_loeve(partial(Matern, space), space.weights, ("range_km", range_km))
    priors = {
        "beta": Prior(LogNormal(0.2, 1.0), space=modes, scale="scale"),
        "scale": LogNormal(0.25, 0.4),
        "range_km": range_km,
        "dispersion": LogNormal(10.0, 0.7),
    }
    time, place = np.repeat(DAYS[1:], PLACES**2), np.tile(np.arange(PLACES**2), len(DAYS) - 1)
    stream = Stream("cases", np.zeros(len(time)), time, NegativeBinomial("dispersion"), place, since=time - 7)
    return Problem(CompiledEngine(simulation), priors, [stream], {"gamma_r": 0.12, "nu_i": 0.002})


def ranks(problem: Problem, sampler: Sampler, replicate: int) -> dict[str, int]:
    """Of the truth among `DRAWS` draws: for each constant, the field at the centre, and the log likelihood."""
    generator, stream = np.random.default_rng(replicate), problem.streams[0]
    truth = generator.standard_normal((1, problem.size))
    counts = stream.noise.sample(problem.predictions(truth)[0], problem.values(truth), generator)[0]
    problem = replace(problem, streams=[replace(stream, data=counts)])
    points = np.vstack([truth, sample(problem, sampler, seed=replicate).subset(DRAWS)])
    values = problem.prior.values(points)
    values["beta"] = values["beta"][:, values["beta"].shape[1] // 2]
    values["log likelihood"] = problem.log_likelihood(points)
    return {name: int((each[1:] < each[0]).sum()) for name, each in values.items()}


def main() -> None:
    problem = field_problem()
    results = share_tasks(lambda index: json.dumps(ranks(problem, SAMPLER, index)).encode(), range(REPLICATES))
    table = pd.DataFrame(map(json.loads, results))
    for name in table if is_writer() else ():
        counts = np.bincount(table[name] * BINS // (DRAWS + 1), minlength=BINS)
        report(f"{name}: {' '.join(map(str, counts))}: p of χ²", stats.chisquare(counts).pvalue, "", 0.01, "at least")


if __name__ == "__main__":
    main()
