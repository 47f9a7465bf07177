"""Distributions against SciPy's, covariances against their formulas, and the packing of both."""

import numpy as np
import pytest
from scipy import special, stats

from spatial_epi.engines.space import Space
from spatial_epi.errors import InputError
from spatial_epi.inference.correlation import Matern, elliptic_process, exponential_process, grouped
from spatial_epi.inference.distributions import LogitNormal, LogNormal, Normal, Uniform
from spatial_epi.inference.priors import JointPrior, Prior

NORMAL = np.linspace(-4, 4, 17)


def covariance(root):
    columns = root.apply(np.eye(root.shape[1]))
    return columns.T @ columns


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (Normal(2, 3), stats.norm(2, 3)),
        (Normal(1, 2, low=0), stats.truncnorm(-0.5, np.inf, 1, 2)),
        (Normal(1, 2, high=0), stats.truncnorm(-np.inf, -0.5, 1, 2)),
        (Normal(0.9, 0.5, 0, 1), stats.truncnorm(-1.8, 0.2, 0.9, 0.5)),
        (Normal(0, 1, low=9), stats.truncnorm(9, np.inf)),
        (Normal(0, 1, -60, -50), stats.truncnorm(-60, -50)),
        (LogNormal(0.2, 0.7), stats.lognorm(0.7, scale=0.2)),
        (LogitNormal(0.3, 0.8), stats.johnsonsb(-special.logit(0.3) / 0.8, 1 / 0.8)),
        (Uniform(-1, 4), stats.uniform(-1, 5)),
    ],
)
def test_quantiles_and_densities(ours, theirs):
    values = ours.value(NORMAL)
    np.testing.assert_allclose(values, theirs.ppf(special.ndtr(NORMAL)), rtol=1e-8, atol=1e-12)
    np.testing.assert_allclose(stats.norm.pdf(NORMAL) / ours.slope(NORMAL), theirs.pdf(values), rtol=1e-7)


def test_log_normal_from_its_mode():
    prior = LogNormal.from_mode(400, 0.3)
    assert stats.lognorm(prior.sd, scale=prior.median).pdf([399, 400, 401]).argmax() == 1


@pytest.mark.parametrize(
    "make",
    [
        lambda: Normal(0, 0),
        lambda: Normal(np.nan, 1),
        lambda: Normal(0, np.inf),
        lambda: Normal(0, 1, 2, 1),
        lambda: LogNormal(0, 1),
        lambda: LogNormal(np.inf, 1),
        lambda: LogNormal(np.ones(2), np.array([1, -1])),
        lambda: LogitNormal(1, 1),
        lambda: Uniform(0, np.inf),
        lambda: exponential_process([0, 1], 0),
        lambda: exponential_process([0, 2, 1], 3),
        lambda: elliptic_process([0, 1], 1, 0),
        lambda: elliptic_process([0, 0], 1, 1),
        lambda: Matern(Space.point(), 10),
    ],
)
def test_senseless_settings_are_refused(make):
    with pytest.raises(InputError, match="needs"):
        make()


def test_exponential_process_on_uneven_days():
    days = np.array([0, 1, 3.5, 10, 11])
    np.testing.assert_allclose(covariance(exponential_process(days, 4)), np.exp(-abs(days[:, None] - days) / 4))


def test_elliptic_process_has_the_precision_of_its_operator():
    second_difference = np.array([[1, -1, 0, 0], [-1, 2, -1, 0], [0, -1, 2, -1], [0, 0, -1, 1]])
    precision = np.linalg.inv(covariance(elliptic_process(np.arange(4), 10, 0.5)))
    np.testing.assert_allclose(precision, 10 * second_difference + 0.5 * np.eye(4), atol=1e-10)


def test_a_group_shares_one_number():
    labels = np.array(["b", "a", "b", "c"])
    np.testing.assert_array_equal(covariance(grouped(labels)), labels[:, None] == labels)


def test_matern_converges_to_its_bessel_function(square_km):
    errors = []
    for cells in (24, 48, 96):
        space = square_km(cells)
        root, distance = Matern(space, 25), np.linalg.norm(space.mesh.points - 50, axis=1)
        with_centre = root.apply(root.transposed((distance == 0)[None] * 1.0))[0]
        scaled = np.sqrt(8) / 25 * np.maximum(distance, 1e-9)
        errors.append(abs(with_centre - scaled * special.k1(scaled))[distance < 30].max())
    assert errors[2] < min(0.015, errors[1] / 2.5, errors[0] / 6)


def test_matern_keeps_its_spread_up_to_the_boundary(square_km):
    """With no Robin term the standard deviation would be √2 on an edge and 2 in a corner."""
    np.testing.assert_allclose(np.sqrt(np.diag(covariance(Matern(square_km(24), 40)))), 1, atol=0.3)


def test_time_and_space_together_have_the_kronecker_covariance(square_km):
    time, space = exponential_process([0, 2, 5], 4), Matern(square_km(3), 60)
    prior = Prior(Normal(0, 1), time, space)
    columns = prior.correlate(np.eye(prior.size))
    assert columns.shape == (48, 3, 16)
    columns = columns.reshape(48, 48)
    np.testing.assert_allclose(columns.T @ columns, np.kron(covariance(time), covariance(space)), atol=1e-12)


def test_push_is_the_derivative_and_pull_its_transpose(square_km):
    prior = JointPrior(
        {
            "a": Uniform(0, 2),
            "b": Prior(LogitNormal(0.4, 1), exponential_process([0, 2, 5], 4), grouped([0, 1, 0, 1, 1])),
            "c": Prior(LogNormal(1, 0.5), space=Matern(square_km(3), 60)),
        }
    )
    assert prior.size == 1 + 6 + 16
    random = np.random.default_rng(0)
    points, directions = random.standard_normal((2, 4, prior.size))
    _, slopes = prior.values_and_slopes(points)
    changes = prior.push(slopes, directions)
    ahead, behind = (prior.values(points + step * directions) for step in (1e-6, -1e-6))
    for name, change in changes.items():
        np.testing.assert_allclose(change, (ahead[name] - behind[name]) / 2e-6, atol=1e-7)
    weights = {name: random.standard_normal(change.shape) for name, change in changes.items()}
    forward = sum(np.vdot(weights[name], changes[name]) for name in changes)
    assert np.vdot(prior.pull(slopes, weights), directions) == pytest.approx(forward, rel=1e-12)
