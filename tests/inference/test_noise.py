"""Every noise: its density against SciPy, its derivatives against differences, its samples against its distribution."""

import mpmath
import numpy as np
import pytest
from scipy import stats

from spatial_epi.errors import InputError
from spatial_epi.inference.likelihood import Stream
from spatial_epi.inference.noise import FLOOR, MEAN, Gaussian, LogGaussian, NegativeBinomial, Poisson, RootGaussian

DATA = np.array([1.0, 3.0, 3.0, 40.0, 950.0])
MEANS = np.array([[0.7, 2.0, 5.5, 31.0, 1000.0], [2.0, 4.0, 1.5, 55.0, 900.0]])
VALUES = {"a": np.array([0.6, 2.5]), "b": np.array([0.1, 0.3])}


def negative_binomial(mean, shape):
    return stats.nbinom(shape, shape / (shape + mean))


# Each noise, with SciPy's distribution of a datum (of its root, for RootGaussian) given the mean and the settings.
NOISES = {
    "additive": (Gaussian("a"), lambda mean, a, b: stats.norm(mean, a)),
    "multiplicative": (Gaussian("a", "b", "model"), lambda mean, a, b: stats.norm(mean, a + b * mean)),
    "relative to data": (Gaussian("a", "b"), lambda mean, a, b: stats.norm(mean, a + b * DATA)),
    "poisson": (Poisson(), lambda mean, a, b: stats.poisson(mean + FLOOR)),
    "negative binomial": (NegativeBinomial("a"), lambda mean, a, b: negative_binomial(mean + FLOOR, a)),
    "log": (LogGaussian("b"), lambda mean, a, b: stats.lognorm(b, scale=mean + FLOOR)),
    "log with offset": (LogGaussian("b", 1), lambda mean, a, b: stats.lognorm(b, loc=-1, scale=mean + FLOOR + 1)),
    "root": (RootGaussian("a"), lambda mean, a, b: stats.norm(np.sqrt(mean + FLOOR), a)),
}
GENERATIVE = [name for name in NOISES if name != "relative to data"]


@pytest.mark.parametrize("name", NOISES)
def test_density_matches_scipy(name):
    noise, law = NOISES[name]
    reference = law(MEANS, VALUES["a"][:, None], VALUES["b"][:, None])
    log_density = getattr(reference, "logpmf" if hasattr(reference.dist, "pmf") else "logpdf")
    expected = log_density(np.sqrt(DATA) if name == "root" else DATA)
    np.testing.assert_allclose(noise.log_density(DATA, MEANS, VALUES), expected, rtol=1e-10)


@pytest.mark.parametrize("name", NOISES)
def test_derivatives_match_differences(name):
    noise, step = NOISES[name][0], 1e-6
    for key, parameter in {MEAN: None, **noise.parameters}.items():
        up, down = (
            noise.log_density(DATA, MEANS + h * (key == MEAN), {k: v + h * (k == parameter) for k, v in VALUES.items()})
            for h in (step, -step)
        )
        score, _ = noise.derivatives(DATA, MEANS, VALUES)[key]
        np.testing.assert_allclose(score, (up - down) / (2 * step), rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("name", GENERATIVE)
def test_samples_follow_the_density_and_the_curvature_is_the_information(name):
    (noise, law), count = NOISES[name], 200_000
    values, mean = {"a": np.array([1.2]), "b": np.array([0.2])}, np.full((1, count), 60.0)
    (draws,) = noise.sample(mean, values, np.random.default_rng(0))
    reference = law(60.0, 1.2, 0.2)
    edges = reference.ppf([0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99])
    shares, below = reference.cdf(edges), ((np.sqrt(draws) if name == "root" else draws)[:, None] <= edges).mean(axis=0)
    assert np.all(np.abs(below - shares) < 4 * np.sqrt(shares * (1 - shares) / count))
    derivatives = noise.derivatives(draws, mean, values)
    for key in (MEAN, *noise.parameters):
        score, curvature = derivatives[key]
        assert abs(score.mean()) < 4 * score.std() / np.sqrt(count)
        if key == "dispersion":  # its information has no closed form, and the estimate is that of large dispersions
            assert 0.5 < curvature.mean() / (score**2).mean() < 2
        else:
            assert abs(curvature.mean() - (score**2).mean()) < 4 * (score**2).std() / np.sqrt(count)


@pytest.mark.parametrize("name", NOISES)
def test_a_failed_solve_stays_failed_and_a_prediction_of_zero_is_possible(name):
    noise, mean = NOISES[name][0], np.array([[np.nan], [0.0]]) * np.ones(len(DATA))
    for found in (noise.log_density(DATA, mean, VALUES), noise.sample(mean, VALUES, np.random.default_rng(0))):
        assert np.isnan(found[0]).all()
        assert np.isfinite(found[1]).all()


COUNTS = np.array([0, 1, 17, 1e3, 1e5, 3_333_333, 1e7])


@pytest.mark.parametrize("dispersion", [0.01, 1.0, 25.0, 1e3, 1e6])
@pytest.mark.parametrize("ratio", [0.5, 1.0, 1.01])
def test_negative_binomial_matches_scipy_up_to_ten_million(dispersion, ratio):
    mean = (COUNTS[None] + 1) * ratio
    expected = negative_binomial(mean + FLOOR, dispersion).logpmf(COUNTS)
    np.testing.assert_allclose(NegativeBinomial(dispersion).log_density(COUNTS, mean, {}), expected, rtol=1e-7)


@pytest.mark.parametrize("dispersion", [1e-6, 3.0, 1e9, 1e12, 1e15, 1e30])
def test_negative_binomial_keeps_its_digits_where_scipy_does_not(dispersion):
    with mpmath.workdps(60):
        r, log, log_gamma = mpmath.mpf(dispersion), mpmath.log, mpmath.loggamma
        expected = [
            float(log_gamma(y + r) - log_gamma(r) - log_gamma(y + 1) + r * log(r / (r + m)) + y * log(m / (r + m)))
            for y, m in zip(map(mpmath.mpf, COUNTS), map(mpmath.mpf, COUNTS + 1 + FLOOR), strict=True)
        ]
    found = NegativeBinomial(dispersion).log_density(COUNTS, COUNTS[None] + 1, {})
    np.testing.assert_allclose(found[0], expected, rtol=0, atol=1e-6)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: Gaussian(-1.0), "absolute"),
        (lambda: Gaussian(), "above zero"),
        (lambda: Gaussian(1.0, relative_to="mean"), "model"),
        (lambda: NegativeBinomial(0.0), "dispersion"),
        (lambda: LogGaussian(np.nan), "sd"),
        (lambda: LogGaussian(offset=-1), "offset"),
        (lambda: Stream("cases", np.array([0.0]), np.ones(1), LogGaussian()), "cannot give"),
        (lambda: Stream("cases", np.array([-1.0]), np.ones(1), Poisson()), "cannot give"),
        (lambda: Gaussian("a").log_density(DATA, MEANS, {"a": np.ones((2, 3))}), "one number"),
    ],
)
def test_mistakes_are_named(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()
