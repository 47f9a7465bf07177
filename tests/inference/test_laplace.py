"""The most probable point, and the Gaussian about it."""

from dataclasses import replace

import numpy as np
import pytest

from spatial_epi.errors import InputError
from spatial_epi.inference.distributions import LogNormal
from spatial_epi.inference.laplace import NEGLIGIBLE, laplace, leading_eigenpairs
from spatial_epi.inference.optimisation import lbfgs, newton_cg
from spatial_epi.inference.runner import sample
from spatial_epi.inference.samplers.gaussian import LaplaceDraws


@pytest.mark.parametrize("search", [lbfgs, newton_cg])
@pytest.mark.parametrize("shape", [(1, 3, 0.5), (5, 8, 0.5), (300, 100, 0.01)])
def test_the_mode_of_a_linear_gaussian_problem(search, shape, linear_gaussian):
    problem, mean, covariance = linear_gaussian(*shape)
    optimum = search(problem)
    error = optimum.point - mean
    assert optimum.converged
    assert error @ np.linalg.solve(covariance, error) < 1e-3  # in posterior variances, all directions together


def test_the_optimisers_agree_and_newton_does_not_slow_on_a_finer_mesh(field_problem):
    coarse, fine = newton_cg(field_problem(12)), newton_cg(field_problem(24))
    assert coarse.converged and fine.converged
    assert fine.iterations <= coarse.iterations + 1 <= 10
    other = lbfgs(field_problem(12))
    assert other.cost == pytest.approx(coarse.cost, abs=1e-3)
    np.testing.assert_allclose(other.point, coarse.point, atol=0.01)


@pytest.mark.parametrize("search", [lbfgs, newton_cg])
def test_a_search_that_is_cut_short_or_cannot_start_says_so(search, field_problem):
    problem = field_problem(3)
    assert not search(problem, max_iterations=1).converged
    with pytest.raises(InputError, match="cannot start"):
        search(replace(problem, priors={**problem.priors, "gamma_r": LogNormal(1e9, 0.1)}))


@pytest.mark.parametrize("search", [lbfgs, newton_cg])
def test_a_search_backs_away_from_failed_solves(search, linear_gaussian):
    problem, mean, _ = linear_gaussian(1, 3)

    class Fragile(type(problem.forward)):
        def __call__(self, values):
            return super().__call__({"x": np.where(abs(values["x"] - mean) > 0.3, np.nan, values["x"])})

        def linearise(self, values):
            linear = super().linearise(values)
            linear.push = super().__call__
            return linear

    optimum = search(replace(problem, forward=Fragile(problem.forward.matrix)), mean + 0.25)
    assert optimum.converged
    np.testing.assert_allclose(optimum.point, mean, atol=1e-3)


@pytest.mark.parametrize("shape", [(5, 8), (300, 10), (300, 100), (100, 150)])
def test_laplace_is_exact_on_a_linear_gaussian_problem(shape, linear_gaussian):
    problem, mean, covariance = linear_gaussian(*shape, sd=0.05)
    found = laplace(problem, mean, np.random.default_rng(0))
    np.testing.assert_allclose(found.covariance_power(np.eye(problem.size), 1), covariance, atol=1e-8)
    assert not found.truncated
    offsets = found.sample(2000, np.random.default_rng(1)) - mean
    squares = (offsets * np.linalg.solve(covariance, offsets.T).T).sum(axis=1)
    np.testing.assert_allclose(found.log_density(mean + offsets), -squares / 2, rtol=1e-6)
    assert abs(squares.mean() - problem.size) < 4 * np.sqrt(2 * problem.size / 2000)


def test_the_eigensolver_stops_where_the_spectrum_is_negligible():
    spectrum = 1e4 * 0.85 ** np.arange(2000)
    eigenvalues, eigenvectors = leading_eigenpairs(lambda rows: rows * spectrum, 2000, np.random.default_rng(0), 512)
    assert (spectrum > NEGLIGIBLE).sum() <= len(eigenvalues) <= 128
    np.testing.assert_allclose(eigenvalues, spectrum[: len(eigenvalues)], rtol=1e-3, atol=NEGLIGIBLE / 2)
    np.testing.assert_allclose(eigenvectors @ eigenvectors.T, np.eye(len(eigenvalues)), atol=1e-10)


def test_with_no_data_the_approximation_is_the_prior(linear_gaussian):
    problem, _, _ = linear_gaussian(100, 3)
    problem = replace(problem, streams=[problem.streams[0].select(np.zeros(3, bool))])
    found = laplace(problem, newton_cg(problem).point, np.random.default_rng(0))
    assert not found.mode.any()
    np.testing.assert_allclose(found.covariance_power(np.eye(100), 1), np.eye(100))


def test_too_low_a_rank_is_warned_of(linear_gaussian):
    problem, _, _ = linear_gaussian(300, 100, 0.05)
    assert "Raise max_rank" in sample(problem, LaplaceDraws(max_rank=32)).warnings[0]
    posterior = sample(problem, LaplaceDraws())
    assert not posterior.warnings
    assert posterior.figures["informed_directions"] == 100


@pytest.mark.parametrize("setting", [{"particles": 0}, {"max_rank": 0}, {"optimiser": "newton"}])
def test_senseless_settings_are_refused(setting):
    with pytest.raises(InputError, match=next(iter(setting))):
        LaplaceDraws(**setting)
