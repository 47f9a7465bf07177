"""The fem engine: the reference Texas solve beside release 0.1.0's, its gradient, and a large mesh on two ranks."""

from __future__ import annotations

import argparse
import json
import math
import resource
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import meshio
import numpy as np
import pandas as pd

import spatial_epi as se
from benchmarks.common import best_of, data_dir, packages, printed_by, report
from spatial_epi.parallel import mpi

PEOPLE = 10_000  # in the unit of Jha, Cao and Oden (2020)
WAYS: dict[str, dict[str, Any]] = {"Newton": {}, "Picard": {"method": "picard"}, "Newton, lumped": {"lumped": True}}


def main(vertices: int = 200_000) -> None:
    _beside_the_release()
    _texas_gradient()
    _on_two_ranks(vertices)


def texas() -> tuple[se.Simulation, dict[str, Any], np.ndarray]:
    """The authors' first solve, and their cases."""
    folder = data_dir() / "texas" / "reference"
    start, rows = meshio.read(folder / "start.vtu"), pd.read_csv(folder / "forward.csv").query("case == 1")
    model = se.built_in_model("seird", allee="unclipped")
    model = model.define(beta_i="beta", beta_e="beta", nu_e="nu_s", nu_r="nu_s", alpha="0", mu="0")
    simulation = se.Simulation(
        replace(model, start={"e": "R * i"}),
        se.Space.on_mesh(se.Mesh(start.points[:, :2], start.cells_dict["triangle"])),
        {name.lower(): field for name, field in start.point_data.items()},
        rows.time.to_numpy(),
    )
    return simulation, {**rows.iloc[0], "gamma_e": 1 / 6, "nu_i": 1e-8}, rows.cases.to_numpy() / PEOPLE


def _beside_the_release() -> None:
    simulation, values, authors = texas()
    with packages() as both:
        for way, settings in WAYS.items():
            runs = [printed_by(__file__, "--solve", way, package=each) for _ in range(2) for each in both]
            now, then = (min(each, key=lambda run: run["seconds"]) for each in (runs[::2], runs[1::2]))
            report(f"Texas, 20 days, {way}: one core", now["seconds"], "s", then["seconds"], "0.1.0")
            converged = se.FemEngine(simulation, tolerance=1e-12, lumped="lumped" in settings)(values)["cases"].ravel()
            for label, truth in (("the authors' code", authors), ("a converged solve", converged)):
                errors = [1e6 * np.abs(np.array(run["cases"]) / truth - 1).max() for run in (now, then)]
                report(f"  most difference from {label}", errors[0], "ppm", errors[1], "0.1.0")


def _timed_solve(way: str) -> dict[str, Any]:
    simulation, values, _ = texas()
    se.FemEngine(replace(simulation, times=np.array([0.1])), **WAYS[way])(values)  # compiles the forms
    engine, began = se.FemEngine(simulation, **WAYS[way]), time.process_time()
    cases = engine(values)["cases"]
    return {"seconds": time.process_time() - began, "cases": cases.ravel().tolist()}


def _texas_gradient() -> None:
    simulation, values, authors = texas()
    engine, weights = se.FemEngine(simulation), {"cases": 1 / authors[:, None]}
    for label, each in (("", engine), (", with room for 20 states", replace(engine, checkpoint_megabytes=2.3))):
        solve, gradient = _in_turn(partial(engine, values), partial(_gradient, each, values, weights), repeats=4)
        report(f"Texas, a gradient{label}", gradient, "s", solve, "a solve")


def _gradient(engine: se.FemEngine, values: dict[str, Any], weights: dict[str, Any]) -> dict[str, np.ndarray]:
    return engine.linearise(values).pull(weights)


def _in_turn(*works: Callable[[], object], repeats: int) -> list[float]:
    times = [[best_of(work, repeats=1, clock=time.perf_counter) for work in works] for _ in range(repeats)]
    return list(np.min(times, axis=0))


def _on_two_ranks(vertices: int) -> None:
    one, two = (printed_by(__file__, "--rank-of-job", "--vertices", str(vertices), ranks=ranks) for ranks in (1, 2))
    label = f"{one['vertices']:,} vertices, 10 steps"
    report(f"{label}, a gradient", one["gradient"], "s", one["solve"], "a solve")
    for key, unit in (("solve", "s"), ("gradient", "s"), ("peak of a rank", "MB"), ("gradient's norm", "")):
        report(f"{label}, two ranks: {key}", two[key], unit, one[key], "one rank")


def _large_gradient(vertices: int) -> dict[str, Any]:
    """One day of SEIRD around a city in a square of 800 km, where a contact rate is a field."""
    side = math.isqrt(vertices - 1) + 1
    x, y = (axis.ravel() for axis in np.meshgrid(*[np.linspace(0, 800, side)] * 2))
    corner = np.arange(side**2).reshape(side, side)[:-1, :-1].reshape(-1, 1)
    triangles = np.vstack([corner + np.array(half) for half in ([0, 1, side + 1], [0, side + 1, side])])
    city = np.exp(-((x - 300) ** 2 + (y - 400) ** 2) / (2 * 40**2))
    space, forms = se.Space.on_mesh(se.Mesh(np.column_stack([x, y]), triangles)), {"beta_i": se.Variation(space=True)}
    start = {"s": 20 + 1000 * city, "i": city}
    simulation = se.Simulation(se.built_in_model("seird"), space, start, np.ones(1), variations=forms)
    engine = se.FemEngine(simulation, partitioned=True)
    values = {"beta_i": 3e-4, "beta_e": 3e-4, "sigma": 1 / 7, "gamma_e": 1 / 6, "gamma_r": 1 / 24, "gamma_d": 1 / 160}
    values |= {"nu_s": 0.04, "nu_e": 0.04, "nu_i": 1e-4, "nu_r": 0.04, "A": 10.0, "R": 3.0, "alpha": 0.0, "mu": 0.0}
    gradient = partial(_gradient, engine, values, {"cases": 1.0})
    found = {"vertices": space.size, "gradient's norm": np.linalg.norm(gradient()["beta_i"])}  # this sets up
    found["solve"], found["gradient"] = _in_turn(partial(engine, values), gradient, repeats=3)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1e-6 if sys.platform == "darwin" else 1024e-6)
    return found | {"peak of a rank": mpi().COMM_WORLD.allreduce(peak, op=mpi().MAX)}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--vertices", type=int, default=200_000, help="the size of the large mesh")
    parser.add_argument("--rank-of-job", action="store_true", help=argparse.SUPPRESS)
    parser.add_argument("--solve", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.solve or given.rank_of_job:
        figures = _timed_solve(given.solve) if given.solve else _large_gradient(given.vertices)
        if mpi().COMM_WORLD.rank == 0:
            print(json.dumps(figures))
    else:
        main(given.vertices)
