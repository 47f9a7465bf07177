"""hIPPYlib's own algorithms on saved problems, in the environment that scripts/setup-hippylib makes."""

import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from arviz_stats.base import array_stats

from spatial_epi.inference.correlation import grouped
from spatial_epi.inference.distributions import LogNormal
from spatial_epi.inference.laplace import laplace
from spatial_epi.inference.noise import Gaussian, NegativeBinomial
from spatial_epi.inference.optimisation import newton_cg
from spatial_epi.inference.priors import Prior
from spatial_epi.inference.runner import sample
from spatial_epi.inference.samplers.pcn import PCN
from spatial_epi.inference.saving import load_problem, save_problem

ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture(scope="module")
def hippylib_python():
    if not (ROOT / ".venv-hippylib" / "installed").exists():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("run scripts/setup-hippylib first")

    def run(*arguments):
        environment = {**os.environ, "PATH": os.defpath}  # without the MPI that DOLFINx brings
        command = [ROOT / ".venv-hippylib" / "bin" / "python", *arguments]
        done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=600)
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run


def test_hippylib_verifies_optimises_and_samples_our_problems(hippylib_python, field_problem, tmp_path):
    plain = field_problem(6)
    streams = [replace(plain.streams[0], noise=NegativeBinomial("k"))]
    problem = replace(plain, priors={**plain.priors, "k": LogNormal(50, 0.5)}, streams=streams)
    halves = Prior(LogNormal(0.25, 0.2), space=grouped(np.arange(16) // 8))
    streams = [replace(plain.streams[0], noise=Gaussian(5.0, 1.0))]
    small = replace(field_problem(3), priors={**plain.priors, "beta": halves}, streams=streams)
    paths = [tmp_path / name for name in ("problem.npz", "small.npz", "results.npz")]
    save_problem(problem, paths[0])
    save_problem(small, paths[1])
    hippylib_python(Path(__file__).with_name("hippylib_run.py"), *paths)
    theirs = dict(np.load(paths[2]))
    assert not theirs["dolfinx"]

    # modelVerify: one-sided differences approach the gradient and the full Hessian at first order.
    for errors in (theirs["gradient_errors"], theirs["hessian_errors"]):
        np.testing.assert_allclose(-np.diff(np.log2(errors)), 1, atol=0.05)

    optimum = newton_cg(problem, tolerance=1e-9)
    assert theirs["converged"]
    assert theirs["cost"] == pytest.approx(optimum.cost, abs=1e-6)
    np.testing.assert_allclose(theirs["mode"], optimum.point, atol=1e-3)

    ours = laplace(problem, theirs["mode"], np.random.default_rng(0))
    np.testing.assert_allclose(theirs["eigenvalues"][:10], ours.eigenvalues[:10], rtol=1e-3)
    draw = ours.mode + ours.covariance_power(theirs["noise"][None], 0.5)[0]
    np.testing.assert_allclose(theirs["laplace_draw"], draw, atol=0.02)

    posterior = sample(small, PCN(step_size=0.5, warmup=100, draws=600, max_draws=0))
    chains = np.moveaxis(posterior.points, -1, 0), theirs["chain"].T[:, None]
    for power in (1, 2):
        first, second = (chain**power for chain in chains)
        error = np.hypot(array_stats.mcse(first), array_stats.mcse(second))
        assert abs((first.mean(axis=(1, 2)) - second.mean(axis=(1, 2))) / error).max() < 4
    assert theirs["acceptance"] == pytest.approx(posterior.figures["acceptance"], abs=0.04)
    assert posterior.flat.std(axis=0).min() < 0.7  # the data matter, so agreeing on the prior would not do


def test_the_texas_example(hippylib_python, data_dir, tmp_path):
    saved, chain = tmp_path / "texas.npz", tmp_path / "chain.csv"
    save = [sys.executable, ROOT / "examples" / "save_problem.py", "texas", saved, "--data-dir", data_dir]
    subprocess.run([*save, "--set", "mesh.vertices=400"], check=True)
    printed = hippylib_python(ROOT / "examples" / "texas_hippylib.py", saved, chain, "--warmup=300", "--draws=100")
    assert "0 solves failed" in printed

    problem, draws = load_problem(saved), pd.read_csv(chain)
    assert draws.shape == (100, 9)
    last = np.array(
        [
            [
                np.log(draws[name].iloc[-1] / p.distribution.median) / p.distribution.sd
                for name, p in problem.priors.items()
            ]
        ]
    )
    assert problem.outputs(last)["cases"][0, -1, 0] == pytest.approx(111_601, rel=0.24)  # 21 June, within 3 sd of noise
    assert problem.log_likelihood(last) > problem.log_likelihood(0 * last) + 10
