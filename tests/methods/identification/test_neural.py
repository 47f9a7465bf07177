import sys

import numpy as np
import pytest

from spatial_epi.errors import InputError
from spatial_epi.methods.neural.learning import learn


def test_both_networks_recover_known_coefficients(known):
    history = known.at_point()
    deep, bayesian = learn(known.model.define(omega="0"), history, steps=12_000, draws=40)
    days = deep.times
    assert days[-1] == 110
    truth = {"beta": 0.3 - 0.002 * days, "gamma_r": 0.06 + 1e-5 * days**2, "gamma_d": np.full(111, 0.01)}
    ill = np.flatnonzero(history.totals["i"] > 0.1 * history.totals["i"].max())  # a rate is a slope over these
    for network in (deep, bayesian):
        assert sum(network.people.values()) == pytest.approx(1_002_000)
        for name, values in truth.items():
            errors = network.coefficients[name].mean(axis=0)[ill] / values[ill] - 1
            assert np.sqrt(np.mean(errors**2)) < 0.05
    bands = bayesian.coefficients["beta"].std(axis=0)
    assert bands[81:].mean() > 2 * bands[ill].mean() > 0


def test_flipout_has_the_mean_and_variance_of_independent_weights():
    import jax

    from spatial_epi.methods.neural.networks import flipout

    inputs, matrix, wide = np.array([[1.0, -2.0]] * 500), np.array([[3.0], [-9.0]]), np.array([[0.3], [0.2]])
    means, deviations = [(matrix, np.ones(1))], [(wide, np.full(1, 0.5))]
    keys = jax.random.split(jax.random.key(0), 2000)
    outputs = np.asarray(jax.vmap(lambda key: flipout(means, deviations, inputs, key))(keys))[..., 0]
    assert outputs.mean() == pytest.approx(22, abs=0.01)  # this far from zero a softplus is the identity
    assert outputs.var() == pytest.approx(0.09 + 0.16 + 0.25, rel=0.08)
    assert outputs.mean(axis=1).var() < 2 * 0.5 / 500  # the rows are uncorrelated, which is the point of Flipout


def test_more_parameters_than_equations_are_refused(known):
    with pytest.raises(InputError, match="3 independent equations for the 4 parameters"):
        learn(known.model, known.at_point())


def test_without_the_extra_the_error_says_what_to_install(known, monkeypatch):
    monkeypatch.setitem(sys.modules, "jax", None)
    with pytest.raises(InputError, match=r"pip install '\.\[neural\]'"):
        learn(known.model, known.at_point())
