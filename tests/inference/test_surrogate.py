"""The polynomial that guides the adaptive sampler, and that sampler's exactness when it guides badly."""

import numpy as np
import pytest

from spatial_epi.inference.runner import sample
from spatial_epi.inference.samplers.adaptive import Adaptive, first_moves, jump_or_walk
from spatial_epi.inference.surrogate import fit_polynomial, polynomial
from tests.inference.test_chains import assert_moments


@pytest.mark.parametrize(
    ("count", "log_density"),
    [
        (25, lambda x, y, z: 3 - x**2 + x * z - z**2 - y**2 / 2),
        (50, lambda x, y, z: -(x**2) - y**2 - z**2 + 0.1 * x * y * z + 0.05 * z**3),
        (200, lambda x, y, z: 7 - (y - 0.3 * x**2) ** 2 - z**2 - x**2),
    ],
)
def test_a_polynomial_of_the_degree_that_the_points_allow_is_found(count, log_density):
    seen, unseen = np.random.default_rng(0).standard_normal((2, count, 3))
    form = fit_polynomial(seen, log_density(*seen.T))
    np.testing.assert_allclose(polynomial(form, unseen), log_density(*unseen.T), atol=0.01)


@pytest.mark.parametrize(("count", "noise"), [(15, 0), (500, 1.5)])
def test_there_is_none_from_too_few_values_or_noisy_ones(count, noise):
    random = np.random.default_rng(0)
    points = random.standard_normal((count, 3))
    assert not len(fit_polynomial(points, -(points**2).sum(axis=1) / 2 + noise * random.standard_normal(count)))


def test_there_is_none_from_points_on_a_line_far_out():
    line = np.linspace(1e5, 2e5, 500)[:, None] * np.ones(3)
    assert not len(fit_polynomial(line, np.sin(line[:, 0])))


def test_a_step_keeps_the_posterior_though_its_map_and_its_surrogate_are_wrong(linear_gaussian):
    """Both are too narrow and off centre, so that many chains stand where they walk, and many where they jump."""
    problem, mean, covariance = linear_gaussian(2, 4)
    random = np.random.default_rng(0)
    points = random.multivariate_normal(mean, covariance, 20_000)
    log_likelihood = problem.log_likelihood(points)
    level = np.median(log_likelihood - (points**2).sum(axis=1) / 2)
    state = {
        **first_moves(mean + 0.15 + 0.5 * (points - mean)),
        "points": points,
        "log_likelihood": log_likelihood,
        "jump_acceptance": np.array(0.9),
        "surrogate": np.array([[level, 1.0, 0], [0, -1, 0], [0, 0, -0.5]]),
        "level": np.array(level),
    }
    for _ in range(15):
        state = jump_or_walk(problem, state, random)
    assert 0.2 < state["jumped"].mean() < 0.8 and state["accepted"].mean() > 0.2
    assert_moments(state["points"].reshape(20, -1, 2), mean, covariance)


def test_the_warm_up_ends_early_on_an_easy_posterior_but_not_before_a_fifth(linear_gaussian):
    problem, _, _ = linear_gaussian(3, 5)
    figures = sample(problem, Adaptive(warmup=1000, draws=200, max_draws=0)).figures
    assert 200 + 200 <= figures["solves"] / 16 < 200 + 300
    assert figures["min_ess"] > 0.5 * 16 * 200
