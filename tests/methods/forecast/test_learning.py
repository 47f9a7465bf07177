"""What the forecaster learns from earlier years is what was planted in them."""

import numpy as np
import pytest

import spatial_epi as se
from spatial_epi.arrays import DAY
from spatial_epi.methods.forecast.course import Course
from spatial_epi.methods.forecast.holidays import Holidays
from spatial_epi.methods.forecast.learning import learn
from spatial_epi.methods.forecast.partner import Partner, usual_weight
from spatial_epi.methods.forecast.series import Series
from spatial_epi.prediction.hubverse import HUB_QUANTILES
from spatial_epi.prediction.scoring import weighted_interval_score
from tests.methods.forecast.seasons import LAST, YEAR, observed, seasonal, weekly

AHEAD = LAST + 7 * DAY * np.arange(1, 5)


@pytest.mark.parametrize(("amplitude", "depletion", "drift"), [(0.05, 1.5, 0.04), (0.1, 0.3, 0.02)])
def test_seasons_pool_and_drift_are_recovered(amplitude, depletion, drift):
    new = seasonal(8, amplitude=amplitude, depletion=depletion, drift=drift, size=3000)
    course = Course.fit(new, np.arange(-10, 5), per_year=YEAR, generation=1, lag=0, memory=3)
    assert course.seasonal_range == pytest.approx(2 * amplitude, rel=0.25)
    assert 0.5 < np.median(course.pool) / (3000 * YEAR / depletion) < 2  # it trades off against the memory
    assert course.drift_sd == pytest.approx(drift, rel=0.3)
    assert course.common == pytest.approx(0.5, abs=0.2)


def test_noise_alone_is_not_taken_for_depletion_or_drift():
    generator = np.random.default_rng(0)
    new = generator.poisson(500 * np.exp(0.2 * generator.standard_normal((12, 300)))).astype(float)
    course = Course.fit(new, np.arange(-10, 5), per_year=YEAR, generation=1, lag=0, memory=3)
    assert course.drift_sd < 0.03
    assert np.abs(course.reproduction).max() < 0.05


def test_one_year_teaches_no_course_and_two_are_trusted():
    trust = [learn({"cases": weekly(seasonal(years))}, se.Assumptions(), LAST, AHEAD).trust for years in (1, 1.5, 2.1)]
    assert trust == pytest.approx([0, 0.5, 1], abs=0.02)


@pytest.mark.parametrize("step", [0.03, 0.12])
def test_the_drift_of_severity_is_recovered(step):
    generator, cases = np.random.default_rng(1), seasonal(4, size=1e5)
    ratio = 0.05 * np.exp(step * generator.standard_normal(cases.shape).cumsum(axis=1))
    tables = {"cases": weekly(cases), "admissions": weekly(generator.poisson(ratio * np.roll(cases, 1, axis=1)))}
    assert learn(tables, se.Assumptions(), LAST, AHEAD).assumptions.fatality_sd == pytest.approx(step, rel=0.25)


def test_a_holidays_dip_is_learnt_where_there_is_one():
    counts = weekly(seasonal(6, size=3000))
    thanksgivings = np.busday_offset([f"{year}-11" for year in range(2018, 2024)], 3, "forward", "Thu")
    hit = np.isin(counts.dates, thanksgivings + 2 * DAY)
    edges, calendar = (
        np.arange("2024-11-16", "2024-12-15", 7, "datetime64[D]"),
        Holidays("US", counts.dates[0], LAST + 400 * DAY),
    )
    dipped = calendar.effects(Series.of(weekly(counts.values * np.where(hit, 0.7, 1))), edges)
    assert dipped == pytest.approx([0, np.log(0.7), 0, 0], rel=0.25, abs=0.05)  # the prior shrinks it
    assert calendar.effects(Series.of(counts), edges) == pytest.approx(0, abs=0.03)
    with pytest.raises(se.InputError, match="No holidays are known for 'XX'"):
        Holidays("XX", LAST, LAST)


