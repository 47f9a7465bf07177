"""DRAM and pseudo-marginal chains against known posteriors, in units of the scatter between independent chains."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy import stats

from spatial_epi.engines.forward import SEED
from spatial_epi.errors import InputError
from spatial_epi.inference.distributions import Normal
from spatial_epi.inference.likelihood import Stream
from spatial_epi.inference.noise import Gaussian
from spatial_epi.inference.problem import Problem
from spatial_epi.inference.runner import sample
from spatial_epi.inference.samplers.dram import DRAM
from spatial_epi.inference.samplers.library import SAMPLERS

SD = 0.3


@dataclass
class Formula:
    function: object
    noisy: bool = False
    times = np.zeros(1)

    def __call__(self, values):
        return {"y": self.function(values)[:, None, None]}


def problem_of(function, names, noisy=False):
    """One datum, of 1."""
    stream = Stream("y", np.ones(1), np.zeros(1), Gaussian(SD))
    return Problem(Formula(function, noisy), dict.fromkeys(names, Normal(0, 1)), [stream])


def banana():
    return problem_of(lambda v: v["b"] + v["a"] ** 2, "ab")


def banana_draws(count, generator):
    """Exact, by rejection from the prior."""
    a, b = generator.standard_normal((2, 8 * count))
    return np.column_stack([a, b])[generator.random(len(a)) < np.exp(-((b + a**2 - 1) ** 2) / (2 * SD**2))][:count]


def moments(points):
    a, b = np.moveaxis(points, -1, 0)
    return np.stack([a, b, a**2, b**2, a**2 * b, (b + a**2 - 1) ** 2], axis=-1)


def banana_moments():
    grid = np.stack(np.meshgrid(*2 * [np.linspace(-6, 6, 401)]), axis=-1).reshape(-1, 2)
    return np.average(moments(grid), axis=0, weights=np.exp(-(grid**2).sum(1) / 2 - moments(grid)[:, -1] / (2 * SD**2)))


def assert_centred(by_chain, truth):
    error = np.std(by_chain, axis=0, ddof=1) / np.sqrt(len(by_chain))
    assert np.all(np.abs(np.mean(by_chain, axis=0) - truth) < 4 * error)


def test_a_curved_posterior_from_the_prior():
    posterior = sample(banana(), DRAM(chains=48, thin=5))
    assert posterior.figures["converged"]
    assert_centred(moments(posterior.points).mean(axis=1), banana_moments())


@pytest.mark.parametrize(("stride", "shrink"), [(5.0, 0.1), (1.0, 0.7)])
def test_second_tries_leave_the_posterior_as_it_is(stride, shrink):
    """Many chains start from exact draws, so any drift is the kernel's. Most of their moves are second tries."""
    generator, problem, sampler = np.random.default_rng(1), banana(), DRAM(chains=30_000, shrink=shrink)
    state = sampler.start(problem, banana_draws(30_000, generator), generator) | {"stride": np.array(stride)}
    total = 0
    for _ in range(30):
        state = sampler.step(problem, state, generator)
        total += moments(state["points"]) / 30
    assert state["rescued"].sum() > 0.4 * state["accepted"].sum() > 3000
    assert_centred(total, banana_moments())


@pytest.mark.parametrize("name", ["dram", "adaptive"])
def test_a_pseudo_marginal_chain_has_the_marginal_posterior(name):
    """The forward map adds a normal error of its own, which the likelihood of one draw integrates out on average."""
    problem = problem_of(lambda v: v["a"] + 0.5 * stats.norm.ppf(v[SEED] / 2**63), "a", noisy=True)
    draws = sample(problem, SAMPLERS[name](chains=128, warmup=200, draws=300, thin=1, max_draws=300)).points[..., 0]
    mean = 1 / (1 + SD**2 + 0.5**2)
    assert_centred(draws.mean(axis=1), mean)
    assert_centred(((draws - mean) ** 2).mean(axis=1), 1 - mean)


def test_failed_solves_are_rejected_at_both_tries():
    problem = problem_of(lambda v: np.where(v["a"] < 1, v["a"], np.nan), "a")
    posterior = sample(problem, DRAM(chains=32, warmup=100, thin=1))
    centre, sd = 1 / (1 + SD**2), SD / np.sqrt(1 + SD**2)
    assert posterior.figures["failed_solves"] > 0
    assert_centred(posterior.points.mean(axis=1), stats.truncnorm(-np.inf, (1 - centre) / sd, centre, sd).mean())


def test_a_second_try_must_be_shorter():
    with pytest.raises(InputError, match="shrink between 0 and 1"):
        DRAM(shrink=1.5)
