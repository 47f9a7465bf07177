"""The Texas solves of Jha, Cao and Oden (2020). Set SPATIAL_EPI_REFERENCE_DAYS=20 to check every row."""

import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import meshio
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from spatial_epi.engines.fem.engine import ConvergenceError, FemEngine
from spatial_epi.engines.simulation import Simulation
from spatial_epi.engines.space import Space
from spatial_epi.geometry.mesh import Mesh
from spatial_epi.models.declaration import Flow
from spatial_epi.models.seird import seird
from spatial_epi.models.variation import Variation
from spatial_epi.parallel import world

DAYS = int(os.environ.get("SPATIAL_EPI_REFERENCE_DAYS", 2))
PEOPLE = 10_000  # in the authors' unit

EQUATION = replace(
    seird(allee="unclipped").define(beta_i="beta", beta_e="beta", nu_e="nu_s", nu_r="nu_s", alpha="0", mu="0"),
    start={"e": "R * i"},
)
PUBLISHED = replace(  # the exposed leave at the rate sigma * e, but the infectious gain sigma * i
    EQUATION,
    flows=[
        *(flow for flow in EQUATION.flows if (flow.source, flow.target) != ("e", "i")),
        Flow("e", None, "sigma * e"),
        Flow(None, "i", "sigma * i"),
    ],
)


def reference(data_dir, variant):
    """The simulation, a batch of the variant's cases, and the authors' outputs (cases, times)."""
    folder = data_dir / "texas" / "reference"
    start, table = meshio.read(folder / "start.vtu"), pd.read_csv(folder / "forward.csv")
    table = table[(table.variant == variant) & (table.time < DAYS)]
    model = {"equation": EQUATION, "published": PUBLISHED}[variant]
    space = Space.on_mesh(Mesh(start.points[:, :2], start.cells_dict["triangle"]))
    fields = {name.lower(): field for name, field in start.point_data.items()}
    simulation = Simulation(model, space, fields, table.time.unique(), observables=("cases", "deaths"))
    values = {name: column.to_numpy() for name, column in table.groupby("case").first().items()}
    expected = {name: table.pivot(index="case", columns="time", values=name).to_numpy() for name in simulation.outputs}
    return simulation, {**values, "gamma_e": 1 / 6, "nu_i": 1e-8}, expected


def check_against_the_authors(data_dir, variant, method, partitioned=False):
    simulation, values, expected = reference(data_dir, variant)
    outputs = FemEngine(simulation, method=method, partitioned=partitioned)(values)
    for name, counts in expected.items():
        np.testing.assert_allclose(PEOPLE * outputs[name][:, :, 0], counts, rtol=0.002)
        print(variant, method, name, "worst error:", np.abs(PEOPLE * outputs[name][:, :, 0] / counts - 1).max())


@pytest.mark.parametrize("variant", ["equation", "published"])
def test_one_rank_matches_the_authors(data_dir, variant, method):
    check_against_the_authors(data_dir, variant, method)


def test_two_ranks(data_dir, method, mpiexec):
    command = [mpiexec, "-n", "2", sys.executable, "-m", "mpi4py", __file__, data_dir, method]
    job = subprocess.run(command, capture_output=True, text=True, timeout=900)
    print(job.stdout)
    assert job.returncode == 0, job.stderr
    assert job.stdout.count("passed") == 2


def on_each_rank(data_dir, method):
    assert world().size == 2
    check_against_the_authors(data_dir, "equation", method, partitioned=True)

    # Every rank gets whole fields in the mesh's own order, and they are those that it finds by itself.
    simulation, values, _ = reference(data_dir, "equation")
    vertices = simulation.space.size
    simulation = replace(
        simulation, times=[0, 0.2], places=sparse.identity(vertices), variations={"gamma_d": Variation(space=True)}
    )
    values = {name: np.ravel(value)[0] for name, value in values.items()}
    values["gamma_d"] = np.linspace(0, 0.1, vertices)
    shared = FemEngine(simulation, method=method, tolerance=1e-10, partitioned=True)
    together, alone = shared(values), replace(shared, partitioned=False)(values)
    assert 0.4 < shared._solver.stepper.weak.owned / vertices < 0.6
    for name, field in alone.items():
        np.testing.assert_allclose(together[name], field, atol=1e-8 * field.max())

    # A fault at one vertex stops both ranks, and neither is left waiting.
    with pytest.raises(ConvergenceError):
        shared({**values, "gamma_d": np.r_[1e308, values["gamma_d"][1:]]})
    np.testing.assert_allclose(shared(values)["deaths"], together["deaths"], rtol=1e-12)
    print("passed")


if __name__ == "__main__":
    on_each_rank(Path(sys.argv[1]), sys.argv[2])
