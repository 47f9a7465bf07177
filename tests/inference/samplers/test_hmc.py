"""HMC and the Laplace approximation on hierarchical posteriors, against quadrature and by calibration."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy import stats

from benchmarks import sbc
from spatial_epi.inference.checkpoint import Checkpoint
from spatial_epi.inference.correlation import exponential_process, independent
from spatial_epi.inference.distributions import LogNormal, Normal
from spatial_epi.inference.extension import extended
from spatial_epi.inference.noise import Gaussian, NegativeBinomial
from spatial_epi.inference.priors import JointPrior, Prior
from spatial_epi.inference.runner import sample
from spatial_epi.inference.samplers.gaussian import LaplaceDraws
from spatial_epi.inference.samplers.hmc import HMC
from spatial_epi.inference.saving import load_problem, save_problem
from spatial_epi.inference.spectral import karhunen_loeve
from spatial_epi.inference.taylor import taylor_test


@pytest.fixture(scope="module")
def hierarchy(linear_gaussian):
    """A linear problem whose prior and noise have unknown sizes, and those two's marginal means and sds."""
    problem = linear_gaussian(40, 70)[0]
    stream, matrix = problem.streams[0], problem.forward.matrix
    priors = {"x": Prior(Normal(0, 1), independent(40), scale="a"), "a": LogNormal(0.6, 0.7), "b": LogNormal(1, 0.7)}
    grid = np.stack(np.meshgrid(*[np.linspace(-4, 4, 300)] * 2), axis=-1).reshape(-1, 2)
    spectrum, axes = np.linalg.eigh(matrix @ matrix.T)
    variances = (0.6 * np.exp(0.7 * grid[:, :1])) ** 2 * spectrum + np.exp(0.7 * grid[:, 1:]) ** 2
    log_density = -(((stream.data @ axes) ** 2 / variances + np.log(variances)).sum(axis=1) + (grid**2).sum(axis=1)) / 2
    weights = np.exp(log_density - log_density.max())
    mean, sd = np.average(grid, axis=0, weights=weights), np.sqrt(np.diag(np.cov(grid.T, aweights=weights)))
    return replace(problem, priors=priors, streams=[replace(stream, noise=Gaussian(absolute="b"))]), mean, sd


def test_hmc_gives_the_marginals_of_a_scale_and_a_noise(hierarchy):
    problem, mean, sd = hierarchy
    posterior = sample(problem, HMC(chains=32, draws=300))
    assert posterior.figures["converged"] and posterior.figures["divergences"] == 0
    offsets = np.moveaxis(posterior.points[..., 40:] - mean, -1, 0)
    for errors in (offsets, offsets**2 - sd[:, None, None] ** 2):
        assert abs(errors.mean(axis=(1, 2)) / array_stats.mcse(errors)).max() < 4


def test_laplace_finds_those_marginals_and_not_the_joint_mode(hierarchy):
    """The joint mode's noise is too small by a factor of about √(1 - 40/70), which is three of its sds."""
    problem, mean, sd = hierarchy
    draws = sample(problem, LaplaceDraws(particles=2000)).flat[:, 40:]
    assert (abs(draws.mean(axis=0) - mean) < 0.5 * sd).all()
    assert draws.std(axis=0) == pytest.approx(sd, rel=0.25)


def test_laplace_warns_only_if_the_posterior_is_not_normal(linear_gaussian):
    problem = linear_gaussian(10, 4, sd=0.1)[0]
    assert sample(problem, LaplaceDraws()).warnings == ()
    bent = replace(problem, priors={"x": replace(problem.priors["x"], distribution=LogNormal(1, 1))})
    assert "not the normal distribution" in sample(bent, LaplaceDraws()).warnings[-1]


def test_hmc_accepts_every_path_if_the_posterior_is_normal(linear_gaussian):
    figures = sample(linear_gaussian(200, 20)[0], HMC(max_draws=0)).figures
    assert figures["acceptance"] > 0.99 and figures["steps_per_draw"] < 3


