import numpy as np
import pytest
from scipy import stats

import spatial_epi as se
from spatial_epi.prediction.baseline import baseline
from spatial_epi.prediction.hubverse import hub_quantiles
from spatial_epi.prediction.prediction import by_date_and_place
from spatial_epi.prediction.quantiles import Quantiles, coverage

SATURDAY, DAY = np.datetime64("2024-03-02"), np.timedelta64(1, "D")
DOMAIN = se.Domain(["a", "b"], [1e6, 3e6])


def steady(new, days, kind="new", step=1):
    """Two regions with the same counts at every report, up to a Saturday."""
    dates = SATURDAY - DAY * np.arange(0, days, step)[::-1]
    values = np.outer(new, np.ones(len(dates)))
    return se.Observations(
        DOMAIN, {"cases": se.Counts(DOMAIN.ids, dates, values if kind == "new" else values.cumsum(1), kind)}
    )


def births(observations, **likelihood):
    """A model with 0.00001 cases a head each day, whatever its one parameter."""
    flows = [se.Flow(None, "i", "1e-5 * s + 1e-30 * idle", tally="cases")]
    model = se.Model("steady", ["s", "i"], flows)
    likelihoods = {"cases": se.ObservationModel(level="region", **likelihood)}
    return se.Experiment(
        model, observations, "2024-01-06", initial={}, parameters={"idle": se.Normal(0, 1)}, likelihoods=likelihoods
    )


def test_quantiles_data_and_the_table_line_up_by_date_and_place():
    places, dates = [DOMAIN.places("total"), DOMAIN.places("region")], SATURDAY + 7 * DAY * np.arange(-1, 3)
    draws = np.arange(101.0)[:, None, None] + np.array([[0, 1000, 2000], [10_000, 11_000, 12_000]])
    data = np.array([[1, 2, 3], [4, 5, 6], [50, 1050, 9], [np.nan, 11_002, 12_097]])
    prediction = se.Prediction(
        DOMAIN,
        SATURDAY,
        {"x": by_date_and_place(draws, dates[2:], places, days=7)},
        {"x": by_date_and_place(data, dates, places)},
    )
    row = prediction.table().set_index(["region", "date"]).loc["b", "2024-03-16"]
    assert row[["q0.025", "q0.5", "data", "days", "until"]].tolist() == [12_002.5, 12_050, 12_097, 7, "2024-03-02"]
    assert len(prediction.table()) == 6
    regions = prediction.quantiles("x", "region")
    np.testing.assert_array_equal(regions.covered(), [[np.nan] * 2, [np.nan] * 2, [1, 0], [0, 1]])
    assert (coverage(regions.covered(whole_people=True)), coverage(regions.covered(0.5))) == (0.75, 0.25)
    with pytest.raises(se.InputError, match="Choose from 'x'"):
        prediction["cases"]


def test_quantiles_taken_in_parts_are_those_of_the_whole():
    draws = np.random.default_rng(0).normal(size=(2001, 7, 1000))
    found = Quantiles.of("x", SATURDAY + DAY * np.arange(7), draws)
    np.testing.assert_array_equal(found.median, np.median(draws, axis=0))


@pytest.mark.parametrize("count", [1, 2, 38])
def test_quantiles_are_numpys(count):
    draws, probabilities = np.random.default_rng(0).poisson(5, (count, 3, 4)).astype(float), (0, 0.025, 0.4, 1)
    draws[0, 1, 2] = np.nan
    found = Quantiles.of("x", SATURDAY + DAY * np.arange(3), draws, probabilities=probabilities)
    np.testing.assert_allclose(found.values, np.quantile(draws, probabilities, axis=0), rtol=1e-14)


@pytest.mark.parametrize(
    ("step", "likelihood", "dispersion"),
    [
        (7, {"noise": se.NegativeBinomial(5)}, 5),
        (1, {"noise": se.NegativeBinomial(5)}, 35),  # a sum of seven independent days
        (1, {"noise": se.NegativeBinomial(5), "period": "week"}, 5),
        (1, {"noise": se.Gaussian(relative=0.1), "counts": "cumulative"}, 1e9),
    ],
)
def test_a_models_weekly_forecast_has_the_noise_that_was_fitted(step, likelihood, dispersion):
    observations = steady([10 * step, 30 * step], 56, step=step)
    sampler = se.built_in_sampler("laplace", particles=4000)
    prediction = se.ModelForecast(births(observations, **likelihood), sampler, 2, 4000)(
        observations, SATURDAY - 3 * DAY
    )
    assert prediction["cases"]["date"].values.astype("datetime64[D]").tolist() == [SATURDAY, SATURDAY + 7 * DAY]
    total, a, b = prediction["cases"].values[:, 1].T
    np.testing.assert_array_equal(total, a + b)
    exact = stats.nbinom(dispersion, dispersion / (dispersion + 210))
    assert abs(b.mean() - 210) < 4 * exact.std() / np.sqrt(4000)
    assert b.std() == pytest.approx(exact.std(), rel=0.06)
    assert any("Poisson noise alone" in note.text for note in prediction.notes) == ("counts" in likelihood)


def test_the_baseline_as_a_method_has_the_hubs_quantiles():
    weekly = np.random.default_rng(0).poisson([[40], [400]], (2, 12))
    counts = se.Counts(DOMAIN.ids, SATURDAY - 7 * DAY * np.arange(12)[::-1], weekly, "new")
    observations = se.Observations(DOMAIN, {"flu": counts})
    reference, quantiles = hub_quantiles(se.BaselineForecast(3)(observations, SATURDAY))
    assert reference == SATURDAY
    np.testing.assert_allclose(quantiles["flu"], baseline(weekly.astype(float), 3))
    scores = se.mean_scores(se.backtest(observations, method=se.BaselineForecast(3), first="2024-01-27"))
    assert scores["wis_ratio"].tolist() == pytest.approx([1, 1])


def test_a_backtest_refuses_a_method_that_does_not_forecast_weeks():
    def daily(observations, date, seed):
        draws = by_date_and_place(np.ones((9, 2, 2)), date + DAY * np.arange(1, 3), [DOMAIN.places("region")], days=1)
        return se.Prediction(DOMAIN, date, {"cases": draws})

    with pytest.raises(se.InputError, match="new counts in each of the weeks after 2024-02-17"):
        se.backtest(steady([1, 2], 70), method=daily, first="2024-02-17")


def test_a_backtest_refuses_a_forecast_of_other_weeks_or_in_another_order():
    def late(observations, date, seed):
        return se.BaselineForecast()(observations, date - 7 * DAY)

    with pytest.raises(se.InputError, match="first week follows 2024-02-10"):
        se.backtest(steady([1, 2], 70), method=late, first="2024-02-17")
    draws = se.BaselineForecast()(steady([1, 2], 70))["cases"]
    with pytest.raises(se.InputError, match="in the domain's order"):
        se.Prediction(DOMAIN, SATURDAY, {"cases": draws.isel(place=[1, 0])})


def test_a_forecast_from_long_after_the_data_says_so():
    observations = steady([70, 210], 56, step=7)
    method = se.ModelForecast(births(observations), se.built_in_sampler("laplace"), 1, 20)
    assert "end on 2024-03-02, a week or more before" in method(observations, "2024-04-01").notes[-1].text
