"""Which engine is quicker as diffusion grows, and a transmission field recovered on fem where it is very fast.

The outbreak and its true field are those of the benchmark `field`. The counts come from a finer mesh and shorter steps.
"""

from __future__ import annotations

import time
from dataclasses import replace
from functools import partial

from benchmarks.common import best_of, report, threads
from benchmarks.field import DAYS, FIXED, LEAST_CORRELATION, correlation, field_prior, outbreak, texas, weekly_counts
from spatial_epi.engines.compiled.engine import CompiledEngine
from spatial_epi.engines.fem.engine import FemEngine
from spatial_epi.engines.simulation import Simulation
from spatial_epi.inference.optimisation import lbfgs
from spatial_epi.inference.problem import Problem

MOBILITIES = (0.002, 0.2, 2.0, 20.0)
"""Times the density, a diffusivity."""


def _gradient(engine: CompiledEngine | FemEngine, values: dict[str, float]) -> None:
    engine.linearise(values).pull({"cases": 1.0})


def compare(simulation: Simulation) -> None:
    week = replace(simulation, times=DAYS[:2])
    compiled, fem = CompiledEngine(week), FemEngine(week, lumped=True)
    for nu in MOBILITIES:
        values = FIXED | {"beta": 0.2, "nu": nu}
        steps, fastest = compiled.linearise(values).steps.mean(), nu * simulation.given.sum(axis=1).max()
        with threads(1):
            seconds = [best_of(partial(_gradient, engine, values), repeats=2) for engine in (fem, compiled)]
        label = f"a week's gradient on fem, at up to {fastest:,.0f} km² a day"
        report(label, seconds[0], "s", seconds[1], f"compiled, in {steps:,.0f} steps a day")


def recover(simulation: Simulation, finer: Simulation) -> None:
    fixed = FIXED | {"nu": MOBILITIES[-1]}
    counts = weekly_counts(FemEngine(finer, lumped=True), fixed)
    engine = FemEngine(simulation, steps_per_day=2, lumped=True, on_failure="nan")
    problem = Problem(engine, {"beta": field_prior(simulation.space)}, [counts], fixed)
    began = time.process_time()
    optimum = lbfgs(problem, max_iterations=100)
    print(f"L-BFGS-B on fem: {dict(problem.solves)} solves in {time.process_time() - began:.0f} s")
    found = correlation(simulation, problem.values(optimum.point[None])["beta"][0])
    report("correlation with the true field, weighted by people", found, "", LEAST_CORRELATION, "aim")


def main() -> None:
    simulation, finer = (outbreak(*texas(), vertices) for vertices in (3_000, 12_000))
    compare(simulation)
    recover(simulation, finer)
