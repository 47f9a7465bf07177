"""The fem engine beside the compiled one on the reference Texas solve, and on one and two ranks on a large mesh."""

from __future__ import annotations

import argparse
import math
import os
import shutil
import subprocess
import sys
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import meshio
import numpy as np
import pandas as pd

from benchmarks.common import CHECKOUT, best_of, data_dir, report, threads
from spatial_epi.engines.compiled.engine import CompiledEngine
from spatial_epi.engines.fem.engine import FemEngine
from spatial_epi.engines.simulation import Simulation
from spatial_epi.engines.space import Space
from spatial_epi.geometry.mesh import Mesh
from spatial_epi.models.seird import seird
from spatial_epi.parallel import is_writer, mpi

AUTHORS_SECONDS = 30.0  # the FEniCS code of Jha, Cao and Oden (2020)
PEOPLE = 10_000  # in their unit
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


def main(vertices: int = 200_000) -> None:
    _side_by_side()
    (one, size, alone), (two, _, together) = _launch(1, vertices), _launch(2, vertices)
    label = f"fem, {size:,.0f} vertices, 10 steps"
    report(f"{label}, two ranks", two, "s", one, "one rank")
    report(f"{label}, cases on two ranks", together, "", alone, "one rank")


def _side_by_side() -> None:
    folder = data_dir() / "texas" / "reference"
    start, rows = meshio.read(folder / "start.vtu"), pd.read_csv(folder / "forward.csv").query("case == 1")
    model = seird(allee="unclipped").define(beta_i="beta", beta_e="beta", nu_e="nu_s", nu_r="nu_s", alpha="0", mu="0")
    simulation = Simulation(
        replace(model, start={"e": "R * i"}),
        Space.on_mesh(Mesh(start.points[:, :2], start.cells_dict["triangle"])),
        {name.lower(): field for name, field in start.point_data.items()},
        rows.time.to_numpy(),
    )
    values = {**rows.iloc[0], "gamma_e": 1 / 6, "nu_i": 1e-8}
    engines = {
        "fem, Newton": FemEngine(simulation),
        "fem, Picard": FemEngine(simulation, method="picard"),
        "fem, Newton, lumped": FemEngine(simulation, lumped=True),
        "compiled": CompiledEngine(simulation),
    }
    for name, engine in engines.items():
        with threads(1):
            cases = PEOPLE * engine(values)["cases"][0, -1, 0]
            seconds = best_of(partial(engine, values), repeats=2)
        report(f"Texas, 20 days, {name}: one core", seconds, "s", AUTHORS_SECONDS, "the authors' code")
        report(f"Texas, 20 days, {name}: cases", cases, "", rows.cases.iloc[-1], "the authors' code")


def _launch(ranks: int, vertices: int) -> list[float]:
    """The wall time of a solve, the number of vertices, and the cases at the end."""
    beside_python = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    launcher = shutil.which("mpiexec", path=beside_python) or "mpiexec"
    job = [sys.executable, "-m", "mpi4py", "-m", "benchmarks.fem", "--rank-of-job", "--vertices", str(vertices)]
    printed = subprocess.check_output([launcher, "-n", str(ranks), *job], cwd=CHECKOUT, env=os.environ | ONE_THREAD)
    return [float(word) for word in printed.splitlines()[-1].split()]


def _solve_partitioned(vertices: int) -> None:
    """One day of SEIRD around a city in a square of 800 km. The first solve, which sets up, is not timed."""
    side = math.isqrt(vertices - 1) + 1
    x, y = (axis.ravel() for axis in np.meshgrid(*[np.linspace(0, 800, side)] * 2))
    corner = np.arange(side**2).reshape(side, side)[:-1, :-1].reshape(-1, 1)
    triangles = np.vstack([corner + np.array(half) for half in ([0, 1, side + 1], [0, side + 1, side])])
    city = np.exp(-((x - 300) ** 2 + (y - 400) ** 2) / (2 * 40**2))
    space = Space.on_mesh(Mesh(np.column_stack([x, y]), triangles))
    engine = FemEngine(Simulation(seird(), space, {"s": 20 + 1000 * city, "i": city}, [1.0]), partitioned=True)
    values = {"beta_i": 3e-4, "beta_e": 3e-4, "sigma": 1 / 7, "gamma_e": 1 / 6, "gamma_r": 1 / 24, "gamma_d": 1 / 160}
    values |= {"nu_s": 0.04, "nu_e": 0.04, "nu_i": 1e-4, "nu_r": 0.04, "A": 10.0, "R": 3.0, "alpha": 0.0, "mu": 0.0}
    cases = engine(values)["cases"].item()
    mpi().COMM_WORLD.barrier()
    seconds = best_of(partial(engine, values), repeats=1, clock=time.perf_counter)
    if is_writer():
        print(seconds, space.size, cases)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--vertices", type=int, default=200_000, help="the size of the large mesh")
    parser.add_argument("--rank-of-job", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    (_solve_partitioned if arguments.rank_of_job else main)(arguments.vertices)
