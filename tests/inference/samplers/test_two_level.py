from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy import sparse

from benchmarks.two_level import simulated
from spatial_epi.errors import InputError
from spatial_epi.inference.blocks import layers_of
from spatial_epi.inference.checkpoint import Checkpoint
from spatial_epi.inference.correlation import grouped, independent
from spatial_epi.inference.distributions import Normal
from spatial_epi.inference.likelihood import Stream
from spatial_epi.inference.noise import Gaussian
from spatial_epi.inference.priors import Prior
from spatial_epi.inference.problem import Problem
from spatial_epi.inference.runner import sample
from spatial_epi.inference.samplers.two_level import TwoLevel

GROUPS = np.arange(12) // 4


@dataclass
class Sum:
    """Each place sees its own value, plus its group's, plus one that all share."""

    times = np.zeros(1)

    def __call__(self, values):
        return {"y": (values["own"] + values["group"] + values["all"][:, None])[:, None]}


@pytest.fixture(scope="module")
def linear():
    """A problem, and its exact posterior mean and standard deviation. The prior is as strong as the data."""
    priors = {
        "own": Prior(Normal(0, 1), space=independent(12)),
        "group": Prior(Normal(0, 1), space=grouped(GROUPS)),
        "all": Normal(0, 1),
    }
    data = np.random.default_rng(0).normal(2, 2, 12)
    design = np.column_stack([np.eye(12), np.eye(3)[GROUPS], np.ones(12)])
    covariance = np.linalg.inv(np.eye(16) + design.T @ design)
    problem = Problem(Sum(), priors, [Stream("y", data, np.zeros(12), Gaussian(1.0), np.arange(12))])
    return problem, covariance @ design.T @ data, np.sqrt(np.diag(covariance))


def test_coordinates_are_sorted_by_location_group_and_whole(linear):
    own, group, shared = layers_of(linear[0])
    assert np.array_equal(own.places.toarray(), np.eye(12))
    assert np.array_equal(group.places.toarray(), np.eye(3)[GROUPS].T)
    assert list(group.coordinates.indices) == [12, 13, 14]
    assert list(shared.coordinates.indices) == [15]


def test_a_total_is_no_single_locations_data():
    problem, _ = simulated(0, regions=3)
    places = sparse.csr_matrix(np.vstack([np.eye(3), np.ones(3)]))
    forward = replace(problem.forward, simulation=replace(problem.forward.simulation, places=places))
    local, shared = layers_of(replace(problem, forward=forward))
    assert np.array_equal(local.places.toarray(), np.eye(3, 4))
    assert shared.places.nnz == 4


@pytest.mark.parametrize("proposals", [{}, {"own": 0.8, "all": 0.4}])
def test_working_states_follow_the_posterior_when_locations_are_uncoupled(linear, proposals):
    problem, mean, sd = linear
    sampler, generator = TwoLevel(chains=400, steps=400, proposals=proposals), np.random.default_rng(1)
    state = sampler.start(problem, None, generator)
    while sampler.completion(state) < 1:
        state = sampler.step(problem, state, generator)
    assert np.all(np.abs(state["points"].mean(axis=0) - mean) < 4 * sd / np.sqrt(400))
    assert np.all(np.abs(state["points"].std(axis=0) / sd - 1) < 4 / np.sqrt(800))

    # The global step counts the data a second time, which at worst halves the variance.
    draws = sampler.posterior(problem, state).flat
    assert np.all(np.abs(draws.mean(axis=0) - mean) < 4 * sd / np.sqrt(400))
    assert np.sqrt(0.5) < np.mean(draws.std(axis=0) / sd) < 1


def test_global_acceptance_alone_is_metropolis(linear):
    problem, mean, sd = linear
    draws = sample(problem, TwoLevel(chains=300, steps=1500, local=False)).flat
    assert np.all(np.abs(draws.mean(axis=0) - mean) < 4 * sd / np.sqrt(300))
    assert np.all(np.abs(draws.std(axis=0) / sd - 1) < 4 / np.sqrt(600))


def test_a_stochastic_network_is_recovered_with_its_trajectories():
    problem, truth = simulated(0, regions=6)
    posterior = sample(problem, TwoLevel(chains=16, steps=400))
    values = problem.values(posterior.flat)
    for name, prior_sd in {"R0": 0.5, "seed_day": 5.8, "lockdown": 0.17}.items():
        assert np.sqrt(np.mean((np.median(values[name], axis=0) - truth[name][0]) ** 2)) < prior_sd / 2
    log_prior = -(posterior.flat[:, : problem.size] ** 2).sum(axis=1) / 2
    np.testing.assert_allclose(problem.log_likelihood(posterior.flat) + log_prior, posterior.arrays["log_density"][0])
    assert "approximate" in posterior.warnings[0]


def test_too_few_steps_are_noticed():
    assert "still climbing" in sample(simulated(0, regions=6)[0], TwoLevel(chains=16, steps=20)).warnings[1]


def test_a_resumed_run_equals_one_left_alone(tmp_path):
    problem, sampler = simulated(0, regions=3)[0], TwoLevel(chains=4, steps=30)
    checkpoint = Checkpoint(tmp_path / "run.npz")

    class Interrupted(TwoLevel):
        def completion(self, state):
            return len(state["history"]) / 11

    sample(problem, Interrupted(**vars(sampler)), checkpoint=checkpoint)
    assert np.array_equal(sample(problem, sampler, checkpoint=checkpoint).points, sample(problem, sampler).points)


def test_a_location_without_data_is_noticed(linear):
    problem = replace(linear[0], streams=[linear[0].streams[0].select(np.arange(12) != 4)])
    assert "1 of 12 locations" in sample(problem, TwoLevel(chains=4, steps=2)).warnings[1]


def test_refusals(linear):
    with pytest.raises(InputError, match="Did you mean 'own'"):
        sample(linear[0], TwoLevel(proposals={"owm": 1.0}))
    with pytest.raises(InputError, match="above zero"):
        TwoLevel(proposals={"own": 0.0})