def test_divergent_paths_are_counted_and_warned_of(linear_gaussian):
    problem = linear_gaussian(10, 4, sd=0.02)[0]
    bent = replace(problem, priors={"x": replace(problem.priors["x"], distribution=LogNormal(1, 1))})
    posterior = sample(bent, HMC(warmup=0, draws=20, max_draws=0))
    assert posterior.figures["divergences"] == posterior.arrays["diverging"].sum() > 0
    assert not (posterior.arrays["diverging"] & posterior.arrays["accepted"]).any()
    assert "paths diverged" in posterior.warnings[-1]


def test_a_longer_run_goes_on_from_a_shorter(hierarchy, tmp_path):
    short, long = (HMC(warmup=32, draws=draws, max_draws=0) for draws in (8, 16))
    sample(hierarchy[0], short, checkpoint=Checkpoint(tmp_path / "run.npz"))
    resumed = sample(hierarchy[0], long, checkpoint=Checkpoint(tmp_path / "run.npz"))
    np.testing.assert_array_equal(resumed.points, sample(hierarchy[0], long).points)


def test_the_truths_ranks_are_uniform_on_a_field():
    problem, sampler = sbc.field_problem(), replace(sbc.SAMPLER, warmup=8, draws=12)
    found = [sbc.ranks(problem, sampler, replicate) for replicate in range(24)]
    for name in found[0]:
        shares = (np.array([each[name] for each in found]) + 0.5) / (sbc.DRAWS + 1)
        assert min(stats.kstest(each, "uniform").pvalue for each in (shares, abs(2 * shares - 1))) > 0.001, name


def test_derivatives_in_a_scale_a_range_and_a_noises_power_survive_saving(tmp_path):
    problem = sbc.field_problem()
    stream = replace(problem.streams[0], data=np.arange(48.0), noise=NegativeBinomial("dispersion", "power"))
    save_problem(
        replace(problem, streams=[stream], priors={**problem.priors, "power": Normal(1.5, 0.2)}), tmp_path / "p"
    )
    problem = load_problem(tmp_path / "p")
    check = taylor_test(problem, np.random.default_rng(0).standard_normal(problem.size))
    assert abs(check.order - 2) < 0.1 and check.asymmetry < 1e-10


def test_the_power_of_a_negative_binomial():
    mean, counts = np.array([[0.5, 4.0, 90.0]]), np.array([0.0, 7, 60])
    variance = mean + mean**1.4 / 3
    expected = stats.nbinom.logpmf(counts, mean**2 / (variance - mean), mean / variance)
    np.testing.assert_allclose(NegativeBinomial(3, 1.4).log_density(counts, mean, {}), expected, rtol=1e-5)


def process(knots):
    days, extent = 7.0 * np.arange(knots), ("range", LogNormal(20, 0.5))
    modes = karhunen_loeve(partial(exponential_process, days), np.ones(knots), extent)
    return JointPrior({"x": Prior(Normal(0, 1), modes, scale=2.0), "range": extent[1]})


@pytest.mark.parametrize(("coordinate", "tolerance"), [(0, 1e-8), (-1, 0.1), (1, 0.1)])
def test_an_inferred_range_gives_its_correlation(coordinate, tolerance):
    root = process(12).values(np.column_stack([np.eye(12), np.full(12, coordinate)]))["x"]
    lags = 7 * abs(np.arange(12)[:, None] - np.arange(12))
    error = root.T @ root / 4 - np.exp(-lags / (20 * np.exp(0.5 * coordinate)))
    assert np.sqrt((error**2).mean()) <= tolerance / 2


def test_a_process_goes_on_from_its_last_value():
    short, long = process(5), process(8)
    points = np.tile([1.0, -0.5, 2, 0.3, 1, 0], (20_000, 1))
    before, after = short.values(points)["x"], long.values(extended(points, short, long, np.random.default_rng(0)))["x"]
    np.testing.assert_allclose(after[:, :5], before, atol=1e-9)
    kept = np.exp(-7 * np.arange(1, 4) / 20)
    np.testing.assert_allclose(after[:, 5:].mean(axis=0), kept * before[0, -1], atol=0.06)
    np.testing.assert_allclose(after[:, 5:].std(axis=0), 2 * np.sqrt(1 - kept**2), rtol=0.03)
