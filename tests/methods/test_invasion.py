"""The invasion model and arrival risk, on outbreaks that are simulated here from dense matrices."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import stats
from shapely import box

import spatial_epi as se
from spatial_epi.data.mobility import Mobility
from spatial_epi.methods.invasion.diffusion import Diffusion
from spatial_epi.methods.invasion.record import Record
from spatial_epi.methods.invasion.trend import totals_ahead

SIDE, KM = 10, 30.0
CENTRES = KM * (np.indices((SIDE, SIDE)).reshape(2, -1).T + 0.5)
DISTANCES = np.linalg.norm(CENTRES[:, None] - CENTRES, axis=2)
PEOPLE = np.random.default_rng(0).lognormal(11, 0.7, SIDE**2).round()
IDS = tuple(f"r{row}" for row in range(SIDE**2))
SATURDAYS = np.datetime64("2024-01-06") + np.timedelta64(7, "D") * np.arange(15)
MAP = se.Regions(IDS, IDS, [box(*(centre - KM / 2), *(centre + KM / 2)) for centre in CENTRES])
TRAVEL_ONLY = se.InvasionForecast(draws=1000, diffusion=False, travel=se.Travel(max_destinations=99))


def outbreak(seed, strength=0.15, decay=3.0, pooled=0.003):
    """(regions, weeks) new cases, by a plain branching process from one corner whose growth fades."""
    generator, pull = np.random.default_rng(seed), PEOPLE / (DISTANCES + np.diag(np.full(SIDE**2, np.inf))) ** decay
    mixing = (1 - strength) * np.eye(SIDE**2) + strength * pull / pull.sum(axis=1, keepdims=True)
    mixing = (1 - pooled) * mixing + pooled * PEOPLE / PEOPLE.sum()
    weeks = [np.zeros(SIDE**2), 30.0 * (np.arange(SIDE**2) == 11)]
    for week in range(len(SATURDAYS) - 2):
        mean = (1 + 1.5 * 0.75**week) * PEOPLE * (mixing @ (weeks[-1] / PEOPLE))
        weeks.append(generator.poisson(generator.gamma(10, mean / 10)))
    return np.array(weeks, float).T


def observed(new, domain=None, dates=SATURDAYS):
    return se.Observations(
        domain or se.Domain(MAP, PEOPLE), {"cases": se.Counts(IDS, dates[: new.shape[1]], new, "new")}
    )


@cache
def arrivals():
    return [se.arrival_risk(observed(outbreak(seed)), SATURDAYS[8], 5, TRAVEL_ONLY) for seed in range(4)]


def test_planted_travel_is_recovered():
    for name, truth, prior_ratio in (("travel_strength", 0.15, 117), ("travel_decay", 3.0, 4.8)):
        low, high = np.quantile([each.parameters[name] for each in arrivals()], [0.025, 0.975], axis=1)
        assert np.sum((low < truth) & (truth < high)) >= 3, (name, low, high)
        assert np.all(np.log(high / low) < np.log(prior_ratio) / 2)


def test_the_chances_are_calibrated_and_beat_those_without_geography():
    chances, blind, came = [], [], []
    for seed, arrival in enumerate(arrivals()):
        new, rows = outbreak(seed), arrival.at_risk
        assert set(rows) == set(np.flatnonzero(new[:, :9].sum(axis=1) < 5))
        chances.append(arrival.chances[-1, rows])
        blind.append(
            se.arrival_risk(observed(new), SATURDAYS[8], 5, replace(TRAVEL_ONLY, travel=False)).chances[-1, rows]
        )
        came.append(new[rows, :13].sum(axis=1) >= 5)
    chances, blind, came = map(np.concatenate, (chances, blind, came))
    for chosen in (chances < 0.3, chances >= 0.3):
        assert came[chosen].mean() == pytest.approx(chances[chosen].mean(), abs=0.1)
    assert np.mean((chances - came) ** 2) < 0.85 * np.mean((blind - came) ** 2)


def test_the_table_agrees_with_the_draws_and_names_near_sources():
    arrival = arrivals()[0]
    table = arrival.table().set_index("region")
    row = arrival.at_risk[5]
    totals = arrival.so_far[row] + arrival.prediction["cases"].values[:, :, 1 + row].cumsum(axis=1)
    assert table.loc[IDS[row], "chance_1":"chance_4"].tolist() == (totals >= 5).mean(axis=0).tolist()
    week = stats.mode((totals[totals[:, -1] >= 5] < 5).sum(axis=1)).mode
    assert table.loc[IDS[row], "likely_date"] == str(SATURDAYS[9 + week])
    assert table["chance_4"].is_monotonic_decreasing
    np.testing.assert_allclose(arrival.sources.sum(axis=1), 1)
    np.testing.assert_allclose(table["from_travel"] + table["from_anywhere"], 1)
    likeliest = arrival.at_risk[:8]
    assert np.all(DISTANCES[likeliest, arrival.sources[likeliest].argmax(axis=1)] < 2.5 * KM)


def test_a_table_of_movers_names_a_far_source():
    new, movers = np.zeros((SIDE**2, 4)), np.zeros((SIDE**2, SIDE**2))
    new[0], new[98], movers[99, 0] = [20, 40, 80, 160], [10, 20, 40, 80], 0.3 * PEOPLE[99]
    method = se.InvasionForecast(draws=200, travel=se.Travel(movers=movers, strength=0.5))
    new[99] = [0, 1, 2, 4]
    table = se.arrival_risk(observed(new), method=method).table()
    assert table.loc[0, ["region", "source_1"]].tolist() == ["r99", "r0"]
    assert table.loc[0, "chance_2"] > 0.9 > 0.1 > table.loc[1, "chance_2"]


def test_diffusion_keeps_the_cases_and_spreads_them_by_four_d_t():
    even = np.full(SIDE**2, 1000.0)
    diffusion, rates = Diffusion(se.MeshDomain(MAP, even, vertices=1500), even, 7.0), np.eye(SIDE**2)[[44]]
    np.testing.assert_allclose(diffusion.at(0.0)(rates), rates, atol=1e-12)
    np.testing.assert_allclose(diffusion.at(50.0)(np.ones((1, SIDE**2))), 1)
    spread = diffusion.at(60.0)(rates)[0]
    assert spread.sum() == pytest.approx(1)
    # Counting by squares adds the variance within one, at each end.
    assert spread @ DISTANCES[44] ** 2 == pytest.approx(4 * 60 * 7 + KM**2 / 3, rel=0.05)


def test_planted_diffusion_is_recovered_and_none_is_found_without_it():
    domain, generator = se.MeshDomain(MAP, PEOPLE, vertices=200), np.random.default_rng(0)
    for truth, (least, most) in ((12.0, (8, 18)), (0.0, (0, 0.5))):
        diffused, weeks = Diffusion(domain, PEOPLE, 7.0).at(truth), [40.0 * (np.arange(SIDE**2) % 45 == 0)]
        for _ in range(6):
            weeks.append(generator.poisson(1.8 * PEOPLE * diffused(weeks[-1][None] / PEOPLE)[0]))
        found = se.InvasionForecast(draws=20, travel=False).run(observed(np.array(weeks, float).T, domain))
        assert least < found.medians["mobility"] < most


def test_the_trend_goes_on_from_the_last_two_weeks():
    record = Record.of(observed(np.tile([100.0, 200, 400], (SIDE**2, 1))), "cases", None, 12)
    ahead = np.log(totals_ahead(record, 2, 20_000, np.random.default_rng(0)) / 40_000).mean(axis=0)
    np.testing.assert_allclose(ahead, np.log(2) * np.cumsum([0.55, 0.55**2 + 0.5**2 / 12]), atol=0.01)


def test_the_days_of_a_week_under_way_count_and_later_ones_are_not_read():
    days = np.arange("2024-01-01", "2024-02-10", dtype="datetime64[D]")
    new = np.random.default_rng(0).poisson(PEOPLE[:, None] / 1e4, (SIDE**2, len(days))).astype(float)
    method = se.InvasionForecast(2, 300, travel=False)
    prediction = method(observed(new, dates=days), "2024-02-01")  # a Thursday
    np.testing.assert_array_equal(prediction["cases"], method(observed(new[:, :32], dates=days))["cases"])
    assert prediction.period.name == "week"
    assert (prediction["cases"][:, 0, 1:] >= new[:, 27:32].sum(axis=1)).all()
    np.testing.assert_allclose(prediction["cases"][..., 0].median("draw"), 7 * PEOPLE.sum() / 1e4, rtol=0.06)


def test_monthly_counts_with_gaps_and_no_map():
    months = np.arange("2023-02", "2023-10", dtype="datetime64[M]").astype("datetime64[D]") - np.timedelta64(1, "D")
    new = outbreak(0)[:, :8]
    new[3, 4], new[7, -1] = np.nan, np.nan
    arrival = se.arrival_risk(observed(new, se.Domain(IDS, PEOPLE), months), method=se.InvasionForecast(2, 100))
    assert arrival.dates.astype(str).tolist() == ["2023-09-30", "2023-10-31"]
    assert list(arrival.routes) == ["anywhere"]
    assert any("no count for the last month from 'r7'" in note.text for note in arrival.prediction.notes)


def test_gaps_dips_and_old_cases_are_not_taken_for_growth():
    new = np.outer(PEOPLE / 1e4, 1.5 ** np.arange(8)).round()
    whole = Record.of(observed(new), "cases", None, 12).estimated
    largest, gaps, totals = PEOPLE.argmax(), new.copy(), new.cumsum(axis=1)
    gaps[largest, [-2, -1]] = np.nan
    np.testing.assert_allclose(Record.of(observed(gaps), "cases", None, 12).estimated, whole, rtol=0.02)

    totals[0, :-1], totals[0, -1], totals[1, 4] = np.nan, 5e4, 0
    table = se.Counts(IDS, SATURDAYS[:8], totals, "cumulative")
    settings = {"cases": se.Preprocessing(falls="keep")}
    record = Record.of(se.Observations(se.Domain(IDS, PEOPLE), {"cases": table}, settings), "cases", None, 12)
    assert record.so_far[:2].tolist() == [5e4, new[1].sum()]
    assert record.estimated[-1].sum() == pytest.approx(new[1:, -1].sum())
    assert "first running total of 'r0'" in next(record.notes()).text


def test_reports_that_are_too_thin_to_fit_still_count_towards_the_threshold():
    table = se.with_delay(se.Counts(IDS, SATURDAYS[:6], np.full((100, 6), 2.0), "new"), np.linspace(0, 1, 30))
    record = Record.of(se.Observations(se.Domain(IDS, PEOPLE), {"cases": table}), "cases", None, 12)
    assert record.last < SATURDAYS[5]
    assert record.so_far[0] == 12


def test_a_population_in_the_wrong_unit_does_not_end_the_outbreak():
    people = np.where(np.arange(100) == 3, 20, PEOPLE)
    prediction = se.InvasionForecast(1, 100)(observed(np.full((100, 6), 30.0), se.Domain(IDS, people)))
    assert prediction["cases"][:, 0, 4].median() > 5
    assert any("'r3' are over half" in note.text for note in prediction.notes)


def test_sources_follow_a_route_that_opens_later():
    new, movers = np.zeros((100, 4)), np.zeros((100, 100))
    new[0], movers[99, 0] = [20, 40, 80, 160], 0.3 * PEOPLE[99]
    dated = Mobility(movers, by_date={SATURDAYS[0]: 0 * movers, SATURDAYS[4]: movers})
    method = se.InvasionForecast(draws=100, travel=se.Travel(movers=dated, strength=0.5, known_ahead=True))
    assert se.arrival_risk(observed(new), method=method).routes["travel"][99] > 0.9


def test_any_method_gives_chances_but_no_sources():
    def poisson(observations, date, seed):
        return se.weekly_prediction(
            observations, date, {"cases": np.random.default_rng(seed).poisson(2, (4000, 3, 100))}
        )

    arrival = se.arrival_risk(observed(outbreak(0)[:, :4]), threshold=5, method=poisson)
    np.testing.assert_allclose(arrival.chances[:, 99], stats.poisson.sf(4, [2, 4, 6]), atol=0.03)
    assert "source_1" not in arrival.table()


@pytest.mark.parametrize(
    ("new", "settings", "message"),
    [
        (np.zeros((100, 5)), {}, "a case in the 12 weeks"),
        (np.ones((100, 5)), {"threshold": 0}, "threshold is 0"),
        (np.ones((100, 5)), {"method": se.InvasionForecast(travel=se.Travel(strength="m"))}, "a number or a prior"),
    ],
)
def test_mistakes_are_named(new, settings, message):
    with pytest.raises(se.InputError, match=message):
        se.arrival_risk(observed(new), **settings)
