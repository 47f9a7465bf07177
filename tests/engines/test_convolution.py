"""The convolution against adaptive quadrature of the paper's integral."""

import numpy as np
import pytest
from scipy import integrate, special, stats

from spatial_epi.engines.convolution import Convolution
from spatial_epi.engines.forward import SEED
from spatial_epi.errors import InputError
from spatial_epi.models.incubation import Incubation

WAVE = {"start": 1.3, "total": 1000.0, "shape": 3.0, "scale": 6.0}


def by_quadrature(days, start, shape, scale, log_mean=1.621, log_sd=0.418):
    """Daily cases for each person infected. It integrates over the period, against the wave's exact distribution."""

    def total(age):
        def integrand(z):
            return np.exp(-z * z / 2) * special.gammainc(shape, max(age - np.exp(log_mean + log_sd * z), 0) / scale)

        top = min((np.log(age) - log_mean) / log_sd, 9) if age > 0 else -9
        return integrate.quad(integrand, -9, top, epsabs=1e-11, epsrel=1e-10, limit=200)[0] if top > -9 else 0.0

    return np.diff([total(day - start) for day in range(days + 1)]) / np.sqrt(2 * np.pi)


def daily(forward, values, observable="cases"):
    return np.diff(forward(values)[observable][..., 0], axis=1)


@pytest.mark.parametrize(
    ("start", "shape", "scale"),
    [
        (0.0, 4.0, 11.0),
        (-4.9, 3.97, 11.74),
        (2.37, 0.5, 20.0),
        (2.999, 0.05, 30.0),
        (3.001, 0.9, 2.0),
        (0.5, 1.0, 8.0),
        (1.6, 1.3, 0.05),
        (0.25, 400.0, 0.02),
        (0.25, 100.0, 0.11),
        (-60.5, 9.0, 8.0),
    ],
)
def test_daily_cases_match_quadrature(start, shape, scale):
    expected = by_quadrature(45, start, shape, scale)
    (found,) = daily(Convolution(45), {"start": start, "total": 1.0, "shape": shape, "scale": scale})
    assert np.abs(found - expected).max() < 1e-4 * expected.max()
    matter = expected > 0.01 * expected.max()
    np.testing.assert_allclose(found[matter], expected[matter], rtol=1e-4)


@pytest.mark.parametrize(("log_mean", "log_sd"), [(0.34, 0.41), (2.5, 0.1), (1.0, 0.9), (1.45, 0.3), (-1, 0.3)])
def test_other_diseases_match_quadrature(log_mean, log_sd):
    forward = Convolution(30, incubation=Incubation(log_mean=log_mean, log_sd=log_sd))
    expected = by_quadrature(30, 1.41, 0.3, 5.0, log_mean, log_sd)
    (found,) = daily(forward, {"start": 1.41, "total": 1.0, "shape": 0.3, "scale": 5.0})
    assert np.abs(found - expected).max() < 1e-4 * expected.max()


def test_infections_follow_the_gamma_distribution_and_all_become_cases():
    outputs = Convolution(250)({**WAVE, "shape": 0.7})
    expected = 1000 * stats.gamma(0.7, loc=1.3, scale=6).cdf(np.arange(251))
    np.testing.assert_allclose(outputs["infections"][0, :, 0], expected, rtol=1e-6)
    assert outputs["cases"][0, -1, 0] == pytest.approx(1000, rel=1e-5)


def test_waves_add_up():
    second = {"delay_2": 20.4, "total_2": 500.0, "shape_2": 0.8, "scale_2": 9.0}
    expected = 1000 * by_quadrature(50, 1.3, 3, 6) + 500 * by_quadrature(50, 21.7, 0.8, 9)
    np.testing.assert_allclose(daily(Convolution(50, waves=2), WAVE | second)[0], expected, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("uncertainty", ["none", "student"])
def test_a_row_depends_on_itself_alone(uncertainty):
    generator, forward = np.random.default_rng(0), Convolution(60, incubation=Incubation(uncertainty=uncertainty))
    batch = {name: value * generator.lognormal(0, 1.5, 150) for name, value in WAVE.items()} | {SEED: np.arange(150)}
    batch["scale"][3], batch["total"][4], batch["start"][5] = -1.0, np.inf, np.nan
    together = forward(batch)["cases"]
    assert np.flatnonzero(np.isnan(together).any(axis=(1, 2))).tolist() == [3, 4, 5]
    alone = [forward({name: array[[row]] for name, array in batch.items()})["cases"][0] for row in range(150)]
    np.testing.assert_array_equal(together, alone)


@pytest.mark.parametrize(
    ("uncertainty", "means", "sds"),
    [("student", (1.48, 1.76), (0.320, 0.515)), ("uniform", (1.510, 1.749), (0.278, 0.535))],
)
def test_an_uncertain_period_has_the_papers_intervals(uncertainty, means, sds):
    """Everyone is infected at once, so the cases by days 4 and 7 give each row's μ and σ away."""
    forward = Convolution(7, incubation=Incubation(uncertainty=uncertainty))
    pulse = {"start": 0.0, "total": 1.0, "shape": 1.0, "scale": 1e-9, SEED: np.arange(10_000)}
    early, late = stats.norm.ppf(forward(pulse)["cases"][:, [4, 7], 0].T)
    log_sd = np.log(7 / 4) / (late - early)
    log_mean = np.log(4) - early * log_sd
    np.testing.assert_allclose(np.quantile(log_mean, [0.025, 0.975]), means, atol=0.01)
    np.testing.assert_allclose(np.quantile(log_sd, [0.025, 0.975]), sds, atol=0.006)
    assert abs(np.corrcoef(log_mean, log_sd)[0, 1]) < 4 / np.sqrt(10_000)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: Incubation(log_mean=5.1), "natural logarithm"),
        (lambda: Incubation(log_sd_range=(0.5, 0.3)), "low end first"),
        (lambda: Incubation(log_mean=0.3, uncertainty="uniform"), "Give that range too"),
        (lambda: Incubation(uncertainty="normal"), "student"),
        (lambda: Convolution(10, waves=0), "one wave"),
        (lambda: Convolution(10, waves=2)(WAVE), "delay_2"),
        (lambda: Convolution(10, incubation=Incubation(uncertainty="student"))(WAVE), "random numbers"),
    ],
)
def test_mistakes_are_named(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()
