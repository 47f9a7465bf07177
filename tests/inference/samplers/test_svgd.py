import os
import shutil
import subprocess
import sys
from dataclasses import dataclass, replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from spatial_epi.errors import InputError
from spatial_epi.inference.checkpoint import Checkpoint
from spatial_epi.inference.distributions import Normal
from spatial_epi.inference.likelihood import Stream
from spatial_epi.inference.noise import Gaussian
from spatial_epi.inference.posterior import convergence
from spatial_epi.inference.problem import Problem
from spatial_epi.inference.runner import sample
from spatial_epi.inference.samplers.adaptive import Adaptive
from spatial_epi.inference.samplers.pcn import GPCN
from spatial_epi.inference.samplers.psvgd import ProjectedSVGD
from spatial_epi.inference.samplers.svgd import SVGD
from spatial_epi.inference.stein import gaussian_descent


@dataclass(frozen=True)
class Decay:
    """y = exp(a - t exp(b)), which fails where a is above `most`."""

    most: float = np.inf
    times = np.arange(1.0, 5) / 2

    def __call__(self, values):
        a, b = values["a"][:, None], values["b"][:, None]
        return {"y": np.where(a > self.most, np.nan, np.exp(a - self.times * np.exp(b)))[..., None]}

    def linearise(self, values):
        outputs = self(values)

        def pull(on):
            weighted = (on["y"] * outputs["y"])[..., 0]
            return {"a": weighted.sum(axis=1), "b": -(weighted * self.times).sum(axis=1) * np.exp(values["b"])}

        return SimpleNamespace(outputs=outputs, pull=pull)


def decay(most=np.inf):
    stream = Stream("y", np.array([1.3, 0.6, 0.5, 0.1]), Decay.times, Gaussian(absolute=0.2))
    return Problem(Decay(most), {"a": Normal(0, 1), "b": Normal(0, 0.7)}, [stream])


def test_the_descent_is_the_kernels_weighted_score_plus_its_gradient():
    points, scores = np.random.default_rng(0).standard_normal((2, 9, 3))
    apart = points[:, None] - points
    squares = (apart**2).sum(axis=2)
    bandwidth = np.median(squares[np.triu_indices(9, 1)]) / np.log(9)
    kernel = np.exp(-squares / bandwidth)
    expected = (kernel[..., None] * (scores + 2 * apart / bandwidth)).sum(axis=1)
    np.testing.assert_allclose(gaussian_descent(points, scores)[0], expected, atol=1e-12)


@pytest.mark.parametrize("size", [100, 1500])
def test_psvgd_matches_a_normal_posterior_where_svgd_collapses(linear_gaussian, size):
    problem, mean, covariance = linear_gaussian(size, 20, sd=0.1)
    posterior = sample(problem, ProjectedSVGD(particles=1000, iterations=30, rebuild_every=15))
    points, variance = posterior.flat, np.diag(covariance)
    assert posterior.figures["rank"] == 20
    assert 15 < posterior.figures["directions_for_99_percent"] <= 20
    assert not posterior.warnings
    # Outside the subspace the particles are plain draws, so a variance has the standard error √(2/1000) = 4.5%.
    assert np.abs(points.var(axis=0) / variance - 1).max() < 0.2
    assert np.abs((points.mean(axis=0) - mean) / np.sqrt(variance / 1000)).max() < 4.5

    # The prior would nearly pass those checks, but is a hundred times too wide in the directions that the data inform.
    informed = problem.forward.matrix.T
    exact = np.diag(informed.T @ covariance @ informed)
    np.testing.assert_allclose((points @ informed).var(axis=0), exact, rtol=0.05)
    assert np.abs((points.mean(axis=0) - mean) @ informed / np.sqrt(exact)).max() < 0.05

    plain = sample(problem, SVGD(particles=100, iterations=100))
    assert np.median(plain.flat.var(axis=0) / variance) < 0.5
    assert "Use psvgd" in plain.warnings[0]


@pytest.mark.parametrize("sampler", [SVGD(particles=400, iterations=200), ProjectedSVGD(particles=400)], ids=str)
def test_a_curved_posterior_agrees_with_a_long_chain(sampler):
    chains = sample(decay(), Adaptive(chains=64, warmup=300, draws=1000))
    assert chains.figures["min_ess"] > 5000
    particles, long = sample(decay(), sampler).flat, chains.flat
    for level in (0.05, 0.25, 0.5, 0.75, 0.95):
        below = (particles < np.quantile(long, level, axis=0)).mean(axis=0)
        assert np.abs(below - level).max() < 3 * np.sqrt(level * (1 - level) / 400)
    np.testing.assert_allclose(particles.var(axis=0), long.var(axis=0), rtol=0.2)


def test_a_field_on_a_mesh_agrees_with_gpcn(field_problem):
    problem = field_problem(3)
    chains = sample(problem, GPCN(chains=32, warmup=50, draws=300, max_draws=300, thin=1))
    particles = sample(problem, ProjectedSVGD(particles=200, iterations=100)).flat
    error = chains.flat.std(axis=0) * np.sqrt(1 / 200 + 1 / convergence(chains.points)[1])
    assert (np.abs(particles.mean(axis=0) - chains.flat.mean(axis=0)) < 4 * error).all()
    np.testing.assert_allclose(particles.std(axis=0), chains.flat.std(axis=0), rtol=0.15)


def test_too_few_particles_for_the_informed_directions_warn(linear_gaussian):
    posterior = sample(linear_gaussian(100, 20, sd=0.1)[0], ProjectedSVGD(particles=40, iterations=20))
    assert posterior.figures["rank"] == 10
    assert "Raise particles" in posterior.warnings[-1]


def test_failed_solves_are_counted_and_hold_no_particle():
    posterior = sample(decay(most=0.7), ProjectedSVGD(particles=50, iterations=20))
    assert posterior.figures["failed_solves"] > 0
    assert posterior.flat[:, 0].max() <= 0.7
    with pytest.raises(InputError, match="nowhere to start"):
        sample(decay(most=-50), SVGD(particles=10))


def test_a_resumed_run_equals_one_left_alone(tmp_path):
    sampler = ProjectedSVGD(particles=40, iterations=25)
    checkpoint = Checkpoint(tmp_path / "particles.npz", "same")
    sample(decay(), replace(sampler, iterations=13), checkpoint=checkpoint)
    resumed = sample(decay(), sampler, checkpoint=checkpoint)
    np.testing.assert_array_equal(resumed.points, sample(decay(), sampler).points)


def test_refusals():
    with pytest.raises(InputError, match="psvgd needs gradients"):
        sample(replace(decay(), forward=SimpleNamespace(times=Decay.times)), ProjectedSVGD())
    for settings in ({"particles": 3}, {"iterations": 0}, {"threshold": 0}, {"rebuild_every": 0}):
        with pytest.raises(InputError, match="psvgd needs"):
            ProjectedSVGD(**settings)


def shared_run():
    return sample(decay(), ProjectedSVGD(particles=41, iterations=15)).points


def test_two_ranks_give_the_particles_of_one(tmp_path):
    launcher = shutil.which("mpiexec", path=os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]))
    subprocess.run([launcher, "-n", "2", sys.executable, "-m", "mpi4py", __file__, tmp_path], check=True, timeout=300)
    for rank in range(2):
        np.testing.assert_array_equal(np.load(tmp_path / f"{rank}.npy"), shared_run())


if __name__ == "__main__":
    from spatial_epi.parallel import world

    np.save(Path(sys.argv[1]) / f"{world().rank}.npy", shared_run())