def test_a_dip_that_comes_every_christmas_is_not_read_as_a_fall():
    counts = weekly(np.random.default_rng(0).poisson(np.full((6, 260), 1000)).astype(float))
    christmas = [
        (date - 6 * DAY).item().strftime("%m%d") <= "1225" <= date.item().strftime("%m%d") for date in counts.dates
    ]
    dipped = weekly(counts.values * np.where(christmas, 0.6, 1))
    forecast = se.DefaultForecast(draws=100, partner=0)(observed(cases=dipped))
    assert christmas[-1] and np.median(forecast["cases"].values[:, 1, 1:]) == pytest.approx(1000, rel=0.05)


def wis(method, counts, weeks_back, kept=None):
    scores = []
    for back in weeks_back:
        known = weekly(counts.values[:, :-back][:, -(kept or 0) :], counts.dates[-back - 1])
        quantiles = method(observed(cases=known)).quantiles("cases", "region", HUB_QUANTILES).predicted().values
        scores.append(weighted_interval_score(quantiles.T, HUB_QUANTILES, counts.values[:, -back:][:, :4]))
    return np.mean(scores)


def test_earlier_seasons_more_than_halve_the_models_error():
    counts, method, dates = weekly(seasonal(6)), se.DefaultForecast(draws=60, partner=0), range(5, 57, 6)
    assert wis(method, counts, dates) < 0.5 * wis(method, counts, dates, kept=40)


def test_the_partners_intervals_are_honest_and_beat_the_last_count():
    new, inside, errors = seasonal(5, places=40), [], []
    for back in (8, 25, 42):
        partner = Partner(Series.of(weekly(new[:, :-back], LAST - 7 * back * DAY)), [], 4)
        levels = np.broadcast_to(np.array([0.05, 0.5, 0.95])[:, None, None], (3, 40, 4))
        (low, median, high), came = partner.quantiles(levels, np.arange(1, 5)), new[:, -back:][:, :4]
        inside.append((low <= came) & (came <= high))
        errors.append([np.abs(median - came).sum(), np.abs(new[:, [-back - 1]] - came).sum()])
    assert 0.78 < np.mean(inside) < 0.98
    assert np.divide(*np.sum(errors, axis=0)) < 0.5


def test_the_partners_weight_grows_with_its_own_past_and_with_histories():
    half, one, two, ten = (Series.of(weekly(seasonal(years, 2) + 1)) for years in (0.5, 1, 2, 10))
    assert [usual_weight(each, []) for each in (one, two, ten)] == pytest.approx([0, 0.5, 0.6], abs=0.01)
    assert [usual_weight(each, [ten]) for each in (half, one)] == pytest.approx([0, 0.6], abs=0.01)


def test_nothing_after_the_date_reaches_what_is_learnt():
    def forecast(scale):
        later = np.where(np.arange(round(2.5 * YEAR)) < round(2.5 * YEAR) - 9, 1, scale)
        cases, related = (weekly(seasonal(2.5, 3, seed=seed) * later) for seed in (0, 1))
        return se.DefaultForecast(draws=20, histories=[related])(observed(cases=cases), LAST - 63 * DAY)["cases"].values

    assert np.array_equal(forecast(1), forecast(7))


def test_a_history_teaches_the_season_to_a_short_table():
    new, related = seasonal(6, 20), weekly(seasonal(6, 20, seed=1, size=3000)[:, :-60] / 1000, LAST - 420 * DAY)
    alone, taught = (se.DefaultForecast(draws=40, partner=1, histories=each) for each in ([], [related]))
    assert wis(taught, weekly(new), (6, 48), kept=56) < 0.9 * wis(alone, weekly(new), (6, 48), kept=56)


def test_a_week_that_is_still_being_reported_is_learnt_from_at_its_final_size():
    arrived = np.minimum(np.arange(1, 15) / 7, 1)  # so the last week holds 4/7 of its count
    counts = se.with_delay(weekly(np.array([[700.0, 700, 700, 400]])), arrived)
    assert Series.of(counts).new[0] == pytest.approx(700)
