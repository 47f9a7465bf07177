"""Any tables of any disease, places that share their changes, and reports that are discounted."""

from dataclasses import replace

import numpy as np
import pytest

import spatial_epi as se
from spatial_epi.arrays import DAY
from spatial_epi.data.periods import MONTH
from spatial_epi.methods.forecast.assumptions import kind_of
from spatial_epi.methods.forecast.diseases import DISEASES
from tests.methods.forecast.seasons import LAST, observed, weekly

QUICK = se.DefaultForecast(draws=100)


def level(places=4, weeks=20, mean=1000.0):
    return np.random.default_rng(0).poisson(np.full((places, weeks), mean)).astype(float)


def medians(prediction, name="cases"):
    """(weeks, regions)."""
    return np.median(prediction[name].values[..., 1:], axis=0)


@pytest.mark.parametrize(
    ("name", "kind"),
    [("ICU", "admissions"), ("ed_visits", "visits"), ("hospital_deaths", "deaths"), ("confirmed", "cases")],
)
def test_a_tables_name_gives_its_kind(name, kind):
    assert kind_of(name) == kind


@pytest.mark.parametrize("disease", DISEASES)
def test_rt_follows_from_the_growth_and_the_diseases_stays(disease):
    assumed, rate = se.Assumptions.of(disease), 0.1 / 7
    counts = weekly(level(mean=1e4 * np.exp(7 * rate * np.arange(20))))
    rt = se.DefaultForecast(draws=100, assumptions=assumed)(observed(1e11, cases=counts)).rt_quantiles().median[3:7, 0]
    assert rt.mean() - 1 == pytest.approx(
        (1 + rate * assumed.latent_days) * (1 + rate * assumed.infectious_days) - 1, rel=0.2
    )


def test_an_unknown_disease_is_refused_with_the_nearest():
    with pytest.raises(se.InputError, match="'influenza'"):
        se.Assumptions.of("influensa")


def test_a_later_table_follows_an_earlier_one_by_its_own_delay():
    def wave(weeks):
        return 1000 * np.exp(0.25 * np.maximum(weeks + 3, 0))

    weeks = np.arange(-19, 1)
    tables = {"ventilated": weekly(level(mean=wave(weeks - 3) / 5)), "calls": weekly(level(mean=wave(weeks)))}
    method = replace(QUICK, assumptions=se.Assumptions(delays={"ventilated": 25}))
    ahead = medians(method(observed(**tables)), "ventilated")
    assert ahead[2].mean() == pytest.approx(wave(0) / 5, rel=0.2)
    assert medians(replace(method, tables=["ventilated"])(observed(**tables)), "ventilated")[2].mean() < 250


def test_tables_that_are_no_new_illness_are_left_alone():
    counts = weekly(level())
    tables = {"admissions": counts, "vaccinated": counts, "beds": replace(counts, kind="level")}
    forecast = QUICK(observed(**tables))
    assert list(forecast.draws) == ["admissions"]
    assert "A census is not forecast: 'beds'." in [note.text for note in forecast.notes if note.warning]
    with pytest.raises(se.InputError, match="was read as a census"):
        replace(QUICK, tables=["beds"])(observed(**tables))
    with pytest.raises(se.InputError, match=r"forecast\.ratios names 'admision'"):
        replace(QUICK, assumptions=se.Assumptions(ratios={"admision": 0.1}))(observed(**tables))


@pytest.mark.parametrize("daily", [False, True])
def test_proportions_stay_so_and_the_whole_areas_is_their_weighted_mean(daily):
    shares, people = (
        level(weeks=140 if daily else 20) / 1000 * np.array([[0.01], [0.02], [0.04], [0.9]]),
        [8e6, 1e6, 1e6, 1e6],
    )
    table = weekly(np.minimum(shares, 1))
    table = replace(table, dates=LAST - DAY * np.arange(140)[::-1], kind="level") if daily else table
    forecast = QUICK(observed(people, ed=table))
    draws = forecast["ed"].values
    assert medians(forecast, "ed")[0] == pytest.approx([0.01, 0.02, 0.04, 0.9], rel=0.12)
    assert draws.max() <= 1
    uncapped = draws[..., 4] < 1
    assert draws[..., 0][uncapped] == pytest.approx(np.average(draws[..., 1:], axis=2, weights=people)[uncapped])
    assert forecast.quantiles("ed", "region").until(LAST).observed[-1] == pytest.approx(
        [0.01, 0.02, 0.04, 0.9], rel=0.1
    )


