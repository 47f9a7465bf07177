"""Completeness from each of its sources, against the delays that made the data; and the nowcasts that follow."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import spatial_epi as se
from spatial_epi.data.truncation import with_short_ending

DAYS = np.datetime64("2024-01-07") + np.arange(70).astype("timedelta64[D]")
PLACES = [f"place {n}" for n in range(30)]
ARRIVED = np.array([0.1, 0.4, 0.7, 0.9, 1.0])


def events(mean=60, growth=0.0):
    """(places, days, delays)."""
    expected = mean * np.exp(growth * np.arange(70))[:, None] * np.diff(ARRIVED, prepend=0)
    return np.random.default_rng(0).poisson(expected, (30, 70, 5))


def edition(made, last=69):
    seen = np.arange(70)[:, None] + np.arange(5) <= last
    return se.Counts(PLACES, DAYS, (made * seen).sum(axis=2), "new").until(DAYS[last])


def observed(counts):
    return se.Observations(se.Domain(PLACES, np.full(30, 1e6)), {"cases": counts})


def by_editions(made):
    return se.with_editions(edition(made), [edition(made, last) for last in range(55, 69)])


def by_delay(made):
    return se.with_delay(edition(made), ARRIVED)


def test_editions_give_the_shares():
    np.testing.assert_allclose(by_editions(events(growth=0.02)).completeness.shares[:5], ARRIVED, atol=0.01)


def test_a_line_list_by_onset_gives_the_shares_while_it_grows(tmp_path):
    made = events(2, growth=0.06)[:8].sum(axis=0)
    day, delay = (np.repeat(each.ravel(), made.ravel()) for each in np.indices(made.shape))
    day, delay = day[day + delay < 70], delay[day + delay < 70]
    pd.DataFrame({"onset": DAYS[day], "report_date": DAYS[day + delay]}).to_csv(tmp_path / "list.csv", index=False)
    found = se.read_counts(tmp_path / "list.csv", date="onset", line_list=True).completeness
    np.testing.assert_allclose(found.shares, ARRIVED[:4], atol=0.012)
    assert se.read_counts(tmp_path / "list.csv", date="report_date", line_list=True).completeness is None


@pytest.mark.parametrize("source", [by_editions, by_delay])
def test_a_nowcast_holds_the_final_counts(source):
    made = events()
    fan = se.nowcast(observed(source(made))).quantiles("cases", "region").on(slice(-3, None))
    final, (low, high) = made.sum(axis=2).T[-4:-1], fan.interval()
    assert fan.dates[-1] == DAYS[-2]  # the last day is too thin
    assert ((low <= final) & (final <= high)).mean() > 0.88 and (high - low).mean() < 30
    assert fan.median.sum() == pytest.approx(final.sum(), rel=0.03)


@pytest.mark.parametrize("source", [by_editions, by_delay, edition])
def test_a_level_epidemic_with_incomplete_last_days_is_forecast_level(source):
    prediction = se.DefaultForecast(draws=100)(observed(source(events())))
    assert prediction.quantiles("cases").predicted().median[0, 0] == pytest.approx(30 * 60 * 7, rel=0.1)
    assert any("until" in note.text and note.warning for note in prediction.notes) == (source is edition)


def test_a_models_likelihood_allows_for_them_too():
    model = se.Model("steady", ["s", "i"], [se.Flow("s", "i", "rate * s")], observables={"cases": "i"})
    parameters, noise = {"rate": se.LogNormal(5e-5, 1)}, {"cases": se.ObservationModel(noise=se.Poisson())}
    data = observed(by_delay(events()))
    experiment = se.Experiment(model, data, DAYS[60], initial={"i": 0}, parameters=parameters, likelihoods=noise)
    assert np.median(se.calibrate(experiment).values()["rate"]) == pytest.approx(6e-5, rel=0.03)


@pytest.mark.parametrize(
    "factor",
    [
        np.ones(70),
        np.exp(-0.08 * np.arange(70)) * 200,
        np.tile([1, 1, 1, 1, 1, 0.3, 0.05], 10),
        np.where((np.arange(70) > 66) & (np.arange(30)[:, None] < 20), 0.1, 1),
    ],
    ids=["level", "a steep fall", "weekends", "not everywhere"],
)
def test_no_other_ending_is_taken_for_incomplete(factor):
    counts = se.Counts(PLACES, DAYS, np.random.default_rng(0).poisson(60 * factor, (30, 70)), "new")
    assert with_short_ending(counts).completeness is None


def test_a_short_last_week_is_noticed_and_earlier_dates_are_left_alone():
    values = np.random.default_rng(0).poisson(300 * np.append(np.ones(9), 0.4), (30, 10))
    counts = with_short_ending(se.Counts(PLACES, DAYS[6::7], values, "new"))
    assert counts.usable().dates[-1] == DAYS[-8]
    assert len(counts.until(DAYS[-8]).usable().notes) == 0


def test_a_nowcast_says_what_it_needs():
    with pytest.raises(se.InputError, match="editions"):
        se.nowcast(observed(edition(events())))
    with pytest.raises(se.InputError, match="census"):
        se.with_delay(replace(edition(events()), kind="level"), ARRIVED)
