"""A saved problem is the same problem."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from spatial_epi.engines.compiled.engine import CompiledEngine
from spatial_epi.engines.reporting import Reporting, reported
from spatial_epi.errors import InputError
from spatial_epi.inference.correlation import exponential_process
from spatial_epi.inference.distributions import LogNormal, Normal
from spatial_epi.inference.noise import NegativeBinomial
from spatial_epi.inference.priors import Prior
from spatial_epi.inference.saving import load_problem, save_problem
from spatial_epi.models.variation import Steps, Variation
from spatial_epi.storage import load_arrays, save_arrays


def test_the_same_likelihood_and_gradient_to_the_bit(field_problem, tmp_path):
    plain = field_problem(3)
    forms = {**plain.forward.simulation.variations, "gamma_r": Variation(Steps([np.float64(5)]))}
    simulation = replace(plain.forward.simulation, variations=forms)
    forward = reported(
        simulation, {"cases": Reporting("cases", 0.8, "lag", 0.5)}, partial(CompiledEngine, steps_per_day=3)
    )
    in_time = Prior(Normal(np.array([0.1, 0.12]), 0.02, low=0), exponential_process([0, 5], 10))
    priors = {**plain.priors, "gamma_r": in_time, "k": LogNormal(10, 1), "lag": LogNormal(1, 0.1)}
    problem = replace(
        plain, forward=forward, priors=priors, streams=[replace(plain.streams[0], noise=NegativeBinomial("k"))]
    )
    save_problem(problem, tmp_path / "problem.npz")
    loaded, points = load_problem(tmp_path / "problem.npz"), np.random.default_rng(0).normal(size=(4, problem.size))
    for found, expected in zip(loaded.gradient(points), problem.gradient(points), strict=True):
        assert np.isfinite(expected).all()
        np.testing.assert_array_equal(found, expected)
    assert loaded.priors["beta"].space.space is loaded.forward.simulation.space


def test_a_part_of_the_users_own_is_named_and_nothing_is_written(linear_gaussian, tmp_path):
    with pytest.raises(InputError, match="holds a Linear cannot be saved"):
        save_problem(linear_gaussian(2, 2)[0], tmp_path / "problem.npz")
    assert not list(tmp_path.iterdir())


def test_files_that_are_no_problem(field_problem, tmp_path):
    path = tmp_path / "problem.npz"
    with pytest.raises(InputError, match="no such file"):
        load_problem(path)
    save_problem(field_problem(3), path)
    header, arrays = load_arrays(path)
    header["parts"][0]["class"] = "Unheard"
    for other in (header, {"steps": 3}):
        save_arrays(path, other, arrays)
        with pytest.raises(InputError, match="not a problem that this release can read"):
            load_problem(path)