@pytest.mark.parametrize(("jumping", "factor"), [(8, 2), (8, 8), (4, 4)])
def test_a_jump_in_many_places_is_real(jumping, factor):
    new = level(8)
    new[:jumping, -1] *= factor
    forecast = QUICK(observed(cases=weekly(new, LAST - 70 * DAY)))  # in a holiday's week, part of it would be that
    assert (medians(forecast)[0, :jumping] >= new[:jumping, -1]).all()
    assert not (forecast.discounted["people"] > 0).any()


def test_a_jump_in_one_place_is_discounted_by_name():
    new = level(8)
    new[2, -1] *= 6
    forecast = QUICK(observed(cases=weekly(new)))
    assert medians(forecast)[0] == pytest.approx(1000, rel=0.2)
    assert [note.text for note in forecast.notes if note.warning] == [
        "1 report of cases lay far from what all others imply, and got little weight: 'r2' on 2023-12-30."
    ]


def test_backlogs_and_falls_are_named_with_their_days():
    new = level(2, 100, 100.0)
    new[0, -20], new[1, -4] = 4000, -3000
    forecast = QUICK(observed(cases=se.Counts(["a", "b"], LAST - DAY * np.arange(100)[::-1], new, "new")))
    found = forecast.discounted.set_index("reason")
    assert found["region"].to_dict() == {"backlog": "a", "fall": "b"}
    assert found["date"].tolist() == [LAST - 3 * DAY, LAST - 19 * DAY]
    assert found.loc["backlog", "people"] == pytest.approx(3900, rel=0.02)


@pytest.mark.parametrize("coupled", [False, True])
def test_the_total_is_the_sum_of_places_that_move_together(coupled):
    draws = replace(QUICK, coupled=coupled)(observed(cases=weekly(level(30))))["cases"].values[:, -1]
    assert draws[:, 0] == pytest.approx(draws[:, 1:].sum(axis=1))
    assert np.log1p(draws[:, 0]).std() > 0.4 * np.log1p(draws[:, 1:]).std()  # 0.18, were they independent


def test_places_with_no_map_lend_a_small_one_their_trend():
    new = level(8, mean=np.outer([*[3000] * 7, 1], np.exp(0.2 * np.arange(-19, 1))))
    alone, pooled = (replace(QUICK, coupled=each)(observed(cases=weekly(new))) for each in (False, True))
    errors = [abs(each.rt_quantiles("region").median[-4, -1] - 1.2) for each in (alone, pooled)]
    assert errors[1] < errors[0] / 2


def test_deaths_are_expected_to_lag_an_unprecedented_wave():
    def deaths_ahead(earlier_peak):
        cases = np.concatenate([[earlier_peak], np.full(25, 500.0), 500 * np.exp(0.5 * np.arange(1, 7))])
        deaths = np.convolve(cases[1:], [0, 0, 0.003, 0.004, 0.003])[: len(cases) - 1]
        tables = {"cases": weekly(level(4, 32, cases)), "deaths": weekly(level(4, 31, deaths))}
        return medians(QUICK(observed(**tables)), "deaths")[2].mean()

    assert deaths_ahead(500) < 0.8 * deaths_ahead(20_000)


def test_long_tables_need_not_begin_or_end_together():
    admissions, deaths = weekly(level(weeks=120)), weekly(level(weeks=100, mean=40), LAST - 7 * DAY)
    months = se.Counts(admissions.regions, MONTH.ends(LAST, np.arange(-29, 1)), level(weeks=30, mean=435), "new")
    forecast = replace(QUICK, partner=0)(observed(admissions=admissions, deaths=deaths, icu=months))
    assert [medians(forecast, name)[0].mean() for name in ("admissions", "deaths", "icu")] == pytest.approx(
        [1000, 40, 100], rel=0.1
    )
    assert any("icu: is by month" in note.text for note in forecast.notes if note.warning)
