"""The compiled engine on the 20-day Texas solve of Jha, Cao and Oden (2020), beside the same scheme in plain SciPy."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import meshio
import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import Delaunay

from benchmarks.common import best_of, data_dir, report, threads
from spatial_epi.arrays import Array
from spatial_epi.engines.compiled.engine import CompiledEngine
from spatial_epi.engines.simulation import Simulation
from spatial_epi.engines.space import Space
from spatial_epi.geometry.mesh import Mesh
from spatial_epi.models.seird import seird

GAMMA_E, NU_I = 1 / 6, 1e-8
BATCH = 32


def texas(vertex_factor: int = 1) -> tuple[Simulation, dict[str, float]]:
    """The authors' start on their mesh, or on one with so many times the vertices, and their seven parameters."""
    folder = data_dir() / "texas" / "reference"
    given = meshio.read(folder / "start.vtu")
    mesh = Mesh(given.points[:, :2], given.cells_dict["triangle"])
    start = {name.lower(): field for name, field in given.point_data.items()}
    if vertex_factor > 1:
        mesh, start = _remeshed(mesh, start, vertex_factor)
    model = replace(seird(allee="unclipped"), start={"e": "R * i"}).define(
        beta_i="beta", beta_e="beta", nu_e="nu_s", nu_r="nu_s", alpha="0", mu="0", gamma_e=f"{GAMMA_E}", nu_i=f"{NU_I}"
    )
    simulation = Simulation(model, Space.on_mesh(mesh), start, np.arange(20) + 0.1, observables=("cases", "deaths"))
    first_case = pd.read_csv(folder / "forward.csv").iloc[0]
    return simulation, {name: float(first_case[name]) for name in model.parameters}


def _remeshed(mesh: Mesh, fields: Mapping[str, Array], vertex_factor: int) -> tuple[Mesh, dict[str, Array]]:
    """Equilateral triangles over the same ground, and the fields interpolated onto them."""
    from matplotlib.tri import LinearTriInterpolator, Triangulation

    side = np.sqrt(2 * mesh.area / (np.sqrt(3) * vertex_factor * len(mesh.points)))
    low, high = mesh.points.min(axis=0), mesh.points.max(axis=0)
    x, y = np.meshgrid(np.arange(low[0], high[0], side), np.arange(low[1], high[1], side * np.sqrt(3) / 2))
    x[::2] += side / 2
    coarse = Triangulation(*mesh.points.T, mesh.triangles)
    points = np.stack([x, y], axis=-1)[coarse.get_trifinder()(x, y) >= 0]
    triangles = Delaunay(points).simplices
    longest = np.linalg.norm(points[triangles] - points[np.roll(triangles, 1, axis=1)], axis=2).max(axis=1)
    used, triangles = np.unique(triangles[longest < 1.1 * side], return_inverse=True)
    fine = Mesh(points[used], triangles.reshape(-1, 3))
    return fine, {name: LinearTriInterpolator(coarse, field)(*fine.points.T).data for name, field in fields.items()}


def scattered(values: Mapping[str, float | Array], rows: int = BATCH) -> dict[str, Array]:
    """Parameter sets 10% apart, as a sampler's chains would be."""
    random = np.random.default_rng(0)
    return {name: np.multiply.outer(random.lognormal(0, 0.1, rows), value) for name, value in values.items()}


def with_scipy(simulation: Simulation, p: Mapping[str, float], steps: Array) -> Array:
    """(times, 2): cases and deaths by the engine's scheme with the engine's `steps`, in NumPy and sparse products."""
    mass = simulation.space.weights
    laplacian = sparse.diags(-1 / mass) @ simulation.space.stiffness()
    nu = np.array([p["nu_s"], p["nu_s"], NU_I, p["nu_s"]])[:, None]

    def rates(u: Array) -> Array:
        s, e, i, _, _ = u
        n = u.sum(axis=0)
        infection = (1 - p["A"] / np.where(n == 0, np.inf, n)) * p["beta"] * (i + e) * s
        onset, silent, recovery, death = p["sigma"] * e, GAMMA_E * e, p["gamma_r"] * i, p["gamma_d"] * i
        change = np.array([-infection, infection - onset - silent, onset - recovery - death, silent + recovery, death])
        # With the mean of n on each edge, div(n grad u) is (Δ(n u) + n Δu - u Δn) / 2: no matrix is built again.
        curvature = laplacian @ n
        change[:4] += nu / 2 * [laplacian @ (n * c) + n * (laplacian @ c) - c * curvature for c in u[:4]]
        return change

    u = simulation.given.T.copy()
    u[1] = p["R"] * u[2]
    totals = []
    for duration, count in zip(np.diff(simulation.grid()), steps, strict=True):
        half = duration / count / 2
        for _ in range(count):
            v = u + half * rates(u)
            v = v + half * rates(v)
            v = (2 * u + v + half * rates(v)) / 3
            u = v + half * rates(v)
        totals.append([u[2:].sum(axis=0) @ mass, u[4] @ mass])
    return np.array(totals)


def main() -> None:
    for vertex_factor, repeats in ((1, 20), (10, 3)):
        simulation, values = texas(vertex_factor)
        engine = CompiledEngine(simulation)
        solved = engine.linearise(values)
        baseline = partial(with_scipy, simulation, values, solved.steps[0])
        np.testing.assert_allclose(np.hstack([output[0] for output in solved.outputs.values()]), baseline(), rtol=1e-9)
        plain = 1e3 * best_of(baseline, 3)
        with threads(1):
            batched = 1e3 * best_of(partial(engine, scattered(values)), repeats) / BATCH
            alone = 1e3 * best_of(partial(engine, values), repeats)
        size = f"{simulation.space.size:,} vertices, {solved.steps.sum()} steps"
        report(f"{size}: a set in a batch of {BATCH}", batched, "ms", plain, "SciPy")
        report(f"{size}: a set alone", alone, "ms", plain, "SciPy")
