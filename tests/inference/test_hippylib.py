"""hIPPYlib's own algorithms on saved problems, in the environment that scripts/setup-hippylib makes."""

import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from arviz_stats.base import array_stats

from spatial_epi.engines.fem.engine import FemEngine
from spatial_epi.errors import InputError
from spatial_epi.inference.correlation import grouped
from spatial_epi.inference.distributions import LogNormal
from spatial_epi.inference.laplace import laplace
from spatial_epi.inference.noise import Gaussian, NegativeBinomial
from spatial_epi.inference.optimisation import newton_cg
from spatial_epi.inference.priors import Prior
from spatial_epi.inference.runner import sample
from spatial_epi.inference.samplers import hippylib_pcn
from spatial_epi.inference.samplers.hippylib_pcn import HippylibPCN
from spatial_epi.inference.samplers.pcn import PCN
from spatial_epi.inference.saving import load_problem, save_problem
from spatial_epi.study.pipeline import calibration_problem, run

ROOT = Path(__file__).resolve().parents[2]
TINY = ROOT / "tests" / "clusters" / "tiny.toml"


@pytest.fixture(scope="module")
def hippylib_python():
    if not (ROOT / ".venv-hippylib" / "installed").exists():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("run scripts/setup-hippylib first")

    def python(*arguments):
        environment = {**os.environ, "PATH": os.defpath}  # without the MPI that DOLFINx brings
        command = [ROOT / ".venv-hippylib" / "bin" / "python", *arguments]
        done = subprocess.run(command, env=environment, cwd=ROOT, capture_output=True, text=True, timeout=600)
        assert done.returncode == 0, done.stderr
        return done.stdout

    return python


def check_derivatives_and_mode(theirs, problem):
    # modelVerify: one-sided differences approach the gradient and the full Hessian at first order.
    for errors in (theirs["gradient_errors"], theirs["hessian_errors"]):
        np.testing.assert_allclose(-np.diff(np.log2(errors)), 1, atol=0.05)

    optimum = newton_cg(problem, tolerance=1e-9)
    assert theirs["converged"]
    assert theirs["cost"] == pytest.approx(optimum.cost, abs=1e-6)
    np.testing.assert_allclose(theirs["mode"], optimum.point, atol=1e-3)


def check_same_moments(*chains):
    """Of draws (chains, draws, size), within four Monte Carlo standard errors."""
    for power in (1, 2):
        first, second = (np.moveaxis(chain, -1, 0) ** power for chain in chains)
        error = np.hypot(array_stats.mcse(first), array_stats.mcse(second))
        assert abs((first.mean(axis=(1, 2)) - second.mean(axis=(1, 2))) / error).max() < 4


def on_fem(problem, **settings):
    return replace(problem, forward=FemEngine(problem.forward.simulation, 0.25, **settings))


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

    check_derivatives_and_mode(theirs, problem)

    ours = laplace(problem, theirs["mode"], np.random.default_rng(0))
    np.testing.assert_allclose(theirs["eigenvalues"][:10], ours.eigenvalues[:10], rtol=1e-3)
    draw = ours.mode + ours.covariance_power(theirs["noise"][None], 0.5)[0]
    np.testing.assert_allclose(theirs["laplace_draw"], draw, atol=0.02)

    posterior = sample(small, PCN(step_size=0.5, warmup=100, draws=600, max_draws=0))
    check_same_moments(posterior.points, theirs["chain"][None])
    assert theirs["acceptance"] == pytest.approx(posterior.figures["acceptance"], abs=0.04)
    assert posterior.flat.std(axis=0).min() < 0.7  # the data matter, so agreeing on the prior would not do


def test_hippylib_verifies_and_optimises_a_fem_problem_in_a_second_process(hippylib_python, field_problem, tmp_path):
    problem = on_fem(field_problem(3), tolerance=1e-13)
    save_problem(problem, tmp_path / "fem.npz")
    hippylib_python("-m", "tests.inference.hippylib_fem", tmp_path / "fem.npz", tmp_path / "results.npz")
    theirs = dict(np.load(tmp_path / "results.npz"))
    assert not theirs["dolfinx"]
    check_derivatives_and_mode(theirs, problem)
    assert theirs["cost_by_url"] == pytest.approx(-problem.log_likelihood(np.zeros((1, problem.size)))[0])
    assert "does not answer" in str(theirs["after_the_model"])


@pytest.mark.parametrize("preconditioned", [True, False])
def test_its_pcn_draws_a_known_posterior(hippylib_python, linear_gaussian, preconditioned):
    problem, mean, covariance = linear_gaussian(3, 6)
    posterior = sample(
        problem, HippylibPCN(chains=8, warmup=200, draws=500, max_draws=0, preconditioned=preconditioned)
    )
    check_same_moments(posterior.points, np.random.default_rng(0).multivariate_normal(mean, covariance, (8, 5000)))
    assert posterior.figures["min_ess"] > 800 if preconditioned else 0.2 < posterior.figures["acceptance"] < 0.4


def test_its_pcn_agrees_with_ours_on_a_fem_problem(hippylib_python, field_problem):
    plain = field_problem(3)
    halves = Prior(LogNormal(0.15, 0.2), space=grouped(np.arange(16) // 8))
    streams = [replace(plain.streams[0], noise=Gaussian(5.0, 1.0))]
    problem = on_fem(replace(plain, priors={**plain.priors, "beta": halves}, streams=streams), on_failure="nan")
    brief = {"chains": 4, "warmup": 60, "draws": 200, "max_draws": 0}
    theirs, ours = sample(problem, HippylibPCN(**brief)), sample(problem, PCN(**brief))
    check_same_moments(theirs.points, ours.points)
    assert theirs.flat.std(axis=0).min() < 0.7


def test_one_command_calibrates_validates_and_predicts(hippylib_python, tmp_path):
    summary = run(TINY, tmp_path, overrides={"calibration.sampler": "hippylib-pcn"})
    assert summary["verdicts"]["cases"] == "not invalid"
    assert "hippylib-pcn" in (tmp_path / "report.html").read_text()
    assert (tmp_path / "forecast.csv").exists()


def test_its_pcn_reaches_the_texas_data(hippylib_python, data_dir):
    problem = calibration_problem("texas", data_dir=data_dir, overrides={"mesh.vertices": 400})
    posterior = sample(problem, HippylibPCN(chains=2, warmup=300, draws=100, max_draws=0, preconditioned=False))
    assert posterior.figures["failed_solves"] == 0
    last = posterior.points[0, -1:]
    assert problem.outputs(last)["cases"][0, -1, 0] == pytest.approx(111_601, rel=0.24)  # 21 June, within 3 sd of noise
    assert problem.log_likelihood(last) > problem.log_likelihood(0 * last) + 10


def test_the_example_saves_a_studys_problem(tmp_path):
    subprocess.run([sys.executable, ROOT / "examples" / "save_problem.py", TINY, tmp_path / "tiny.npz"], check=True)
    point = np.ones((1, 2))
    assert load_problem(tmp_path / "tiny.npz").log_likelihood(point) == calibration_problem(TINY).log_likelihood(point)


def test_a_python_that_lacks_hippylib_is_named(linear_gaussian, monkeypatch):
    for program, message in (
        (sys.executable, "(?s)has stopped.*No module named 'hippylib'"),
        ("none", "was not found"),
    ):
        monkeypatch.setenv("SPATIAL_EPI_HIPPYLIB", program)
        hippylib_pcn._worker.cache_clear()
        with pytest.raises(InputError, match=message):
            sample(linear_gaussian(3, 6)[0], HippylibPCN())
