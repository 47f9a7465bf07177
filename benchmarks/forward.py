"""The compiled engine on the 20-day Texas solve of Jha, Cao and Oden (2020), on one core.

It stands beside release 0.1.0's, the same scheme in plain SciPy, and the most arithmetic that the processor can do.
"""

from __future__ import annotations

import json
import sys
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from importlib.resources import files

import cffi
import meshio
import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import Delaunay

from benchmarks.common import best_of, data_dir, packages, printed_by, report
from spatial_epi import CompiledEngine, Mesh, Simulation, Space, built_in_model
from spatial_epi.arrays import Array

GAMMA_E, NU_I = 1 / 6, 1e-8
BATCH = 32
OPERATIONS = 140
"""At a vertex in a stage: 64 along the edges, 27 for the flows, 22 for diffusion and the limit on the step, 14 for the
update, 4 for the total density, and a quarter of the 36 that measure a day's pace."""
BYTES = 8 * (5 + 5 + 2 + 5 / 4)
"""A state read and one written, a total density written and read, and in one stage of four the step's first state."""

_PEAK = """
EXPORTED double busy(double x, int rounds) {
    vec sums[12], total = {0};
    UNROLLED(k, 12) sums[k] = total + k;
    for (int n = 0; n < rounds; n++) UNROLLED(k, 12) sums[k] = fused(splat(x), splat(x), sums[k]);
    UNROLLED(k, 12) total += sums[k];
    double all = 0;
    for (int l = 0; l < LANES; l++) all += total[l];
    return all;
}
"""


def texas(vertex_factor: int = 1) -> tuple[Simulation, dict[str, float]]:
    """The authors' start on their mesh, or on one with so many times the vertices, and their seven parameters."""
    folder = data_dir() / "texas" / "reference"
    given = meshio.read(folder / "start.vtu")
    mesh = Mesh(given.points[:, :2], given.cells_dict["triangle"])
    start = {name.lower(): field for name, field in given.point_data.items()}
    if vertex_factor > 1:
        mesh, start = _remeshed(mesh, start, vertex_factor)
    model = replace(built_in_model("seird", allee="unclipped"), start={"e": "R * i"}).define(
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


def _timed(vertex_factor: int) -> dict[str, float]:
    """Milliseconds for each set, and the error in time, by whichever package is on the path."""
    simulation, values = texas(vertex_factor)
    engine, repeats = CompiledEngine(simulation), 20 if vertex_factor == 1 else 2
    exact = CompiledEngine(simulation, steps_per_day=20)(values)["cases"]
    return {
        "in a batch": 1e3 * best_of(partial(engine, scattered(values)), repeats) / BATCH,
        "alone": 1e3 * best_of(partial(engine, values), 3 * repeats),
        "error": 1e6 * np.abs(engine(values)["cases"] / exact - 1).max(),
    }


def _peak_gigaflops() -> tuple[float, int]:
    """Of fused multiply-adds that wait for nothing, and the lanes that they have."""
    from spatial_epi.engines.compiled.compiler import load_library, native_lanes

    ffi, lanes, rounds = cffi.FFI(), native_lanes(), 20_000_000
    vectors = files("spatial_epi.engines.compiled").joinpath("lanes.h").read_text(encoding="utf-8")
    ffi.cdef("double busy(double x, int rounds);")
    library = load_library(ffi, f"#define LANES {lanes}\n#define ACROSS 0\n{vectors}{_PEAK}")
    return 24 * lanes * rounds / best_of(partial(library.busy, 0.5, rounds)) / 1e9, lanes


def main() -> None:
    best = {}
    with packages() as both:
        for factor in (1, 10):
            runs = [[printed_by(__file__, str(factor), package=each) for each in both] for _ in range(2)]
            now, then = (pd.DataFrame(each).min() for each in zip(*runs, strict=True))
            best[factor] = now, then
            for way in ("in a batch", "alone"):
                report(f"{factor} times 2,969 vertices: a set {way}", now[way], "ms", then[way], "0.1.0")
            report("  error of the steps in time", now["error"], "ppm", then["error"], "0.1.0")
    for way in ("in a batch", "alone"):
        now, then = (large[way] / small[way] for large, small in zip(best[10], best[1], strict=True))
        report(f"cost of ten times the vertices, {way}", now, "x", then, "0.1.0")

    simulation, values = texas()
    solved, batched = CompiledEngine(simulation).linearise(values), best[1][0]["in a batch"]
    baseline = partial(with_scipy, simulation, values, solved.steps[0])
    np.testing.assert_allclose(np.hstack([output[0] for output in solved.outputs.values()]), baseline(), rtol=1e-9)
    report("a set in a batch", batched, "ms", 1e3 * best_of(baseline, 3), "SciPy")
    updates, (peak, lanes) = 4 * solved.steps.sum() * simulation.space.size / (1e6 * batched), _peak_gigaflops()
    report(f"  its arithmetic, in vectors of {lanes}", OPERATIONS * updates, "GF/s", peak, "the processor's peak")
    print(f"  its states pass through the caches at {BYTES * updates:.0f} GB/s")


if __name__ == "__main__":
    print(json.dumps(_timed(int(sys.argv[1]))))
