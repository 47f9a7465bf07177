import numpy as np
import pytest

from spatial_epi.data import Counts
from spatial_epi.engines.convolution import Convolution
from spatial_epi.errors import InputError
from spatial_epi.inference.samplers.smc import SMC
from spatial_epi.methods.incubation.fit import fit_waves, rank_fits
from spatial_epi.methods.incubation.model import WaveModel
from spatial_epi.methods.incubation.prediction import predict_waves
from spatial_epi.methods.incubation.series import CaseSeries

FIRST = {"start": -5.0, "total": 20_000.0, "shape": 4.0, "scale": 6.0}
SECOND = {"delay_2": 40.0, "total_2": 15_000.0, "shape_2": 4.0, "scale_2": 5.0}
DAY_ONE, DAY = np.datetime64("2021-01-01"), np.timedelta64(1, "D")
QUICK = SMC()


def curves(days, values):
    outputs = Convolution(days, waves=len(values) // 4)(values)
    return np.diff(outputs["cases"][0, :, 0]), np.diff(outputs["infections"][0, :, 0])


def overdispersed(mean):
    return np.random.default_rng(0).negative_binomial(20, 20 / (20 + mean))


@pytest.mark.parametrize("values", [FIRST, FIRST | SECOND])
def test_evidence_finds_the_number_of_waves(values):
    series = CaseSeries.daily(overdispersed(curves(70, values)[0]), DAY_ONE)
    ranking = rank_fits([fit_waves(series, WaveModel(waves=waves), smc=QUICK) for waves in (1, 2)])
    assert ranking[0][0].model.waves == len(values) // 4
    assert sum(plausibility for _, plausibility in ranking) == pytest.approx(1)


def test_evidence_finds_the_error_model():
    mean = curves(70, FIRST)[0]
    models = [WaveModel(noise="additive"), WaveModel(noise="multiplicative")]
    for absolute, relative, noise in ((30, 0, "additive"), (1, 0.2, "multiplicative")):
        cases = np.random.default_rng(0).normal(mean, absolute + relative * mean)
        fits = [fit_waves(CaseSeries.daily(cases, DAY_ONE), model) for model in models]
        assert rank_fits(fits)[0][0].model.noise == noise


def test_predictions_recover_the_curves_on_their_dates():
    mean, infections = curves(50, FIRST)
    series = CaseSeries.daily(np.random.default_rng(0).poisson(100 * mean), DAY_ONE)
    prediction = predict_waves(fit_waves(series.between(last=DAY_ONE + 39 * DAY), smc=QUICK), 10, draws=500)
    shown = prediction.dates >= DAY_ONE
    np.testing.assert_array_equal(prediction.dates[shown], series.dates)
    for draws, truth in ((prediction.expected, mean), (prediction.infections, infections)):
        np.testing.assert_allclose(draws[:, shown].mean(axis=0), 100 * truth, rtol=0.04)  # a day's shift is 10% or more
    assert (prediction.reported.std(axis=0) > prediction.expected.std(axis=0))[shown][5:40].all()


def test_growth_departs_from_the_waves_after_the_last_report_alone():
    fit = fit_waves(CaseSeries.daily(overdispersed(curves(40, FIRST)[0]), DAY_ONE), smc=QUICK)
    draws = predict_waves(fit, 10, draws=4000, growth_sd=0.03)
    np.testing.assert_array_equal(draws.means[:, :-10], draws.expected[:, :-10])
    days = np.arange(0.05, 10, 0.1)
    variance = 0.03**2 * np.exp(-abs(days[:, None] - days) / 21).sum() * 0.1**2
    assert np.log(draws.means[:, -1] / draws.expected[:, -1]).var() == pytest.approx(variance, rel=0.07)


def test_weekly_reports_with_a_gap_are_fitted_and_judged_as_wholes():
    totals = np.cumsum(np.r_[0, overdispersed(curves(84, FIRST)[0])])[::7].astype(float)
    totals[4] = np.nan
    series = CaseSeries.from_counts(Counts(("here",), DAY_ONE + 7 * DAY * np.arange(13), totals[None], "cumulative"))
    fit = fit_waves(series, smc=QUICK)
    assert np.median(fit.draws["total"]) == pytest.approx(20_000, rel=0.15)
    prediction = predict_waves(fit, 0, draws=500)
    assert prediction.coverage(series)[::2] in ((11, 11), (11, 10))
    tenfold = CaseSeries("here", series.since, series.dates, 10 * series.new)
    assert prediction.coverage(tenfold.between(last=DAY_ONE + 56 * DAY)) == (7, 0, 0)
    assert prediction.coverage(series.between(DAY_ONE + 500 * DAY)) == (0, 0, 0)


def test_days_without_cases_give_a_normal_error_model_no_advantage():
    series = CaseSeries.daily(np.r_[1, 2, 1, np.zeros(40)], DAY_ONE)
    assert fit_waves(series, WaveModel(noise="multiplicative"), smc=QUICK).posterior.figures["log_evidence"] < 0


def test_zeros_before_the_outbreak_can_be_left_out():
    series = CaseSeries.daily(np.array([0, 0, 3, 0, 5]), DAY_ONE).from_first_case()
    assert (series.dates[0], series.new.tolist()) == (DAY_ONE + 2 * DAY, [3, 0, 5])


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: WaveModel(noise="multiplicativ"), "Did you mean 'multiplicative'"),
        (lambda: WaveModel(parameters={"totl": 3}), "Did you mean 'total'"),
        (lambda: WaveModel(parameters={"shape": -3}), "above zero"),
        (lambda: fit_waves(CaseSeries.daily(np.ones(4), DAY_ONE)), "at least 7 reports"),
        (lambda: fit_waves(CaseSeries.daily(np.zeros(30), DAY_ONE)), "0 cases"),
        (lambda: fit_waves(CaseSeries.daily(np.r_[np.ones(9), -1], DAY_ONE)), "2021-01-10"),
        (lambda: CaseSeries.from_counts(Counts(("a", "b"), [DAY_ONE], [[1], [2]], "new")), "'a', 'b'"),
    ],
)
def test_mistakes_are_named(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()
