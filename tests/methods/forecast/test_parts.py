import numpy as np
import pytest
from scipy import linalg, stats

from spatial_epi.arrays import DAY
from spatial_epi.data import Counts
from spatial_epi.data.weeks import by_period, forecast_period
from spatial_epi.methods.forecast.assumptions import Assumptions
from spatial_epi.methods.forecast.epidemic import Epidemic
from spatial_epi.methods.forecast.gaussian import Component, Conditioned
from spatial_epi.methods.forecast.metapopulation import Metapopulation
from spatial_epi.methods.forecast.noise import GRID, RobustNoise
from spatial_epi.methods.forecast.reports import Reports
from spatial_epi.models.delays import Delay

SATURDAY = np.datetime64("2021-01-02")


def test_the_structured_posterior_is_that_of_the_dense_formulas():
    generator = np.random.default_rng(0)
    normal = generator.standard_normal
    terms = [
        Component(normal((4, 2)), normal(5), adaptive=True),
        Component(normal((4, 3)), normal((5, 2)), adaptive=True),
        Component(normal((4, 1)), normal((5, 3))),
    ]
    jacobian, variance, data = normal((5, 3, 4)), 0.2 + generator.random((5, 3)), normal((5, 3))
    roots = [np.kron(t.loading if t.shared else np.diag(t.loading), t.root) for t in terms]
    prior, seen = sum(root @ root.T for root in roots), linalg.block_diag(*jacobian)
    precision = np.linalg.inv(seen @ prior @ seen.T + np.diag(variance.ravel()))
    gain, posterior = prior @ seen.T @ precision, Conditioned(terms, jacobian, variance)

    assert posterior.mean(data[None]).ravel() == pytest.approx(gain @ data.ravel())
    others, doubt = posterior.left_out(data)
    assert (data - others).ravel() == pytest.approx(precision @ data.ravel() / precision.diagonal())
    assert (doubt + variance).ravel() == pytest.approx(1 / precision.diagonal())
    for term in (0, 1):
        squares, determined = posterior.evidence(data)[term]
        pull = roots[term].T @ seen.T @ precision
        assert squares.sum() == pytest.approx(np.sum((pull @ data.ravel()) ** 2))
        assert determined.sum() == pytest.approx(np.trace(pull @ seen @ roots[term]))
    exact, draws = prior - gain @ seen @ prior, posterior.deviations(20_000, generator).reshape(20_000, -1)
    error = np.sqrt((np.outer(exact.diagonal(), exact.diagonal()) + exact**2) / len(draws))
    assert np.abs((draws.T @ draws / len(draws) - exact) / error).max() < 4.5


def test_the_epidemic_grows_at_the_rate_of_its_characteristic_equation():
    assumed = Assumptions()
    drivers = np.log([[[1e-9, *[1.5] * 9]]])
    new = np.diff(Epidemic(Metapopulation.apart([1e6]), assumed, 8)(drivers)["onsets"][0, :, 0])
    rate = np.log(new[-1] / new[-2])
    assert (1 + rate * assumed.latent_days) * (1 + rate * assumed.infectious_days) == pytest.approx(1.5, rel=2e-3)


def test_delays_have_their_mean_and_leave_a_steady_rate_alone():
    delays = Delay(10.0, 0.6).daily_matrix(100)
    assert delays.sum(axis=1) == pytest.approx(1)
    assert delays[:, 20] @ np.arange(-20, 80) == pytest.approx(10, abs=0.01)


def test_noise_has_the_negative_binomials_quantiles():
    noise = RobustNoise(np.eye(len(GRID))[[5]], tail=50.0)
    draws = noise.sample(np.full((20_000, 1, 1), 40.0), np.random.default_rng(0))
    shape = GRID[5] ** -2
    for count in (25, 40, 60):
        assert np.mean(draws <= count) == pytest.approx(stats.nbinom.cdf(count, shape, shape / (shape + 40)), abs=0.015)


def daily(new):
    return Counts(("a",), SATURDAY - DAY * np.arange(len(new))[::-1], [new], "new")


def test_a_backlog_is_set_aside_but_a_weekly_report_is_not():
    new = np.full(56, 100.0)
    new[40] = 5000
    reports = Reports.of(daily(new), SATURDAY, 8)
    assert np.nansum(reports.new) + reports.backlogs.sum() == pytest.approx(new.sum())
    assert reports.backlogs[reports.backlogs > 0].tolist() == [4900]
    assert Reports.of(daily(np.tile([0, 0, 700.0, 0, 0, 0, 0], 8)), SATURDAY, 8).backlogs.sum() == 0


def test_the_pattern_of_weekdays_is_found():
    pattern = np.array([0, 1.5, 1.5, 1, 1, 1, 1])
    assert Reports.of(daily(np.tile(1000 * pattern, 8)), SATURDAY, 8).weekdays[0] == pytest.approx(pattern, abs=0.15)


def test_weeks_end_on_saturday_unless_the_counts_are_weekly():
    sundays = Counts(("a",), SATURDAY + DAY * np.array([1, 8, 15]), [[5, 6, 7]], "new")
    assert forecast_period([daily(np.ones(9))]).end(SATURDAY + DAY * 6) == SATURDAY
    assert forecast_period([sundays]).end(SATURDAY + DAY * 17) == SATURDAY + DAY * 15
    assert by_period(sundays, SATURDAY + DAY * 15)[1].tolist() == [[5, 6, 7]]
