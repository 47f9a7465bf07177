"""The evidence and the posterior against closed forms, in units of the scatter of repeated runs."""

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
from spatial_epi.inference.samplers.library import SAMPLERS
from spatial_epi.inference.samplers.smc import SMC

TIMES = np.linspace(-1, 1, 20)
SD = 0.1
DATA = 0.5 - TIMES + 0.8 * TIMES**2 + SD * np.random.default_rng(0).standard_normal(len(TIMES))
RUNS = 12


@dataclass
class Curve:
    function: object
    noisy: bool = False
    times = TIMES

    def __call__(self, values):
        return {"y": self.function(values)[..., None]}


def problem_of(curve, names):
    return Problem(curve, dict.fromkeys(names, Normal(0, 1)), [Stream("y", DATA, TIMES, Gaussian(SD))])


def polynomial(terms):
    """A problem, and its design matrix."""
    design, names = np.vander(TIMES, terms, increasing=True), [f"c{power}" for power in range(terms)]
    return problem_of(Curve(lambda values: np.column_stack([values[n] for n in names]) @ design.T), names), design


def exact_log_evidence(design):
    return stats.multivariate_normal(cov=design @ design.T + SD**2 * np.eye(len(TIMES))).logpdf(DATA)


def repeated(problem):
    return [sample(problem, SMC(), seed=seed) for seed in range(RUNS)]


def assert_centred(estimates, truth):
    error = np.std(estimates, axis=0, ddof=1) / np.sqrt(len(estimates))
    assert np.all(np.abs(np.mean(estimates, axis=0) - truth) < 4.5 * error)


def test_evidence_its_error_and_the_posterior_match_the_closed_form():
    problem, design = polynomial(4)
    runs = repeated(problem)
    evidences = [run.figures["log_evidence"] for run in runs]
    assert_centred(evidences, exact_log_evidence(design))
    claimed = np.mean([run.figures["log_evidence_error"] for run in runs])
    assert claimed < 0.25
    assert 0.4 < np.std(evidences, ddof=1) / claimed < 2
    covariance = np.linalg.inv(np.eye(4) + design.T @ design / SD**2)
    assert_centred([run.flat.mean(axis=0) for run in runs], covariance @ design.T @ DATA / SD**2)
    assert_centred([run.flat.var(axis=0) for run in runs], np.diag(covariance))


def test_the_generating_model_has_the_most_evidence():
    evidences = {terms: sample(polynomial(terms)[0], SMC()).figures["log_evidence"] for terms in (2, 3, 6)}
    assert max(evidences, key=evidences.get) == 3


def test_two_modes_keep_their_shares():
    problem = problem_of(Curve(lambda v: np.abs(v["a"] - 0.4)[:, None] - TIMES + 0.8 * TIMES**2), ["a"])
    grid = np.linspace(-3, 3, 6001)
    density = np.exp(problem.log_likelihood(grid[:, None])) * stats.norm.pdf(grid)
    runs = repeated(problem)
    assert_centred([(run.flat > 0.4).mean() for run in runs], density[grid > 0.4].sum() / density.sum())
    assert_centred([run.figures["log_evidence"] for run in runs], np.log(np.trapezoid(density, grid)))


def test_failed_solves_count_as_impossible_and_are_reported():
    whole, design = polynomial(3)
    half = Curve(lambda v: np.where(v["c0"][:, None] > 0, whole.forward.function(v), np.nan))
    runs = repeated(problem_of(half, whole.priors))  # the posterior has no mass where solves fail
    assert_centred([run.figures["log_evidence"] for run in runs], exact_log_evidence(design))
    assert "solves failed" in runs[0].warnings[0]


def test_a_random_forward_map_is_integrated_out():
    whole, design = polynomial(3)

    def shifted(values):
        return whole.forward.function(values) + 0.03 * stats.norm.ppf(values[SEED] / 2**63)[:, None]

    runs = repeated(problem_of(Curve(shifted, noisy=True), whole.priors))
    truth = exact_log_evidence(np.column_stack([design, np.full(len(TIMES), 0.03)]))
    assert_centred([run.figures["log_evidence"] for run in runs], truth)


def test_impossible_data_and_bad_settings_are_refused():
    with pytest.raises(InputError, match="nowhere to start"):
        sample(problem_of(Curve(lambda v: v["a"][:, None] * TIMES * np.nan), ["a"]), SMC())
    with pytest.raises(InputError, match="twice as many particles"):
        SAMPLERS["smc"](particles=10)
