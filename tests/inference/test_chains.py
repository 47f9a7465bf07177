"""Markov chains against known posteriors, in units of Monte Carlo error, and the runner that drives them."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from arviz_stats.base import array_stats

from spatial_epi.errors import InputError
from spatial_epi.inference.checkpoint import Checkpoint
from spatial_epi.inference.distributions import LogNormal, Normal
from spatial_epi.inference.posterior import convergence
from spatial_epi.inference.priors import Prior
from spatial_epi.inference.runner import sample
from spatial_epi.inference.samplers.adaptive import Adaptive
from spatial_epi.inference.samplers.hmc import HMC
from spatial_epi.inference.samplers.pcn import GPCN, PCN
from spatial_epi.inference.transport import Transport

SAMPLERS = [Adaptive, PCN, GPCN]


def assert_moments(points, mean, covariance):
    offsets = np.moveaxis(points - mean, -1, 0)
    products = (offsets[:, None] * offsets - covariance[..., None, None]).reshape(-1, *points.shape[:2])
    for errors in (offsets, products):
        assert abs(errors.mean(axis=(1, 2)) / array_stats.mcse(errors)).max() < 4


@pytest.mark.parametrize("sampler", [*SAMPLERS, HMC])
def test_a_gaussian_posterior(sampler, linear_gaussian):
    problem, mean, covariance = linear_gaussian(3, 5)
    posterior = sample(problem, sampler(chains=32, draws=300, max_draws=4000, thin=1))
    assert posterior.figures["converged"] and not posterior.warnings
    assert_moments(posterior.points, mean, covariance)


@pytest.mark.parametrize("sampler", [*SAMPLERS, HMC])
def test_a_curved_posterior_against_quadrature(sampler, linear_gaussian):
    """The sum of two log-normal numbers is observed, so their logarithms lie along a bend."""
    problem, _, _ = linear_gaussian(2, 1)
    problem = replace(
        problem,
        forward=replace(problem.forward, matrix=np.ones((1, 2))),
        priors={"x": replace(problem.priors["x"], distribution=LogNormal(1, np.array([0.5, 0.7])))},
        streams=[replace(problem.streams[0], data=np.array([4.0]))],
    )
    grid = np.stack(np.meshgrid(*[np.linspace(-6, 6, 400)] * 2), axis=-1).reshape(-1, 2)
    weights = np.exp(-(grid**2).sum(axis=1) / 2 - (np.exp(grid * [0.5, 0.7]).sum(axis=1) - 4) ** 2 / (2 * 0.5**2))
    posterior = sample(problem, sampler(chains=64, draws=1000, max_draws=0, thin=1))
    assert_moments(posterior.points, np.average(grid, axis=0, weights=weights), np.cov(grid.T, aweights=weights))


def test_gpcn_accepts_all_when_the_approximation_is_exact(linear_gaussian):
    assert (
        sample(linear_gaussian(200, 20)[0], GPCN(step_size=1, warmup=0, max_draws=0, thin=1)).figures["acceptance"]
        > 0.99
    )


def test_gpcn_accepts_as_often_on_a_finer_mesh(field_problem):
    sampler = GPCN(chains=8, step_size=0.3, warmup=60, draws=100, max_draws=0, thin=1)
    rates = [sample(field_problem(cells), sampler).figures["acceptance"] for cells in (9, 18, 36)]
    assert rates[0] > 0.3
    assert np.diff(rates).min() > -0.05  # two standard errors


def test_the_transport_map_is_invertible_with_a_constant_jacobian():
    random = np.random.default_rng(0)
    draws = random.standard_normal((5000, 15)) * np.geomspace(3, 0.1, 15)
    draws[:, 1:] += 0.02 * draws[:, :1] ** 2
    transport, points = Transport.fit(draws), 2 * draws[:20]
    np.testing.assert_allclose(transport.from_reference(transport.to_reference(points)), points, atol=1e-9)
    jacobians = [(transport.to_reference(p + 1e-6 * np.eye(15)) - transport.to_reference(p[None])) for p in points]
    assert np.ptp(np.linalg.slogdet(jacobians)[1]) < 1e-4


@dataclass
class Failing:
    """A forward map that is interrupted at one of its calls."""

    inner: object
    calls_left: int
    times = np.zeros(1)

    def __call__(self, values):
        self.calls_left -= 1
        if self.calls_left == 0:
            raise KeyboardInterrupt
        return self.inner(values)

    def linearise(self, values):
        return self.inner.linearise(values)


@pytest.mark.parametrize("calls", [30, 52, 75], ids=["in the warm-up", "among the draws", "in an extension"])
@pytest.mark.parametrize("kind", SAMPLERS)
def test_resumed_equals_left_alone(kind, calls, linear_gaussian, tmp_path):
    problem, _, _ = linear_gaussian(3, 5)
    sampler, path = kind(chains=4, warmup=45, draws=10, max_draws=24, thin=2), tmp_path / "run.npz"
    with pytest.raises(KeyboardInterrupt):
        sample(replace(problem, forward=Failing(problem.forward, calls)), sampler, checkpoint=Checkpoint(path, "", 0))
    assert calls - 10 < Checkpoint(path).load().steps < calls
    alone = sample(problem, sampler)
    for _ in ("resumed", "finished already"):
        resumed = sample(replace(problem), sampler, checkpoint=Checkpoint(path))
        np.testing.assert_array_equal(resumed.points, alone.points)
        assert resumed.figures == alone.figures


def test_a_longer_run_goes_on_from_a_shorter(linear_gaussian, tmp_path):
    problem, _, _ = linear_gaussian(3, 5)
    short, long = (Adaptive(warmup=40, draws=draws, max_draws=0) for draws in (10, 30))
    sample(problem, short, checkpoint=Checkpoint(tmp_path / "run.npz"))
    extended = sample(problem, long, checkpoint=Checkpoint(tmp_path / "run.npz"))
    np.testing.assert_array_equal(extended.points, sample(problem, long).points)
    assert not np.array_equal(extended.points, sample(problem, long, seed=1).points)


def test_a_foreign_or_damaged_checkpoint_is_refused_and_kept(linear_gaussian, tmp_path):
    problem, path, sampler = linear_gaussian(3, 5)[0], tmp_path / "run.npz", PCN(warmup=0, draws=8, max_draws=0)
    sample(problem, sampler, checkpoint=Checkpoint(path, "mine"))
    with pytest.raises(InputError, match="other data or settings"):
        sample(problem, sampler, checkpoint=Checkpoint(path, "yours"))
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(InputError, match="damaged"):
        sample(problem, sampler, checkpoint=Checkpoint(path, "mine"))
    assert path.stat().st_size == 500


def test_an_unconverged_run_says_so(linear_gaussian):
    posterior = sample(linear_gaussian(3, 5)[0], PCN(step_size=0.01, warmup=0, draws=50, max_draws=80))
    assert posterior.points.shape == (16, 80, 3)
    assert not posterior.figures["converged"]
    assert "have not converged" in posterior.warnings[0]


def test_failed_solves_are_rejected_and_reported(linear_gaussian):
    problem, mean, _ = linear_gaussian(1, 3)

    class Fragile(type(problem.forward)):
        def __call__(self, values):
            return super().__call__({"x": np.where(values["x"] > mean, np.nan, values["x"])})

    problem = replace(problem, forward=Fragile(problem.forward.matrix))
    posterior = sample(problem)
    assert posterior.points.max() <= mean
    assert f"{posterior.figures['failed_solves']:,} of" in posterior.warnings[-1]
    with pytest.raises(InputError, match="nowhere to start"):
        sample(replace(problem, priors={"x": Prior(Normal(100, 1), problem.priors["x"].time)}))


def test_convergence_of_independent_parted_and_stuck_chains():
    draws = np.random.default_rng(0).standard_normal((4, 1000, 3))
    draws[0, :, 1] += 2
    draws[..., 2] = np.arange(4)[:, None]
    rhat, ess = convergence(draws)
    assert rhat[0] < 1.01 < 1.2 < rhat[1] < rhat[2] == np.inf
    assert ess[0] > 3000 > 100 > ess[1] > ess[2] == 0
